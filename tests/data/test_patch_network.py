import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import ecoagents as eco

TWO = pd.DataFrame({"x": [0, 3], "y": [0, 4]}, index=["a", "b"])


def test_degrees_are_not_distances():
    patches = eco.PatchNetwork(pd.DataFrame({"Lon": [10, 11], "Lat": [60, 60]}))
    assert (round(patches.distances().iloc[0, 1], 1), patches.distance_unit) == (55.6, "km")
    across = eco.PatchNetwork(pd.DataFrame({"longitude": [179.5, -179.5], "latitude": [0, 0]}))
    weight = across.with_kernel(eco.ExponentialKernel(100), cutoff=0.1).weights[0, 1]
    assert weight == pytest.approx(np.exp(-1.11195), rel=1e-5)


@pytest.mark.parametrize(
    ("kernel", "weight"),
    [
        (eco.ExponentialKernel(2), np.exp(-2.5)),
        (eco.GaussianKernel(2), np.exp(-25 / 8)),
        (eco.FatTailedKernel(2, exponent=3), 1 / (1 + 2.5**3)),
        (eco.ThresholdKernel(5), 1),
    ],
)
def test_kernels_and_their_cutoff(kernel, weight):
    assert eco.PatchNetwork(TWO).with_kernel(kernel).weights.toarray() == pytest.approx(
        np.array([[0, weight], [weight, 0]])
    )
    patches = eco.random_patches(150, extent=40, rng=1)
    full = kernel(patches.distances().to_numpy()) * (1 - np.identity(150))
    cut = patches.with_kernel(kernel, cutoff=0.01)
    assert cut.cutoff == 0.01 and cut.weights.toarray() == pytest.approx(full * (full >= 0.01))


def test_a_large_landscape_is_sparse_and_says_so():
    patches = eco.random_patches(2500, rng=1).with_kernel(eco.ExponentialKernel(0.2))
    assert patches.weights.nnz < 30 * 2500 and "cut off at weight 1e-06" in repr(patches)


def test_a_kernel_of_ones_own_and_patches_in_one_place():
    class Flat(eco.Kernel):
        def __call__(self, distance):
            return 0 * distance + 0.5

    for kernel, weight in ((Flat(), 0.5), (eco.ExponentialKernel(1), 1)):
        assert eco.PatchNetwork(TWO * 0).with_kernel(kernel).weights.sum() == 2 * weight


@pytest.mark.parametrize(
    "weights",
    [
        [[9, 2], [0, 9]],
        sparse.coo_array([[0, 2], [0, 0]]),
        pd.DataFrame([[0, 0], [np.nan, 2]], ["b", "a"], ["a", "b"]),
        nx.DiGraph([("a", "b", {"weight": 2})]),
    ],
)
def test_weights_run_from_row_to_column(weights):
    patches = eco.PatchNetwork(TWO, weights)
    assert patches.to_matrix().to_numpy().tolist() == [[0, 2], [0, 0]]
    assert eco.PatchNetwork.from_networkx(patches.to_networkx()).to_matrix().loc["a", "b"] == 2


def test_an_undirected_edge_runs_both_ways():
    assert eco.PatchNetwork(TWO, nx.Graph([("a", "b")])).weights.sum() == 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: eco.PatchNetwork(TWO.assign(area=[1, 0])), "rows of 'b'"),
        (lambda: eco.PatchNetwork(TWO.assign(x=[np.nan, 1])), "x must be a number.*'a'"),
        (lambda: eco.PatchNetwork(TWO.set_axis(["a", "a"])), "recur"),
        (lambda: eco.PatchNetwork(pd.DataFrame({"lon": [0], "lat": [91]})), "-90 to 90"),
        (lambda: eco.PatchNetwork(TWO, [[0, -1], [0, 0]]), "from 'a' to 'b'"),
        (lambda: eco.PatchNetwork(TWO, [[0]]), "2 × 2"),
        (lambda: eco.PatchNetwork(TWO, eco.ExponentialKernel(1)), "with_kernel"),
        (lambda: eco.PatchNetwork(TWO[[]]).distances(), "no positions"),
        (lambda: eco.ExponentialKernel(0), "scale must be"),
        (lambda: eco.lattice_patches(1000), "limit of 200,000"),
        (lambda: eco.random_patches(20_000, rng=1).with_kernel(eco.FatTailedKernel(5)), "cutoff"),
    ],
)
def test_bad_patches(make, message):
    with pytest.raises(eco.InputError, match=message):
        make()


def test_lattices():
    for torus in (False, True):
        graph = eco.lattice_patches(3, 5, torus=torus).to_networkx().to_undirected()
        assert nx.is_isomorphic(graph, nx.grid_2d_graph(3, 5, periodic=torus))
    kings = eco.lattice_patches(3, 5, neighbours=8)
    assert kings.to_matrix().equals(kings.with_kernel(eco.ThresholdKernel(1.5)).to_matrix())


def test_clusters_and_areas():
    table = eco.clustered_patches(900, clusters=3, spread=0.5, area=4, area_spread=1, rng=1).table
    assert table.groupby("cluster")["x"].std().to_numpy() == pytest.approx(
        0.5, abs=4 * 0.5 / 600**0.5
    )
    assert np.log(table["area"]).mean() == pytest.approx(np.log(4), abs=4 / 30)


def test_a_river_is_a_tree_that_drains_to_its_outlet():
    river = eco.river_patches(60, upstream=0, rng=1)
    graph, table = river.to_networkx(), river.table
    assert nx.is_arborescence(graph.reverse())
    assert table["distance"].to_dict() == nx.shortest_path_length(graph, target="1")
    assert table["catchment"].to_dict() == {n: len(nx.ancestors(graph, n)) + 1 for n in graph}
    assert not table.duplicated(["x", "y"]).any()
