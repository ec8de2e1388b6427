"""A whole draw of the invasion model beside a NumPy loop over `eigvals`, and its memory."""

import tracemalloc
import warnings
from collections.abc import Iterator

import numpy as np

import ecoagents as eco
from benchmarks.measuring import Options, Row, cpu_seconds, times


def numpy_loop(web: eco.FoodWeb, alpha: np.ndarray, switching: float, draws: int) -> float:
    """Draw Table 1, build J, test it and solve for one invader. Return the stable fraction."""
    random = np.random.default_rng(1)
    eats = web.to_matrix(consumers="rows").to_numpy() > 0
    size, links, eaten = len(web), np.nonzero(eats), eats.any(axis=0)
    chi = eats / np.maximum(eats.sum(axis=1, keepdims=True), 1)
    beta = eats / np.maximum(eats.sum(axis=0), 1)
    rho, mu = 1.0 - np.isin(web.species, web.basal), 2.0 - eaten
    lambda_, direct, impacts = np.ones((size, size)), -0.1 * (1 - rho), []
    for _ in range(draws):
        sigma, phi = eaten * random.uniform(0.5, 1, size), random.random(size)
        psi, gamma = random.uniform(0.5, 1.5, (2, size))
        lambda_[links] = 1 + (random.random(len(links[0])) < switching)
        w = chi * lambda_
        d = (1 - rho) * phi + rho * psi - (1 - sigma) * mu - sigma * (beta * lambda_).sum(axis=0)
        losses = sigma[:, None] * (beta.T @ (np.diag(psi) + (gamma - 1)[:, None] * w))
        jacobian = alpha[:, None] * ((rho * gamma)[:, None] * w - losses + np.diag(d))
        if np.linalg.eigvals(jacobian).real.max() < 0:
            impacts.append(-np.linalg.solve(jacobian, direct))
    return len(impacts) / draws


def _speed(size: int, switching: float, draws: int, target: str = "") -> Row:
    web = eco.niche_web(size, 0.1, rng=1)
    alpha = 100 ** ((1 - web.trophic_levels()) / 4)
    results = []

    def ours() -> None:
        options = {"turnover": alpha, "switching": switching, "sensitivity_draws": 0, "rng": 1}
        with warnings.catch_warnings(action="ignore", category=eco.InputWarning):
            invader = {"goat": web.basal}
            results.append(
                eco.invasion_impact(web, invader, draws=draws, patience=draws, **options)
            )

    def theirs() -> None:
        numpy_loop(web, alpha.to_numpy(), switching, draws // 10)

    # Taking turns keeps a busy moment of the machine from falling on one side alone.
    turns = [(cpu_seconds(ours, 1), 10 * cpu_seconds(theirs, 1)) for _ in range(3)]
    fast, slow = 1000 * np.min(turns, axis=0) / draws
    return Row(
        f"Invasion, one draw, {size} species, {results[0].stable_fraction:.1%} stable",
        f"{fast:.3g} ms",
        f"{slow:.3g} ms, a NumPy loop over eigvals",
        times(slow / fast),
        target,
    )


def _peak_megabytes(draws: int) -> float:
    tracemalloc.start()
    eco.invasion_impact(eco.examples.five_groups(), draws=draws, rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(options: Options) -> Iterator[Row]:
    yield _speed(227, 0.7, 2000, "≥ 8×")
    yield _speed(227, 1.0, 300)
    yield _speed(30, 0.5, 20_000)
    many, fewer = _peak_megabytes(2_000_000), _peak_megabytes(500_000)
    yield Row(
        "Invasion, memory, 2,000,000 draws of five groups",
        f"{many:.0f} MB",
        f"{fewer:.0f} MB, 500,000 draws",
        times(many / fewer),
        "bounded",
    )
