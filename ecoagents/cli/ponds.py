"""`ecoagents ponds`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecoagents.cli import options
from ecoagents.cli.groups import (
    DayFirst,
    FileInput,
    Group,
    PositionColumns,
    column,
    refuse_unused,
    with_groups,
)
from ecoagents.cli.printing import print_facts, print_json, print_table, saving
from ecoagents.data.errors import InputError

if TYPE_CHECKING:
    from ecoagents.data.surveys import Surveys
    from ecoagents.ponds.comparison import RuleComparison
    from ecoagents.ponds.likelihood import RateFit

_ROWS = 30
_TABLES = ("mistakes", "sd", "expected", "leave_one_out", "p_value", "p_adjusted", "pooled")
_LONG_TABLES = (
    *("t_tests", "pooled_t_tests", "sensitivity", "class_rates", "by_interval"),
    "class_rates_by_interval",
)


@dataclass(frozen=True)
class SurveyInput(Group):
    """How to read the surveys."""

    blank: Annotated[
        str | None, typer.Option(help="What an empty cell means: absent or unsurveyed.")
    ] = None
    period: Annotated[
        str | None, typer.Option(help="Which dates make one survey: year, month or day.")
    ] = None
    day_first: DayFirst = None
    site_column: Annotated[str | None, column("site names")] = None
    survey_column: Annotated[str | None, column("years or dates")] = None
    species_column: Annotated[str | None, column("species names")] = None
    presence_column: Annotated[str | None, column("presence or counts")] = None
    trait_columns: Annotated[list[str] | None, column("a trait among the surveys. Repeatable")] = (
        None
    )


@with_groups
def command(
    layout: SurveyInput,
    positions: PositionColumns,
    saved: FileInput,
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SURVEYS",
            help="A long table, a site-by-year table, or a site-by-species table for each survey, "
            "as 1974=old.csv 1992=new.csv.",
        ),
    ] = None,
    sites: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The table of site traits and positions.")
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
) -> None:
    """What explains the change between surveys?

    It compares rules by trait, by isolation and by chance.
    """
    from ecoagents.data.examples import synthetic_ponds
    from ecoagents.io import output
    from ecoagents.io.surveys import read_surveys
    from ecoagents.ponds.choosing import choose_rules
    from ecoagents.ponds.compare import compare_rules
    from ecoagents.ponds.likelihood import fit_rates

    output.check_output_folder(out)
    traits = dict(map(_trait, trait or ()))
    if len(traits) < len(trait or ()):
        raise InputError("Each trait can make one rule. Name it once.")
    if isolation and len(isolation) > 1:
        raise InputError("Isolation makes one rule. Give all its breaks at once, as 80,420.")
    breaks = None if not isolation else () if isolation == ["thirds"] else _breaks(*isolation)
    paths = _paths(files or [])
    reading = {"sites": sites, **layout.given, **positions.given, **saved.given}
    if paths:
        surveys = read_surveys(paths, **reading)
    else:
        refuse_unused("without a file of surveys", **reading)
        surveys = synthetic_ponds()
        if not traits and breaks is None:
            traits, breaks = {"canopy": ()}, (80, 420)
    surveys = surveys.select(species=species) if species else surveys
    rules = choose_rules(surveys, traits, breaks, null=null, nested=nested)
    fit = fit_rates(surveys, progress=None) if fits_rates else None
    comparison = compare_rules(
        surveys,
        rules,
        runs=runs,
        permutations=permutations,
        alpha=alpha,
        rng=seed,
        workers=workers,
        progress=None,
    )
    if out is not None:
        inputs = [*(paths.values() if isinstance(paths, dict) else paths), sites]
        with saving(out, comparison.provenance, inputs) as folder:
            _write(folder, comparison, fit)
    if json:
        facts = {"source": surveys.source, "sites": len(surveys.sites), "surveys": surveys.names}
        facts |= {"conclusion": comparison.conclusion}
        print_json(facts | _tables(comparison, fit), comparison.provenance)
    else:
        _print(surveys, comparison, fit)


def _paths(files: list[str]) -> list[str] | dict[str, str]:
    named = [file.split("=", 1) for file in files if "=" in file and not Path(file).exists()]
    if named and len(dict(named)) < len(files):
        raise InputError("Give each file a year of its own, as 1974=old.csv 1992=new.csv, or none.")
    return dict(named) or files


def _trait(text: str) -> tuple[str, tuple[float, ...]]:
    name, equals, breaks = text.rpartition("=")
    return (name.strip(), _breaks(breaks)) if equals and name else (text, ())


def _breaks(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise InputError(f"Write breaks as numbers with commas, as 80,420; got {text!r}.") from None


def _tables(comparison: "RuleComparison", fit: "RateFit | None") -> dict[str, Any]:
    tables = {name: getattr(comparison, name) for name in ("support", "changes", *_TABLES)}
    tables |= {name: getattr(comparison, name).reset_index() for name in _LONG_TABLES}
    return tables if fit is None else tables | {"rates": fit.table}


def _write(folder: Path, comparison: "RuleComparison", fit: "RateFit | None") -> None:
    import pandas as pd

    from ecoagents.io.output import write_table
    from ecoagents.plots import ponds as plots
    from ecoagents.plots.style import save
    from ecoagents.ponds.comparison import POOLS

    for name, table in _tables(comparison, fit).items():
        write_table(table, folder / f"{name}.csv", index=name not in _LONG_TABLES)
    for name, key, members, shares in (
        ("distribution", "species", comparison.mistakes.index, comparison.distribution),
        ("pooled_distribution", "measure", POOLS, comparison.pooled_distribution),
    ):
        table = pd.concat({member: shares(member) for member in members}, names=[key])
        write_table(table, folder / f"{name}.csv")
    (folder / "conclusion.txt").write_text(comparison.conclusion + "\n", encoding="utf-8")
    save(plots.plot_rule_comparison(comparison), folder / "comparison.png")
    save(plots.plot_mistakes(comparison), folder / "mistakes.png")
    save(plots.plot_pooled_mistakes(comparison), folder / "pooled.png")


def _print(surveys: "Surveys", comparison: "RuleComparison", fit: "RateFit | None") -> None:
    import textwrap

    import pandas as pd

    total, names, inputs = surveys.changes().sum(), surveys.names, comparison.provenance.inputs
    print_facts(
        {
            "Source": surveys.source,
            "Surveys": f"{len(names):,}, from {names[0]} to {names[-1]}, of "
            f"{len(surveys.species):,} species at {len(surveys.sites):,} sites",
            "Changes": f"{total['colonizations']:,} colonizations and {total['extinctions']:,} "
            f"extinctions; {total['gaps']:,} gaps, across which none is counted",
            "Rules": "; ".join(f"{name}: {rule}" for name, rule in inputs["rules"].items()),
            "Runs": f"{inputs['runs']:,}, with seed {comparison.provenance.seed}",
        }
    )

    def show(title: str, table: pd.DataFrame, digits: int) -> None:
        print(f"\n{title}", end="")
        print_table(table, digits=digits, most=_ROWS)

    mistakes = {"Mean mistakes": comparison.mistakes, "Leave-one-out": comparison.leave_one_out}
    for title, table in mistakes.items():
        show(title, table, 2)
    tested = comparison.p_adjusted.dropna(axis=1, how="all")
    show("Corrected p of the permutation test", pd.concat([tested, comparison.support], axis=1), 4)
    if len(surveys.species) > 1:
        show("Mistakes over all species", comparison.pooled, 2)
    if len(names) > 2:
        by_interval = comparison.by_interval["mistakes"].groupby(level=[0, 2], sort=False).sum()
        show("Mean mistakes by interval", by_interval.unstack(sort=False), 2)
    if fit is not None:
        rates = fit.table.iloc[:, :6].rename(columns=lambda name: name.rpartition("_")[2])
        show("Rates for each unit of time, with 95% intervals", rates, 4)
    print("\nWhat the data support")
    for line in comparison.conclusion.splitlines():
        print(textwrap.fill(line, 100, initial_indent="- ", subsequent_indent="  "))
