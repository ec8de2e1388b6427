"""Every scheduler against the master equation, published values and closed forms."""

import itertools

import numpy as np
import pytest
from scipy import linalg, stats

import ecoagents as eco
from ecoagents._ext.snim_leap import poisson_counts
from ecoagents.core.schedulers import stream_from
from tests.sampling import agrees, counts_agree, dsmts_misses, mean_agrees

TUTORIAL = eco.examples.snim_tutorial()
MEANS = np.array([4198.7, 2740.9, 2349.9, 710.5])  # over t = 101..500, to ± 0.4
SDS = np.array([74.7, 61.4, 82.2, 43.8])  # to ± 0.3


class Watched(eco.Species):
    def on_colonize(self, patch):
        pass


def tutorial(**changes):
    return eco.SNIM(**{**TUTORIAL, "rng": 1, **changes})


def all_counts(result):
    return np.column_stack([result.empty, result.abundance])


def master_equation(habitat, omega=TUTORIAL["omega"], immigration=0.1, death=1.0):
    """The states (n0, n1, n2, n3) and their generator, written straight from the definition."""
    states = [s for s in itertools.product(range(habitat + 1), repeat=4) if sum(s) == habitat]
    index = {state: k for k, state in enumerate(states)}
    generator = np.zeros((len(states), len(states)))
    for n in states:
        for i, j in itertools.permutations(range(4), 2):
            if i == 0:
                rate = death * n[j]
            else:
                rate = max(omega[i][j] - omega[j][i], 0) * n[i] * n[j] / habitat
                rate += immigration * n[0] * (j == 0)
            if rate:
                after = tuple(count + (k == i) - (k == j) for k, count in enumerate(n))
                generator[index[n], index[after]] += rate
                generator[index[n], index[n]] -= rate
    return index, generator


def stationary(generator):
    weights = linalg.null_space(generator.T)[:, 0]
    return weights / weights.sum()


def replicates(build, time, runs):
    """Independent runs as run × time × species, from one model that is set back after each."""
    model = build()
    start = model.abundance.tolist()
    rows = np.zeros((runs, time + 1, len(start)))
    for run in rows:
        for species, count in zip(model.species.values(), start, strict=True):
            species.abundance = count
        run[:] = model.run(time=time).abundance
    return rows


def tutorial_moments(scheduler, blocks, **changes):
    result = tutorial(scheduler=scheduler, **changes).run(time=400 * blocks, burn_in=100)
    counts = all_counts(result)[1:]
    parts = counts.reshape(4 * blocks, 100, 4)
    return parts.mean(axis=1), ((parts - counts.mean(axis=0)) ** 2).mean(axis=1)


def matches_tutorial(means, variances):
    errors = [part.std(axis=0, ddof=1) / np.sqrt(len(part)) for part in (means, variances)]
    return agrees(means.mean(axis=0), MEANS, np.hypot(errors[0], 0.4)) and agrees(
        np.sqrt(variances.mean(axis=0)), SDS, np.hypot(errors[1] / (2 * SDS), 0.3)
    )


def test_exact_runs_match_the_tutorial():
    assert matches_tutorial(*tutorial_moments(eco.Rejection(), 20))
    assert not matches_tutorial(*tutorial_moments(eco.Rejection(), 4, death=1.01))


def test_leaping_is_within_two_percent_of_the_tutorial():
    means, variances = tutorial_moments(eco.TauLeap(0.01), 200)
    assert means.mean(axis=0) == pytest.approx(MEANS, rel=0.002)
    assert np.sqrt(variances.mean(axis=0)) == pytest.approx(SDS, rel=0.02)


def test_the_reference_solution_has_the_known_means_in_ten_sites():
    index, generator = master_equation(10)
    means = stationary(generator) @ np.array(list(index))
    assert means[1:] == pytest.approx([1.19982, 3.24605, 1.33554], abs=1e-5)


@pytest.mark.parametrize(
    ("scheduler", "samples", "changes"),
    [
        (eco.Rejection(), 40_000, {}),
        (eco.Rejection(), 3_000, {"species_class": Watched}),
        (eco.TauLeap(0.005), 3_000, {}),
        (eco.Direct(), 20_000, {}),
        (eco.NextReaction(), 20_000, {}),
        (eco.FirstReaction(), 250, {}),
    ],
    ids=repr,
)
def test_ten_sites_follow_the_master_equation(scheduler, samples, changes):
    model = tutorial(habitat=10, initial=1, record_interval=10, scheduler=scheduler, **changes)
    counts = all_counts(model.run(time=10 * samples, burn_in=10))
    assert mean_agrees(counts[:, 1:], [1.19982, 3.24605, 1.33554])
    index, generator = master_equation(10)
    seen = np.bincount([index[tuple(row)] for row in counts], minlength=len(index))
    assert counts_agree(seen, stationary(generator))
    if samples > 1000:
        assert not counts_agree(seen, stationary(master_equation(10, death=1.15)[1]))


@pytest.mark.parametrize("scheduler", [eco.Rejection(), eco.TauLeap()], ids=repr)
def test_the_time_of_the_nth_event_is_right(scheduler):
    """With deaths alone, it is an order statistic of the lifetimes."""
    model = eco.SNIM(
        np.zeros((2, 2)), immigration=0, death=1, habitat=50, scheduler=scheduler, rng=1
    )
    survival = []
    for _ in range(500):
        model.species["1"].abundance = 50
        survival.append(np.exp(-model.run(events=20).time))
    assert stats.kstest(survival, stats.beta(31, 20).cdf).pvalue > 1e-3
    assert stats.kstest(survival, stats.beta(30, 21).cdf).pvalue < 1e-3


def test_a_run_that_dies_out_ends_at_its_last_death():
    model = eco.SNIM(np.zeros((2, 2)), immigration=0, death=1, habitat=9, record_interval=99, rng=1)
    times = []
    for _ in range(400):
        model.species["1"].abundance = 3
        with pytest.warns(eco.InputWarning, match="after 3 of 10 events: no further event"):
            times.append(model.run(events=10).time)
    assert stats.kstest(times, lambda t: (1 - np.exp(-t)) ** 3).pvalue > 1e-3


def test_rates_twelve_orders_apart_are_simulated_exactly_and_soon():
    model = eco.SNIM(np.zeros((2, 2)), immigration=1e-2, death=1e10, habitat=100, rng=1)
    assert agrees(model.run(time=2000).events / 2, 2000, np.sqrt(2000))


DSMTS = {  # growth, death, arrivals, start
    "001-01": (0.1, 0.11, 0, 100),
    "001-04": (0.1, 0.11, 0, 10),
    "001-05": (0.1, 0.11, 0, 10_000),
    "002-01": (0, 0.1, 1, 0),
    "002-02": (0, 0.1, 10, 0),
}


def dsmts_runs(case, runs, error=1):
    growth, death, arrivals, start = DSMTS[case]
    options = {"immigration": arrivals / 1e10, "death": death * error, "initial": start}
    return replicates(
        lambda: eco.SNIM([[0, 0], [growth, 0]], habitat=10**10, rng=1, **options), 50, runs
    )


@pytest.mark.parametrize("case", DSMTS)
def test_the_discrete_stochastic_models_test_suite(data, case):
    assert dsmts_misses(data, case, dsmts_runs(case, 500)) <= 3
    assert dsmts_misses(data, case, dsmts_runs(case, 100, error=1.5)) > 10


def test_an_added_event_with_a_rate_that_follows_the_state_is_exact():
    """Culling at 0.5 for each individual is a death rate of 0.5 more."""

    def cull(model):
        model.species["1"].abundance -= 1

    for scheduler in (eco.Rejection(), eco.TauLeap(0.05)):
        options = {"immigration": 1, "death": 0.5, "habitat": 4, "record_interval": 2}
        model = eco.SNIM(np.zeros((2, 2)), scheduler=scheduler, rng=1, **options)
        model.add_event(cull, rate=lambda model: 0.5 * model.species["1"].abundance)
        seen = np.bincount(model.run(time=2000, burn_in=4).abundance["1"], minlength=5)
        assert counts_agree(seen, stats.binom.pmf(range(5), 4, 1 / 2))
        assert not counts_agree(seen, stats.binom.pmf(range(5), 4, 2 / 3))


def test_the_counts_of_a_leap_are_poisson_and_independent():
    means = np.array([0, 0.003, 0.124, 0.125, 0.9, 3.3, 15.99, 16, 16.2, 100.7, 255.9, 256, 900])
    stream = stream_from(np.random.default_rng(1))
    draws = poisson_counts(np.tile(means, 40_000), stream).reshape(-1, len(means))
    outcomes = np.arange(2000)
    assert not draws[:, 0].any()
    for mean, column in zip(means[1:], draws.T[1:], strict=True):
        seen = np.bincount(column, minlength=2000)
        assert counts_agree(seen, stats.poisson.pmf(outcomes, mean)), mean
        assert not counts_agree(seen, stats.poisson.pmf(outcomes, mean + 0.1 * np.sqrt(mean)))
    assert agrees(np.corrcoef(draws.T[1:]), np.identity(len(means) - 1), 1 / 200)


def test_a_leap_shares_too_few_sites_in_proportion_to_the_rates():
    with pytest.warns(eco.InputWarning, match="coarse"):
        model = eco.SNIM(
            np.zeros((3, 3)),
            immigration=[10, 30],
            death=0,
            habitat=10_000,
            scheduler=eco.TauLeap(1),
            rng=1,
        )
    result = model.run(time=1)
    assert result.empty[1] == 0
    assert agrees(result.abundance.loc[1, "1"], 2500, np.sqrt(10_000 * 3 / 16))


def test_the_schedulers_agree_on_a_web():
    options = {"immigration": 0.002, "death": 1, "habitat": 400, "record_interval": 20}
    omega = eco.random_omega(20, 0.2, rng=1)
    first, second = (
        eco.SNIM(omega, scheduler=scheduler, rng=1, **options).run(time=8000, burn_in=20).abundance
        for scheduler in (eco.Rejection(), eco.Direct())
    )
    assert mean_agrees(first - second, 0)
    assert not mean_agrees(1.3 * first - second, 0)
