"""`ecoagents ponds`."""

from pathlib import Path
from typing import Annotated

import typer

import ecoagents as eco
from ecoagents.cli import options
from ecoagents.cli.groups import (
    FileInput,
    PositionColumns,
    refuse_unused,
    with_groups,
)
from ecoagents.cli.printing import show
from ecoagents.cli.record_input import SurveyInput, survey_paths
from ecoagents.data.errors import InputError


@with_groups
def command(
    layout: SurveyInput,
    positions: PositionColumns,
    saved: FileInput,
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SURVEYS",
            help="A long or wide table, MARK's .inp, Darwin Core, or a site-by-species table for "
            "each survey, as 1974=old.csv 1992=new.csv.",
        ),
    ] = None,
    sites: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The table of site traits and positions.")
    ] = None,
    distances: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="River or least-cost distances: a matrix, or from/to/distance."
        ),
    ] = None,
    trait: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[=BREAKS]", help="A rule, as canopy or depth=1,2. Repeatable."),
    ] = None,
    isolation: Annotated[
        list[str] | None,
        typer.Option(metavar="BREAKS", help="A rule by distance, as 80,420, or 'thirds'."),
    ] = None,
    null: Annotated[
        int | None, typer.Option(help="Classes of the null rule. [default: as the other rules]")
    ] = None,
    nested: Annotated[
        bool, typer.Option("--nested", help="Cross two rules, and each with random classes.")
    ] = False,
    species: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this species. Repeatable.")
    ] = None,
    fits_rates: Annotated[
        bool, typer.Option("--fit-rates", help="Also fit colonization and extinction rates.")
    ] = False,
    runs: Annotated[int, typer.Option(help="Simulations of each rule.")] = 10_000,
    permutations: Annotated[
        int | None, typer.Option(help="The most shuffles in a test. [default: 9,999 or more]")
    ] = None,
    alpha: Annotated[float, typer.Option(help="The level of the corrected tests.")] = 0.05,
    seed: options.Seed = None,
    workers: options.Workers = None,
    json: options.Json = False,
    out: options.Out = None,
    figures: options.Figures = "png",
) -> None:
    """What explains the change between surveys?

    It compares rules by trait, by isolation and by chance.
    """
    from ecoagents.ponds.choosing import choose_rules

    traits = dict(map(_trait, trait or ()))
    if len(traits) < len(trait or ()):
        raise InputError("Each trait can make one rule. Name it once.")
    if isolation and len(isolation) > 1:
        raise InputError("Isolation makes one rule. Give all its breaks at once, as 80,420.")
    breaks = None if not isolation else () if isolation == ["thirds"] else _breaks(*isolation)
    paths = survey_paths(files or [])
    reading = {"sites": sites, **layout.given, **positions.given, **saved.given}
    if paths:
        surveys = eco.read_surveys(paths, **reading)
        if distances is not None:
            surveys = surveys.with_distances(eco.read_distances(distances, surveys, **saved.given))
    else:
        refuse_unused("without a file of surveys", distances=distances, **reading)
        surveys = eco.examples.synthetic_ponds()
        if not traits and breaks is None:
            traits, breaks = {"canopy": ()}, (80, 420)
    surveys = surveys.select(species=species) if species else surveys
    rules = choose_rules(surveys, traits, breaks, null=null, nested=nested)
    fit = eco.fit_rates(surveys, progress=None) if fits_rates else None
    comparison = eco.compare_rules(
        surveys,
        rules,
        runs=runs,
        permutations=permutations,
        alpha=alpha,
        rng=seed,
        workers=workers,
        progress=None,
    )
    read = [*(paths.values() if isinstance(paths, dict) else paths), sites, layout.covariates]
    read.append(distances)
    show(
        eco.make_report(comparison, surveys=surveys, rates=fit), {"Files": read}, out, json, figures
    )


def _trait(text: str) -> tuple[str, tuple[float, ...]]:
    name, equals, breaks = text.rpartition("=")
    return (name.strip(), _breaks(breaks)) if equals and name else (text, ())


def _breaks(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise InputError(f"Write breaks as numbers with commas, as 80,420; got {text!r}.") from None
