import itertools
import pickle
import runpy
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ecoagents as eco
from tests.ponds.making import RULES, compare, histories, with_gaps
from tests.ponds.plain_loop import plain_loop
from tests.sampling import agrees, counts_agree

FIRST, SECOND, CLASSES = "111110000", "110001000", "aaabbaabb"


@pytest.fixture(scope="module")
def example():
    return eco.compare_rules(eco.examples.synthetic_ponds(), RULES, rng=1)


def chances_of_error(first, second, classes, *, leave_out=False):
    """For each site, from the definition."""
    changed = [a != b for a, b in zip(first, second, strict=True)]
    chances = []
    for i in range(len(first)):
        alike = [j for j in range(len(first)) if first[j] == first[i] and (j != i or not leave_out)]
        peers = [j for j in alike if classes[j] == classes[i]] or alike
        chances.append(np.mean([changed[j] != changed[i] for j in peers]) if peers else 0.5)
    return chances


def exact_distribution(chances):
    shares = np.ones(1)
    for chance in chances:
        shares = np.convolve(shares, [1 - chance, chance])
    return shares


def test_the_reference_values():
    rules = {"null": eco.AtRandom(3), "fixed": eco.ByTrait("c")}
    expected = compare(histories(FIRST, SECOND, c=CLASSES), rules).expected.loc["frog"]
    assert expected.tolist() == pytest.approx([2.2333, 2.3333], abs=5e-5)


@pytest.mark.parametrize(("fixed", "k"), [("aaaaaaa", 2), ("aabbabc", 1), ("aaabbab", 2)])
def test_closed_forms_and_distribution_by_enumeration(fixed, k):
    first, second, runs = "1111100", "1010010", 40_000
    rule = eco.ByTrait("c") * eco.AtRandom(k)
    result = compare(histories(first, second, c=fixed), {"r": rule}, runs=runs)
    sortings = [list(zip(fixed, lots, strict=True)) for lots in np.ndindex((k,) * 7)]
    plain = [chances_of_error(first, second, classes) for classes in sortings]
    left_out = [chances_of_error(first, second, classes, leave_out=True) for classes in sortings]
    assert result.expected.iloc[0, 0] == pytest.approx(np.sum(plain) / len(plain))
    assert result.leave_one_out.iloc[0, 0] == pytest.approx(np.sum(left_out) / len(plain))
    counts = runs * result.distribution("frog")["r"].reindex(range(8), fill_value=0)
    assert counts_agree(counts, np.mean([exact_distribution(c) for c in plain], axis=0))
    assert not counts_agree(counts, np.mean([exact_distribution(c) for c in left_out], axis=0))


def test_simulated_means_match_the_closed_forms():
    surveys = with_gaps(eco.examples.synthetic_ponds(years=[1, 2, 3]), 0.1, rng=2)
    rules = RULES | {
        "nested": eco.ByTrait("canopy") * eco.ByIsolation(240),
        "half": eco.AtRandom(2) * eco.ByIsolation(240),
        "split": eco.ByProcess(colonization=eco.AtRandom(4), extinction=eco.ByTrait("canopy")),
        "two": eco.AtRandom(2),
    }
    result = compare(surveys, rules, runs=40_000, permutations=0)
    error = result.sd / 200
    assert agrees(result.mistakes, result.expected, error)
    assert not agrees(result.mistakes["null"], result.expected["two"], error["null"])
    summed = result.by_interval["mistakes"].groupby(level=[1, 2], sort=False).sum()
    assert np.allclose(summed, result.mistakes.stack())
    assert np.allclose(result.pooled["composition"], result.mistakes.sum())


def test_a_plain_loop_gives_the_same_means_and_spreads(example):
    for (row, rule), counts in plain_loop(eco.examples.synthetic_ponds(), 800).items():
        sample = np.array(list(counts.elements()))
        if row in ("composition", "richness"):
            mean, sd = example.pooled.loc[rule, [row, f"{row}_sd"]]
            shares = example.pooled_distribution(row)[rule]
            assert shares @ shares.index == pytest.approx(mean)
            assert agrees(sample.std(), sd, sd / 38)
        else:
            mean, sd = example.mistakes.loc[row, rule], example.sd.loc[row, rule]
        assert agrees(sample.mean(), mean, sd / 27), (row, rule)


def test_errors_in_richness_can_cancel():
    before = pd.DataFrame({"a": [0, 0], "b": [0, 0]})
    surveys = eco.Surveys.from_frames({1: before, 2: pd.DataFrame({"a": [1, 0], "b": [0, 1]})})
    pooled = compare(surveys, {"r": eco.AtRandom(1)}, runs=40_000).pooled.loc["r"]
    assert agrees(pooled[["composition", "richness"]], [2, 1], 0.005)


def test_the_planted_mechanisms_are_found(example):
    planted = {"canopy": "succession", "distance": "isolation", "chance": "no rule"}
    assert example.support.tolist() == [planted[name.split()[0]] for name in example.support.index]
    assert "'isolation' explains change better than chance for 5 of 14" in example.conclusion
    assert "corrected for 28 tests" in example.conclusion


def test_the_p_value_by_enumeration():
    first, second, classes = "111110000", "111001100", "aaabbaabb"
    observed = sum(chances_of_error(first, second, classes))
    shuffles = itertools.product(*(set(itertools.permutations(c)) for c in ("aaabb", "aabb")))
    exact = np.mean([sum(chances_of_error(first, second, a + b)) <= observed for a, b in shuffles])
    surveys = histories(first, second, c=classes)
    found = [compare(surveys, eco.ByTrait("c"), rng=seed).p_value.iloc[0, 0] for seed in range(20)]
    assert exact == pytest.approx(1 / 30)
    assert agrees(np.mean(found), exact, np.std(found) / np.sqrt(19))
    # An interval in which nothing changes adds nothing to the test of whole histories.
    longer = compare(histories(first, second, second, c=classes), eco.ByTrait("c"))
    assert agrees(longer.p_value.iloc[0, 0], exact, 0.002)


def unplanted(rng, surveys, species, *, sites_differ=False):
    size = 40, species
    sites = pd.DataFrame(rng.uniform(0, 2000, (40, 2)), columns=["x", "y"])
    sites["canopy"] = rng.integers(3, size=40)
    gain, loss = rng.beta(0.5, 1, (2, *size)) if sites_differ else (0.2, 0.4)
    states = [rng.random(size) < 0.2 + 0.3 * sites[["canopy"]].to_numpy()]
    for _ in range(surveys - 1):
        states.append(states[-1] ^ (rng.random(size) < np.where(states[-1], loss, gain)))
    return eco.Surveys(states, surveys=range(surveys), sites=sites, species=range(species))


@pytest.mark.parametrize(("surveys", "sites_differ"), [(2, False), (6, True)])
def test_with_nothing_planted_a_test_rejects_at_most_one_time_in_twenty(surveys, sites_differ):
    data = unplanted(np.random.default_rng(1), surveys, 700, sites_differ=sites_differ)
    rules = {"trait": eco.ByTrait("canopy"), "isolation": eco.ByIsolation([200, 350])}
    rates = (compare(data, rules, permutations=99).p_value <= 0.05).mean()
    assert (rates < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 700)).all()
    assert (rates > 0.02).all()


def test_with_nothing_planted_any_finding_is_as_rare():
    rng, found = np.random.default_rng(2), Counter()
    for _ in range(80):
        result = compare(unplanted(rng, 2, 14), RULES, permutations=1999, rng=rng)
        found["corrected"] += (result.p_adjusted <= 0.05).any(axis=None)
        found["raw"] += (result.p_value <= 0.05).any(axis=None)
    assert stats.binomtest(found["corrected"], 80, 0.05, "greater").pvalue > 0.01
    assert found["raw"] > 40


def test_the_correction_is_holms(example):
    ordered = example.p_value.stack().dropna().sort_values()
    highest = 0
    for rank, (key, p) in enumerate(ordered.items()):
        highest = max(highest, min(1, p * (len(ordered) - rank)))
        assert example.p_adjusted.loc[key] == pytest.approx(highest)


def test_the_t_test_of_skelly_and_meir(example):
    moments = [
        (example.mistakes.loc["chance 2", rule], example.sd.loc["chance 2", rule], 32)
        for rule in ("succession", "null")
    ]
    wanted = stats.ttest_ind_from_stats(*moments[0], *moments[1])
    assert example.t_tests.loc["chance 2", "succession", "null"].tolist() == pytest.approx(wanted)
    assert example.pooled_t_tests.loc[("richness", "succession", "null"), "t"] < -5


def test_class_rates_with_their_counts():
    surveys = histories(FIRST, SECOND, FIRST, c=CLASSES)
    result = compare(surveys, {"r": eco.ByTrait("c")})
    first = result.class_rates_by_interval.loc["0 to 1", "frog", "r"]
    assert first.loc["a"].tolist() == pytest.approx([2, 1, 0.5, 3, 1, 1 / 3])
    assert first.loc["b"].tolist() == [2, 0, 0, 2, 2, 1]
    assert result.class_rates.loc["frog", "r", "b"].tolist() == pytest.approx(
        [6, 2, 1 / 3, 2, 2, 1]
    )


def test_sensitivity_is_the_rule_with_other_breaks(example):
    for factor, breaks in ((0.5, [40, 210]), (2, [160, 840])):
        other = compare(eco.examples.synthetic_ponds(), eco.ByIsolation(breaks))
        rows = example.sensitivity.xs(factor, level="factor")
        assert np.allclose(rows["expected"], other.expected.iloc[:, 0])
        assert np.allclose(rows["p_value"], other.p_value.iloc[:, 0], atol=0.15, equal_nan=True)


def test_a_gap_counts_no_change_and_is_reported():
    result = compare(histories("110", "-01", "101"), eco.AtRandom(1))
    assert result.changes.loc["frog"].to_dict() == {
        "sites": 2, "pairs": 4, "colonizations": 1, "extinctions": 1, "gaps": 1
    }  # fmt: skip


def test_a_missing_trait_matters_only_if_a_rule_uses_it():
    base = eco.examples.synthetic_ponds().select(species=["chance 1"])
    sites = base.sites
    sites.loc["pond 1", "depth"] = np.nan
    surveys = eco.Surveys.from_frames(
        {name: base.presence(name) for name in base.names}, sites=sites
    )
    assert eco.compare_rules(surveys, eco.ByTrait("canopy")).changes["sites"].item() == 32
    rules = {"depth": eco.ByTrait("depth", 1), "null": eco.AtRandom(2)}
    with pytest.warns(eco.InputWarning, match="'depth' can't place 1 .*'pond 1'"):
        result = eco.compare_rules(surveys, rules)
    assert result.expected.equals(compare(surveys.select(sites=sites.index[1:]), rules).expected)


def test_warnings_of_weak_points():
    surveys = eco.examples.synthetic_ponds()
    with pytest.warns(eco.InputWarning, match="'a' has 3, 'b' has 5"):
        eco.compare_rules(surveys, {"a": eco.ByTrait("canopy"), "b": eco.AtRandom(5)}, runs=64)
    with pytest.warns(eco.InputWarning, match="unit of the breaks"):
        eco.compare_rules(surveys, eco.ByIsolation([0.08, 0.42]), runs=64)
    with pytest.warns(eco.InputWarning, match="Raise permutations"):
        eco.compare_rules(surveys, RULES, runs=64, permutations=99)
    with pytest.warns(eco.InputWarning, match="Too little change .* 'frog'"):
        result = eco.compare_rules(histories("111000", "111000", c="ababab"), eco.ByTrait("c"))
    assert result.conclusion == "There is too little change to tell for 'frog'."


def test_one_seed_gives_one_result_on_any_workers(example):
    surveys = eco.examples.synthetic_ponds()
    with ThreadPoolExecutor(2) as pool:
        one, two = (
            eco.compare_rules(surveys, RULES, runs=50_000, rng=1, executor=e) for e in (None, pool)
        )
    assert one.mistakes.equals(two.mistakes) and one.p_value.equals(two.p_value)
    assert one.distribution("chance 1").sum().tolist() == pytest.approx([1, 1, 1])
    assert agrees(one.mistakes, one.expected, one.sd / np.sqrt(50_000))
    drawn = eco.compare_rules(surveys, RULES)
    assert not drawn.mistakes.equals(example.mistakes)
    assert eco.compare_rules(surveys, RULES, rng=drawn.provenance.seed).sd.equals(drawn.sd)
    assert pickle.loads(pickle.dumps(example)).conclusion == example.conclusion


def test_progress_rises_to_one():
    shares = []
    eco.compare_rules(eco.examples.synthetic_ponds(), RULES, runs=64, progress=shares.append)
    assert shares == sorted(shares) and shares[-1] == 1 and len(shares) > 3


@pytest.mark.parametrize(
    "options", [{"runs": 1}, {"alpha": 0}, {"permutations": -1}, {"rng": "a"}, {"workers": 0}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(eco.InputError, match=next(iter(options))):
        compare(histories("10", "01"), eco.AtRandom(), **options)


def test_surveys_without_a_pair_are_refused():
    with pytest.raises(eco.InputError, match="two successive surveys"):
        compare(histories("1-", "-1"), eco.AtRandom())


def test_the_fish_study(capsys):
    study = runpy.run_path(str(Path(__file__).parents[2] / "models/fish_ponds/model.py"))
    study["main"]()
    printed = capsys.readouterr().out
    assert "'fish' explains change better than chance for 1 of 3 species: 'newt'" in printed
    assert "No rule does better than chance for 2 of 3" in printed
    kept, removed = (int(line[-3:-1]) for line in printed.splitlines()[-2:])
    assert removed > kept + 20
