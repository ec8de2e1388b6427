"""The model written out as differential equations, to hold the compiled Jacobian against."""

from dataclasses import dataclass

import numpy as np

import ecoagents as eco


@dataclass
class System:
    """One draw of every parameter. Matrices are indexed [consumer, resource]."""

    weights: np.ndarray
    lambda_: np.ndarray
    alpha: np.ndarray
    rho: np.ndarray
    sigma: np.ndarray
    mu: np.ndarray
    phi: np.ndarray
    psi: np.ndarray
    gamma: np.ndarray

    def rates(self, x):
        """dx/dt, which is 0 at x = 1."""
        chi, beta = shares(self.weights, 1), shares(self.weights, 0)
        seen = x**self.lambda_
        t = np.where(self.weights.any(axis=1), (chi * seen).sum(axis=1), 1)
        f = t**self.gamma * x**self.psi
        gain = (1 - self.rho) * x**self.phi + self.rho * f
        loss = (1 - self.sigma) * x**self.mu + self.sigma * ((f / t) @ (beta * seen))
        return self.alpha * (gain - loss)

    def differences(self, h=1e-5):
        steps = h * np.identity(len(self.alpha))
        return np.array([self.rates(1 + s) - self.rates(1 - s) for s in steps]).T / (2 * h)

    def web(self):
        return eco.FoodWeb.from_matrix(self.weights, consumers="rows")

    def options(self):
        """What pins the package's model to this draw."""

        def named(values):
            return {str(i + 1): value for i, value in enumerate(values)}

        links = np.argwhere(self.weights)
        return {
            "turnover": named(self.alpha),
            "switching": {(str(i + 1), str(j + 1)): self.lambda_[i, j] - 1 for i, j in links},
            "weights_as": "flows" if self.web().weights else "diet",
            "parameters": {
                "feeding_share": named(self.rho),
                "predation_share": named(self.sigma),
                "mortality_exponent": named(self.mu),
                "production_exponent": named(self.phi),
                "predator_exponent": named(self.psi),
                "prey_exponent": named(self.gamma),
            },
        }


def shares(weights, axis):
    totals = weights.sum(axis=axis, keepdims=True)
    return weights / np.where(totals > 0, totals, 1)


def random_system(seed, size=9):
    """A weighted web with cannibals, a loop, prey switching and a mixotroph."""
    random = np.random.default_rng(seed)
    eats = np.tril(random.random((size, size)) < 0.3)
    eats[np.arange(1, size), random.integers(np.arange(1, size))] = True
    eats[3, 3] = eats[2, 4] = eats[4, 2] = True
    rho = (eats & ~np.identity(size, bool)).any(axis=1) * 1.0
    rho[1] = 0.6
    return System(
        weights=eats * random.uniform(0.1, 5, eats.shape),
        lambda_=1.0 + (random.random(eats.shape) < 0.7),
        alpha=10 ** random.uniform(-1, 1, size),
        rho=rho,
        sigma=eats.any(axis=0) * random.uniform(0.5, 1, size),
        mu=random.uniform(1, 2, size),
        phi=random.random(size),
        psi=random.uniform(0.5, 1.5, size),
        gamma=random.uniform(0.5, 1.5, size),
    )


def table_1(eats, alpha, random):
    """A draw by the rules of Table 1 of Doizy et al. (2018)."""
    size, eaten = len(alpha), eats.any(axis=0)
    return System(
        weights=eats * 1.0,
        lambda_=random.integers(1, 3, eats.shape),
        alpha=alpha,
        rho=eats.any(axis=1) * 1.0,
        sigma=eaten * random.uniform(0.5, 1, size),
        mu=2.0 - eaten,
        phi=random.random(size),
        psi=random.uniform(0.5, 1.5, size),
        gamma=random.uniform(0.5, 1.5, size),
    )
