"""Subclasses of Species, interventions and hooks."""

import pytest

import ecoagents as eco

TUTORIAL = eco.examples.snim_tutorial()
every_scheduler = pytest.mark.parametrize(
    "scheduler", [eco.Rejection(), eco.TauLeap(), eco.Direct(), eco.FirstReaction()], ids=repr
)


def small(**changes):
    return eco.SNIM(**{**TUTORIAL, "habitat": 60, "initial": 10, "rng": 1, **changes})


class Logging(eco.Species):
    def __init__(self, model, name):
        super().__init__(model, name)
        self.log = []

    def on_colonize(self, patch):
        self.log.append(("arrived", self.abundance > 0))

    def on_extinction(self, patch, cause):
        self.log.append((cause, self.abundance > 0))


def test_overridden_rates_are_the_same_as_given_ones():
    class Doubled(eco.Species):
        def immigration_rate(self):
            return 2 * super().immigration_rate()

        def death_rate(self):
            return self.traits["frailty"] * super().death_rate()

        def growth_rate(self):
            return 2 * super().growth_rate()

        def interaction_rate(self, other):
            return 2 * super().interaction_rate(other) - (other.name == "1")

    declared = small(species_class={"3": Doubled}, traits={"frailty": {"3": 1.5}})
    omega = [*TUTORIAL["omega"][:3], [4, -1, 1, 0]]
    given = small(omega=omega, immigration=[0.1, 0.1, 0.2], death=[1, 1, 1.5])
    assert declared.fixed_point().abundance.equals(given.fixed_point().abundance)
    assert declared.run(time=20).abundance.equals(given.run(time=20).abundance)


@every_scheduler
def test_refreshed_rates_can_add_and_drop_kinds_of_event(scheduler):
    class Seasonal(eco.Species):
        def immigration_rate(self):
            return 0.5 if 3 <= self.model.time < 6 else 0

        def death_rate(self):
            return 0 if self.model.time < 6 else 5

    model = small(initial=0, species_class=Seasonal, scheduler=scheduler)
    model.schedule_recurring(model.refresh_rates, interval=3)
    empty = model.run(time=20).empty
    assert (empty[3], empty[20]) == (60, 60) and empty[6] < 5


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda self: -1, "death_rate of '1' must be"),
        (lambda self: None, "death_rate of '1' must be"),
        (lambda self: self.abundance, "would go stale"),
        (lambda self: self.model.empty, "would go stale"),
        (lambda self: self.model.abundance.sum(), "would go stale"),
        (lambda self: self.eradicate(), "may not change"),
    ],
)
def test_a_bad_rate_method_is_refused(answer, message):
    with pytest.raises(eco.InputError, match=message):
        small(species_class=type("Bad", (eco.Species,), {"death_rate": answer}))


def test_a_method_of_another_model_is_warned_of():
    with pytest.warns(eco.InputWarning, match="never calls 'extinction_rate'"):
        small(species_class=type("Wrong", (eco.Species,), {"extinction_rate": lambda *_: 1}))


@every_scheduler
def test_timed_interventions(scheduler):
    model = small(scheduler=scheduler, immigration=0.5)
    first, second, third = model.species.values()
    model.schedule_event(first.eradicate, at=3)
    model.schedule_event(second.extirpate, at=5)
    third.arrive_from(6)
    result = model.run(time=12)
    counts = result.abundance
    assert counts.loc[2, "1"] > 0 and not counts.loc[3:, "1"].any()
    assert counts.loc[5, "2"] == 0 and counts.loc[6:, "2"].all()
    assert not counts.loc[:6, "3"].any() and counts.loc[7:, "3"].all()
    assert (counts.sum(axis=1) + result.empty == 60).all()
    model.refresh_rates()
    assert not model.run(time=3).abundance["1"].any()
    with pytest.raises(eco.InputError, match="for good"):
        first.introduce()


def test_abundance_is_a_live_view_that_trades_with_empty_space():
    model = small(initial={"1": 10})
    first, second, third = model.species.values()
    assert second.introduce() and first.introduce(model.patch)
    assert (model.abundance.tolist(), model.empty) == ([10, 1, 0], 49)
    assert model.patch.community == ("1", "2") and (first.occupancy, third.occupancy) == (1, 0)
    with pytest.raises(eco.InputError, match="there is room for 59"):
        first.abundance = 60
    first.abundance = 59
    assert not third.introduce()
    assert model.run(time=1).abundance.loc[0].tolist() == [59, 1, 0]
    first.remove()
    assert first not in model.agents and not model.run(time=5).abundance["1"].any()


def test_a_destroyed_patch_stays_empty_until_it_is_restored():
    model = small(species_class=Logging)
    model.patch.destroy()
    model.schedule_event(model.patch.restore, at=3)
    empty = model.run(time=6).empty
    assert empty[:4].tolist() == [60] * 4 and empty[6] < 60
    assert model.species["2"].log[:2] == [("destroyed", False), ("arrived", True)]


@every_scheduler
def test_hooks_hear_every_arrival_and_loss_when_it_happens(scheduler):
    model = small(habitat=8, initial=0, species_class=Logging, scheduler=scheduler)
    model.run(time=200)
    for species in model.species.values():
        assert set(species.log[::2]) == {("arrived", True)}
        assert len(species.log) % 2 == species.occupies()
    losses = [set(species.log[1::2]) for species in model.species.values()]
    assert losses[0] == {("background", False)}  # nothing eats it
    assert losses[1] == {("background", False), ("consumer", False)}


def test_hooks_hear_interventions_but_not_an_invader_being_held_back():
    model = small(species_class=Logging)
    model.species["1"].extirpate()
    model.species["2"].arrive_from(5)
    assert [species.log for species in model.species.values()] == [[("removed", False)], [], []]


def test_a_hook_can_restock_or_stop_the_run():
    class Restocked(eco.Species):
        def on_extinction(self, patch, cause):
            self.introduce()

    class Last(eco.Species):
        def on_extinction(self, patch, cause):
            self.model.running = False

    options = {"omega": [[0, 0], [0, 0]], "immigration": 0}
    assert small(**options, species_class=Restocked).run(time=50).abundance["1"].min() == 1
    result = small(**options, species_class=Last).run(time=50)
    assert result.events == 10 and result.time < 50
    assert result.abundance["1"].iloc[-2:].astype(bool).tolist() == [True, False]


def test_hooks_that_set_each_other_off_are_stopped(monkeypatch):
    class Flicker(eco.Species):
        def on_colonize(self, patch):
            self.extirpate()

        def on_extinction(self, patch, cause):
            self.introduce()

    monkeypatch.setattr("ecoagents.core.hooks._LONGEST_CHAIN", 100)
    with pytest.raises(eco.InputError, match="keep setting each other off"):
        small(species_class=Flicker).species["1"].extirpate()
