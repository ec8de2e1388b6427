"""Distances that a user gives, and a choice of patches."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import ecoagents as eco

INF = np.inf
NAMES = list("abcd")
POOLS = eco.PatchNetwork(pd.DataFrame({"area": [1, 2, 3, 4]}, NAMES))
RIVER = pd.DataFrame({"from": list("aabc"), "to": list("bccd"), "km": [2, 7, 5, 3]})
WHOLE = np.array([[0, 2, 7, INF], [2, 0, 5, INF], [7, 5, 0, 3], [INF, INF, 3, 0]])
MATRIX = pd.DataFrame(WHOLE, NAMES, NAMES)
BELOW = np.tri(4, dtype=bool)


@pytest.mark.parametrize(
    "table",
    [
        RIVER,
        RIVER[["km", "to", "from"]].assign(note="x"),
        RIVER.set_axis(["site", "neighbour", "length"], axis=1),
        pd.concat([RIVER, RIVER.rename(columns={"from": "to", "to": "from"})]),
        MATRIX,
        MATRIX.iloc[[2, 0, 3, 1], ::-1],
        MATRIX.where(BELOW),
        MATRIX.where(BELOW).iloc[1:, :-1],
        MATRIX.iloc[::-1, ::-1].where(BELOW.T),
        WHOLE,
        sparse.coo_array(np.where(np.isinf(WHOLE), 0, WHOLE)),
    ],
)
def test_every_form_gives_the_same_distances(table):
    patches = POOLS.with_distances(table)
    assert np.array_equal(patches.distances(), WHOLE)
    assert patches.nearest_distances().tolist() == [2, 2, 3, 3]
    assert patches.arrays.distances.description["pairs"] == 8


def test_three_patches_are_told_from_a_list_of_three_pairs():
    three = eco.PatchNetwork(pd.DataFrame(index=[1, 2, 3]))
    square = [[0, 1, 2], [1, 0, 3], [2, 3, 0]]
    listed = pd.DataFrame([[1, 2, 1], [1, 3, 2], [2, 3, 3]])
    for table in (listed, pd.DataFrame(square, [1, 2, 3], [1, 2, 3]), square):
        assert np.array_equal(three.with_distances(table).distances(), square)


def test_kernels_capacity_and_provenance_follow_the_distances():
    placed = eco.PatchNetwork(POOLS.table.assign(x=range(4), y=0))
    kernel = eco.ExponentialKernel(4)
    expected = np.exp(-WHOLE / 4) - np.eye(4)
    straight = placed.with_kernel(kernel)
    for patches in (
        POOLS.with_distances(RIVER).with_kernel(kernel),
        straight.with_distances(RIVER),
    ):
        assert np.allclose(patches.to_matrix(), expected) and patches.distance_unit == "km"
        leading = np.linalg.eigvalsh(expected * np.outer(*[[1, 2, 3, 4]] * 2)).max()
        assert eco.metapopulation_capacity(patches) == pytest.approx(leading)
    assert (
        straight.distances().loc["a", "d"] == 3 and "distances" not in straight.arrays.description
    )
    others = placed, placed.with_distances(RIVER), placed.with_distances(RIVER.assign(km=1))
    assert len({patches.arrays.description["fingerprint"] for patches in others}) == 3


def test_a_species_with_its_own_kernel_stays_on_its_river():
    table = pd.DataFrame({"x": range(4), "y": 0}, NAMES)
    rivers = pd.DataFrame({"from": ["a", "b"], "to": ["d", "c"], "distance": [1, 1]})
    model = eco.Metacommunity(
        eco.FoodWeb(species=["frog"], links=[]),
        eco.PatchNetwork(table).with_distances(rivers),
        rates=eco.Rates(colonization=1, extinction=0),
        kernels={"frog": eco.ThresholdKernel(1.5)},
        mainland=0,
        initial=pd.DataFrame({"frog": [1, 0, 0, 0]}, NAMES),
        rng=1,
    )
    result = model.run(time=100)
    assert model.presence["frog"].tolist() == [True, False, False, True]
    assert result.provenance.inputs["patches"]["distances"]["pairs"] == 4


def test_a_pair_given_twice_has_a_direction_and_patches_may_touch():
    more = pd.DataFrame({"from": list("bda"), "to": list("acd"), "km": [9, INF, 0]})
    with pytest.warns(eco.InputWarning, match="are 0, which means that the patches touch"):
        patches = POOLS.with_distances(pd.concat([RIVER, more]))
    found = patches.distances()
    assert found.loc["a", "b"] == 2 and found.loc["b", "a"] == 9 and found.loc["d", "c"] == INF
    assert patches.with_kernel(eco.ExponentialKernel(1)).to_matrix().loc["d", "a"] == 1
    arrivals = patches.arrays.distances.nearest_of(np.array([False, True, False, False]))
    assert arrivals.tolist() == [9, INF, 5, INF]


def test_a_long_list_stays_sparse():
    size = 60_000
    line = pd.DataFrame({"from": np.arange(size - 1), "to": np.arange(1, size), "distance": 2.0})
    patches = eco.PatchNetwork(pd.DataFrame(index=range(size))).with_distances(line)
    assert patches.with_kernel(eco.ExponentialKernel(1)).weights.nnz == 2 * (size - 1)
    assert (patches.nearest_distances() == 2).all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (MATRIX.where(BELOW, 0), "One triangle"),
        (MATRIX.replace(INF, np.nan), "4 pairs are empty"),
        (MATRIX.replace(INF, -1), "read as unreachable"),
        (MATRIX + np.eye(4), "not weights or similarities"),
        (pd.concat([RIVER, pd.DataFrame([["a", "z", 1]], columns=RIVER.columns)]), "'z' are left"),
    ],
)
def test_a_guess_is_said(table, message):
    with pytest.warns(eco.InputWarning, match=message):
        assert np.array_equal(POOLS.with_distances(table).distances(), WHOLE)


def test_a_patch_that_is_left_out_is_named():
    with pytest.warns(eco.InputWarning, match="to or from 'd'"):
        assert POOLS.with_distances(RIVER[:3]).nearest_distances()["d"] == INF


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("river.csv", "read_distances"),
        (RIVER.assign(km=-2), "'a' is -2 from 'b'"),
        (RIVER.assign(km="far"), "must be numbers"),
        (RIVER[["from", "to"]], "call one 'distance'"),
        (pd.concat([RIVER, RIVER.assign(km=1)]), "two different distances"),
        (RIVER.assign(**{"from": "x", "to": "y"}), "Use the same names"),
        (RIVER[:0], "Use the same names"),
        (np.ones((3, 3)), "shape"),
        (None, "matrix of numbers"),
    ],
)
def test_bad_distances_are_refused(table, message):
    with pytest.raises(eco.InputError, match=message):
        POOLS.with_distances(table)


def test_select_keeps_what_lies_among_the_patches():
    kernel = eco.ExponentialKernel(4)
    for whole in (
        POOLS.with_distances(RIVER),
        eco.PatchNetwork(POOLS.table.assign(x=range(4), y=0)),
    ):
        whole, names = whole.with_kernel(kernel), ["d", "a", "c"]
        part = whole.select(names)
        assert part.names == tuple(names) and part.kernel == kernel and len(whole) == 4
        assert part.distances().equals(whole.distances().loc[names, names])
        assert part.to_matrix().equals(whole.to_matrix().loc[names, names])
        assert part.arrays.description == part.with_kernel(kernel).arrays.description
    assert POOLS.select(POOLS.areas > 2).names == ("c", "d")
    for names, message in (([], "at least one"), (["e"], "Unknown patch"), ("a", "list")):
        with pytest.raises(eco.InputError, match=message):
            POOLS.select(names)
