"""`fit_occupancy`, and the comparison of its fits."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ecoagents.core.progress import Progress, progress_bar
from ecoagents.data import checks
from ecoagents.data.errors import InputError, listing, warn
from ecoagents.data.food_web import FoodWeb
from ecoagents.data.provenance import Provenance
from ecoagents.data.surveys import Surveys
from ecoagents.fitting.checking import STATISTICS, observed_counts
from ecoagents.fitting.estimates import Estimates, as_table, doubt_sentences, estimate
from ecoagents.fitting.likelihood import Likelihood, separate
from ecoagents.fitting.maximum import Maximum, maximize
from ecoagents.fitting.predictors import make_predictors
from ecoagents.fitting.preparing import prepare
from ecoagents.fitting.result import OccupancyFit, study_of
from ecoagents.fitting.study import ALL, PARAMETERS, Study

_Rule = str | float | Mapping[str, str | float] | None
_MOVES_A_SECOND = 2e7  # of `linked_species`, for each site and survey, on a laptop's core


def fit_occupancy(
    surveys: Surveys,
    *,
    web: FoodWeb | None = None,
    colonization: _Rule = None,
    extinction: _Rule = None,
    detection: _Rule = None,
    initial: _Rule = None,
    consumer_effect: str | float | Mapping[tuple[str, str], float] | None = None,
    shared: bool | str | Iterable[str] = False,
    traits: pd.DataFrame | Mapping[str, Any] | None = None,
    start: float | None = None,
    drop_missing: bool = False,
    progress: Progress = False,
) -> OccupancyFit:
    """Rates of colonization and extinction from surveys that may miss what is there.

    It maximizes the exact likelihood of separate sites in continuous time, so surveys may be
    uneven and visits missing. For one species at even intervals, that is the dynamic occupancy
    model of MacKenzie et al. (2003). For species s at a site::

        gain = colonization_s                             if it is basal or has a resource there
        loss = extinction_s + Σ consumer_effect           over its consumers there; then the cascade
        P(seen on a visit) = detection_s                  if it is there

    `colonization`, `extinction`, `detection` and `initial` (the chance of presence at the start)
    each take a formula in R's style, a number that fixes the value, or a mapping of either by
    species. Left out, each is a constant to estimate; but without repeat visits, detection is 1.

    Args:
        web: Who eats whom. Without it, the species are unlinked. Linked ones may form at most
            1,024 communities, which allows any 10 species.
        consumer_effect: "shared" for one estimate (the default), "by link", or the fixed number or
            mapping of `Rates`.
        shared: The parameters that all species share, or True for all four. Their formulas may
            name `species` and its `traits`.
        traits: Of the species, in a table indexed by them. Left out, those of the web.
        start: The time at which `initial` holds, if that isn't the first survey's. A defaunated
            island has ``initial=0, start=0``. Earlier surveys are left out.
        drop_missing: Leave out the visits and sites that lack a covariate, in place of an error.

    >>> import ecoagents as eco
    >>> surveys = eco.examples.synthetic_visits().select(species=["frog"])
    >>> fit = fit_occupancy(surveys, extinction="~ log(area)", detection="~ day + I(day^2)")
    >>> bool(fit.estimates.loc[("frog", "extinction:log(area)"), "high"] < 0)
    True
    """
    given = dict(zip(PARAMETERS, (colonization, extinction, detection, initial), strict=True))
    study, notes = prepare(
        surveys,
        web,
        given,
        consumer_effect=consumer_effect,
        shared=shared,
        traits=traits,
        start=start,
        drop_missing=drop_missing,
    )
    likelihoods = [Likelihood(study, part) for part in separate(study, make_predictors(study))]
    _warn_if_long(likelihoods)
    parts, found = [], Estimates({}, {}, {})
    with progress_bar("Fitting", progress) as report:
        for done, likelihood in enumerate(likelihoods):

            def advance(share: float, done: int = done) -> None:
                report((done + share) / len(likelihoods))

            best = maximize(likelihood, lambda share: advance(0.3 * share))
            best, own = estimate(best, lambda share: advance(0.3 + 0.7 * share))
            parts.append(best)
            found = Estimates(
                found.rows | own.rows, found.typical | own.typical, found.doubts | own.doubts
            )
    notes += _doubts(study, parts) + doubt_sentences(found.doubts, len(study.species) == 1)
    for note in notes:
        warn(note)
    return OccupancyFit(
        as_table(found.rows, study.species),
        as_table(found.typical, study.species),
        -sum(part.value for part in parts),
        all(part.has_converged for part in parts),
        tuple(notes),
        Provenance("fit_occupancy", _described(study)),
        study,
        parts,
    )


def compare_fits(fits: Mapping[str, OccupancyFit]) -> pd.DataFrame:
    """Fits to the same records by name, best first.

    The columns are `parameters`, `log_likelihood`, `aic`, its `difference` from the lowest, and
    Akaike's `weight`.
    """
    checks.instance(fits, Mapping, "fits", "Name each: {'constant': one, 'by area': other}.")
    named = dict(zip(checks.names(fits, "fit"), fits.values(), strict=True))
    if not named:
        raise InputError("Give at least one fit to compare.")
    marks = {
        name: study_of(checks.instance(fit, OccupancyFit, f"The fit {name!r}"))[0].records_mark
        for name, fit in named.items()
    }
    if others := [name for name, mark in marks.items() if mark != next(iter(marks.values()))]:
        raise InputError(
            f"{listing(others)} and {next(iter(marks))!r} were fitted to different records, so "
            "their AIC can't be compared. Give all the same species, sites and visits, as "
            "fit.surveys has those that one fit kept. Fix detection at 1 in all, or in none."
        )
    if failed := [name for name, fit in named.items() if not fit.converged]:
        warn(f"{listing(failed)} didn't converge, so the AIC may be too high.")
    table = pd.DataFrame(
        [(len(fit.estimates), fit.log_likelihood, fit.aic) for fit in named.values()],
        pd.Index(list(named), name="fit"),
        ["parameters", "log_likelihood", "aic"],
    ).sort_values("aic", kind="stable")
    table["difference"] = table["aic"] - table["aic"].min()
    weights = np.exp(-table["difference"] / 2)
    return table.assign(weight=weights / weights.sum())


def _warn_if_long(likelihoods: Sequence[Likelihood]) -> None:
    seconds = 0.0
    for likelihood in likelihoods:
        for group in likelihood.groups:
            if group.chain is not None and not group.is_alike:
                moves = len(group.chain.target) * group.cells[..., 0].size
                seconds += 20 * len(likelihood.keys) * moves / _MOVES_A_SECOND
    if seconds > 600:
        warn(
            f"This fit will take roughly {seconds / 60:.0f} minutes. Fewer linked species, sites "
            "or parameters are faster, and so are rates without covariates of the sites."
        )


def _doubts(study: Study, parts: Sequence[Maximum]) -> list[str]:
    species, said = study.surveys.arrays.species, []
    if failed := [species[s] for p in parts if not p.has_converged for s in p.likelihood.species]:
        said.append(
            f"The fit didn't converge for {listing(failed, 4)}, so its estimates and intervals may "
            "be wrong. Try a model with fewer parameters."
        )
    if (pooled := study.is_certain & (study.disagreements > 0)).any():
        said.append(
            f"Detection is fixed at 1, but repeat visits disagree on {listing(species[pooled], 4)} "
            f"in {study.disagreements[pooled].sum():,} surveys of a site. The visits are pooled, "
            "and misses count as losses, so the rates are likely too high."
        )
    is_single = study.counts[0].max(axis=(0, 2)) < 2
    estimated = np.zeros(len(species), bool)
    for claim in study.claims:
        if claim.parameter == "detection" and isinstance(claim.rule, str):
            estimated[study.members(claim)] = is_single[study.members(claim)].all()
    if estimated.any():
        said.append(
            f"There are no repeat visits for {listing(species[estimated], 4)}, so detection rests "
            "on the model alone: a short absence passes for a miss, and so do differences among "
            "sites. Compare with a fit that fixes it."
        )
    changes = observed_counts(study, study.surveys.arrays.visits.states)[:, :, -1]
    kinds = {"colonization": STATISTICS.index("gains"), "extinction": STATISTICS.index("losses")}
    scant = {
        one.claim.owner: None
        for part in parts
        for one in part.likelihood.predictors
        if one.claim.parameter in kinds
        and changes[one.members, kinds[one.claim.parameter]].sum() < 10 * one.size
    }
    if scant:
        who = "the species" if ALL in scant else listing(scant, 4)
        said.append(
            f"The surveys show fewer than 10 gains or losses of {who} for each coefficient of that "
            "rate, so the intervals may be too narrow. Use fewer terms, or share the rates."
        )
    if capped := [species[s] for part in parts for s in part.capped_species()]:
        said.append(
            f"At some sites a rate of {listing(capped, 4)} is far faster than the surveys can "
            "follow, and was capped there. Don't rely on its estimates: use fewer terms."
        )
    return said


def _described(study: Study) -> dict[str, Any]:
    rules: dict[str, dict[str, Any]] = {}
    for claim in study.claims:
        rules.setdefault(claim.label, {})[claim.owner] = claim.rule
    web = {"web": study.web.arrays.description} if study.links else {}
    surveys = study.surveys.arrays.description | {"visits": study.records_mark}
    return {"surveys": surveys, **web, "method": "likelihood", "start": study.start, "rules": rules}
