"""The values of patches, and a plan."""

from collections.abc import Iterator

import ecoagents as eco
from ecoagents.data.errors import listing
from ecoagents.forecasts.results import PatchValues, Plan
from ecoagents.reports import wording
from ecoagents.reports.forecasts import (
    interval,
    outlook_cautions,
    outlook_inputs,
    plots,
    records,
    unreal,
)
from ecoagents.reports.kinds import register
from ecoagents.reports.maps import map_files
from ecoagents.reports.report import Report, Section, attributes, csv_files

_FIELDS = ("horizon", "objective", "replicates", "draws", "method", "notes")
_TABLES = ("scores", "differences", "by_species", "curve", "patches")


@register
def values(result: PatchValues) -> Report:
    """Which losses would cost most, as far as the runs can tell."""
    table = result.table.sort_values("rank", kind="stable")
    sections = [
        Section(
            "Each patch",
            "A value is the objective with the patch, less that without it. The runs leave any "
            "rank from the best to the worst open, at 95% for all patches at once.",
            wording.in_words(table),
            {"values": lambda: plots().best_patches(result)},
            digits=None,
            rows=15,
        )
    ]
    if result.network is not None:
        text = "Colour shows each patch's value."
        sections.append(
            Section("The map", text, figures={"map": lambda: plots().value_map(result)})
        )
    return Report(
        title="The values of patches",
        question="What would the loss of each patch cost?",
        inputs=outlook_inputs(result) | {"Objective": _objective(result)},
        findings=[*unreal(result), *_ranking(result)],
        cautions=[
            *outlook_cautions(result),
            "Values don't add up: two patches that stand in for each other are each worth little. "
            "To choose several, make a plan.",
            "The highest of many tied values are high partly by luck, and would fall in new runs.",
        ],
        sections=sections,
        files=lambda: {
            **csv_files({"values": result.table, "by_species": result.by_species}),
            **map_files(result.table, result.network),
        },
        fields=lambda: {**attributes(result, *_FIELDS, "baseline"), "values": records(table)},
        provenance=result.provenance,
    )


@register
def plan(result: Plan) -> Report:
    """What to do, and how that compares with the simple rules."""
    species = result.by_species["estimate"].unstack("rule")
    species = species.loc[list(result.web.species), list(result.scores.index)]
    order = (species["plan"] - species["as it stands"]).argsort(kind="stable")
    part = "chance of being alive" if result.objective == "species" else "share of all patches"
    sections = [
        Section(
            "The plan beside simple rules",
            "The objective on fresh runs, with its 95% interval. 'By area' keeps the largest "
            "patches, and 'by capacity' those that add most to the metapopulation capacity for "
            "their cost.",
            wording.in_words(result.scores),
            {"budget": lambda: eco.plot_budget(result)},
        ),
        Section("Each species", f"Its {part} at the horizon.", species.iloc[order], rows=12),
    ]
    if result.network is not None:
        figures = {"map": lambda: plots().plan_map(result)}
        sections.insert(0, Section("The map", "patches.csv lists them.", figures=figures))
    return Report(
        title="A plan",
        question=f"What is the best use of a budget of {result.budget:g}?",
        inputs=outlook_inputs(result) | {"Objective": _objective(result)},
        findings=[*unreal(result), *_advice(result)],
        cautions=[
            *outlook_cautions(result),
            "Every patch that a plan doesn't pay for is taken to be lost at once.",
            "This is the best plan that a search found. Others may do as well, or better, "
            "above all at the curve's other budgets, which get less of the search.",
        ],
        sections=sections,
        files=lambda: {
            **csv_files(attributes(result, *_TABLES)),
            **map_files(result.patches.astype(float), result.network),
        },
        fields=lambda: {
            **attributes(result, *_FIELDS, "budget", "cost", "kept", "restored"),
            **attributes(result, "removed", "reintroduced"),
            **{name: records(getattr(result, name)) for name in _TABLES[:-1]},
        },
        provenance=result.provenance,
    )


def _objective(result: Plan | PatchValues) -> str:
    name = "the expected number of species alive at the horizon"
    if result.objective == "occupancy":
        name = "the share of all patches held at the horizon, summed over the species"
    weights = result.provenance.inputs["weights"]
    return name + "".join(f"; {species!r} counts {weight:g}" for species, weight in weights.items())


def _ranking(result: PatchValues) -> Iterator[str]:
    table = result.table.sort_values("rank", kind="stable")
    yield f"With every patch, the objective is {interval(result.baseline, 'z.4g')}."
    first = table.index[table["best_rank"] == 1]
    if len(first) == len(table) > 1:
        yield (
            "All patches are tied, as the runs can't tell their values apart. Use more replicates"
            + (", or the objective 'occupancy'." if result.objective == "species" else ".")
        )
        return
    yield f"The loss of {table.index[0]!r} would cost most: {interval(table.iloc[0])}."
    if len(first) > 1:
        yield f"{len(first):,} patches are tied for first place: {listing(first)}."
    if len(result.web) > 1:
        own = result.by_species.loc[table.index[0]].sort_values("estimate", ascending=False)
        yield f"That loss falls most on {own.index[0]!r}: {interval(own.iloc[0])}."


def _advice(result: Plan) -> Iterator[str]:
    kept = f"{len(result.kept):,} of the {wording.count(len(result.patches), 'patch', 'patches')}"
    yield f"For {result.cost:g}, keep {kept}" + (
        f": {listing(result.kept, 20)}." if result.kept else "."
    )
    if result.restored:
        yield f"Of those, restore {listing(result.restored, 20)}."
    if result.removed:
        yield f"Remove {listing(result.removed)}."
    for release in result.reintroduced:
        name, where = (release, "") if isinstance(release, str) else release
        yield f"Reintroduce {name!r} in {repr(where) if where else 'all the patches kept'}."
    now, then = (interval(result.scores.loc[rule], "z.3g") for rule in ("as it stands", "plan"))
    yield f"The objective is then {then}. With the patches as they stand, it is {now}."
    for rule, row in result.differences.iloc[:-1].iterrows():
        low, high = (row.get(f"sampling_{side}", row[side]) for side in ("low", "high"))
        verdict = "better than" if low > 0 else "worse than" if high < 0 else "tied with"
        if result.patches["plan"].equals(result.patches[rule]) and not row["estimate"]:
            yield f"Keeping the patches {rule} gives the same plan."
        else:
            yield f"The plan is {verdict} keeping the patches {rule}: {interval(row, '+z.3g')}."
