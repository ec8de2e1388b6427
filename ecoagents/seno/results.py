"""The results of occupancy models."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ecoagents._ext.occupancy import Code
from ecoagents.core.records import RunResult
from ecoagents.data.checks import Floats
from ecoagents.data.errors import warn
from ecoagents.data.food_web import FoodWeb
from ecoagents.data.patch_network import PatchNetwork
from ecoagents.data.provenance import Provenance
from ecoagents.data.result import Result
from ecoagents.seno.batches import Batches

# By the kernel's codes. Effects are odd for rivals, and even for consumers.
CAUSES = (
    *("mainland", "dispersal", "introduced", "background", "secondary", "removed", "destroyed"),
    *("", "consumer", "competition"),
)
LOSSES = ("background", "consumer", "competition", "secondary", "removed", "destroyed")
EFFECT, _FIRST_LOSS = int(Code.EFFECT), int(Code.BACKGROUND)


def is_arrival(code: Any) -> Any:
    """Whether a code of the kernel stands for an arrival."""
    return code < _FIRST_LOSS


def cause_of(code: int) -> str:
    """The name of a code of the kernel."""
    return CAUSES[code if code < EFFECT else EFFECT + code % 2]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _OccupancyResult(RunResult):
    web: FoodWeb
    occupancy: Any
    richness: float
    initial: Any
    final: Any
    arrivals: pd.DataFrame
    losses: pd.DataFrame
    history: pd.DataFrame | None
    caution: str | None
    _standard_error: Any
    _batches: Batches
    _caution_of_means: str | None

    @property
    def richness_error(self) -> float:
        """The standard error of `richness`. Reading it warns if it can't be trusted."""
        return float(self._error_of_means(np.ones(len(self.web))))

    def _error_of_means(self, weights: Floats) -> Any:
        if self._caution_of_means:
            warn(self._caution_of_means)
        return self._batches.error(weights)

    @property
    def standard_error(self) -> Any:
        """That of `occupancy`, by batch means. Reading it warns if there is a `caution`."""
        if self.caution:
            warn(self.caution)
        return self._standard_error


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SENOResult(_OccupancyResult):
    """One record of a `SENO`.

    Attributes:
        occupancy: The share of time that each species was present.
        richness: The sum of the occupancies.
        initial: Who was present when the record began; `final` is the same at its end.
        arrivals: Species × source, as counts.
        losses: Species × cause, as counts.
        history: If it was asked for, every change: its time, species, whether that is now
            present, the cause, and the consumer or competitor ``by`` which it was lost.
        caution: Why the standard errors shouldn't be trusted, or None.
    """

    def summary(self) -> dict[str, float]:
        """The headline numbers, as an `Experiment` stores them."""
        return {"richness": self.richness, **_mean_shares(self.occupancy)}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MetacommunityResult(_OccupancyResult):
    """One record of a `Metacommunity`, with the fields of `SENOResult` too.

    Attributes:
        occupancy: Patch × species, the share of time present.
        richness: The mean over time and over all patches.
        regional_occupancy: Time × species, the share of all patches that are occupied.
        diversity: By time: ``alpha`` (mean richness of the intact patches), ``gamma`` (species in
            any patch), ``beta`` (gamma / alpha) and ``chain_length`` (the mean, over intact
            patches, of the highest trophic level present; 0 in an empty one).
        extinction_time: For a species that is in no patch at the end, the model's time since which
            it has been gone. NaN for those still present.
    """

    network: PatchNetwork
    regional_occupancy: pd.DataFrame
    diversity: pd.DataFrame
    extinction_time: pd.Series

    def by_species(self) -> pd.DataFrame:
        """Mean occupancy over patches with its standard error, and how each species ended."""
        columns = {
            "trophic_level": self.web.trophic_levels(),
            "occupancy": self.occupancy.mean(),
            "standard_error": self._error_of_means(np.identity(len(self.web))),
            "final_occupancy": self.final.mean(),
            "extinction_time": self.extinction_time,
        }
        return pd.DataFrame(columns)

    def summary(self) -> dict[str, float]:
        """The headline numbers, as an `Experiment` stores them. Diversity is that at the end."""
        ending = self.diversity.iloc[-1].to_dict()
        return {"richness": self.richness, **ending, **_mean_shares(self.occupancy)}


@dataclass(frozen=True, kw_only=True, eq=False)
class ExactResult(Result):
    """The solution of the master equation.

    Attributes:
        occupancy: The chance that each species is present; patch × species in a metacommunity.
        richness: Its sum over species, as a mean over patches.
        states: How many states can be reached from the start.
        time: When it was read, or None for the long run.
        residual: How far the solution is from balance, as a share of all flow between states.
    """

    web: FoodWeb = field(repr=False)
    occupancy: Any = field(repr=False)
    richness: float
    states: int
    time: float | None
    residual: float
    provenance: Provenance = field(repr=False)
    _bits: Any = field(repr=False)  # the states
    _chances: Floats = field(repr=False)

    def summary(self) -> dict[str, float]:
        """The headline numbers, as an `Experiment` stores them."""
        return {"richness": self.richness, **_mean_shares(self.occupancy)}


def _mean_shares(occupancy: pd.Series | pd.DataFrame) -> dict[str, float]:
    shares = occupancy.mean() if occupancy.ndim == 2 else occupancy
    return {f"occupancy:{name}": share for name, share in shares.items()}
