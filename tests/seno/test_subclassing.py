import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import ecoagents as eco
from tests.sampling import agrees, mean_agrees
from tests.seno.reference import Reference, chain, random_case

RATES = eco.Rates(colonization=2, extinction=0.5, consumer_effect=0.3)


def three_levels(**options):
    return eco.SENO(chain("grass", "hare", "fox"), **{"rates": RATES, "rng": 1, **options})


def test_overridden_rates_match_the_master_equation():
    class Fish(eco.Species):
        def extinction_rate(self, patch):
            return super().extinction_rate(patch) * self.model.drought * patch.traits["dries"]

        def colonization_rate(self, patch):
            return 1 + len(self.name) / 2

        def effect_on(self, other, patch):
            return 2 * super().effect_on(other, patch) + (other.name == "s0")

        def affects(self):
            return ["s0"]

    class Pond(eco.SENO):
        species_class = {"s4": Fish, "s5": Fish}

        def __init__(self, *args, **options):
            super().__init__(*args, **options)
            self.drought = 1.5  # set after the base class is built, as Mesa users do

    web, rates = random_case(1)
    plain, fish = Reference.of(web, rates), ("s4", "s5")
    reference = Reference(
        web,
        lambda s, p: 2 if s in fish else plain.colonization(s, p),
        lambda s, p: plain.extinction(s, p) * (3 if s in fish else 1),
        lambda a, v, p: (
            2 * plain.effect(a, v, p) + (v == "s0") if a in fish else plain.effect(a, v, p)
        ),
    )
    model = Pond(web, rates=rates, traits={"dries": 2}, rng=1)
    result = model.run(events=300_000)
    assert len(model.agents_by_type[Fish]) == 2
    assert model.exact().occupancy.to_numpy() == pytest.approx(reference.occupancy()[0])
    assert agrees(result.occupancy, reference.occupancy()[0], result.standard_error)
    assert not agrees(result.occupancy, plain.occupancy()[0], result.standard_error)


@pytest.mark.parametrize("value", [-1.0, float("nan"), float("inf"), None, "2"])
@pytest.mark.parametrize("method", ["colonization_rate", "extinction_rate", "effect_on"])
def test_a_bad_rate_names_class_method_species_and_patch(method, value):
    broken = type("Broken", (eco.Species,), {method: lambda *_: value})
    with pytest.raises(eco.InputError, match=f"Broken.{method} of 'hare'.* in the patch 'patch'"):
        three_levels(species_class={"hare": broken})


def test_a_rate_may_not_read_the_region():
    class Nosy(eco.Species):
        def extinction_rate(self, patch):
            return 1 + self.model.species["fox"].occupancy

    with pytest.raises(eco.InputError, match="effect_on.*add_event"):
        three_levels(species_class=Nosy)


class Warming(eco.Species):
    def extinction_rate(self, patch):
        return 0.1 + self.model.time


def test_a_rate_that_reads_the_time_needs_a_refresh():
    with pytest.warns(eco.InputWarning, match="never refreshed"):
        three_levels(species_class=Warming).run(time=3)


def test_refreshed_rates_hold_from_that_instant():
    alive = []
    for seed in range(800):
        model = eco.SENO(
            chain("a"),
            rates=eco.Rates(colonization=0, extinction=0),
            species_class=Warming,
            rng=seed,
        )
        model.schedule_recurring(model.refresh_rates, interval=0.5)
        model.run_until(1.5)
        alive.append(model.species["a"].occupies())
    assert mean_agrees(alive, np.exp(-0.5 * (0.1 + 0.6 + 1.1)))
    assert not mean_agrees(alive, np.exp(-0.15))


def test_a_patch_subclass_changes_its_area_and_a_failed_refresh_changes_nothing():
    class Pool(eco.Patch):
        def shrink(self, factor):
            self.traits["area"] *= factor
            self.model.refresh_rates()

    class Drying(eco.SENO):
        patch_class = Pool

    web = eco.examples.lafferty_dunne()
    model, expected = Drying(web, rng=1), eco.SENO(web, area=2.5).exact().richness
    model.patch.shrink(0.1)
    with pytest.raises(eco.InputError, match="area of 'patch'"):
        model.patch.shrink(-1)
    with pytest.warns(eco.InputWarning, match="the old one holds"):
        assert model.exact().richness == pytest.approx(expected)


class Witness(eco.Species):
    def on_colonize(self, patch):
        assert self.occupies(patch)
        self.model.seen.append((self.model.time, self.name, "mainland"))

    def on_extinction(self, patch, cause):
        assert not self.occupies(patch)
        assert patch.community == ("grass", "hare", "fox")[: patch.richness]
        self.model.seen.append((self.model.time, self.name, cause))


@pytest.mark.parametrize("scheduler", [eco.NextReaction, eco.Direct, eco.FirstReaction])
@pytest.mark.parametrize("history", [False, True])
def test_hooks_see_every_change_and_leave_the_run_as_it_was(scheduler, history):
    model = three_levels(species_class=Witness, scheduler=scheduler())
    model.seen = []
    model.run(events=500, history=history)
    changes = three_levels(scheduler=scheduler()).run(events=500, history=True).history
    assert model.seen == list(
        changes[["time", "species", "cause"]].itertuples(index=False, name=None)
    )


def test_a_hook_may_intervene():
    class Stocked(eco.Species):
        def on_extinction(self, patch, cause):
            self.introduce(patch)

    result = three_levels(species_class={"grass": Stocked}).run(events=5000)
    assert result.occupancy["grass"] == pytest.approx(1)
    assert result.arrivals.loc["grass", "introduced"] == result.losses.loc["grass"].sum() > 0


def test_hooks_that_never_rest_are_an_error():
    class Restless(eco.Species):
        def on_extinction(self, patch, cause):
            self.introduce(patch)

        def on_colonize(self, patch):
            self.extirpate(patch)

    with pytest.raises(eco.InputError, match="keep setting each other off"):
        three_levels(species_class={"grass": Restless}).run(time=100)


def test_an_exception_in_a_hook_leaves_the_model_usable():
    class Fragile(Witness):
        def on_extinction(self, patch, cause):
            super().on_extinction(patch, cause)
            if cause == "secondary" and not hasattr(self.model, "has_failed"):
                self.model.has_failed = True
                raise KeyError("mine")

    model, calm = three_levels(species_class=Fragile), three_levels(species_class=Witness)
    model.seen, calm.seen = [], []
    with pytest.raises(KeyError, match="mine"):
        model.run_until(100)
    model.run_until(100)
    calm.run_until(100)
    assert model.seen == calm.seen


def test_interventions_are_timed_exactly():
    model = three_levels(rates=eco.Rates(colonization=0, extinction=0))
    grass, hare, fox = model.species.values()
    model.schedule_event(hare.extirpate, at=1.25)
    model.schedule_event(fox.introduce, at=2)  # it has no food
    model.schedule_event(hare.introduce, at=3)
    model.schedule_event(model.patch.destroy, at=4)
    model.schedule_event(grass.introduce, at=5)  # nothing settles
    model.schedule_event(model.patch.restore, at=6)
    model.schedule_event(grass.introduce, at=7.5)
    result = model.run(time=10)
    assert result.occupancy.tolist() == pytest.approx([0.65, 0.225, 0.125])
    assert result.losses.sum()[["removed", "secondary", "destroyed"]].tolist() == [1, 1, 2]


@pytest.mark.parametrize("scheduler", [eco.NextReaction, eco.Direct, eco.FirstReaction])
def test_an_invader_arrives_and_is_eradicated(scheduler):
    model = three_levels(scheduler=scheduler())
    model.species["hare"].arrive_from(20)
    model.schedule_event(model.species["hare"].remove, at=60)
    history = model.run(time=100, history=True).history
    times = history.loc[history["species"] != "grass", "time"]
    assert 20 < times.min() < 30 and times.max() <= 60
    assert [agent.name for agent in model.agents] == ["patch", "grass", "fox"]
    with pytest.raises(eco.InputError, match="eradicated"):
        model.species["hare"].introduce()


def test_a_time_varying_extinction_rate_matches_its_closed_form():
    alive, rates = [], eco.Rates(colonization=0, extinction=0)
    for seed in range(1000):
        model = eco.SENO(chain("a"), rates=rates, rng=seed)
        model.add_event(model.species["a"].extirpate, rate_at=lambda t: t / 2, bound=1)
        model.run_until(2)
        alive.append(model.species["a"].occupies())
    assert mean_agrees(alive, np.exp(-1))
    assert not mean_agrees(alive, np.exp(-2))


def test_a_state_dependent_event_acts_as_an_effect_does():
    web = chain("p", "h")
    model = eco.SENO(web, rates=eco.Rates(colonization={"p": 3, "h": 1}, extinction=1), rng=1)
    model.add_event(model.species["p"].extirpate, rate=lambda m: 2 * m.species["h"].occupies())
    result = model.run(events=30_000)
    assert agrees(result.occupancy, [15 / 22, 3 / 22], result.standard_error)
    with pytest.warns(eco.InputWarning, match="leaves out"):
        model.exact()


def busy(kind, scheduler):
    web = eco.examples.lafferty_dunne()
    arguments = (web, eco.lattice_patches(3)) if kind is eco.Metacommunity else (web,)
    model = kind(*arguments, scheduler=scheduler(), history=True, rng=3)
    place = next(iter(model.patches))
    model.schedule_recurring(lambda: model.species["1"].extirpate(place), interval=1.7)
    model.add_event(
        lambda: model.species["2"].extirpate(place), rate=lambda m: m.patches[place].richness / 9
    )
    model.add_event(
        lambda m: m.species["5"].introduce(place), rate_at=lambda t: 1 + np.sin(t), bound=2
    )
    model.schedule_event(model.species["9"].eradicate, at=6.5)
    return model


def assert_same(a, b):
    pd.testing.assert_frame_equal(a.history, b.history, check_exact=True)
    assert a.occupancy.equals(b.occupancy) and a._standard_error.equals(b._standard_error)


@pytest.mark.parametrize("kind", [eco.SENO, eco.Metacommunity])
@pytest.mark.parametrize("scheduler", [eco.NextReaction, eco.Direct, eco.FirstReaction])
class TestSameRun:
    def test_however_it_is_cut(self, kind, scheduler):
        whole, cut = busy(kind, scheduler), busy(kind, scheduler)
        whole.run_until(12)
        cut.step()
        for time in sorted([1.7, 6.5, 12, *np.random.default_rng(0).uniform(1, 12, 40)]):
            cut.run_until(time)
            cut.rng.random()
        cut.result()
        assert_same(whole.result(), cut.result())

    @pytest.mark.parametrize("clone", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
    def test_in_a_copy(self, kind, scheduler, clone):
        model = busy(kind, scheduler)
        model.run_until(5.3)
        before, twin = model.result(), clone(model)
        twin.run_until(12)
        assert_same(before, model.result())
        model.run_until(12)
        assert_same(model.result(), twin.result())


def test_a_copy_with_another_seed_goes_its_own_way():
    model = three_levels()
    model.run_for(3)
    a, b = model.copy(rng=5), model.copy(rng=6)
    assert a.patch.community == b.patch.community == model.patch.community
    assert a.run(events=100).time != b.run(events=100).time


ORIGINAL = []


def eradicate_in_the_original():
    ORIGINAL[0].species["fox"].eradicate()


def test_a_copy_may_not_reach_the_original_through_a_global():
    ORIGINAL[:] = [three_levels()]
    ORIGINAL[0].schedule_event(eradicate_in_the_original, at=1)
    with pytest.raises(eco.InputError, match="changing the original"):
        ORIGINAL[0].copy().run_for(2)
    assert ORIGINAL[0].species["fox"].occupies()


def test_agents_that_are_copied_with_their_model_belong_to_the_copy():
    model = three_levels()
    twin, fox = copy.deepcopy((model, model.species["fox"]))
    assert fox is twin.species["fox"]
