"""Rates of colonization and extinction in continuous time, by maximum likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ecoagents.core.progress import Progress, progress_bar
from ecoagents.data import checks
from ecoagents.data.checks import Floats
from ecoagents.data.errors import InputError, listing, warn
from ecoagents.data.provenance import Provenance
from ecoagents.data.rates import Rates
from ecoagents.data.result import Result
from ecoagents.data.surveys import GAP, States, Surveys

_KINDS = ("colonization", "extinction")
_GOLDEN = (5**0.5 - 1) / 2
_TIE = 1e-7  # in log likelihood


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RateFit(Result):
    """Each species' rates, per site and unit of the surveys' time (a year, for dates).

    Attributes:
        table: The estimates with their `_low` and `_high` limits, the `log_likelihood`, and the
            number of `pairs` of observations. A rate that the surveys can't fix is NaN.
        level: Of the intervals, which come from the profile likelihood.
    """

    table: pd.DataFrame
    level: float
    provenance: Provenance

    @property
    def rates(self) -> Rates:
        """The estimates as SENO takes them, for the species that have both."""
        fixed = self.table[list(_KINDS)].dropna()
        if fixed.empty:
            raise InputError("No species has an estimate of both rates. See the limits in .table.")
        return Rates(colonization=fixed["colonization"], extinction=fixed["extinction"])

    def __repr__(self) -> str:
        return f"<RateFit: {len(self.table):,} species, with {100 * self.level:g}% intervals>"


def fit_rates(surveys: Surveys, *, level: float = 0.95, progress: Progress = False) -> RateFit:
    """Fit each species' colonization rate c and extinction rate e to surveys at any spacing.

    After a time t, an empty site is occupied with chance c/(c + e) · (1 − exp(−(c + e) t)), and an
    occupied one is empty with e/(c + e) times the same. Each observation is paired with the site's
    previous one, across any gap. Sites are taken as alike and independent, and detection as sure.

    >>> import ecoagents as eco
    >>> fit = fit_rates(eco.examples.synthetic_ponds(years=[2001, 2002, 2004]).select(
    ...     species=["chance 1"]))
    >>> list(fit.rates.extinction)
    ['chance 1']
    """
    checks.instance(surveys, Surveys, "surveys", "For a file, use read_surveys.")
    level = checks.number(level, "level", low=0.5, high=0.9999)
    if surveys.times is None or np.diff(surveys.times).min() <= 0:
        raise InputError(
            "Rates need the time of each survey, each one different, but they are called "
            f"{listing(surveys.names)}. Name them by year or by date."
        )
    times, size = np.array(surveys.times), len(surveys.species)
    drop = special.ndtri((1 + level) / 2) ** 2 / 2
    rows, step = [], max(1, 300 // len(times) ** 2)
    with progress_bar("Fitting rates", progress) as report:
        for start in range(0, size, step):
            rows.append(
                _fit(*_count_pairs(surveys.arrays.states[:, start : start + step], times), drop)
            )
            report(min(1, (start + step) / size))
    columns = [kind + suffix for kind in _KINDS for suffix in ("", "_low", "_high")]
    table = pd.DataFrame(
        np.vstack(rows), surveys.arrays.species, [*columns, "log_likelihood", "pairs"]
    )
    table["pairs"] = table["pairs"].astype(int)
    if (loose := table[list(_KINDS)].isna().any(axis=1)).any():
        warn(
            f"The surveys can't fix both rates of {listing(table.index[loose])}: it was never seen "
            "present, or never absent, or turns over faster than the surveys follow. Such a rate "
            "is NaN, and .rates leaves the species out."
        )
    inputs = {"surveys": surveys.arrays.description, "level": level}
    return RateFit(table=table, level=level, provenance=Provenance("fit_rates", inputs))


def _count_pairs(states: States, times: Floats) -> tuple[Floats, Floats]:
    """The distinct waits, and first state × second state × species × wait counts."""
    n_species = states.shape[1]
    last = np.where(states[0] != GAP, 0, -1)
    held, found = states[0].astype(np.int64), []
    for survey in range(1, len(times)):
        now, seen = states[survey], states[survey] != GAP
        paired = seen & (last >= 0)
        kinds = (2 * held[paired] + now[paired]) * n_species + np.nonzero(paired)[0]
        keys, counts = np.unique(last[paired] * 4 * n_species + kinds, return_counts=True)
        earlier, kinds = np.divmod(keys, 4 * n_species)
        found.append((times[survey] - times[earlier], kinds, counts))
        last[seen], held[seen] = survey, now[seen]
    lengths, kinds, counts = map(np.concatenate, zip(*found, strict=True))
    waits, which = np.unique(np.append(lengths, times[-1] - times[0]), return_inverse=True)
    table = np.zeros((4 * n_species, len(waits)))
    np.add.at(table, (kinds, which[:-1]), counts)
    return waits, table.reshape(2, 2, n_species, -1)


def _fit(waits: Floats, counts: Floats, drop: float) -> Floats:
    """A row of the table for each species."""
    # Swapping the states swaps the two rates, so one search serves both: the second half of the
    # rows is about extinction.
    (stay, gain), (loss, keep) = np.concatenate([counts, counts[::-1, ::-1]], axis=2)
    low, high = np.log(1e-12 / waits[-1]), np.log(1e3 / waits[0])

    def likelihood(own: Floats, other: Floats) -> Floats:
        c, e = np.exp(own)[..., None], np.exp(other)[..., None]
        left = np.exp(-(c + e) * waits)
        moved = -np.expm1(-(c + e) * waits) / (c + e)
        terms = gain * np.log(c * moved) + loss * np.log(e * moved)
        terms += stay * np.log(left + e * moved) + keep * np.log(left + c * moved)
        return terms.sum(axis=-1)

    def profile(own: Floats) -> Floats:
        start = np.full(own.shape, low)
        return _peak(lambda other: likelihood(own, other), start, start - low + high + 16, 36)[1]

    grid = np.linspace(low, high, 40)
    heights = profile(np.tile(grid[:, None], len(gain)))
    top = (heights >= heights.max(axis=0) - _TIE).argmax(axis=0)
    best, height = _peak(profile, grid[np.maximum(top - 1, 0)], grid[np.minimum(top + 1, 39)], 28)
    inside, outside = np.array([best, best]), np.tile([[low], [high]], len(best))
    for _ in range(26):
        middle = (inside + outside) / 2
        fits = profile(middle) >= height - drop
        inside, outside = np.where(fits, middle, inside), np.where(fits, outside, middle)
    lower = np.where(heights[0] >= height - drop, 0, np.exp(inside[0]))
    upper = np.where(heights[-1] >= height - drop, np.inf, np.exp(inside[1]))
    # A rate is not fixed if an endless one fits as well, unless nothing speaks for any at all.
    estimate = np.where(heights[0] >= height - _TIE, 0, np.exp(best))
    estimate[heights[-1] >= height - 10 * _TIE] = np.nan
    estimate[(gain.sum(axis=1) == 0) & (keep.sum(axis=1) == 0) & (stay.sum(axis=1) > 0)] = 0
    estimate[(stay + gain).sum(axis=1) == 0] = np.nan
    first, second = np.split(np.column_stack([estimate, lower, upper]), 2)
    return np.column_stack([first, second, height[: len(first)], counts.sum(axis=(0, 1, 3))])


def _peak(
    function: Callable[[Floats], Floats], low: Floats, high: Floats, rounds: int
) -> tuple[Floats, Floats]:
    """Where many functions with one peak each are highest, and how high: a golden-section search.

    SciPy's bounded search takes one function at a time, and a fit needs thousands.
    """
    point = low + _GOLDEN * (high - low)
    near, far, height = high, low, function(point)  # the next probe lies toward `far`
    for _ in range(rounds):
        probe = far + _GOLDEN * (point - far)
        value = function(probe)
        better = (value > height) | ((value == height) & (probe < point))
        near, far = np.where(better, point, probe), np.where(better, far, near)
        point, height = np.where(better, probe, point), np.where(better, value, height)
    return point, height
