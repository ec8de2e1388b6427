"""`ecoagents fit`."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

import ecoagents as eco
from ecoagents.cli import options
from ecoagents.cli.groups import Consumers, refuse_unused, with_groups
from ecoagents.cli.printing import show
from ecoagents.cli.record_input import SurveyInput
from ecoagents.data.errors import InputError

_EXAMPLE = {
    "colonization": {"newt": "~ shade"},
    "extinction": {"frog": "~ log(area)", "toad": "~ rain"},
    "detection": {"frog": "~ day + I(day^2)"},
}


def _rule(what: str) -> Any:
    return typer.Option(metavar="FORMULA", help=what)


@with_groups
def command(
    source: SurveyInput,
    colonization: Annotated[
        list[str] | None,
        _rule("As '~ log(area) + habitat', or a number. Repeat frog='~ depth' for single species."),
    ] = None,
    extinction: Annotated[list[str] | None, _rule("Likewise.")] = None,
    detection: Annotated[
        list[str] | None, _rule("Likewise. [default: estimated if visits are repeated, else 1]")
    ] = None,
    initial: Annotated[
        list[str] | None, _rule("Likewise, the chance of presence at first.")
    ] = None,
    start: Annotated[
        float | None, typer.Option(metavar="TIME", help="Of --initial. [default: the first survey]")
    ] = None,
    web: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A food web. Left out, species are unlinked."),
    ] = None,
    consumers: Consumers = None,
    consumer_effect: Annotated[
        str | None, typer.Option(metavar="WORD", help="shared, 'by link', or a number.")
    ] = None,
    shared: Annotated[
        list[str] | None,
        typer.Option(metavar="PARAMETER", help="One that all species share, or all. Repeatable."),
    ] = None,
    traits: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Of the species, for shared parameters.")
    ] = None,
    drop_missing: Annotated[
        bool, typer.Option("--drop-missing", help="Leave out visits and sites without a covariate.")
    ] = False,
    withhold: Annotated[
        int | None, typer.Option(help="Last surveys to forecast, as a check. [default: a fifth]")
    ] = None,
    replicates: Annotated[int, typer.Option(help="Simulations of the visits, as a check.")] = 200,
    compare: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="An earlier fit, to compare by AIC. Repeatable."),
    ] = None,
    seed: options.Seed = None,
    json: options.Json = False,
    out: options.Out = None,
    figures: options.Figures = "png",
) -> None:
    """How fast are sites colonized and lost?

    It fits the rates to surveys that may miss what is there, and checks the fit. The commands
    forecast and plan take its --out folder.
    """
    from ecoagents.data import checks
    from ecoagents.data.seeds import resolve_seed
    from ecoagents.io.webs.nodes import read_traits

    surveys, seed = source.read(eco.examples.synthetic_visits), resolve_seed(seed)
    given = {"colonization": colonization, "extinction": extinction, "detection": detection}
    rules = {
        name: _rules(name, texts, surveys.species)
        for name, texts in (given | {"initial": initial}).items()
        if texts
    }
    if not (source.files or rules or source.species or shared):
        rules = _EXAMPLE
    if web is None:
        refuse_unused("without --web", consumers=consumers, consumer_effect=consumer_effect)
    if not shared:
        refuse_unused("without --shared", traits=traits)
    checks.whole(replicates, "--replicates", low=20, high=100_000)
    checks.whole(withhold or 0, "--withhold", high=len(surveys.names) - 2)
    others = {str(folder): eco.read_fit(folder) for folder in compare or ()}
    text = source.saved.for_other_files
    fit = eco.fit_occupancy(
        surveys,
        web=None if web is None else eco.read_food_web(web, consumers=consumers, **text),
        consumer_effect=None if consumer_effect is None else _number_or_text(consumer_effect),
        shared=shared or False,
        traits=None if traits is None else read_traits(traits, **text),
        start=start,
        drop_missing=drop_missing,
        progress=None,
        **rules,
    )
    comparison = eco.compare_fits({"this fit": fit, **others}) if others else None
    check = fit.check(replicates=replicates, withhold=withhold, rng=seed, progress=None)
    report = eco.make_report(check, comparison=comparison)
    show(report, {"Files": [*source.read_files, traits], "Food web": [web]}, out, json, figures)


def _rules(parameter: str, texts: list[str], species: tuple[str, ...]) -> Any:
    """One formula or number, or a mapping by species in which a plain one serves the others."""
    rules: dict[str | None, str | float] = {}
    for text in texts:
        named = re.fullmatch(r"([^~=<>]+)=(.*)", text)
        name, rule = (named[1].strip(), named[2]) if named else (None, text)
        if name in rules:
            whose = "" if name is None else f" for {name!r}"
            raise InputError(f"--{parameter} is given twice{whose}. Join its terms by +.")
        rules[name] = _number_or_text(rule)
    usual = rules.pop(None, None)
    return dict.fromkeys(species, usual) | rules if rules else usual


def _number_or_text(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text
