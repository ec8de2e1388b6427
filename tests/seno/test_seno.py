import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import ecoagents as eco
from tests.sampling import agrees, mean_agrees
from tests.seno.reference import Reference, chain, random_case

SCHEDULERS = [(eco.NextReaction, 400_000), (eco.Direct, 200_000), (eco.FirstReaction, 15_000)]
AT_AREA_25 = [0.8906, 0.9230, 0.7296, 0.7114, 0.8318, 0.6663, 0.7324, 0.6957, 0.4197, 0.3996]
each_scheduler = pytest.mark.parametrize(("scheduler", "events"), SCHEDULERS)


@each_scheduler
def test_lafferty_dunne_occupancy(scheduler, events):
    model = eco.SENO(eco.examples.lafferty_dunne(), area=25, scheduler=scheduler(), rng=1)
    result = model.run(events=events, burn_in=50)
    assert result.events == events
    assert agrees(result.occupancy, AT_AREA_25, result.standard_error)
    assert agrees(result.richness, sum(AT_AREA_25), result.richness_error)


@each_scheduler
@pytest.mark.parametrize(("effect", "expected"), [(0, [3 / 4, 1 / 4]), (2, [15 / 22, 3 / 22])])
def test_plant_and_herbivore(scheduler, events, effect, expected):
    rates = eco.Rates(colonization={"p": 3, "h": 1}, extinction=1, consumer_effect=effect)
    result = eco.SENO(chain("p", "h"), rates=rates, scheduler=scheduler(), rng=2).run(events=events)
    assert agrees(result.occupancy, expected, result.standard_error)


@each_scheduler
@pytest.mark.parametrize("seed", range(4))
def test_random_webs_with_loops_match_the_master_equation(scheduler, events, seed):
    web, rates = random_case(seed)
    result = eco.SENO(web, rates=rates, scheduler=scheduler(), rng=seed).run(events=events)
    assert agrees(result.occupancy, Reference.of(web, rates).occupancy()[0], result.standard_error)


def test_a_model_in_which_loops_feed_themselves_fails():
    class SelfFeeding(Reference):
        def settle(self, community):
            kept = frozenset(s for s in community if all(community & n for n in self.needs[s]))
            return kept if kept == community else self.settle(kept)

    web = eco.FoodWeb([("a", "p"), ("a", "b"), ("b", "a")])
    each = dict.fromkeys(web.species, 1)
    rates = eco.Rates(colonization=each, extinction=each)
    result = eco.SENO(web, rates=rates, rng=0).run(events=400_000)
    assert agrees(result.occupancy, Reference.of(web, rates).occupancy()[0], result.standard_error)
    wrong = SelfFeeding.of(web, rates).occupancy()[0]
    assert not agrees(result.occupancy, wrong, result.standard_error)


@pytest.mark.parametrize("size", [17, 70, 300])
def test_large_webs_agree_between_schedulers_and_stay_rooted(size):
    web = eco.niche_web(size, 0.15, rng=size)
    fast, plain = (
        eco.SENO(web, area=12, scheduler=s(), rng=1) for s in (eco.NextReaction, eco.Direct)
    )
    a, b = fast.run(events=400_000, burn_in=3000), plain.run(events=60_000, burn_in=3000)
    assert agrees(
        a.occupancy, b.occupancy, np.hypot(a.standard_error, b.standard_error) + 2e-3, z=5
    )
    reference = Reference(web, None, None, None)
    for _ in range(5):
        fast.run_for(0.5)
        community = frozenset(fast.patch.community)
        assert reference.settle(community) == community


def test_stiff_rates_are_exact():
    """The herbivore's arrivals and the fox's effect nearly always come to nothing."""
    web = chain("p", "h", "f")
    rates = eco.Rates(
        colonization={"p": 0.01, "h": 1e7, "f": 0.2},
        extinction={"p": 1, "h": 0.5, "f": 2},
        consumer_effect={("f", "h"): 1e9},
    )
    result = eco.SENO(web, rates=rates, rng=1).run(events=200_000)
    assert agrees(result.occupancy, Reference.of(web, rates).occupancy()[0], result.standard_error)


def test_standard_errors_are_calibrated():
    web = eco.examples.lafferty_dunne()
    exact = eco.SENO(web).exact().occupancy
    runs = [eco.SENO(web, rng=seed).run(events=30_000, burn_in=500) for seed in range(100)]
    scores = np.array([(run.occupancy - exact) / run._standard_error for run in runs])
    assert 0.9 < scores.std() < 1.15


@pytest.mark.parametrize("scheduler", [eco.NextReaction, eco.Direct])
def test_losses_by_cause_follow_the_rates(scheduler):
    rates = eco.Rates(colonization={"p": 3, "h": 1}, extinction=1, consumer_effect=2)
    result = eco.SENO(chain("p", "h"), rates=rates, scheduler=scheduler(), rng=1).run(time=50_000)
    expected = np.array([15, 2 * 3, 3, 3 * 3]) / 22 * result.time
    causes = [("p", "background"), ("p", "consumer"), ("h", "background"), ("h", "secondary")]
    assert agrees([result.losses.loc[cause] for cause in causes], expected, np.sqrt(expected))
    balance = result.arrivals.sum(axis=1) - result.losses.sum(axis=1)
    assert balance.tolist() == (result.final.astype(int) - result.initial).tolist()


def test_history_adds_up_to_the_occupancy():
    result = eco.SENO(eco.examples.lafferty_dunne(), rng=1).run(
        events=40_000, burn_in=9, history=True
    )
    history = result.history
    assert history["time"].is_monotonic_increasing
    assert (history["cause"] != "secondary").sum() == result.events
    signed = (result.start + result.time - history["time"]) * np.where(history["present"], 1, -1)
    held = signed.groupby(history["species"], observed=False).sum().to_numpy()
    assert held / result.time + result.initial.to_numpy() == pytest.approx(
        result.occupancy.to_numpy()
    )
    eaten = history[history["cause"] == "consumer"]
    assert set(zip(eaten["by"], eaten["species"], strict=True)) <= set(result.web.links)


def test_a_cannibal_cannot_feed_itself():
    model = eco.SENO(eco.FoodWeb([("h", "p"), ("c", "h"), ("c", "c")]), rng=1)
    model.species["p"].extirpate()
    assert model.patch.community == ()


def test_unrooted_species_are_never_present():
    with pytest.warns(eco.InputWarning, match="unrooted.*'y', 'x', 'z'"):
        web = eco.FoodWeb([("h", "p"), ("x", "y"), ("y", "z"), ("z", "x")])
    assert eco.SENO(web, rng=1).run(events=5000).occupancy[["x", "y", "z"]].sum() == 0


def test_the_state_is_read_at_the_time_asked_for():
    web, rates = chain("a"), eco.Rates(colonization=0, extinction=0.1)
    present = []
    for seed in range(1500):
        model = eco.SENO(web, rates=rates, rng=seed)
        model.run_until(1)
        present.append(model.species["a"].occupies())
    assert mean_agrees(present, np.exp(-0.1))
    assert not mean_agrees(present, np.exp(-0.2))


@each_scheduler
def test_a_run_ends_when_nothing_can_happen(scheduler, events):
    with pytest.warns(eco.InputWarning, match="no links"):
        web = eco.FoodWeb([], species=["a", "b", "c"])
    rates = eco.Rates(colonization=0, extinction={"a": 1e8, "b": 0.1, "c": 0.3})
    model = eco.SENO(web, rates=rates, scheduler=scheduler(), rng=1)
    with pytest.warns(eco.InputWarning, match="after 3 of 100 events: no further event"):
        result = model.run(events=100, history=True)
    assert (np.diff(result.history["time"]) > 0).all()
    assert (result.events, result.stop_reason) == (3, "no further event is possible")


@each_scheduler
def test_a_herbivore_that_keeps_arriving_in_vain(scheduler, events):
    rates = eco.Rates(colonization={"p": 0, "h": 5}, extinction={"p": 1, "h": 0})
    by_events, by_time = (
        eco.SENO(chain("p", "h"), rates=rates, scheduler=scheduler(), rng=1) for _ in range(2)
    )
    with pytest.warns(eco.InputWarning, match="no further event"):
        lost_at = by_events.run(events=100).time
    result = by_time.run(time=1000)
    assert (result.time, result.stop_reason) == (1000, None)
    assert result.occupancy.tolist() == pytest.approx([lost_at / 1000] * 2)


def test_a_result_is_unchanged_when_the_model_runs_on():
    model = eco.SENO(eco.examples.lafferty_dunne(), history=True, rng=1)
    result = model.run(events=1000)
    tables = result.occupancy, result.losses, result.arrivals, result.history, result.final
    before = [table.copy() for table in tables]
    model.run_for(100)
    model.run(events=10)
    assert all(a.equals(b) for a, b in zip(tables, before, strict=True))


def test_a_drawn_seed_is_recorded_and_repeats_the_run():
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first = eco.SENO(eco.examples.lafferty_dunne()).run(events=500)
    again = eco.SENO(eco.examples.lafferty_dunne(), rng=first.provenance.seed).run(events=500)
    pd.testing.assert_series_equal(first.occupancy, again.occupancy)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


def test_untrustworthy_standard_errors_warn_when_read():
    short = eco.SENO(eco.examples.lafferty_dunne(), rng=1).run(events=20)
    with pytest.warns(eco.InputWarning, match="too short"):
        assert short.standard_error.isna().all()


def test_memory_does_not_grow_with_events():
    peaks = []
    for events in (10_000, 10_000, 3_000_000):
        model = eco.SENO(eco.examples.lafferty_dunne(), rng=1)
        tracemalloc.start()
        model.run(events=events)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 100_000


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_stops_a_run_and_leaves_the_model_usable():
    program = """
import signal, ecoagents as eco
signal.signal(signal.SIGINT, signal.default_int_handler)
model = eco.SENO(eco.examples.lafferty_dunne(), rng=1)
model.schedule_event(lambda: print("running", flush=True), at=1e5)
try:
    model.run(time=1e12)
except KeyboardInterrupt:
    print(round(model.result().richness, 1), model.run(events=10).events)
"""
    with subprocess.Popen(
        [sys.executable, "-c", program], stdout=subprocess.PIPE, text=True
    ) as child:
        assert child.stdout.readline() == "running\n"
        child.send_signal(signal.SIGINT)
        assert child.communicate(timeout=60)[0] == "7.0 10\n"


GIVEN = eco.Rates(colonization=1, extinction=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rates": GIVEN, "area": 3}, "ignore area"),
        ({"rates": GIVEN, "area_scale": 3}, "ignore area"),
        ({"area": 0}, "area must be"),
        ({"rates": {"p": 1}}, "rates must be"),
        ({"scheduler": eco.Direct}, "got the class Direct"),
        ({"rng": -1}, "seed"),
        ({"initial": ["q"]}, "Unknown species 'q'"),
        ({"rates": eco.Rates(colonization={"p": 1}, extinction=1)}, "no value for 'h'"),
        ({"rates": eco.Rates(colonization=1, extinction={"hh": 1})}, "Did you mean 'h'"),
        (
            {"rates": eco.Rates(colonization=1, extinction=1, consumer_effect={("p", "h"): 1})},
            r"order is \(consumer, resource\)",
        ),
    ],
)
def test_bad_models(options, message):
    with pytest.raises(eco.InputError, match=message):
        eco.SENO(chain("p", "h"), **options)


@pytest.mark.parametrize(
    "options", [{}, {"events": 1, "time": 1}, {"events": 1.5}, {"time": -1}, {"time": np.inf}]
)
def test_bad_runs(options):
    with pytest.raises(eco.InputError, match="events|time"):
        eco.SENO(chain("p", "h")).run(**options)


def test_a_web_without_a_basal_species_is_refused():
    with pytest.warns(eco.InputWarning, match="unrooted"):
        web = eco.FoodWeb([("a", "b"), ("b", "a")])
    with pytest.raises(eco.InputError, match="no basal species"):
        eco.SENO(web)
