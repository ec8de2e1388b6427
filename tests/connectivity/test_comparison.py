"""The distance rules, scores, network measures, cross-validation and AIC."""

import math
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import ecoagents as eco
from ecoagents.connectivity.scores import accuracy, best_threshold

LINE = eco.PatchNetwork(pd.DataFrame({"x": [0, 1, 3, 10], "y": 0, "area": 1}, index=list("abcd")))
MOVES = eco.movements_from_list([("a", "b", 3), ("c", "a"), ("d", "d", 50)], LINE)


@pytest.fixture(scope="module")
def example():
    return eco.examples.synthetic_movements()


class Memorizer(eco.Construction):
    """Perfect on what it was shown, and no better than chance on the rest."""

    def predict(self, patches, movements, rng):
        return (movements > 0).astype(float).where(movements.notna(), rng.random(movements.shape))


@pytest.mark.parametrize(
    ("construction", "from_a"),
    [
        (eco.MaxDistance(), [0, 1, 1, 0]),
        (eco.MaxDistance(1), [0, 1, 0, 0]),
        (eco.TheoreticalKernel(), [0, *np.exp(np.array([-1, -3, -10]) / 1.5)]),
        (eco.TheoreticalKernel(2), [0, *np.exp([-0.5, -1.5, -5])]),
        (eco.EmpiricalKernel(), [0, 1, 0.25, 0]),
    ],
)
def test_distance_rules_follow_their_definitions(construction, from_a):
    fit = construction.fit(LINE, MOVES.iloc[::-1, [2, 0, 3, 1]])
    assert list(fit.probabilities.loc["a"]) == pytest.approx(from_a)
    assert fit.probabilities.equals(LINE.with_weights(fit.probabilities).to_matrix())


def test_a_rule_needs_moves_only_to_estimate_its_distance():
    assert eco.MaxDistance(2).fit(LINE).links.to_numpy().sum() == 4
    with pytest.raises(eco.InputError, match="without a max_distance needs at least one"):
        eco.MaxDistance().fit(LINE)


@pytest.mark.parametrize(
    ("movements", "message"),
    [
        (-MOVES, "from 'a' to 'b' must be finite and at least 0"),
        (MOVES.rename(index={"a": "z"}), "Unknown patch 'z'"),
        (np.zeros((3, 3)), "shape"),
        ("moves.csv", "table of numbers"),
    ],
)
def test_bad_movements_are_refused(movements, message):
    with pytest.raises(eco.InputError, match=message):
        eco.EmpiricalKernel().fit(LINE, movements)


def test_guesses_about_a_table_of_movements_warn():
    with pytest.warns(eco.InputWarning, match="left out count as unobserved"):
        fit = eco.EmpiricalKernel().fit(LINE, MOVES.drop(index="d"))
    assert fit.provenance.inputs["movements"]["observed_pairs"] == 9
    with pytest.warns(eco.InputWarning, match="in the order of the table of patches"):
        assert eco.MaxDistance().fit(LINE, pd.DataFrame(MOVES.to_numpy())).parameters.item() == 3


def test_a_subclass_must_give_probabilities():
    class Careless(eco.Construction):
        def predict(self, patches, movements, rng):
            return patches.distances()

    with pytest.raises(eco.InputError, match="Careless gives from 'a' to 'c' must be from 0 to 1"):
        Careless().fit(LINE, MOVES)


def test_scores_of_a_worked_table():
    probabilities = np.repeat([0.9, 0.1, 0.9, 0.1], [20, 5, 10, 15])
    scores = accuracy(probabilities, np.arange(50) < 25, 0.5)
    assert list(scores.values()) == pytest.approx([0.4, 0.4, 0.7, 0.4, 0.2])


@pytest.mark.parametrize("seed", range(5))
def test_the_threshold_and_auc_agree_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    probabilities = rng.random(60).round(1)
    links = rng.random(60) < probabilities**2

    def kappa(cut):
        called = probabilities >= cut
        chance = called.mean() * links.mean() + (~called).mean() * (~links).mean()
        return ((called == links).mean() - chance) / (1 - chance)

    found = accuracy(probabilities, links, best_threshold(probabilities, links))
    assert found["kappa"] == pytest.approx(max(map(kappa, probabilities[probabilities > 0])))
    wins = np.sign(probabilities[links][:, None] - probabilities[~links])
    assert found["auc"] == pytest.approx((wins.mean() + 1) / 2)


@pytest.mark.parametrize("density", [0.04, 0.3])
def test_network_measures_agree_with_networkx(density):
    graph = nx.gnp_random_graph(25, density, seed=1, directed=True)
    lengths = [d for _, row in nx.shortest_path_length(graph) for d in row.values() if d]
    expected = [
        nx.number_weakly_connected_components(graph),
        nx.transitivity(graph.to_undirected()),
        np.mean([degree for _, degree in graph.degree]),
        np.mean([*nx.betweenness_centrality(graph, normalized=False).values()]),
        np.mean(lengths),
        nx.density(graph),
    ]
    assert list(eco.network_measures(eco.PatchNetwork.from_networkx(graph))) == pytest.approx(
        expected
    )


def test_networks_are_compared_on_the_observed_pairs(example):
    patches, moves = example[0], example[1].copy()
    moves.iloc[:2, 5:9] = np.nan
    fits = [model.fit(patches, moves, rng=1) for model in (Memorizer(), eco.MaxDistance(100))]
    found = eco.compare_networks(patches, moves, fits, floor=True)
    assert not found.deviations.loc["Memorizer"].any()
    observed = (moves > 0).to_numpy().sum() / (24 * 23 - 8)
    assert found.deviations.loc["maximum distance", "connectance"] == pytest.approx(
        1 / observed - 1
    )
    lifetime = eco.log10_lifetime(patches.with_weights(moves > 0), floor=True)
    assert found.measures.loc["observed", "log10_lifetime"] == pytest.approx(lifetime)
    with pytest.raises(eco.InputError, match="name of its own"):
        eco.compare_networks(patches, moves, fits * 2)
    with pytest.raises(eco.InputError, match="other patches"):
        eco.compare_networks(LINE, MOVES, fits, floor=True)


def test_nothing_withheld_reaches_a_fit_or_its_threshold(example):
    shown = []

    class Spy(Memorizer):
        def predict(self, patches, movements, rng):
            shown.append(movements)
            return super().predict(patches, movements, rng)

    patches, moves = example[0], example[1].copy()
    moves.iloc[0, 1:13] = np.nan
    found = eco.cross_validate(
        patches, moves, [Spy()], withheld=0.3, replicates=30, floor=True, rng=1
    )
    assert {table.count().sum() for table in shown} == {378}
    assert not shown[0].equals(shown[1]) and all(t.iloc[0, :13].isna().all() for t in shown)
    assert (found.scores["threshold"] == 0.5).all()
    assert abs(found.scores["kappa"].mean()) < 4 * found.scores["kappa"].sem()


def test_one_seed_gives_one_table_anywhere(example):
    def run(**where):
        rules = {"near": eco.MaxDistance(15), "own": Memorizer()}
        return eco.cross_validate(
            *example, rules, withheld=[0.5, 0.2], replicates=2, rng=1, **where
        )

    shares = []
    with ThreadPoolExecutor(2) as executor:
        assert run(progress=shares.append).scores.equals(run(executor=executor).scores)
    assert shares == sorted(shares) and shares[-1] == 1
    assert list(run().mean_scores.index) == [
        ("near", 0.2),
        ("near", 0.5),
        ("own", 0.2),
        ("own", 0.5),
    ]


def test_fletcher_et_al_on_the_synthetic_wetlands(example):
    found = eco.cross_validate(*example, withheld=0.3, replicates=2, rng=1)
    scores = found.mean_scores.droplevel("withheld")
    assert scores["auc"].idxmax() == "sender-receiver"
    assert scores["false_positive_rate"].idxmax() == scores["kappa"].idxmin() == "maximum distance"
    assert found.deviations["log10_lifetime"].idxmax()[0] == "maximum distance"


def test_cross_validation_warns_once_of_short_chains_and_unscored_splits(example):
    brief = eco.SenderReceiver(chains=2, draws=10, warmup=10)
    with pytest.warns(eco.InputWarning) as caught:
        eco.cross_validate(*example, [brief], withheld=0.002, replicates=2, rng=1)
    assert [str(w.message)[:27] for w in caught] == [
        "In cross-validation, 2 of 2",
        "In 2 of 2 splits the withhe",
    ]


@pytest.mark.parametrize("withheld", [0, 1, 20, 1e-9, [], "half"])
def test_bad_shares_are_refused(example, withheld):
    with pytest.raises(eco.InputError, match="[Ww]ithh"):
        eco.cross_validate(*example, withheld=withheld)


def test_table_s2_of_fletcher_et_al():
    rng = np.random.default_rng(1)
    patches = eco.PatchNetwork(pd.DataFrame(rng.random((56, 2)), columns=["x", "y"]))
    table = eco.aic_table(patches, np.eye(56, k=5), [eco.MaxDistance(52)])
    assert list(table["deviance"]) == pytest.approx([519.4, 42_411.6], abs=0.05)
    assert list(table["aic"]) == pytest.approx([521.4, 42_413.6], abs=0.05)
    published = eco.aic_table(LINE, MOVES, [eco.MaxDistance(0.5, beyond=0.5)])
    assert list(published["deviance"]) == pytest.approx([24 * math.log(2)] * 2)


def test_maximum_likelihood_agrees_with_other_optimizers(example):
    table = eco.aic_table(*example, rng=1)
    origins, targets = np.nonzero(~np.eye(24, dtype=bool))
    d, y = (
        example[0].distances().to_numpy()[origins, targets],
        example[1].to_numpy()[origins, targets] > 0,
    )

    def deviance(p):
        return -2 * np.log(np.where(y, p, 1 - p)).sum()

    design = np.column_stack([d, np.eye(24)[origins], np.eye(24)[targets][:, 1:]])
    b = np.zeros(48)
    for _ in range(15):  # Newton's method
        p = expit(design @ b)
        b += np.linalg.solve(design.T * (p * (1 - p)) @ design, design.T @ (y - p))
    assert table.loc["sender-receiver", "deviance"] == pytest.approx(deviance(expit(design @ b)))
    on_a_grid = min(deviance(np.exp(-d / scale)) for scale in np.arange(5, 40, 0.05))
    assert table.loc["theoretical kernel (fitted)", "deviance"] == pytest.approx(
        on_a_grid, abs=0.01
    )
    assert list(table.loc[["sender-receiver", "latent space"], "parameters"]) == [48, 47]
    assert table.loc["latent space", "deviance"] < on_a_grid - 47
    assert table.index[0] == "sender-receiver" and table["delta_aic"].iloc[0] == 0


def test_a_dense_network_has_a_latent_space_likelihood():
    moves = np.array([[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 0], [0, 0, 0, 0]])
    assert eco.aic_table(LINE, moves, [eco.LatentSpace()], rng=1)["deviance"].item() < 0.01
