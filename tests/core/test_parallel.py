import functools
import os
import threading
import time

import loky
import pytest

from ecoagents.core import parallel


def where(task, rng):
    return os.getpid(), rng.random()


@pytest.mark.parametrize(("patience", "here"), [(1e9, 5), (-1, 1)])
def test_workers_start_only_for_work_that_lasts(monkeypatch, patience, here):
    monkeypatch.setattr(parallel, "_workers_have_started", threading.Event())
    monkeypatch.setattr(parallel, "_WORTH_WORKERS", patience)
    monkeypatch.setattr(parallel, "_cores", lambda: 2)
    places, draws = zip(*parallel.seeded_map(where, range(5), seed=1, workers=None), strict=True)
    assert places.count(os.getpid()) == here
    assert list(draws) == [draw for _, draw in parallel.seeded_map(where, range(5), seed=1)]


def test_workers_that_retire_between_tasks_are_replaced_in_silence(monkeypatch):
    impatient = functools.partial(loky.get_reusable_executor, timeout=0.001)
    monkeypatch.setattr(loky, "get_reusable_executor", impatient)

    def slowly():
        for task in range(8):
            yield task
            time.sleep(0.02)

    found = parallel.seeded_map(lambda task, rng: task, slowly(), seed=1, workers=2)
    assert list(found) == list(range(8))
