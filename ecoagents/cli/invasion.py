"""`ecoagents invasion`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecoagents.cli import options
from ecoagents.cli.groups import (
    with_groups,
)
from ecoagents.cli.printing import print_facts, print_json, print_table, saving
from ecoagents.cli.web_input import WebInput, web_facts
from ecoagents.data.errors import InputError, listing

if TYPE_CHECKING:
    import pandas as pd

    from ecoagents.data.food_web import FoodWeb
    from ecoagents.invasion.resolutions import ResolutionComparison
    from ecoagents.invasion.result import InvasionImpact

_ROWS = 12  # of a long table, in the summary


def _many(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{help} May be repeated.")


@with_groups
def command(
    source: WebInput,
    invader: Annotated[
        list[str] | None,
        _many(
            "--invader",
            "NAME=PREY,...",
            "An invader and the species or groups it eats, as in cat=bird,reptile:0.2. Or one of "
            "carnivore, herbivore, insectivore and omnivore, which are the default.",
        ),
    ] = None,
    invaders: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of invader, prey and strength.")
    ] = None,
    strength: Annotated[float, typer.Option(help="The direct loss of an invader's prey.")] = 0.1,
    turnover: Annotated[
        str | None,
        typer.Option(help="life_span, mass, group, trophic_level, or one rate for all species."),
    ] = None,
    switching: Annotated[
        float, typer.Option(help="The chance of prey switching on a link. Large webs need it high.")
    ] = 0.5,
    weights_as: Annotated[
        str, typer.Option(help="What link weights are: diet, flows, or ignore.")
    ] = "diet",
    parameters: Annotated[
        list[str] | None,
        _many(
            "--parameters",
            "[SPECIES:]NAME=LOW..HIGH",
            "A value or a range, as in prey_exponent=0.5..1 or bird:mortality_exponent=1.",
        ),
    ] = None,
    producers: Annotated[
        list[str] | None, _many("--producers", "NAME,...", "Species or groups that need no food.")
    ] = None,
    draws: Annotated[
        float | None, typer.Option(metavar="N", help="How many draws to make. [default: 10000]")
    ] = None,
    stable: Annotated[
        float | None, typer.Option(metavar="N", help="Draw until this many are stable.")
    ] = None,
    patience: Annotated[
        float | None, typer.Option(metavar="N", help="Give up if none of this many is stable.")
    ] = None,
    level: Annotated[float, typer.Option(help="The share of draws in an interval.")] = 0.95,
    sensitivity_draws: Annotated[
        int | None, typer.Option(metavar="N", help="Stable draws for sensitivity; 0 skips it.")
    ] = None,
    clusters: Annotated[
        int | None, typer.Option(metavar="N", help="Clusters of species. [default: the best fit]")
    ] = None,
    by: Annotated[
        str | None,
        typer.Option(metavar="TRAIT", help="Also lump the web by this trait, such as group."),
    ] = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Who gains and loses from an invader, and how surely?"""
    from ecoagents.data import checks
    from ecoagents.data.examples import five_groups
    from ecoagents.invasion.impact import invasion_impact
    from ecoagents.invasion.resolutions import compare_resolutions
    from ecoagents.io import output
    from ecoagents.io.invaders import read_invaders

    output.check_output_folder(out)
    web = source.read(five_groups)
    if clusters is not None:
        checks.whole(clusters, "clusters", low=1, high=len(web))
    diets: dict[str, Any] = read_invaders(invaders, **source.file_options) if invaders else {}
    for text in invader or ():
        _put(diets, *_invader(text, web), "The invader")
    settings: dict[str, Any] = {
        "strength": strength,
        "turnover": _number(turnover or "", turnover),
        "switching": switching,
        "weights_as": weights_as,
        "parameters": _parameters(parameters or []),
        "producers": dict.fromkeys(n for text in producers or () for n in _split(text, web)),
        "draws": draws,
        "stable": stable,
        "patience": patience,
        "level": level,
        "sensitivity_draws": sensitivity_draws,
        "rng": seed,
        "workers": workers,
        "progress": None,
    }
    both = None if by is None else compare_resolutions(web, diets or None, by=by, **settings)
    impact = both.full if both else invasion_impact(web, diets or None, **settings)
    provenance = (both or impact).provenance
    tables = {"impact": impact.to_frame(), "species": _species_table(impact, clusters)}
    if both:
        tables |= {"resolutions": both.table, "lumped_impact": both.lumped.to_frame()}
    counts = ("draws", "stable_draws", "stable_fraction", "level", "assumed_producers")
    summary = {name: getattr(impact, name) for name in counts}
    if both:
        summary["lumped_stable_fraction"] = both.lumped.stable_fraction
    if out is not None:
        with saving(out, provenance, [*source.paths, invaders]) as folder:
            for name, table in tables.items():
                output.write_table(table, folder / f"{name}.csv", index=False)
            (folder / "summary.json").write_text(output.to_json(summary) + "\n", encoding="utf-8")
            _draw(impact, both, folder)
    if json:
        print_json({**summary, **tables}, provenance)
    else:
        print_facts(web_facts(source, web) | _facts(impact))
        _print_tables(impact, tables)


def _number(text: str, otherwise: Any = None) -> Any:
    try:
        return float(text)
    except ValueError:
        return otherwise


def _put(values: dict[str, Any], name: str, value: Any, what: str) -> None:
    if values.setdefault(name, value) != value:
        raise InputError(f"{what} {name!r} is given twice, in different ways. Keep one.")


def _split(text: str, web: "FoodWeb") -> list[str]:
    """The names between commas, unless the whole is the name of a species."""
    parts = [text] if text.strip() in web.species else text.split(",")
    return [part.strip() for part in parts if part.strip()]


def _invader(text: str, web: "FoodWeb") -> tuple[str, Any]:
    from ecoagents.invasion.invaders import standard_name

    name, has_diet, listed = (part.strip() for part in text.partition("="))
    if not has_diet:
        return name, standard_name(name)
    items = _split(listed, web)
    if len(items) == 1 and ":" not in items[0]:
        return name, items[0]  # it may be one of the paper's kinds
    diet: dict[str, float | None] = {}
    for item in items:
        prey, _, tail = item.rpartition(":")
        if item in web.species or not prey or _number(tail) is None:
            prey, tail = item, ""
        _put(diet, prey.strip(), _number(tail), "The prey")
    return name, diet


def _parameters(texts: list[str]) -> dict[str, Any]:
    changes: dict[str, dict[str, Any]] = {}
    for text in texts:
        target, _, value = text.rpartition("=")
        who, _, name = (part.strip() for part in target.rpartition(":"))
        ends = [_number(end) for end in value.split("..")]
        if not name or len(ends) > 2 or None in ends or "..." in value:
            raise InputError(
                f"--parameters {text!r} should be like prey_exponent=1, prey_exponent=0.5..1 or "
                "bird:prey_exponent=1."
            )
        ranges = changes.setdefault(name, {})
        if who in ranges or (ranges and "" in (who, *ranges)):
            raise InputError(f"Set {name} once for all species, or once for each species or group.")
        ranges[who] = ends[0], ends[-1]
    return {name: ranges.get("", ranges) for name, ranges in changes.items()}


def _species_table(impact: "InvasionImpact", clusters: int | None) -> "pd.DataFrame":
    import pandas as pd

    columns = [impact.groups, impact.clusters(clusters), impact.sensitivity, impact.influence]
    table = pd.concat([*columns, impact.parameters], axis=1)
    table.insert(1, "assumed_producer", table.index.isin(impact.assumed_producers))
    return table.reset_index()


def _facts(impact: "InvasionImpact") -> dict[str, object]:
    inputs = impact.provenance.inputs
    weights = {
        "diet": "from link weights",
        "flows": "from link weights, as are the shares of each prey's losses",
        "ignore": "equal",
    }
    facts = {
        "Turnover": inputs["turnover"].replace("_", " "),
        "Diet shares": weights[inputs["weights_as"]],
        "Switching": f"{inputs['switching']:g}",
        "Changed": ", ".join(inputs["changed_parameters"]),
        "Stable draws": f"{impact.stable_draws:,} of {impact.draws:,} "
        f"({100 * impact.stable_fraction:.3g}%)",
        "Seed": impact.provenance.seed,
    }
    return {label: fact for label, fact in facts.items() if fact != ""}


def _print_tables(impact: "InvasionImpact", tables: dict[str, "pd.DataFrame"]) -> None:
    print(
        "\nImpact is the relative change in biomass. Low and high hold "
        f"{100 * impact.level:g}% of the stable draws,\n"
        "and agreement is the share with the sign of the median."
    )
    for name, rows in tables["impact"].groupby("invader", sort=False):
        rows = rows.set_index("species").sort_values("median", key=abs, ascending=False)
        prey = listing(impact.diets.index[impact.diets[name] > 0], 4)
        losers, winners = (rows["median"] < 0).sum(), (rows["median"] > 0).sum()
        print(f"\n{name} eats {prey}. Losers: {losers}, winners: {winners}.", end="")
        print_table(rows[["median", "low", "high", "agreement"]], most=_ROWS)
    species = tables["species"].set_index("species").sort_values("influence", ascending=False)
    print("\nRoles in the web, and clusters of species that respond alike.", end="")
    print_table(species[["influence", "sensitivity", "cluster"]], digits=2, most=_ROWS)
    if "resolutions" in tables:
        print("\nThe lumped web, beside the medians of each group's species.", end="")
        print_table(tables["resolutions"].set_index(["invader", "group"]), most=5 * _ROWS)


def _draw(impact: "InvasionImpact", both: "ResolutionComparison | None", folder: Path) -> None:
    from ecoagents.plots import invasion as plots
    from ecoagents.plots.style import save

    save(plots.plot_impact(impact), folder / "impact.png")
    if impact.influence.notna().any():
        save(plots.plot_sensitivity(impact), folder / "sensitivity.png")
    if both:
        save(plots.plot_resolutions(both), folder / "resolutions.png")
