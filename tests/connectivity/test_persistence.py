import math

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import eigsh

import ecoagents as eco


def network(weights, areas=1.0):
    return eco.PatchNetwork(pd.DataFrame({"area": areas}, index=range(weights.shape[0])), weights)


@pytest.mark.parametrize(
    ("n", "q", "expected"), [(3, 2, math.log10(23 / 6)), (56, 10, 33.11588), (2000, 3, 374.09638)]
)
def test_lifetime_has_its_reference_values(n, q, expected):
    ring = sparse.csr_array((np.full(n, q), (np.arange(n), (np.arange(n) + 1) % n)))
    assert eco.log10_lifetime(network(ring, 25)) == pytest.approx(expected, abs=1e-5)


def test_lifetime_is_the_double_sum_of_fletcher_et_al():
    rng, n = np.random.default_rng(1), 6
    weights, areas = rng.random((n, n)) * ~np.eye(n, dtype=bool), rng.uniform(1, 90, n)
    v = 2 * areas**-0.7
    arriving = [sum(weights[j, i] / v[j] for j in range(n)) for i in range(n)]
    strengths = (np.power(arriving, -2) / 2 + (weights.sum(axis=1) / v) ** -2 / 2) ** -0.5
    q = strengths.prod() ** (1 / n)
    total = sum(
        math.factorial(n - i) / math.factorial(n - k) * (q / (n - 1)) ** (k - i) / k
        for i in range(1, n + 1)
        for k in range(i, n + 1)
    )
    found = eco.log10_lifetime(network(weights, areas), extinction=2, area_exponent=0.7)
    assert 10**found == pytest.approx(total / v.prod() ** (1 / n))


def test_a_patch_without_links_in_warns_and_the_floor_is_offered():
    weights = np.array([[0, 0.1, 0.1], [0, 0, 0.1], [0, 0.1, 0]])
    with pytest.warns(eco.InputWarning, match="'0'.*floor"):
        assert 10 ** eco.log10_lifetime(network(weights, 25)) == pytest.approx(1 + 1 / 2 + 1 / 3)
    at_the_floor = eco.log10_lifetime(network(np.full((3, 3), 2**0.5 / 2), 25))
    assert eco.log10_lifetime(network(weights, 25), floor=True) == pytest.approx(at_the_floor)
    assert eco.log10_lifetime(network(np.zeros((1, 1)), 2500)) == pytest.approx(1)


def test_two_patches_one_scale_apart_have_the_capacity_1_over_e():
    table = pd.DataFrame({"x": [0, 500], "y": 0, "area": 1})
    patches = eco.PatchNetwork(table).with_kernel(eco.ExponentialKernel(scale=500))
    assert eco.metapopulation_capacity(patches) == pytest.approx(0.368, abs=5e-4)
    assert list(eco.capacity_contributions(patches)) == pytest.approx([0.5, 0.5])


def test_a_degree_of_longitude_at_60_north_is_55_6_km():
    table = pd.DataFrame({"longitude": [10, 11], "latitude": 60})
    fit = eco.TheoreticalKernel().fit(eco.PatchNetwork(table), [[0, 1], [0, 0]])
    assert fit.parameters["scale"] == pytest.approx(55.6, abs=0.05)


@pytest.mark.parametrize("n", [7, 230])
def test_a_contribution_is_the_elasticity_of_the_capacity(n):
    rng = np.random.default_rng(n)
    weights, areas = rng.random((n, n)) ** 6 * ~np.eye(n, dtype=bool), rng.lognormal(size=n)
    capacity = eco.metapopulation_capacity(network(weights, areas))
    assert capacity == pytest.approx(np.linalg.eigvals(weights * np.outer(areas, areas)).real.max())
    grown = eco.metapopulation_capacity(network(weights, areas * (1 + 1e-6 * (np.arange(n) == 3))))
    share = eco.capacity_contributions(network(weights, areas))["3"]
    assert share == pytest.approx((grown / capacity - 1) / 2e-6, rel=1e-3)


@pytest.mark.parametrize("n", [30, 150, 400])
def test_a_river_has_its_exact_capacity(n):
    river = network(sparse.diags_array([0.9, 0.02], offsets=[1, -1], shape=(n, n)))
    exact = 2 * math.sqrt(0.9 * 0.02) * math.cos(math.pi / (n + 1))
    assert eco.metapopulation_capacity(river) == pytest.approx(exact, rel=1e-9)
    shares = np.sin(np.arange(1, n + 1) * math.pi / (n + 1)) ** 2
    assert np.allclose(eco.capacity_contributions(river), shares / shares.sum(), atol=1e-7)


def test_a_one_way_ring_has_a_capacity_and_a_one_way_chain_has_none():
    chain = np.eye(300, k=1) * 0.5
    assert eco.metapopulation_capacity(network(chain)) == 0
    assert not eco.capacity_contributions(network(chain)).any()
    chain[-1, 0] = 0.25
    assert eco.metapopulation_capacity(network(chain)) == pytest.approx(0.5 * 0.5 ** (1 / 300))


def test_only_the_best_groups_contribute():
    pair = np.array([[0, 1], [1, 0]])
    weights = np.kron(np.diag([1, 0.5, 1]), pair)
    weights[0, 2] = 5
    assert list(eco.capacity_contributions(network(weights)) * 4) == pytest.approx(
        [1, 1, 0, 0, 1, 1]
    )


def test_the_capacity_of_aland(data):
    with pytest.warns(eco.InputWarning, match="dropped"):
        patches = eco.read_patches(data / "patches" / "aland_patches.csv")
    patches, areas = patches.with_kernel(eco.ExponentialKernel(0.3)), patches.areas.to_numpy()
    expected = eigsh((patches.weights * areas * areas[:, None]).tocsr(), 1, which="LA")[0][0]
    assert len(patches) == 4292
    assert eco.metapopulation_capacity(patches) == pytest.approx(expected)


def test_missing_areas_warn_and_missing_weights_are_refused():
    patches = eco.PatchNetwork(pd.DataFrame(index=["a", "b"]))
    with pytest.raises(eco.InputError, match="with_weights"):
        eco.log10_lifetime(patches)
    with pytest.warns(eco.InputWarning, match="no areas"):
        assert eco.metapopulation_capacity(patches.with_weights(np.ones((2, 2)))) == pytest.approx(
            1
        )
