import heapq
import math
import pickle
import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ecoagents as eco
from ecoagents._ext.queue import EventQueue
from ecoagents._ext.stream import Stream
from tests.sampling import counts_agree
from tests.seno.reference import Reference, random_case


def from_the_tutorial():
    page = (Path(__file__).parents[2] / "docs" / "subclassing.md").read_text(encoding="utf-8")
    (block,) = [b for b in re.findall(r"```python\n(.*?)```", page, re.S) if "(eco.Scheduler)" in b]
    scope = {"eco": eco, "np": np}
    exec(block.partition("\n\n\nmodel")[0], scope)
    return scope["CompositionRejection"]()


class Punctual(eco.FirstReaction):
    """Right on average, but it waits for the mean time."""

    def next_event(self, rates, rng):
        return 1 / rates.sum(), super().next_event(rates, rng)[1]


class Impartial(eco.FirstReaction):
    """It waits rightly, but picks any possible event."""

    def next_event(self, rates, rng):
        return super().next_event(rates, rng)[0], rng.choice(np.flatnonzero(rates))


def passes_the_distribution_test(scheduler):
    """In a kernel's process and in a model of added events: the waits, and who comes next."""
    web, rates = random_case(3, size=4)
    states, generator = Reference.of(web, rates).chain()
    history = (
        eco.SENO(web, rates=rates, scheduler=scheduler, rng=1)
        .run(events=6000, history=True)
        .history
    )
    community, path = set(web.species), [0]
    for _, changes in history.groupby("time")["species"]:
        community ^= set(changes)
        path.append(states.index((frozenset(community),)))
    leaving = -np.diag(generator)
    waits = np.diff(history["time"].unique(), prepend=0) * leaving[path[:-1]]
    following = np.bincount([b for a, b in pairwise(path) if a == 0], minlength=len(states))

    model, calls = eco.Landscape(scheduler=scheduler, rng=2), []
    for rate in (1, 2, 7):
        model.add_event(lambda rate=rate: calls.append((rate, model.time)), rate=rate)
    model.run(events=2000)
    kinds = Counter(rate for rate, _ in calls)
    return [
        stats.kstest(waits, "expon").pvalue > 1e-4
        and counts_agree(following, np.maximum(generator[0], 0) / leaving[0]),
        stats.kstest(10 * np.diff([time for _, time in calls]), "expon").pvalue > 1e-4
        and counts_agree([kinds[1], kinds[2], kinds[7]], [0.1, 0.2, 0.7]),
    ]


@pytest.mark.parametrize(
    "make", [eco.NextReaction, eco.Direct, eco.FirstReaction, from_the_tutorial]
)
def test_every_scheduler_passes(make):
    assert all(passes_the_distribution_test(make()))


@pytest.mark.parametrize("make", [Punctual, Impartial])
def test_a_wrong_scheduler_fails(make):
    assert not any(passes_the_distribution_test(make()))


@pytest.mark.parametrize(
    "answer", [None, (-1.0, 0), (math.nan, 0), (1.0, 99), (1.0, -1), (1.0, 0.5)]
)
def test_a_bad_answer_is_refused(answer):
    scheduler = type("Odd", (eco.Scheduler,), {"next_event": lambda *_: answer})()
    with pytest.raises(eco.InputError, match="Odd.next_event must return"):
        eco.SENO(eco.examples.lafferty_dunne(), scheduler=scheduler).run(events=1)


def test_a_scheduler_that_would_be_ignored_is_refused():
    with pytest.raises(eco.InputError, match="must define next_event"):
        eco.Landscape(scheduler=eco.Scheduler())
    with pytest.raises(eco.InputError, match="Subclass Scheduler"):
        type("Mine", (eco.Direct,), {"next_event": lambda *_: None})


def test_the_stream_is_numpys_sfc64():
    reference = np.random.SFC64(5)
    stream = Stream(reference.state["state"]["state"])
    assert [stream.raw() for _ in range(100)] == reference.random_raw(100).tolist()


@given(st.lists(st.tuples(st.integers(0, 10), st.floats(min_value=-0.0)), max_size=60))
def test_the_queue_sorts_as_heapq_does(changes):
    queue, times = EventQueue(11), {}
    for slot, time in changes:
        queue.schedule(slot, time)
        times[slot] = time
    queue = pickle.loads(pickle.dumps(queue))
    expected = heapq.nsmallest(11, ((t, slot) for slot, t in times.items() if t < math.inf))
    popped = [queue.pop() for _ in expected]
    assert sorted(popped) == expected and [t for t, _ in popped] == [t for t, _ in expected]
    with pytest.raises(IndexError, match="empty"):
        queue.pop()
