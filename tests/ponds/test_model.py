import copy
import pickle

import mesa
import numpy as np
import pandas as pd
import pytest

import ecoagents as eco
from tests.ponds.making import RULES, compare, histories, quietly, with_gaps
from tests.sampling import agrees, mean_agrees


@pytest.fixture(scope="module")
def surveys():
    return eco.examples.synthetic_ponds()


@pytest.fixture
def model(surveys):
    return eco.PondModel(surveys, RULES["succession"], rng=1)


@pytest.mark.parametrize(
    "rule",
    [
        *RULES.values(),
        eco.ByProcess(colonization=eco.ByIsolation(80), extinction=eco.AtRandom(2)),
    ],
    ids=repr,
)
def test_stepped_agent_by_agent_it_matches_compare_rules(rule):
    asked = []

    class Asked(eco.Pond):
        def colonization_chance(self, species):
            asked.append(1)
            return super().colonization_chance(species)

        def extinction_chance(self, species):
            return super().extinction_chance(species)

    surveys = with_gaps(eco.examples.synthetic_ponds(species=3, years=[1, 2, 3]), 0.1, rng=1)
    seen = np.array([surveys.presence(name) for name in surveys.names])
    paired = ~np.isnan(seen[:-1] + seen[1:])
    start = type("Model", (eco.PondModel,), {"patch_class": Asked})(surveys, rule)
    mistakes, in_richness = np.zeros((150, 2, 3)), np.zeros(150)
    for run in range(150):
        model = start.copy(rng=run)
        for interval in range(2):
            quietly(model.step)
            held = [[s.occupies(p) for s in model.species.values()] for p in model.patches.values()]
            surplus = np.where(paired[interval], np.array(held, float) - seen[interval + 1], 0)
            mistakes[run, interval] = np.abs(surplus).sum(axis=0)
            in_richness[run] += np.abs(surplus.sum(axis=1)).sum()
    assert asked and np.array_equal(model.result().mistakes, mistakes[-1])
    result = compare(surveys, rule, runs=20_000, permutations=0)
    by_interval = result.by_interval.to_numpy().reshape(2, 3, -1)
    assert mean_agrees(mistakes, by_interval[..., 1])
    assert not mean_agrees(mistakes, by_interval[..., 2])  # leave-one-out is another model
    assert mean_agrees(in_richness, result.pooled["richness"].item())
    assert agrees(mistakes.sum(axis=1).std(axis=0), result.sd.iloc[:, 0], result.sd.iloc[:, 0] / 16)


def test_a_projection_starts_from_the_last_survey_and_settles_where_the_rates_say():
    surveys = histories("1" * 100 + "0" * 100, "0" * 20 + "1" * 110 + "0" * 70)  # e 0.2, c 0.3
    model = eco.PondModel(surveys, eco.AtRandom(1), rng=1)
    shares = model.run(time=400).occupancy["frog"]
    assert model.survey is None and model.mistakes.isna().all()
    assert agrees(shares.loc[20:].mean(), 0.6, np.sqrt(0.24 / 200 * 3 / 380))


def test_restart_decides_where_a_step_starts():
    surveys = histories("1111", "1100", "1100")
    for seed in range(8):
        model = eco.PondModel(surveys, eco.AtRandom(1), rng=seed)
        assert model.run().mistakes.loc["2", "frog"] == 0
        free = eco.PondModel(surveys, eco.AtRandom(1), restart=False, rng=seed)
        assert free.run().mistakes["frog"].nunique() == 1


def test_an_unsurveyed_pond_is_unknown_until_a_survey_covers_it():
    model = eco.PondModel(histories("10-", "101", "101"), eco.AtRandom(1), rng=1)
    frog = model.species["frog"]
    model.step()
    assert frog.occupies("2") is None and frog.occupancy == 0.5
    assert model.pond_table("frog").loc["2"].isna().tolist() == [False, True, False, True]
    model.step()
    assert frog.occupies("2") is True


def test_the_table_for_one_species(model, surveys):
    assert model.pond_table("chance 1")["mistake"].isna().all()
    model.step()
    table = model.pond_table("chance 1")
    assert table["class"].tolist() == surveys.sites["canopy"].tolist()
    assert table["observed"].tolist() == surveys.presence(1992)["chance 1"].tolist()
    assert table["mistake"].tolist() == (table["present"] != table["observed"]).tolist()
    assert table["mistake"].sum() == model.mistakes["chance 1"] > 0
    null = eco.PondModel(surveys, eco.AtRandom(2), rng=1)
    null.step()
    assert set(null.pond_table("chance 1")["class"]) == {"random 1", "random 2"}


def test_one_seed_gives_one_run_however_it_is_cut_or_copied(model):
    model.schedule_event(lambda: model.species["chance 1"].eradicate(), at=2.5)
    model.run_for(1.5)
    twins = [model.copy(), copy.deepcopy(model), pickle.loads(pickle.dumps(model))]
    other = model.copy(rng=2)
    for twin in (*twins, other):
        twin.run_until(2.25)
        twin.step()
        twin.run_until(6)
    assert model.species["chance 1"].occupancy > 0 == twins[0].species["chance 1"].occupancy
    model.run_until(6)
    assert all(twin.result().occupancy.equals(model.result().occupancy) for twin in twins)
    assert not other.presence.equals(model.presence)


def test_a_result_does_not_change_and_sums_up(model):
    result = model.run()
    before, summary = result.presence.copy(), result.summary()
    assert summary["mistakes"] == model.mistakes.sum()
    assert summary["richness"] == pytest.approx(
        np.mean([p.richness for p in model.patches.values()])
    )
    gained = before.sum().sum() - model.surveys.presence(1974).sum().sum()
    assert summary["colonizations"] - summary["extinctions"] == gained
    with pytest.raises(eco.InputError, match="No survey lies ahead"):
        model.run()
    later = model.run(events=3, burn_in=2)
    assert later.occupancy.index.tolist() == [4, 5, 6] and np.isnan(later.summary()["mistakes"])
    assert result.presence.equals(before) and result.summary() == summary


def test_mesas_data_collector(model):
    collector = mesa.DataCollector(
        {"held": lambda m: m.species["chance 1"].occupancy},
        agenttype_reporters={eco.Pond: {"richness": "richness"}},
    )
    for _ in range(3):
        model.step()
        collector.collect(model)
    assert collector.model_vars["held"] == model.result().occupancy["chance 1"].tolist()
    assert len(collector.get_agenttype_vars_dataframe(eco.Pond)) == 3 * 32


def test_interventions_outlast_the_survey():
    model = eco.PondModel(histories("1100", "1100", "1100"), eco.AtRandom(1), rng=1)
    frog, ponds = model.species["frog"], model.patches
    model.schedule_event(ponds["0"].destroy, at=0)
    model.schedule_event(lambda: frog.extirpate("1"), at=1)
    model.schedule_event(lambda: frog.introduce("3"), at=1)
    assert model.run().presence["frog"].tolist() == [0, 0, 0, 1]
    assert ponds["0"].destroyed and not frog.introduce("0")
    ponds["0"].restore()
    assert frog.introduce("0") and ponds["0"].community == ("frog",)
    frog.remove()
    with pytest.raises(eco.InputError, match="eradicated, which is for good"):
        frog.introduce("1")
    assert model.run(time=2).summary()["species_left"] == 0


def test_an_invader_waits_for_its_time():
    model = eco.PondModel(histories("001", "111"), eco.AtRandom(1), rng=1)
    model.species["frog"].arrive_from(2.5)
    assert model.run(time=4).occupancy["frog"].tolist() == [0, 0, 1, 1]


def test_hooks_hear_of_every_change(surveys):
    heard = []

    class Listening(eco.Species):
        def on_colonize(self, patch):
            heard.append("gain" if self.occupies(patch) else "wrong")

        def on_extinction(self, patch, cause):
            heard.append(cause)

    kind = type("Model", (eco.PondModel,), {"species_class": Listening})
    model = kind(surveys, RULES["succession"], rng=1)
    changes = model.run(time=3).changes.sum()
    richness = model.patches["pond 1"].richness
    model.patches["pond 1"].destroy()
    assert pd.Series(heard).value_counts().to_dict() == {
        "gain": changes["colonizations"],
        "background": changes["extinctions"],
        "destroyed": richness,
    }


def test_classes_follow_a_changed_trait():
    model = eco.PondModel(histories("1111", "1100", c="aabb"), eco.ByTrait("c"), rng=1)
    model.patches["0"].traits["c"] = "b"
    assert model.run().presence["frog"].tolist() == [0, 1, 0, 0]


def test_a_pond_can_have_its_own_chances(model):
    pond = model.patches["pond 1"]
    pond.colonization_chance, pond.extinction_chance = (lambda species: 1), (lambda species: 0)
    model.step()
    assert pond.richness == 14
    before, pond.extinction_chance = model.presence, lambda species: 2
    with pytest.raises(eco.InputError, match="extinction_chance of .* in 'pond 1'"):
        model.step()
    assert model.time == 1 and model.presence.equals(before)


def test_random_events_run_between_steps(model):
    times = []
    model.add_event(lambda m: times.append(m.time), rate=20)
    assert len(model.run(time=5).occupancy) == 5
    assert agrees(len(times), 100, 10)


def test_guesses_in_a_projection_warn():
    with pytest.warns(eco.InputWarning, match="whose fate no survey showed"):
        eco.PondModel(histories("00", "10"), eco.AtRandom(1), rng=1).run(time=2)
    model = eco.PondModel(histories("10", "10", "10", years=[1, 2, 9]), eco.AtRandom(1))
    model.run()
    with pytest.warns(eco.InputWarning, match="from 1 to 7"):
        model.step()


def test_schedulers_say_what_they_can_drive(surveys):
    with pytest.raises(eco.InputError, match="These schedulers can: Synchronous"):
        eco.PondModel(surveys, eco.AtRandom(), scheduler=eco.Direct())
    with pytest.raises(eco.InputError, match="Synchronous can't drive a SENO"):
        eco.SENO(eco.examples.lafferty_dunne(), scheduler=eco.Synchronous())
