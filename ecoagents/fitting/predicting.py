"""What follows from a fit: its rates at other covariates, and its occupancy through time."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ecoagents.data import checks, limits
from ecoagents.data.checks import Floats
from ecoagents.data.errors import InputError, listing, unknown, warn
from ecoagents.data.visits import GAP, PRESENT
from ecoagents.fitting.estimates import natural_row
from ecoagents.fitting.likelihood import Likelihood
from ecoagents.fitting.maximum import Maximum
from ecoagents.fitting.optimizing import Z
from ecoagents.fitting.predictors import Design, Predictor
from ecoagents.fitting.study import ALL, PARAMETERS, Study

TRANSITIONS = ("gain", "loss")
_RATES = ("colonization", "extinction")
_LIMITS = ["estimate", "low", "high"]
At: TypeAlias = str | Mapping[str, Any] | pd.DataFrame | None


def predict(
    study: Study,
    parts: Sequence[Maximum],
    parameter: str,
    at: At,
    species: str | None,
    interval: float,
) -> pd.DataFrame:
    """As `OccupancyFit.predict`."""
    checks.choice(parameter, "parameter", PARAMETERS + TRANSITIONS)
    if species is not None and (species := checks.name(species, "species")) not in (
        *study.species,
        ALL,
    ):
        raise unknown("species", species, study.species)
    cases = [
        (part, owner, numbers)
        for part in parts
        for owner, numbers in _cases(part, _RATES if parameter in TRANSITIONS else (parameter,))
        if species in (None, owner) or owner == ALL
    ]
    cases = list({owner: (part, owner, numbers) for part, owner, numbers in cases}.values())
    designs = [part.likelihood.predictors[n].design for part, _, numbers in cases for n in numbers]
    table = _rows(at, designs, parameter)
    if isinstance(at, str):  # a level line for the other species would pass for a finding
        cases = [
            (part, owner, numbers)
            for part, owner, numbers in cases
            if any(at in part.likelihood.predictors[n].claim.columns for n in numbers)
        ]
    pieces = []
    for part, owner, numbers in cases:
        predictors = [part.likelihood.predictors[number] for number in numbers]
        rows = [_directions(one.design, table, owner) for one in predictors]
        if parameter in TRANSITIONS:
            values = _transitions(part, numbers, rows, TRANSITIONS.index(parameter), interval)
        elif predictors[0].size:
            values = [
                natural_row(predictors[0], part.profile(numbers[0], row))[:3] for row in rows[0]
            ]
        else:
            values = [[predictors[0].claim.rule] * 3] * len(table)
        piece = table.assign(**dict(zip(_LIMITS, np.array(values, float).T, strict=True)))
        pieces.append(
            piece.set_axis(
                pd.Index([owner] * len(table), name=None if "species" in table else "species")
            )
        )
    return pd.concat(pieces)


def _cases(part: Maximum, parameters: Sequence[str]) -> Iterator[tuple[str, list[int]]]:
    """Each owner of these parameters, with the numbers of their predictors."""
    numbers = {
        (p.claim.owner, p.claim.parameter): n for n, p in enumerate(part.likelihood.predictors)
    }
    owners = dict.fromkeys(owner for owner, parameter in numbers if parameter in parameters)
    for owner in [owner for owner in owners if owner != ALL] or owners:
        yield owner, [numbers.get((owner, p), numbers.get((ALL, p), -1)) for p in parameters]


def _rows(at: At, designs: Sequence[Design], parameter: str) -> pd.DataFrame:
    levels = {name: values for design in designs for name, values in design.levels.items()}
    ranges = {name: ends for design in designs for name, ends in design.ranges.items()}
    if at is None:
        return pd.DataFrame(index=[0])
    checks.instance(at, str | Mapping | pd.DataFrame, "at", "Write {'area': [1, 2, 5]}.")
    for name in [at] if isinstance(at, str) else at:
        if name not in levels | ranges and not isinstance(at, pd.DataFrame):
            raise unknown("covariate", name, levels | ranges, f"the formula of {parameter}")
    if isinstance(at, str):
        return pd.DataFrame(
            {
                at: levels[at]
                if at in levels
                else next(d.grid(at) for d in designs if at in d.ranges)
            }
        )
    try:
        table = pd.DataFrame(
            at if isinstance(at, pd.DataFrame) or any(map(np.ndim, at.values())) else [at]
        )
    except ValueError:
        raise InputError("Give each covariate one value, or lists of the same length.") from None
    if table.empty or not table.columns.isin([*levels, *ranges]).any():
        raise InputError(
            f"at needs values of what {parameter} depends on: "
            f"{listing(levels | ranges) or 'nothing'}."
        )
    limits.check_limit(len(table), 10_000, "rows to predict", "Predict on a coarser grid.")
    check_values(table, levels, ranges)
    return table.reset_index(drop=True)


def check_values(
    table: pd.DataFrame,
    levels: Mapping[str, Sequence[str]],
    ranges: Mapping[str, tuple[float, float]],
) -> None:
    """Refuse a level that the fit never met, and warn of numbers beyond those that it did."""
    for name in table.columns.intersection(list(levels)):
        for value in table[name].dropna().unique().tolist():
            if checks.name(value, "level") not in levels[name]:
                raise unknown("level", value, levels[name], name)
    for name in table.columns.intersection(list(ranges)):
        values, (low, high) = pd.to_numeric(table[name], errors="coerce"), ranges[name]
        if ((values < low) | (values > high)).any():
            warn(f"The surveys had {name} from {low:.4g} to {high:.4g} only, so this extrapolates.")


def _directions(design: Design, table: pd.DataFrame, owner: str) -> Floats:
    usual = design.typical | ({} if owner == ALL else {"species": owner})
    whole = table.assign(**{name: value for name, value in usual.items() if name not in table})
    return design.directions(whole, "the values to predict at")


def _transitions(
    part: Maximum, numbers: list[int], rows: list[Floats], which: int, interval: float
) -> Any:
    likelihood = part.likelihood
    shifts = np.vstack([0 * part.point, part.spread(np.random.default_rng(0), 4000)])
    coefficients = likelihood.coefficients(part.within(part.point + shifts))
    rates = []
    for number, row in zip(numbers, rows, strict=True):
        one = likelihood.predictors[number]
        own = own_coefficients(likelihood, number, coefficients)
        rates.append(np.minimum(one.natural(own @ row.T), 1e100))
    total = np.maximum(rates[0] + rates[1], 1e-300)
    chances = rates[which] * -np.expm1(-total * interval) / total
    return np.column_stack([chances[0], *np.quantile(chances[1:], [0.025, 0.975], axis=0)])


def own_coefficients(likelihood: Likelihood, number: int, coefficients: Floats) -> Floats:
    """Along the last axis, those of one predictor. A fixed one has its intercept."""
    one: Predictor = likelihood.predictors[number]
    if one.size:
        return coefficients[..., likelihood.firsts[number] : likelihood.firsts[number + 1]]
    return np.full((*coefficients.shape[:-1], 1), one.linear(float(one.claim.rule)))


def presence(study: Study, parts: Sequence[Maximum]) -> Floats:
    """Survey × species × site, at the estimates."""
    chances = np.zeros(study.surveys.arrays.states.shape)
    for part in parts:
        part.likelihood.fill_presence(part.point, chances)
    return chances


def occupancy(study: Study, parts: Sequence[Maximum], draws: int = 40) -> pd.DataFrame:
    """As `OccupancyFit.occupancy`. Its variance is that between draws, plus that within one."""
    arrays, rng = study.surveys.arrays, np.random.default_rng(0)
    chances, sites, moments = np.zeros(arrays.states.shape), len(arrays.sites), []
    for _ in range(draws):
        for part in parts:
            part.likelihood.fill_presence(part.draw(rng), chances)
        moments.append([chances.sum(axis=2), (chances * (1 - chances)).sum(axis=2)])
    for part in parts:
        blind = Likelihood(study, part.likelihood.predictors, surveys=0)
        blind.fill_presence(part.point, chances)
    centre, (counts, within) = presence(study, parts).sum(axis=2), np.swapaxes(moments, 0, 1)
    half = Z * np.sqrt(((counts - centre) ** 2 + within).mean(axis=0))
    seen, surveyed = (arrays.states == PRESENT).sum(axis=2), (arrays.states != GAP).sum(axis=2)
    columns = {
        "seen": seen / np.where(surveyed > 0, surveyed, np.nan),
        "estimate": centre / sites,
        "low": np.clip(np.round(centre - half), seen, centre) / sites,
        "high": np.clip(np.round(centre + half), centre, sites) / sites,
        "projected": chances.mean(axis=2),
    }
    index = pd.MultiIndex.from_product([study.species, arrays.names], names=["species", "survey"])
    return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index)
