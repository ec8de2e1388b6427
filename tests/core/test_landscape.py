import gc
import weakref

import mesa
import numpy as np
import pytest

import ecoagents as eco
from tests.sampling import dsmts_misses


def sample(model, *names):
    rows = []
    for time in range(51):
        model.run_until(time)
        rows.append([getattr(model, name) for name in names])
    return rows


class Dimers(eco.Landscape):
    def __init__(self, rng, half=0.5):
        super().__init__(rng=rng)
        self.single, self.paired = 100, 0
        self.add_event(
            lambda: self.bind(1), rate=lambda m: 0.001 * m.single * (m.single - 1) * half
        )
        self.add_event(lambda: self.bind(-1), rate=lambda m: 0.01 * m.paired)

    def bind(self, step):
        self.single, self.paired = self.single - 2 * step, self.paired + step


class Batches(eco.Landscape):
    def __init__(self, rng):
        super().__init__(rng=rng)
        self.count = 0
        self.add_event(lambda m: setattr(m, "count", m.count + 5), rate=1)
        self.add_event(lambda m: setattr(m, "count", m.count - 1), rate=lambda m: 0.2 * m.count)


def test_dsmts_dimerization(data):
    runs = np.array([sample(Dimers(seed), "single", "paired") for seed in range(800)])
    assert dsmts_misses(data, "003-01", runs) <= 4
    wrong = np.array([sample(Dimers(seed, 0.55), "single", "paired") for seed in range(200)])
    assert dsmts_misses(data, "003-01", wrong) > 50


def test_dsmts_batch_immigration(data):
    runs = np.array([sample(Batches(seed), "count") for seed in range(600)])
    assert dsmts_misses(data, "004-01", runs) <= 2


def test_actions_go_by_time_priority_and_order():
    model, calls = eco.Landscape(), []
    for name, at, priority in [("c", 2, 5), ("d", 2, 5), ("b", 2, 1), ("a", 0.5, 9), ("e", 2.1, 0)]:
        model.schedule_event(lambda name=name: calls.append(name), at=at, priority=priority)
    model.schedule_event(lambda: calls.append("never"), after=1).cancel()
    model.run_until(2)
    assert (calls, model.time) == (list("abcd"), 2)


def test_recurring_actions_neither_drift_nor_miss_their_end():
    model, times, few = eco.Landscape(), [], []
    model.schedule_recurring(lambda m: times.append(m.time), interval=0.1, end=0.7)
    model.schedule_recurring(lambda m: few.append(m.time), 2, start=0, count=3)
    model.run_for(100)
    assert (times, few) == ([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7], [0, 2, 4])


@pytest.mark.skipif(mesa.__version__ < "3.5", reason="Mesa has Schedule from 3.5 on")
def test_mesas_schedule_and_priority():
    from mesa.time import Priority, Schedule

    model, times = eco.Landscape(), []
    schedule = Schedule(interval=2, start=1, count=2)
    model.schedule_recurring(lambda: times.append(model.time), schedule, priority=Priority.HIGH)
    model.run_for(9)
    assert times == [1, 3]


def test_a_cancelled_random_event_stops():
    model = eco.Landscape(rng=1)
    event = model.add_event(lambda: None, rate=10)
    model.schedule_event(event.cancel, at=1)
    model.run_until(1)
    assert model.result().events > 0 and model.run(time=50).events == 0


def test_a_run_by_events_gives_up_on_idle_actions():
    model = eco.Landscape()
    model.schedule_recurring(lambda: None, interval=1)
    with pytest.warns(eco.InputWarning, match="no event happened"):
        assert model.run(events=1).events == 0


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda m: m.add_event(print, rate_at=lambda t: 3, bound=2), "above its bound of 2"),
        (lambda m: m.add_event(print, rate_at=lambda t: 1), "go together"),
        (lambda m: m.add_event(print, rate=lambda m: m.time), "rate_at="),
        (lambda m: m.add_event(print, rate=lambda m: -1), "rate of the event 'print'"),
        (lambda m: m.add_event(print), "needs either"),
        (lambda m: m.schedule_event(None, at=1), "must be a function"),
        (lambda m: m.schedule_event(lambda a, b: None, at=1), "no argument, or the model"),
        (lambda m: m.schedule_event(print), "at= or after="),
        (lambda m: m.schedule_event(print, at=0.5), "before the model's time"),
        (lambda m: m.schedule_event(m.step, at=2), "can't run its own model"),
        (lambda m: m.schedule_recurring(print, interval=0), "interval must be"),
        (lambda m: setattr(m, "time", 7), "can't be set"),
    ],
)
def test_bad_events(use, message):
    model = eco.Landscape(rng=1)
    model.run_for(1)
    with pytest.raises(eco.InputError, match=message):  # noqa: PT012
        use(model)
        model.run_for(50)


class Observed(eco.SENO):
    def __init__(self, area=25, rng=None):
        super().__init__(eco.examples.lafferty_dunne(), area=area, rng=rng)
        self.datacollector = mesa.DataCollector(
            model_reporters={"richness": lambda m: m.patch.richness, "time": "time"},
            agent_reporters={"name": "name"},
            agenttype_reporters={eco.Species: {"occupancy": "occupancy"}},
        )

    def step(self):
        super().step()
        self.datacollector.collect(self)


def test_mesas_agent_sets_and_data_collector():
    model = Observed(rng=1)
    assert [agent.unique_id for agent in model.agents] == list(range(1, 12))
    species = model.agents_by_type[eco.Species]
    species.select(lambda agent: agent.traits["niche"] > 0.8).do("eradicate")
    for _ in range(5):
        model.step()
    table = model.datacollector.get_model_vars_dataframe()
    occupancy = model.datacollector.get_agenttype_vars_dataframe(eco.Species)["occupancy"]
    assert (model.steps, table["time"].tolist()) == (5, [1, 2, 3, 4, 5])
    assert occupancy.groupby(level=0).sum().tolist() == table["richness"].tolist()
    assert table["richness"].max() <= 8
    assert len(model.datacollector.get_agent_vars_dataframe()) == 55
    twin = model.copy()
    twin.step()
    assert len(twin.datacollector.get_model_vars_dataframe()) == 6


@pytest.mark.skipif(not hasattr(mesa, "batch_run"), reason="this Mesa has no batch_run")
def test_batch_run():
    rows = mesa.batch_run(Observed, {"area": [1, 250]}, max_steps=30, display_progress=False)
    richness = {row["area"]: row["richness"] for row in rows}
    assert richness[1] < richness[250]


def test_a_step_as_in_plain_mesa_moves_the_clock():
    class Plain(eco.Landscape):
        def step(self):
            self.running = self.steps < 4

    model = Plain()
    model.run_model()
    assert (model.steps, model.time) == (4, 3)
    with pytest.warns(eco.InputWarning, match="step isn't called"):
        Plain().run_for(2)


def test_running_stops_a_run():
    model = Observed(rng=1)
    model.schedule_event(lambda m: setattr(m, "running", False), at=2.5)
    result = model.run(time=10)
    assert (result.time, result.stop_reason) == (2.5, "model.running was set to False")
    with pytest.warns(eco.InputWarning, match="running is False"):
        model.run_for(1)


def test_every_kind_of_seed():
    def draw(rng):
        model = Observed(rng=rng)
        return model.run(events=20).time, model.rng.random(), model.random.random()

    assert draw(1) == draw(np.int64(1)) == draw(np.random.SeedSequence(1)) != draw(2)
    assert draw(np.random.default_rng(1)) == draw(np.random.default_rng(1))
    assert len({draw(child) for child in np.random.SeedSequence(1).spawn(3)}) == 3


def test_a_model_is_freed():
    reference = weakref.ref(Observed())
    gc.collect()
    assert reference() is None


def test_agents_of_a_model_of_ones_own():
    model = eco.Landscape()
    fox = eco.Species(model, "fox")
    assert model.species["fox"] is fox and "hare" not in model.species
    with pytest.raises(eco.InputError, match="Did you mean 'fox'"):
        model.species["fix"]
    with pytest.raises(eco.InputError, match="no meaning in a Landscape"):
        fox.introduce()
    with pytest.raises(eco.InputError, match="can't be added"):
        eco.Species(Observed(), "fox")


def test_an_override_that_the_model_never_calls_warns():
    mortal = type("Mortal", (eco.Species,), {"death_rate": lambda self: 1})
    with pytest.warns(eco.InputWarning, match="never calls 'death_rate' of Mortal"):
        eco.SENO(eco.examples.lafferty_dunne(), species_class=mortal)
