"""The two Bayesian constructions, against answers that were found in other ways."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import pdist
from scipy.special import expit

import ecoagents as eco
from ecoagents.connectivity.latent_space import align
from tests.connectivity.simulating import covered, from_prior
from tests.sampling import agrees

MODELS = [eco.SenderReceiver, eco.LatentSpace]
QUICK = {"chains": 2, "draws": 400, "warmup": 150}
unconverged = pytest.mark.filterwarnings("ignore:.*hasn't converged")


def with_wrong_prior(model):
    class Wrong(model):
        def _prior(self, size):
            freedom, spread = super()._prior(size)
            return 10 * freedom, 2 * spread

    return Wrong


@pytest.fixture(scope="module")
def example():
    return eco.examples.synthetic_movements()


@pytest.fixture(scope="module")
def kite(data):
    patches = eco.read_patches(data / "patches" / "kite_nodes.csv")
    with pytest.warns(eco.InputWarning, match="in the order of the table of patches"):
        return patches, eco.read_movements(data / "patches" / "kite_movement.csv", patches)


@pytest.mark.parametrize("per_km", [1, 1000])
@pytest.mark.parametrize(
    ("model", "means", "sds"),
    [
        (eco.SenderReceiver, [-2.56, -0.0181], [0.78, 0.0028]),
        (eco.LatentSpace, [3.88, -0.0157], [0.65, 0.0029]),
    ],
)
def test_the_snail_kite_agrees_with_jags(kite, data, model, means, sds, per_km):
    table = kite[0].table
    table[["x", "y"]] *= per_km / 1000
    fit = model(chains=2).fit(eco.PatchNetwork(table), kite[1], rng=per_km)
    found = fit.estimates.iloc[:2]
    # The reference had a few hundred effective draws.
    error = np.array(sds) * np.sqrt(1 / found["ess"] + 1 / 300)
    assert agrees(found["mean"] * [1, per_km], means, error, z=3)
    assert agrees(found["sd"] * [1, per_km], sds, error, z=3)
    if model is eco.SenderReceiver:
        jags = eco.read_weights(data / "patches" / "kite_sender_receiver_jags.csv", kite[0])
        sd = np.std([fit.draw(i) for i in range(0, 2000, 10)], axis=0)
        assert agrees(fit.probabilities, jags, sd * np.sqrt(1 / fit.ess + 1 / 1000) + 2e-4)


@unconverged
@pytest.mark.parametrize("model", MODELS)
def test_a_small_posterior_agrees_with_importance_sampling(model):
    table = pd.DataFrame({"x": [0, 1, 3, 7], "y": [0, 2, 1, 0], "area": [1, 4, 2, 3]})
    patches, rng = eco.PatchNetwork(table), np.random.default_rng(1)
    moves = np.array([[9, 1, 2, 1], [0, 0, 1, np.nan], [0, 3, 0, 0], [0, 0, np.nan, 0]])
    apart = ~np.eye(4, dtype=bool)
    area = np.tile(table["area"], (4, 1))
    truth, logits = from_prior(model, [patches.distances().to_numpy(), area], 200_000, rng)
    chances = expit(logits)
    weights = np.where(moves > 0, chances, 1 - chances)[:, apart & (moves >= 0)].prod(axis=1)
    weights /= weights.sum()
    values = np.column_stack([truth[:, :3], np.log(truth[:, 3:]), chances[:, apart]])
    expected = weights @ values
    own_error = np.sqrt(weights**2 @ (values - expected) ** 2)
    sd = np.sqrt(weights @ (values - expected) ** 2)

    def matches(kind):
        fit = kind(receiver="area", chains=2, draws=1500, warmup=200).fit(patches, moves, rng=1)
        draws = fit.draws.drop(columns="chain")
        found = [*draws.iloc[:, :3].mean(), *np.log(draws.iloc[:, 3:]).mean()]
        found += [*fit.probabilities.to_numpy()[apart]]
        return agrees(found, expected, np.hypot(own_error, sd / np.sqrt(fit.ess)))

    assert matches(model)
    assert not matches(with_wrong_prior(model))


@unconverged
@pytest.mark.parametrize("model", MODELS)
def test_intervals_cover_the_truth_at_their_stated_rate(model):
    def calibrated(hits, level):
        return [stats.binomtest(int(k), len(hits), level).pvalue > 1e-3 for k in hits.sum(axis=0)]

    hits = covered(model, 40, [0.5, 0.95], seed=1)
    assert all(calibrated(hits[0], 0.5)) and all(calibrated(hits[1], 0.95))
    assert not all(calibrated(covered(model, 8, [0.95], seed=1, fitted=with_wrong_prior)[0], 0.95))


@unconverged
def test_a_patch_that_only_sends_has_the_top_sender_and_the_lowest_receiver_effect(example):
    patches, moves = example[0], example[1].copy()
    moves["W07"], moves.loc["W07"] = 0, 1
    effects = eco.SenderReceiver(**QUICK).fit(patches, moves, rng=1).effects
    assert effects["sender"].idxmax() == effects["receiver"].idxmin() == "W07"


@pytest.mark.parametrize("chains", [1, 4])
@pytest.mark.parametrize("model", MODELS)
def test_twenty_draws_warn_with_the_diagnostic_and_the_cure(example, model, chains):
    with pytest.warns(eco.InputWarning, match=r"R-hat is \d.*sample size is \d+.*Raise draws"):
        assert not model(draws=20, warmup=50, chains=chains).fit(*example, rng=1).converged


@unconverged
def test_covariates_are_recovered_on_the_right_side():
    rng = np.random.default_rng(2)
    table = pd.DataFrame(rng.uniform(1, 10, (36, 3)), columns=["x", "y", "area"])
    patches, wind = eco.PatchNetwork(table), rng.normal(size=(36, 36))
    logits = -2 - 0.3 * patches.distances() + 2 * np.log(table[["area"]].to_numpy()) + wind
    moves = rng.random((36, 36)) < expit(logits)
    shuffled = pd.DataFrame(wind).iloc[::-1]
    model = eco.SenderReceiver(
        sender="log(area)", receiver="log(area)", pairs={"wind": shuffled}, **QUICK
    )
    found = model.fit(patches, moves, rng=1).estimates.iloc[1:5]
    assert list(found.index) == ["distance", "sender log(area)", "receiver log(area)", "wind"]
    assert agrees(found["mean"], [-0.3, 2, 0, 1], found["sd"], z=3)
    assert not agrees(found["mean"], [-0.3, 0, 2, 1], found["sd"], z=3)


def test_alignment_undoes_shifts_turns_and_reflections():
    rng = np.random.default_rng(1)
    target = rng.normal(size=(2, 9))
    moved = stats.ortho_group.rvs(2, 20, random_state=1) @ target + rng.normal(size=(20, 2, 1))
    assert np.allclose(align(moved, target, rng.random(9)), target)


@unconverged
def test_latent_positions_are_recovered_and_the_chains_agree_on_them():
    rng = np.random.default_rng(3)
    patches = eco.PatchNetwork(pd.DataFrame(rng.random((30, 2)), columns=["x", "y"]))
    z = rng.normal(0, 2, (30, 2))
    moves = rng.random((30, 30)) < expit(3 - np.linalg.norm(z[:, None] - z, axis=2))
    fit = eco.LatentSpace(**QUICK).fit(patches, moves, rng=1)
    assert np.corrcoef(pdist(fit.effects), pdist(z))[0, 1] > 0.9
    first, second = fit.effect_draws.groupby(fit.draws["chain"]).mean().to_numpy()
    assert np.corrcoef(first, second)[0, 1] > 0.98


@unconverged
@pytest.mark.parametrize("model", MODELS)
def test_one_seed_gives_one_fit_whose_draws_average_to_it(example, model):
    construction = model(chains=2, draws=15, warmup=30)
    fit = pickle.loads(pickle.dumps(construction.fit(*example)))
    with ThreadPoolExecutor(2) as executor:
        again = construction.fit(*example, rng=fit.provenance.seed, executor=executor)
    assert fit.draws.equals(again.draws)
    fit = construction.fit(*example, rng=1)  # what follows must not rest on a drawn seed
    assert fit.draws["intercept"].nunique() > 15
    assert np.allclose(sum(map(fit.draw, range(30))) / 30, fit.probabilities)
    with pytest.raises(eco.InputError, match="from 0 to 29"):
        fit.draw(30)


@unconverged
def test_three_hundred_patches_can_be_fitted():
    rng = np.random.default_rng(1)
    patches = eco.PatchNetwork(pd.DataFrame(rng.random((300, 2)), columns=["x", "y"]))
    moves = rng.random((300, 300)) < expit(-6 * patches.distances())
    moves = moves.where(rng.random((300, 300)) < 0.08)
    found = eco.SenderReceiver(chains=1, draws=40, warmup=60).fit(patches, moves, rng=1).estimates
    assert agrees(found["mean"].iloc[:2], [0, -6], found["sd"].iloc[:2])


@unconverged
def test_a_subclass_can_change_what_is_predicted(example):
    class Fenced(eco.SenderReceiver):
        def predict(self, patches, movements, rng):
            return super().predict(patches, movements, rng) * (patches.distances() < 20)

    found = Fenced(chains=1, draws=10, warmup=10).fit(*example, rng=1).probabilities.to_numpy()
    assert found.any() and not found[example[0].distances() >= 20].any()


def test_progress_rises_and_can_cancel(example):
    shares = []

    def cancel(share):
        shares.append(share)
        if share > 0.01:
            raise KeyError

    with pytest.raises(KeyError):
        eco.LatentSpace().fit(*example, progress=cancel)
    assert len(shares) > 10 and shares == sorted(shares)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sender": "aera"}, "Did you mean 'area'"),
        ({"receiver": "log(true_sender)"}, "needs values above 0"),
        ({"pairs": {"wind": np.full((24, 24), np.nan)}}, "'wind' from 'W01' to 'W02'"),
        ({"pairs": {"wind": np.zeros((24, 24))}}, "0 for every pair"),
        ({"pairs": {"distance": np.ones((24, 24))}}, "name of its own"),
        ({"draws": 10**9}, "fewer draws"),
        ({"chains": 0}, "chains must be"),
    ],
)
def test_bad_settings_are_refused(example, settings, message):
    with pytest.raises(eco.InputError, match=message):
        eco.SenderReceiver(**settings).fit(*example)


def test_data_that_say_nothing_or_are_too_large_are_refused(example):
    patches, moves = example
    with pytest.raises(eco.InputError, match="at least one observed move"):
        eco.LatentSpace().fit(patches, moves * 0)
    with pytest.raises(eco.InputError, match="Write 0 for a pair without moves"):
        eco.LatentSpace().fit(patches, moves.where(moves > 0))
    with pytest.raises(eco.InputError, match="limit of 1,000"):
        eco.LatentSpace().fit(eco.PatchNetwork(pd.DataFrame(index=range(1001))), moves)
