import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import ecoagents as eco
from ecoagents._ext.generalized import StabilityTest
from ecoagents.invasion.ensemble import are_stable
from ecoagents.invasion.model import build_model


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


def draw(size, count, switching, orders=2):
    """Jacobians of a niche web whose turnover spans this many orders of magnitude."""
    web = eco.niche_web(size, 0.1 if size > 10 else 0.25, rng=size)
    turnover = 10 ** (-orders * web.traits["niche"])
    ensemble = build_model(web, turnover, switching, "diet", None).ensemble
    return ensemble.jacobians(ensemble.draw(count, np.random.default_rng(size)))


def rightmost(jacobians):
    return np.linalg.eigvals(jacobians).real.max(axis=1)


@pytest.mark.parametrize(
    ("size", "count", "switching", "orders"),
    [
        (6, 4000, 0.2, 0),
        (25, 3000, 0.5, 2),
        (30, 1000, 0.6, 7),
        (70, 500, 0.7, 2),
        (80, 300, 0.7, 8),
        (227, 40, 0.9, 1),
    ],
)
def test_same_decision_as_eigenvalues(size, count, switching, orders):
    jacobians, test = draw(size, count, switching, orders), StabilityTest(size)
    expected = rightmost(jacobians) < 0
    assert 0 < expected.mean() < 1
    assert (are_stable(jacobians, test) == expected).all()
    if orders <= 2:
        assert (test.verdicts(jacobians) < 0).mean() < 0.02  # it is the fast test that decides


@pytest.mark.parametrize("gap", [1e-2, 1e-3, 1e-4, 1e-6, 1e-9])
@pytest.mark.parametrize(("size", "count"), [(6, 300), (25, 300), (70, 40)])
def test_either_side_of_the_boundary(size, count, gap):
    jacobians, test = draw(size, count, 0.5), StabilityTest(size)
    on_it = jacobians - rightmost(jacobians)[:, None, None] * np.identity(size)
    assert are_stable(on_it - gap * np.identity(size), test).all()
    assert not are_stable(on_it + gap * np.identity(size), test).any()


@pytest.mark.parametrize("orders", [0, 8])
def test_a_long_food_chain_whose_jacobians_are_far_from_normal(orders):
    web = eco.FoodWeb([(level + 1, level) for level in range(79)])
    turnover = dict(zip(web.species, np.logspace(0, -orders, 80), strict=True))
    parameters = {"predator_exponent": (0.5, 1.2)}
    ensemble = build_model(web, turnover, 0.9, "diet", parameters).ensemble
    jacobians = ensemble.jacobians(ensemble.draw(100, np.random.default_rng(1)))
    expected = rightmost(jacobians) < 0
    assert expected.any()
    assert (are_stable(jacobians, StabilityTest(80)) == expected).all()


@pytest.mark.parametrize(
    ("matrix", "stable"),
    [
        ([[-1]], True),
        ([[0]], False),
        ([[0, -1], [1, 0]], False),  # a neutral cycle
        ([[-0.1, 0.3], [0.3, -0.9]], False),  # singular but for rounding
        ([[0, -1], [1, -1]], True),  # no self-limitation
        ([[-1, 1e9], [0, -1]], True),  # huge transient growth
        ([[1, 0], [0, 1]], False),  # the determinants pass
        ([[0.01, -1], [1, 0.01]], False),  # a growing cycle
    ],
)
def test_awkward_matrices(matrix, stable):
    assert are_stable(np.array([matrix], float), StabilityTest(len(matrix))).tolist() == [stable]
