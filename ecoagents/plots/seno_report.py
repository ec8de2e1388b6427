"""The report on a SENO: its tables, its figures, and one page that holds them."""

import base64
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from ecoagents.data import checks
from ecoagents.io.output import output_folder, to_json, write_table
from ecoagents.io.text import PathLike
from ecoagents.plots import seno_analyses as draw
from ecoagents.plots import style
from ecoagents.plots.seno import by_level, plot_timeline
from ecoagents.plots.webs import plot_web
from ecoagents.seno.analyses.report import Scale, SENOReport

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
img { max-width: 100%; } h2 { margin-top: 2.5rem; } summary { cursor: pointer; }
table { border-collapse: collapse; font-size: 14px; margin: 1rem 0; } pre { overflow: auto; }
td, th { padding: 2px 10px; border-bottom: 1px solid #ddd; text-align: right; }
tbody th { text-align: left; font-weight: normal; }
.note { background: #fff4dc; padding: .6rem 1rem; }
"""


def write_report(report: SENOReport, folder: PathLike) -> None:
    """Write the tables as CSV, the figures as PNG, and the self-contained page report.html."""
    checks.instance(report, SENOReport, "report", "Make one with seno_report(model).")
    with output_folder(folder, report.provenance) as draft:
        fill_folder(report, draft)


def fill_folder(report: SENOReport, folder: Path, title: str = "") -> None:
    """Write the report's files into a folder that exists."""
    for name, table in report.tables().items():
        write_table(table, folder / f"{name}.csv")
    write_table(
        pd.Series(report.summary(), name="value").rename_axis("measure"), folder / "summary.csv"
    )
    heading = escape(f"SENO report{title and ': '}{title}")
    page = (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><title>{heading}</title>'
        f'<meta name="viewport" content="width=device-width"><style>{_STYLE}</style></head>\n'
        f"<body><h1>{heading}</h1>\n{chr(10).join(_Page(report, folder).parts())}\n</body></html>\n"
    )
    (folder / "report.html").write_text(page, encoding="utf-8")


class _Page:
    def __init__(self, report: SENOReport, folder: Path) -> None:
        self.report, self.folder, self.own = report, folder, report.own_scale

    def parts(self) -> Iterator[str]:
        for section in (self.overview, self.roles, self.communities, self.areas, self.maps):
            yield from section()
        yield "<h2>Removal without return</h2>"
        yield _text(
            "Species are removed for good, one by one, each with those that depend on it. R50 is "
            "the share that must be removed for half to be lost; 0.5 means no secondary "
            "extinctions."
        )
        yield self.image("robustness", draw.plot_robustness(*self.report.robustness.values()))
        provenance = escape(to_json(self.report.provenance))
        yield _folded("Inputs, seed and version", f"<pre>{provenance}</pre>", is_open=False)

    def overview(self) -> Iterator[str]:
        report, web, occupancy = self.report, self.report.web, self.report.species["occupancy"]
        place = "" if self.own.area is None else f" of area {self.own.area:g}"
        yield _text(
            f"The web has {len(web)} species, {len(web.basal)} of them basal, and {len(web.links)} "
            f"links. A patch{place} holds {occupancy.sum():.2f} of them on average. "
            + (
                "Occupancies and effects are exact solutions of the master equation."
                if report.method == "exact"
                else "Occupancies and effects come from simulation, and intervals cover 95%."
            )
        )
        if report.species_area is not None:
            yield (
                '<p class="note">The rates follow from area and '
                f"{escape(str(report.species_area.body_size.name))} by a law that illustrates the "
                "method of Lafferty &amp; Dunne (2010). They are no estimate for your system.</p>"
            )
        if caution := report.provenance.inputs.get("caution"):
            yield f'<p class="note">{escape(caution)}</p>'
        yield "<h2>Who is there, and how often</h2>"
        yield _text(
            "Occupancy is the share of time that a species is present. The weighted trophic level "
            "counts each resource by its occupancy."
        )
        yield self.image("web", plot_web(web, occupancy))
        table = report.species.reset_index().set_axis(range(1, len(web) + 1))
        if report.method == "exact":
            table = table.drop(columns=["standard_error", "indirect_low", "indirect_high"])
        yield _folded("The table of species", _table(table), is_open=len(web) <= 30)

    def roles(self) -> Iterator[str]:
        yield "<h2>What each species does for diversity</h2>"
        yield _text(
            "Each species was left out in turn. A facilitator raises the richness of the others. A "
            "contributor lowers it, but by less than it adds itself. An inhibitor, below the "
            "dashed line, costs more than it adds. A role that the simulation can't settle is "
            "undecided."
        )
        roles = self.report.species.sort_values("indirect", key=abs, ascending=False)["role"]
        for role in ("facilitator", "inhibitor"):
            names = list(roles.index[roles == role])
            more = f", and {len(names) - 12} more" if len(names) > 12 else ""
            yield _text(
                f"{role.title()}s, strongest first: {', '.join(names[:12]) or 'none'}{more}."
            )
        yield self.image("roles", draw.plot_roles(self.own.removal_effects))

    def communities(self) -> Iterator[str]:
        yield "<h2>The communities that the patch passes through</h2>"
        yield _text(
            "A sub-network type is one set of species present together. The counts are from "
            f"{self.own.subnetworks.run.events:,} simulated events. Many singletons, which are "
            "types seen once, mean that more types exist than the run has met."
        )
        rows = {
            _at(scale).strip() or "These rates": {
                "types": found.types,
                "singletons": found.singletons,
                "longest held": found.table["species"].iloc[0],
                "its share of time": found.table["time_share"].iloc[0],
            }
            for scale in self.report.scales
            for found in [scale.subnetworks]
        }
        yield _table(pd.DataFrame.from_dict(rows, orient="index"))
        changes = min(2000, max(250, 6 * len(self.report.web)))
        yield self.image("timeline", plot_timeline(self.own.subnetworks.run, changes=changes))

    def areas(self) -> Iterator[str]:
        curve, half = self.report.species_area, self.report.half_richness
        if curve is None or half is None:
            return
        yield "<h2>Area and body size</h2>"
        is_exact = half.method == "exact"
        spread = "" if is_exact else f" ({half.area_low:.3g} to {half.area_high:.3g})"
        if pd.isna(half.area):
            yield _text("No area gives half the web's richness.")
        else:
            yield _text(f"Half the species are expected at an area of {half.area:.3g}{spread}.")
        if pd.notna(half.robustness):
            yield _text(
                "With no interactions, that area would hold "
                f"{half.richness_without_interactions:.2f}. The robustness to interactions is "
                f"{half.robustness:.2f}, where 0.5 means they cost nothing."
            )
        yield self.image("species_area", draw.plot_species_area(curve))
        shares = {s.area: s.removal_effects.roles["occupancy"] for s in self.report.scales}
        yield self.image(
            "body_size", draw.draw_body_size(curve.body_size, pd.DataFrame(shares).T, None)
        )

    def maps(self) -> Iterator[str]:
        yield "<h2>Three views of the interactions</h2>"
        yield _text(
            "Direct effects are what the links and rates suggest. Removal effects are what an "
            "experiment would find, with indirect effects included. Correlations are what a survey "
            "would see. A row acts on a column: blue helps, red harms, and grey is undefined. "
            "Species run from the lowest trophic level up."
            + (
                ""
                if self.report.method == "exact"
                else " A removal effect whose interval holds 0 is white."
            )
        )
        order = by_level(self.report.web)
        for scale in sorted(self.report.scales, key=lambda scale: scale is not self.own):
            removal = scale.removal_effects
            views = {
                "Direct effects": scale.direct_effects,
                "Removal effects": removal.effects.mask((removal.low < 0) & (removal.high > 0), 0),
                "Associations": scale.associations.phi,
            }
            images = []
            for view, table in views.items():
                title = view + _at(scale).lower()
                if view == "Removal effects" and removal.method != "exact":
                    title += "\nWhite where the 95% interval holds 0"
                figure = draw.plot_effects(table.iloc[order, order], title=title)
                name = f"{view}{'' if scale is self.own else _at(scale)}".lower().replace(" ", "_")
                images.append(self.image(name, figure))
            yield _folded(_at(scale) or "The maps", "".join(images), is_open=scale is self.own)

    def image(self, name: str, figure: Any) -> str:
        content = style.png(figure, dpi=110)
        (self.folder / f"{name}.png").write_bytes(content)
        source = f"data:image/png;base64,{base64.b64encode(content).decode()}"
        return f'<img alt="{name.replace("_", " ")}" src="{source}">'


def _at(scale: Scale) -> str:
    return "" if scale.area is None else f" At area {scale.area:g}"


def _text(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _table(table: pd.DataFrame) -> str:
    table = table.rename(columns=lambda column: column.replace("_", " "))
    return table.to_html(float_format="{:.3f}".format, na_rep="–", border=0, escape=True)


def _folded(label: str, content: str, *, is_open: bool) -> str:
    return f"<details{' open' * is_open}><summary>{escape(label)}</summary>{content}</details>"
