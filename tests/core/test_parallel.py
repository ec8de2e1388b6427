import os
import threading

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
