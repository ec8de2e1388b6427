"""Data drawn from the priors, against which a sampler's intervals are checked."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import ecoagents as eco


def from_prior(
    model: Any, covariates: Sequence[np.ndarray], count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the coefficients and variances, and their logits, straight from the definitions."""
    n = len(covariates[0])
    design = np.stack([np.ones((n, n)), *covariates])
    mean_squares = (design[:, ~np.eye(n, dtype=bool)] ** 2).mean(axis=1)
    coefficients = rng.normal(0, np.sqrt(9 / mean_squares), (count, len(design)))
    if issubclass(model, eco.LatentSpace):
        variances = n**0.5 * (n / 8) / rng.chisquare(n**0.5, (count, 1))
        z = rng.normal(size=(count, n, 2)) * np.sqrt(variances)[..., None]
        term = -np.linalg.norm(z[:, :, None] - z[:, None], axis=3)
    else:
        variances = 3 / rng.chisquare(3, (count, 2))
        effects = rng.normal(size=(count, 2, n)) * np.sqrt(variances)[..., None]
        term = effects[:, 0, :, None] + effects[:, 1, None]
    return np.hstack([coefficients, variances]), np.tensordot(coefficients, design, 1) + term


def covered(
    model: Any,
    sets: int,
    levels: Sequence[float],
    *,
    seed: int,
    fitted: Callable | None = None,
    size: int = 10,
) -> np.ndarray:
    """Level × data set × parameter: whether the central interval holds the simulated truth."""
    rng, hits = np.random.default_rng(seed), []
    patches = eco.PatchNetwork(pd.DataFrame(rng.random((size, 2)), columns=["x", "y"]))
    construction = (fitted(model) if fitted else model)(chains=1, draws=300, warmup=100)
    while len(hits) < sets:
        truth, logits = from_prior(model, [patches.distances().to_numpy()], 1, rng)
        links = (rng.random((size, size)) < expit(logits[0])) & ~np.eye(size, dtype=bool)
        if 0 < links.sum() < size * (size - 1):  # a choice by the data alone keeps it calibrated
            draws = construction.fit(patches, links, rng=rng).draws.drop(columns="chain")
            rank = (draws.to_numpy() < truth).mean(axis=0)
            hits.append([np.abs(rank - 0.5) <= level / 2 for level in levels])
    return np.array(hits).swapaxes(0, 1)
