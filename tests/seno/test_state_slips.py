"""Uses of states and of their methods that would give a plausible but wrong number."""

import numpy as np
import pytest

import ecoagents as eco
from tests.seno.test_states import RATES, Frog, Pool, pond


class Droughts:
    weather = eco.State("usual", {("usual", "drought"): 1 / 7, ("drought", "usual"): 1})

    class species_class(eco.Species):
        def extinction_rate(self, patch):
            return 3 if self.model.weather == "drought" else 0.5


class Region(Droughts, eco.Metacommunity):
    pass


class Place(Droughts, eco.SENO):
    pass


def test_errors_under_a_shared_state_cover_or_are_cautioned():
    truth = Place("frog", rates=RATES).exact().occupancy["frog"]
    model = Region("frog", eco.lattice_patches(6), rates=RATES, dispersal=0, rng=1)
    with pytest.warns(eco.InputWarning, match="too short for 50 turns of the state 'weather'"):
        model.run(time=100).by_species()
    runs = [model.run(time=600).by_species().iloc[0] for _ in range(100)]
    covered = np.mean([abs(run.occupancy - truth) < 2 * run.standard_error for run in runs])
    assert covered > 0.95 - 4 * np.sqrt(0.95 * 0.05 / 100)


def test_errors_over_few_periods_are_cautioned():
    rates = eco.Rates(colonization=1, extinction=0.5, variation={"extinction": 1}, period=100)
    assert "good and bad periods" in eco.SENO("frog", rates=rates, rng=1).run(time=300).caution


def test_a_slope_on_a_state_is_refused():
    rates = eco.Rates(colonization=1, extinction=1, slopes={"extinction:water[dry]": 2})
    with pytest.raises(eco.InputError, match="'water' is a State"):
        eco.SENO("frog", rates=rates, patch_class=Pool, traits={"water": "dry"})


def test_a_state_may_not_hide_what_a_patch_has():
    kind = type("Shrinking", (eco.Patch,), {"area": eco.State(1, values=[2])})
    with pytest.raises(eco.InputError, match=r"Shrinking\.area has a meaning already"):
        eco.SENO("frog", patch_class=kind)


def test_a_species_that_can_live_nowhere_is_named():
    with pytest.warns(eco.InputWarning, match="false for 'frog' in every patch"):
        pond(can_live_in=lambda self, patch: patch.water == "Wet")


@pytest.mark.parametrize("name", ["settling_rate", "settlement_chance", "can_live"])
def test_a_paraphrased_method_is_named(name):
    with pytest.warns(eco.InputWarning, match=f"{name} is never called"):
        pond(**{name: lambda self, patch: 1})


@pytest.mark.parametrize(
    ("chance", "read", "message"),
    [
        (0.5, lambda self, patch: self.settling_chance, "is no method"),
        (lambda self, patch: 0.5, lambda self, patch: self.settling_chance(patch), "apply that"),
    ],
)
def test_a_settling_chance_that_the_user_applies_counts_once(chance, read, message):
    with pytest.warns(eco.InputWarning, match=message):
        model = pond(settling_chance=chance, colonization_rate=read)
    assert model.exact().occupancy["frog"] == pytest.approx(0.5 / 0.75)


def test_a_start_that_is_read_too_soon_is_warned_of():
    class Dry(eco.SENO):
        def __init__(self, looks):
            kind = type("Wet", (eco.Species,), {"can_live_in": Frog.can_live_in})
            super().__init__("frog", rates=RATES, patch_class=Pool, species_class=kind)
            self.patch.water = "dry"
            self.first = looks and self.patch.richness

    assert Dry(looks=False).patch.richness == 0
    with pytest.warns(eco.InputWarning, match="then takes out 'frog'"):
        Dry(looks=True)


def test_an_experiment_file_takes_classes_and_needs_no_web(write):
    write(
        """import ecoagents as eco
class Pool(eco.Patch):
    water = eco.State("wet", {("wet", "dry"): 1, ("dry", "wet"): 1})
class Frog(eco.Species):
    def can_live_in(self, patch):
        return patch.water == "wet"
""",
        "study.py",
    )
    plan = """model = "SENO"
replicates = 20
seed = 1
[options]
patch_class = "study.py:Pool"
species_class = { frog = "study.py:Frog" }
rates = { colonization = { frog = 1, fish = 1 }, extinction = 1 }
[run]
time = 1000
"""
    richness = eco.Experiment.from_file(write(plan, "plan.toml")).run(workers=1)["richness"]
    assert abs(richness.mean() - (1 / 2 + 1 / 6)) < 5 * richness.sem() < 1 / 3
