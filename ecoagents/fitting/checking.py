"""Does a fit look like the surveys, and does it forecast better than simple rules?"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ecoagents.data import limits
from ecoagents.data.checks import Floats, Integers
from ecoagents.data.errors import listing
from ecoagents.data.visits import ABSENT, GAP, PRESENT, States
from ecoagents.fitting.likelihood import Likelihood
from ecoagents.fitting.maximum import Maximum, maximize
from ecoagents.fitting.simulating import Rng, simulate_visits
from ecoagents.fitting.study import ALL, Study

STATISTICS = ("occupancy", "gains", "losses", "detections", "returns", "new sites")
_COUNTED = ("presences", *STATISTICS[1:])
RULES = ("fit", "no change", "past mean")
Report = Callable[[float], None]


def simulate(study: Study, parts: Sequence[Maximum], rng: Rng) -> States:
    """Visit × species states, at the estimates."""
    states = np.empty(study.surveys.arrays.visits.states.shape, np.int8)
    for part in parts:
        states[:, part.likelihood.species] = simulate_visits(part.likelihood, part.values, rng)
    return states


def beside_simulations(
    study: Study, parts: Sequence[Maximum], replicates: int, rng: Rng, report: Report
) -> tuple[pd.DataFrame, list[str]]:
    """Each statistic as observed and as simulated, and sentences on those that differ."""
    arrays = study.surveys.arrays
    owners = [*study.species, ALL][: None if len(study.species) > 1 else 1]
    size = replicates * len(STATISTICS) * len(owners) * (len(arrays.names) + 1)
    limits.check_limit(size, 4 * limits.PAIRS, "simulated counts", "Ask for fewer replicates.")
    observed, runs = observed_counts(study, arrays.visits.states)[: len(owners)], []
    for done in range(replicates):
        runs.append(observed_counts(study, simulate(study, parts, rng))[: len(owners)])
        report((done + 1) / replicates)
    simulated = np.array(runs)
    low, high = (
        np.quantile(simulated, 0.025, 0, method="lower"),
        np.quantile(simulated, 0.975, 0, method="higher"),
    )
    table = np.stack([observed, simulated.mean(axis=0), low, high], axis=-1)
    surveyed = _with_totals((arrays.states != GAP).sum(axis=2).T[:, None])[: len(owners), 0]
    table[:, 0] /= np.where(surveyed > 0, surveyed, np.nan)[..., None]
    index = pd.MultiIndex.from_product(
        [owners, STATISTICS, [*arrays.names, ALL]], names=["species", "statistic", "survey"]
    )
    frame = pd.DataFrame(table.reshape(-1, 4), index, ["observed", "estimate", "low", "high"])
    totals = simulated[..., -1]
    excess = (observed[..., -1] - totals.mean(axis=0)) / np.maximum(totals.std(axis=0), 1)
    return frame, list(_misfits(study, excess, _is_uneven(observed, simulated)))


def _is_uneven(observed: Integers, simulated: Integers) -> Any:
    """For each species, whether its surveys stray further from their means than simulated ones do.

    Gains and losses count together, and so do occupancy and detections. A chi-square of the same
    mean and variance as the simulated sums of squares gives the tail.
    """
    runs = np.concatenate([observed[None], simulated])[..., :-1]
    squares = ((runs - runs.mean(axis=0)) ** 2 / (runs.var(axis=0) + 0.5)).sum(axis=-1)
    sums = np.stack([squares[..., 1] + squares[..., 2], squares[..., 0] + squares[..., 3]], axis=-1)
    mean = sums[1:].mean(axis=0) + 1e-9
    scale = (sums[1:].var(axis=0) + 1e-9) / (2 * mean)
    is_far = special.chdtrc(mean / scale, sums[0] / scale) < 0.01 / len(observed)
    return (is_far & (sums[0] > np.quantile(sums[1:], 0.99, axis=0))).any(axis=1)


def observed_counts(study: Study, visits: States) -> Integers:
    """Species × statistic × survey. A change is counted from a site's last survey, however old."""
    arrays = study.surveys.arrays
    shape, at = arrays.states.shape, arrays.visits
    cells = (at.survey[:, None] * shape[1] + np.arange(shape[1])) * shape[2] + at.site[:, None]
    found = np.bincount(cells[visits == PRESENT], minlength=arrays.states.size).reshape(shape)
    found = np.where(study.is_certain[:, None], found > 0, found)
    last, ever = np.full(shape[1:], GAP), np.zeros(shape[1:], bool)
    counts = []
    for hits, is_surveyed in zip(found, arrays.states != GAP, strict=True):
        seen = hits > 0
        lost = is_surveyed & ~seen & (last == PRESENT)
        gained = seen & (last == ABSENT)
        events = seen, gained, lost, hits, gained & ever, seen & ~ever
        counts.append([x.sum(axis=1) for x in events])
        last, ever = np.where(is_surveyed, seen, last), ever | seen
    return _with_totals(np.array(counts).T)


def _with_totals(counts: Integers) -> Integers:
    """With a last row for all species, and a last column for all surveys."""
    counts = np.concatenate([counts, counts.sum(axis=0, keepdims=True)])
    return np.concatenate([counts, counts.sum(axis=2, keepdims=True)], axis=2).astype(np.int32)


def _misfits(study: Study, excess: Floats, is_uneven: Any) -> Iterator[str]:
    """`excess` is each total's distance from its simulated mean, in standard deviations."""
    species, count = study.species, len(study.species)

    def who(flags: Any) -> str:
        names = [name for name, flag in zip(species, flags, strict=False) if flag]
        return listing(names, 4) if names else "the species together" if flags.any() else ""

    is_off = np.abs(excess) > -special.ndtri(0.002 / count)
    faithfulness = excess[:, -2:] * [1, -1]  # many returns, and few new sites
    is_patchy = faithfulness.max(axis=1) > -special.ndtri(0.01 / count)
    is_shared = any(c.owner == ALL and c.parameter != "consumer_effect" for c in study.claims)
    if count > 1 and is_shared and is_off[:-1].any():
        yield (
            f"The species differ more than the shared parameters allow: {who(is_off.any(1))} "
            "stand out. The estimates are averages, whose intervals are too narrow. Give the "
            "formulas the species' traits, or share fewer parameters."
        )
        is_off[:-1] = is_patchy[:-1] = is_uneven[:-1] = False
    if names := who(is_patchy):
        yield (
            f"The same sites hold {names} more faithfully than in the simulations: sites differ in "
            "ways that the formulas miss. Forecasts will spread the species too evenly. Add traits "
            "of the sites."
        )
    if names := who(is_uneven):
        yield (
            f"For {names}, the surveys vary more than their simulations: there are good and "
            "bad periods, or a trend, that the formulas miss. The intervals and forecasts are then "
            "too narrow. Add covariates of the periods, or the term survey or time."
        )
    is_off[:, -2:] &= faithfulness < 0  # the other side has been told
    for flags, word in ((is_off & (excess < 0), "fewer"), (is_off & (excess > 0), "more")):
        cases = [
            f"{name} ({who(f)})" for name, f in zip(_COUNTED, flags.T, strict=False) if f.any()
        ]
        if cases:
            yield f"The surveys have far {word} {', '.join(cases)} than their simulations."


def withheld_scores(
    study: Study, parts: Sequence[Maximum], withhold: int, rng: Rng, report: Report
) -> pd.DataFrame:
    """Brier scores of a fit to the earlier surveys alone, by species and withheld survey."""
    arrays = study.surveys.arrays
    kept, chances = len(arrays.names) - withhold, np.zeros(arrays.states.shape)
    for done, part in enumerate(parts):
        likelihood = Likelihood(study, part.likelihood.predictors, kept)
        chances.reshape(-1)[likelihood.cells] = _chance_of_finding(maximize(likelihood), rng)
        report((done + 1) / len(parts))
    past, later = arrays.states[:kept], arrays.states[kept:]
    times = (past != GAP).sum(axis=0)
    latest = np.take_along_axis(past, kept - 1 - (past != GAP)[::-1].argmax(axis=0)[None], axis=0)
    forecasts = chances[kept:], latest, (past == PRESENT).sum(axis=0) / np.maximum(times, 1)
    counted = (later != GAP) & (times > 0)
    values = [1, later, chances[kept:], *((forecast - later) ** 2.0 for forecast in forecasts)]
    sums = np.array([(value * counted).sum(axis=2).T for value in values], float)
    sums = np.concatenate([sums, sums.sum(axis=2, keepdims=True)], axis=2)
    sums = np.concatenate([sums, sums.sum(axis=1, keepdims=True)], axis=1)
    index = pd.MultiIndex.from_product(
        [[*study.species, ALL], [*arrays.names[kept:], ALL]], names=["species", "survey"]
    )
    table = pd.DataFrame(
        sums.reshape(len(values), -1).T, index, ["records", "observed", "forecast", *RULES]
    )
    table = table[table["records"] > 0].astype({"records": int})
    table.iloc[:, 1:] = table.iloc[:, 1:].div(table["records"], axis=0)
    return table if len(study.species) > 1 else table.drop(ALL, level="species", errors="ignore")


def _chance_of_finding(best: Maximum, rng: Rng) -> Floats:
    """By cell. An effect of each survey can't be known ahead, so earlier ones are resampled."""
    likelihood, kept = best.likelihood, best.likelihood.surveys
    visits = likelihood.study.surveys.arrays.visits
    looked = visits.states[:, likelihood.species] != GAP
    by_survey = {p.claim.parameter for p in likelihood.predictors if "survey" in p.claim.columns}
    own = [group.rates.copy() for group in likelihood.groups]
    rounds, chances = 30 if by_survey else 1, np.zeros(len(likelihood.cells))
    for _ in range(rounds):
        earlier = rng.integers(1, kept, len(likelihood.study.gaps) - kept)
        for group, rates in zip(likelihood.groups, own, strict=True):
            for kind, name in enumerate(("colonization", "extinction")):
                if name in by_survey:
                    group.rates[:, kept:, kind] = rates[:, earlier, kind]
        detection = best.values[likelihood.visit_values]
        if "detection" in by_survey:
            is_past = visits.survey < kept
            detection[~is_past] = detection[rng.choice(np.flatnonzero(is_past), (~is_past).sum())]
        missed = np.ones(len(chances))
        np.multiply.at(missed, likelihood.visit_cells[looked], 1 - detection[looked])
        chances += likelihood.run(likelihood.linear(best.point)).presence * (1 - missed) / rounds
    return chances
