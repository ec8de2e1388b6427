from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

import ecoagents as eco
from tests.invasion.equations import System, random_system


def jacobian(system):
    return eco.generalized_jacobian(system.web(), **system.options()).to_numpy()


def test_worked_example():
    system = System(
        weights=np.array([[0, 0, 0], [1, 1, 0], [1, 1, 0.0]]),
        lambda_=np.array([[1, 1, 1], [2, 1, 1], [1, 2, 1]]),
        alpha=[1, 2, 0.1],
        rho=[0, 1, 1],
        sigma=[0.8, 0.6, 0],
        mu=[1, 1, 2],
        phi=[0.5, 0, 0],
        psi=[1, 0.9, 1.1],
        gamma=[1, 0.7, 1.2],
    )
    expected = [[-0.82, -0.38, -0.44], [1.52, -0.67, -0.66], [0.06, 0.12, -0.09]]
    np.testing.assert_allclose(jacobian(system), expected, atol=1e-14)


@pytest.mark.parametrize("seed", range(25))
def test_matches_finite_differences(seed):
    system = random_system(seed, size=5 + seed)
    np.testing.assert_allclose(system.rates(np.ones(5 + seed)), 0, atol=1e-13)
    np.testing.assert_allclose(jacobian(system), system.differences(), atol=1e-7)
    without_switching = replace(system, lambda_=np.ones_like(system.lambda_))
    assert not np.allclose(jacobian(system), without_switching.differences(), atol=1e-3)


@pytest.mark.filterwarnings("ignore:There are only 1 stable")
def test_impact_is_the_shift_of_the_steady_state():
    systems = map(random_system, range(40))
    stable = [s for s in systems if np.linalg.eigvals(s.differences()).real.max() < -1e-3]
    assert len(stable) >= 10
    loss = np.array([0.1, 0, 0, 0.3, 0, 0, 0, 0, 0])

    def steady(system, invaders):
        return optimize.root(lambda x: system.rates(x) - invaders * loss * x, np.ones(9)).x

    for system in stable:
        impact = eco.invasion_impact(
            system.web(), {"cat": {1: 0.1, 4: 0.3}}, draws=1, producers=["1"], **system.options()
        )
        shift = (steady(system, 1e-6) - steady(system, -1e-6)) / 2e-6
        np.testing.assert_allclose(impact.median["cat"], shift, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("weights_as", "diet", "loss"),
    [("diet", 0.75, 0.5), ("flows", 0.75, 0.3), ("ignore", 0.5, 0.5)],
)
def test_weights_as(weights_as, diet, loss):
    weights = {("hare", "grass"): 3, ("vole", "grass"): 7, ("hare", "herb"): 1}
    fixed = {"prey_exponent": 1, "predator_exponent": 1, "predation_share": 1}
    found = eco.generalized_jacobian(
        eco.FoodWeb(weights, weights=weights),
        turnover=1,
        switching=0,
        weights_as=weights_as,
        parameters=fixed,
    )
    assert found.loc["hare", "grass"] == pytest.approx(diet)
    assert found.loc["grass", "hare"] == pytest.approx(-loss)


def test_a_draw_can_be_repeated_from_its_seed():
    web = eco.examples.five_groups()
    first = eco.generalized_jacobian(web)
    assert first.equals(eco.generalized_jacobian(web, rng=first.attrs["seed"]))
    assert not first.equals(eco.generalized_jacobian(web))


def test_switching_by_link_overrides_that_by_consumer():
    found = eco.generalized_jacobian(
        eco.examples.five_groups(),
        turnover=1,
        switching={("bird", "plant"): 0, "bird": 1},
        parameters={"prey_exponent": 1},
    )
    assert found.loc["bird", ["plant", "fungus"]].tolist() == [0.25, 0.5]
