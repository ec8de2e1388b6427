"""Standard errors of time averages, by batch means."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ecoagents.data.checks import Floats

_FEWEST_BATCHES = 10


@dataclass(frozen=True)
class Batches:
    """The stretches that a record was cut into, for standard errors."""

    durations: Floats
    held: Floats  # batch × species: the time present, averaged over patches

    def error(self, weights: Floats) -> Any:
        """The standard error of occupancy @ weights."""
        return batch_error(self.durations, self.held @ weights)

    def caution(self) -> str | None:
        """Why those errors shouldn't be trusted, or None."""
        shares = self.held.sum(axis=0) / (self.durations.sum() or 1)
        return caution_for(self.durations, self.held[:, None], shares[None])


def batch_error(durations: Floats, held: Any) -> Any:
    """The standard error of a time average, from the integrals over batches of unequal length.

    It is NaN for fewer than ten batches.
    """
    total = durations.sum()
    if np.count_nonzero(durations) < _FEWEST_BATCHES:
        return np.full(np.shape(held[0]), np.nan)
    mean = sum(np.asarray(batch, dtype=float) for batch in held) / total
    squares = sum((batch - mean * span) ** 2 for span, batch in zip(durations, held, strict=True))
    error = np.sqrt(squares / max(total**2 - (durations**2).sum(), 1e-300))
    return np.where(error < 1e-7 * mean, 0.0, error)  # that is all rounding


def caution_for(durations: Floats, held: Any, occupancy: Floats) -> str | None:
    """Why the errors of a patch × species `occupancy` shouldn't be trusted, or None."""
    if np.count_nonzero(durations) < _FEWEST_BATCHES:
        return "The run is too short for standard errors, so they are NaN. Run it for longer."
    # Batches that resemble their neighbours aren't the independent samples that they are taken for.
    some = slice(None, None, len(occupancy) // 200 + 1)
    residuals = np.array(
        [b[some] - occupancy[some] * d for d, b in zip(durations, held, strict=True)]
    )
    squares = (residuals**2).sum(axis=0)
    varying = squares > (1e-6 * durations.sum()) ** 2
    if not varying.any():
        return None
    lagged = (residuals[1:] * residuals[:-1]).sum(axis=0)
    correlation = (lagged[varying] / squares[varying]).mean()
    if correlation < 0.15 + 2.5 / np.sqrt(len(durations) * varying.any(axis=1).sum()):
        return None
    return (
        f"The standard errors are too small: batches in a row are correlated ({correlation:.2f}), "
        "so the run is short or hasn't settled. Run it for longer, or add a burn-in."
    )
