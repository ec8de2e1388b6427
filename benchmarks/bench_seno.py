"""SENO in one patch: the kernel, subclasses, the queue, memory and the exact solver."""

import heapq
import warnings
from collections.abc import Iterator

import numpy as np

import ecoagents as eco
from benchmarks.measuring import (
    Options,
    Row,
    best_in_turn,
    cpu_seconds,
    in_new_process,
    millions,
    times,
)
from benchmarks.seno_baselines import c_rate, events_per_second, paper_rate, random_system
from ecoagents._ext.queue import EventQueue


def measure(options: Options) -> Iterator[Row]:
    for size in (10, 100, 500):
        web, rates = random_system(size)
        model = eco.SENO(web, rates=rates, rng=1)
        yield _beside_c(f"SENO, {size} species", model, "≥ 1×" if size > 10 else "")
    web, rates = random_system(100)
    ours = events_per_second(eco.SENO(web, rates=rates, rng=1), 3_000_000)
    paper = paper_rate(eco.SENO(web, rates=rates), 1500)
    baseline = f"{paper:,.0f}/s, the paper's algorithm in NumPy"
    yield Row("SENO, 100 species", millions(ours), baseline, times(ours / paper), "≥ 1,000×")
    yield from _harder_cases(options, web, rates)
    yield from _subclasses(web, rates)
    yield from _queues()
    yield from _memory_and_exact()


def _beside_c(case: str, model: eco.SENO, target: str = "") -> Row:
    ours, theirs = best_in_turn(
        lambda: events_per_second(model, 2_000_000), lambda: c_rate(model, 700_000)
    )
    return Row(case, millions(ours), f"{millions(theirs)}, C", times(ours / theirs), target)


def _harder_cases(options: Options, web: eco.FoodWeb, rates: eco.Rates) -> Iterator[Row]:
    rng = np.random.default_rng(2)
    stiff = eco.Rates(
        **{
            kind: {
                key: rate * 10 ** rng.uniform(-3, 3) for key, rate in getattr(rates, kind).items()
            }
            for kind in ("colonization", "extinction", "consumer_effect")
        }
    )
    yield _beside_c("SENO, 100 species, rates over 6 decades", eco.SENO(web, rates=stiff, rng=1))
    for name in ("YthanEstuary", "WeddellSea_FW.csv") if options.data else ():
        with warnings.catch_warnings(action="ignore"):
            real = eco.read_food_web(options.data / "webs" / name)
            models = {area: eco.SENO(real, area=area, rng=1) for area in (2.5, 25)}
        for area, model in models.items():
            yield _beside_c(f"SENO, {name}, {len(real)} species, area {area}", model)


def _subclasses(web: eco.FoodWeb, rates: eco.Rates) -> Iterator[Row]:
    class Declaring(eco.Species):
        def extinction_rate(self, patch: eco.Patch) -> float:
            return super().extinction_rate(patch)

        def effect_on(self, other: eco.Species, patch: eco.Patch) -> float:
            return super().effect_on(other, patch)

    class Hooked(eco.Species):
        def on_colonize(self, patch: eco.Patch) -> None:
            pass

    plain, declaring, hooked = (
        eco.SENO(web, rates=rates, species_class=kind, rng=1)
        for kind in (eco.Species, Declaring, Hooked)
    )
    ours, theirs = best_in_turn(
        lambda: events_per_second(declaring, 3_000_000),
        lambda: events_per_second(plain, 3_000_000),
        rounds=5,
    )
    baseline = f"{millions(theirs)}, the plain model"
    yield Row(
        "A subclass that overrides rates", millions(ours), baseline, times(ours / theirs), "≥ 0.9×"
    )
    extra = 1 / events_per_second(hooked, 300_000) - 1 / theirs
    result = hooked.result()
    cost = extra * result.events / result.arrivals.to_numpy().sum()
    baseline = f"{1e6 / theirs:.2f} µs, one event"
    yield Row("One call of an empty hook", f"{cost * 1e6:.2f} µs", baseline, times(cost * theirs))


def _queues() -> Iterator[Row]:
    """With 1,000 events pending, take the first and put it back later."""
    waits = np.random.default_rng(1).standard_exponential(2_000_000)
    queue, heap = EventQueue(1000), sorted(zip(waits[:1000].tolist(), range(1000), strict=True))
    for time, slot in heap:
        queue.schedule(slot, time)
    some = waits[:200_000].tolist()

    def with_heapq() -> None:
        for wait in some:
            heapq.heapreplace(heap, (heap[0][0] + wait, heap[0][1]))

    try:
        from mesa.time import Event, EventList
    except ImportError:  # before Mesa 3.5
        from mesa.experimental.devs.eventlist import EventList
        from mesa.experimental.devs.eventlist import SimulationEvent as Event
    events = EventList()
    for time, _ in heap:
        events.add_event(Event(time, measure))

    def with_mesa() -> None:
        for wait in some:
            events.add_event(Event(events.pop_event().time + wait, measure))

    ours = len(waits) / cpu_seconds(lambda: queue.hold(waits))
    for name, work in (("heapq", with_heapq), ("Mesa's queue", with_mesa)):
        theirs = len(some) / cpu_seconds(work, 1)
        baseline = f"{millions(theirs)}, {name}"
        yield Row("The bare queue, 1,000 pending", millions(ours), baseline, times(ours / theirs))


def _memory_and_exact() -> Iterator[Row]:
    run = "eco.SENO(eco.niche_web(100, rng=1), rng=1).run(events={})"
    (_, long), (_, short) = (in_new_process(run.format(events)) for events in (10**8, 10**6))
    case, baseline = "Peak memory, 100 million events", f"{short:.0f} MB, 1 million"
    yield Row(case, f"{long:.0f} MB", baseline, times(long / short), "1×")
    links = "[(i, j) for i in range(12, 20) for j in range(12) if (i + j) % 3]"
    seconds, peak = in_new_process(f"eco.SENO(eco.FoodWeb({links})).exact()")
    case = "Exact solution, 20 species, a million states"
    yield Row(case, f"{seconds:.0f} s, {peak:.0f} MB", "", "", "< 60 s, < 2 GB")
