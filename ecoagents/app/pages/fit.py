"""The page that fits rates to surveys."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
import solara
import solara.lab

import ecoagents as eco
from ecoagents.app import jobs, parts
from ecoagents.app.data import Data, chosen
from ecoagents.app.files import Files
from ecoagents.app.findings import Findings
from ecoagents.app.pages.terms import formula, offered_terms
from ecoagents.app.script import Script
from ecoagents.app.visitor import kept
from ecoagents.app.workers import Progress
from ecoagents.data.errors import InputError, collected_warnings
from ecoagents.fitting.result import OccupancyFit

JOB, _KINDS = "estimates.csv", ("surveys", "sites", "distances", "web")
_MENUS = {
    "colonization": ("Colonization depends on", "The rate at which an empty site is gained"),
    "extinction": ("Extinction depends on", "The rate at which a population dies out"),
    "detection": ("Detection depends on", "The chance that a visit finds a population"),
    "initial": ("First presence depends on", "The chance of presence at the first survey"),
}
_SWITCHES = {
    "shared": ("Species share their rates", "For species with too few changes of their own"),
    "web": ("Link species by the food web", "A consumer needs its food, and may wipe it out"),
    "misses": ("Estimate detection", "With one visit a survey, it rests on the model alone"),
    "drop_missing": ("Leave out incomplete records", "Visits and sites that lack a covariate"),
}


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fit, with the script that made it, and its patches.

    Attributes:
        held: By patch, the number of species that is expected at the last survey.
    """

    fit: OccupancyFit
    script: Script
    patches: eco.PatchNetwork
    held: pd.Series


@dataclass(frozen=True)
class Offer:
    """What some surveys allow: by parameter its terms, and by switch whether it starts on."""

    species: tuple[str, ...]
    terms: dict[str, dict[str, str]]
    switches: dict[str, bool]

    @classmethod
    def of(cls, surveys: eco.Surveys, data: Data) -> "Offer":
        is_many, has_repeats = len(surveys.species) > 1, surveys.arrays.visits.number.any()
        switches = {"shared": False} if is_many else {}
        switches |= {"web": False} if is_many and "web" in data and "surveys" in data else {}
        switches |= {} if has_repeats else {"misses": False}
        terms = {parameter: offered_terms(surveys, parameter) for parameter in _MENUS}
        return cls(surveys.species, terms, switches | {"drop_missing": False})


def use_fitted() -> tuple[Fitted | None, list[str]]:
    """The visitor's latest fit and its cautions, unless its surveys have been replaced."""
    run = jobs.use_run(JOB)
    if run is None or run.ready is None or run.depends_on[0] != _data(run.depends_on[1]):
        return None, []
    return run.ready.value, run.ready.report.doubts


@solara.component
def FitPage() -> None:
    """Choose covariates, and see the estimates and their checks."""
    files, (fitted, _) = chosen(*_KINDS), use_fitted()
    reading = solara.lab.use_task(lambda: _offer(files), dependencies=[files])
    offer = (reading.value if reading.finished else None) or Offer((), {}, {})
    species, seed = kept("fit.species", list[str]()), kept("fit.seed", 1)
    switches = {name: kept(f"fit.{name}.{on}", on) for name, on in offer.switches.items()}
    options: dict[str, Any] = {name: switch.value for name, switch in switches.items()}
    controls = [Files(*_KINDS)]
    if len(offer.species) > 1:
        controls.append(parts.Several("Species", species, offer.species, "With none, all of them"))
    controls += [parts.Check(_SWITCHES[n][0], own, _SWITCHES[n][1]) for n, own in switches.items()]
    for name, offered in offer.terms.items():
        if offered and (name != "detection" or options.get("misses", True)):
            terms, (label, meaning) = kept(f"fit.{name}", list[str]()), _MENUS[name]
            controls.append(parts.Several(label, terms, [*offered], meaning).key(name))
            options[name] = formula(terms.value, offered)
    options["species"] = [name for name in species.value if name in offer.species]
    options = {name: value for name, value in options.items() if value}
    data = _data(options)
    shown = []
    if "surveys" not in data:
        shown.append(parts.Help("Until you upload surveys, these are synthetic visits to ponds."))
    if reading.finished:
        work = partial(_fit, data, options, seed.value)
        shown.append(jobs.Job(work, [data, options, seed.value], JOB, button="Fit").key(JOB))
    if fitted is not None:
        with solara.Link("/forecast") as link:
            parts.Button("Forecast from this fit", icon_name="mdi-arrow-right")
        shown.insert(0, link)
    page = parts.Page(
        "How fast are sites colonized and lost, and what does that depend on? The fit allows for "
        "missed populations, and is checked against simulations and against surveys that it "
        "hasn't seen. Rates are per unit of the surveys' time: per year, if those are years.",
        [*controls, parts.Seed(seed)],
        children=shown,
    )
    solara.Div(children=[page], classes=["eco-form"])


def _data(options: dict[str, Any]) -> Data:
    return chosen(*(kind for kind in _KINDS if kind != "web" or "web" in options))


def _surveys(script: Script, data: Data) -> eco.Surveys:
    if "surveys" in data:
        return data.read(script, "surveys")
    return script.let("surveys", eco.examples.synthetic_visits)


def _offer(data: Data) -> Offer | None:
    try:
        with collected_warnings():
            return Offer.of(_surveys(Script(), data), data)
    except InputError:
        return None  # the file's own place gives the message


def _fit(
    data: Data, options: dict[str, Any], seed: int, script: Script, progress: Progress
) -> Findings:
    surveys, given = _surveys(script, data), dict(options)
    if "species" in given:
        surveys = script.let("surveys", surveys.select, species=given.pop("species"))
    if "web" in given:
        given["web"] = data.read(script, "web")
    if given.pop("misses", False):
        given.setdefault("detection", "~ 1")
    fitting = progress.part("Fitting", 0, 0.5)
    fit = script.let("fit", eco.fit_occupancy, surveys, **given, progress=fitting)
    before = script.copy()
    check = script.let("check", fit.check, rng=seed, progress=progress.part("Checking", 0.5, 1))
    report = script.let("report", eco.make_report, check)
    held = fit.presence.loc[fit.surveys.names[-1]].sum(axis=1)
    fitted = Fitted(fit, before, fit.model(rng=0).network, held)
    return Findings(report, fit.estimates, "fit.estimates", fitted)
