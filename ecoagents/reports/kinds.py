"""Which function reports on each kind of result."""

import inspect
import typing
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from ecoagents import results
from ecoagents.data import checks
from ecoagents.data.errors import InputError, collected_warnings, unknown
from ecoagents.data.food_web import FoodWeb
from ecoagents.io.text import PathLike
from ecoagents.reports import (
    connectivity,
    experiments,
    invasion,
    metacommunity,
    ponds,
    runs,
    seno,
    seno_analyses,
    seno_whole,
    snim,
    web,
)
from ecoagents.reports.folder import write_folder
from ecoagents.reports.report import Report

# Each function takes the result, and by keyword whatever else may be shown with it.
KINDS: dict[type, Callable[..., Report]] = {
    FoodWeb: web.food_web,
    results.RunResult: runs.any_run,
    results.SENOResult: seno.run,
    results.ExactResult: seno.exact,
    results.MetacommunityResult: metacommunity.run,
    results.RemovalEffects: seno_analyses.removals,
    results.Subnetworks: seno_analyses.communities,
    results.Associations: seno_analyses.associations,
    results.SpeciesArea: seno_analyses.species_area,
    results.HalfRichness: seno_analyses.half_richness,
    results.Robustness: seno_analyses.robustness,
    results.Scale: seno_whole.one_scale,
    results.SENOReport: seno_whole.every_analysis,
    results.SNIMResult: snim.run,
    results.MeanField: snim.solution,
    results.FixedPoint: snim.rest,
    results.PondResult: ponds.run,
    results.RuleComparison: ponds.rules,
    results.RateFit: ponds.fitted_rates,
    results.InvasionImpact: invasion.impact,
    results.ResolutionComparison: invasion.resolutions,
    results.ConnectivityFit: connectivity.one_fit,
    results.NetworkComparison: connectivity.networks,
    results.CrossValidation: connectivity.cross_validation,
    pd.DataFrame: experiments.sweep,
}


def make_report(result: object, **more: Any) -> Report:
    """What a command says of a result: to print, show in a notebook, or pass to `write_report`.

    The report has the `question`, the `inputs` by label, lists of `findings`, `cautions` and
    `warnings`, and `to_json()`, which gives what ``--json`` prints.

    Args:
        result: Any method's result, an experiment's table, or a `FoodWeb`.
        more: What the commands show beside a result. A `SENOResult` takes `timeline`; a
            `SNIMResult` `mean_field` and `fixed_point`; a `RuleComparison` `surveys` and `rates`;
            an invasion's result `web` and `clusters`; a `NetworkComparison` `patches`,
            `movements`, `fits`, `aic` and `validation`; and an experiment's table `failed`,
            and `censored` as for `summarize`.
    """
    make = next((KINDS[kind] for kind in type(result).__mro__ if kind in KINDS), None)
    if make is None:
        raise InputError(
            f"There is no report on a {type(result).__name__}. Give a result, such as that of "
            "model.run(...) or of an analysis, the table of an Experiment, or a FoodWeb."
        )
    _check_options(make, more, type(result).__name__)
    with collected_warnings() as raised:
        report = make(result, **more)
    return replace(report, warnings=[*report.warnings, *raised])


def write_report(report: object, folder: PathLike) -> None:
    """Write the self-contained page report.html, with the tables as CSV and the figures as PNG.

    The folder is written whole or not at all. It replaces an earlier report there, and no other
    file.

    Args:
        report: Any method's result, an experiment's table, a `FoodWeb`, or what `make_report` gave.
    """
    write_folder(report if isinstance(report, Report) else make_report(report), folder)


def _check_options(make: Callable[..., Report], given: dict[str, Any], kind: str) -> None:
    options = list(inspect.signature(make).parameters.values())[1:]
    types = {option.name: option.annotation for option in options}
    for name, value in given.items():
        if name not in types:
            raise unknown("option", name, types, f"the report on a {kind}")
        if not any(map(typing.get_origin, typing.get_args(types[name]))):
            checks.instance(value, types[name], name)
