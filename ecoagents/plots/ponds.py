"""Figures of rule-based pond models."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ecoagents.core.agents import Species
from ecoagents.data.errors import InputError
from ecoagents.plots.style import BLACK, GREY, Figure, colours, literal, new_axes, new_figure
from ecoagents.ponds.comparison import POOLS, RuleComparison
from ecoagents.ponds.model import PondModel

_MARKERS = "^soDvPX*"
_MOST_PANELS, _MOST_ROWS, _MOST_CLASSES = 16, 40, 8


def plot_rule_comparison(comparison: RuleComparison, *, ax: Axes | None = None) -> Figure:
    """Each rule's leave-one-out mistakes by species, filled where it passes the corrected test.

    Of more than 40 species, it shows those with the strongest evidence.
    """
    shown = _most_telling(comparison, _MOST_ROWS)
    table = comparison.leave_one_out.loc[shown]
    figure, ax = new_axes(ax, 7.5, 1.9 + 0.3 * len(shown))
    passed, handles = comparison.p_adjusted.loc[shown] <= comparison.alpha, []
    for i, (rule, colour) in enumerate(zip(table, colours(table.shape[1]), strict=True)):
        marker = _MARKERS[i % len(_MARKERS)]
        rows = np.arange(len(shown)) + 0.4 * ((i + 0.5) / table.shape[1] - 0.5)
        faces = [colour if passes else "none" for passes in passed[rule]]
        ax.scatter(table[rule], rows, 40, marker=marker, fc=faces, ec=colour, clip_on=False)
        handles.append(_key(literal(rule), marker, "none", colour))
    ax.set_yticks(range(len(shown)), [literal(name) for name in shown])
    ax.set(xlim=(0, None), ylim=(len(shown) - 0.5, -0.5), axisbelow=True)
    ax.set_xlabel("Leave-one-out mistakes (filled: better than chance)")
    ax.set_title(_of_all(shown, comparison))
    ax.grid(axis="y", color="0.92")
    _legend(ax, handles)
    return figure


def plot_mistakes(
    comparison: RuleComparison,
    species: str | Iterable[str] | None = None,
    *,
    ax: Axes | None = None,
) -> Figure:
    """The distribution of mistakes under each rule, in a panel for each species (Fig. 2).

    By default it shows up to 16 species, those with the strongest evidence. `ax` takes one.
    """
    if species is None:
        names = list(_most_telling(comparison, _MOST_PANELS))
    else:
        names = [species] if isinstance(species, str) else list(species)
    if not names or (ax is not None and len(names) > 1):
        raise InputError("Name at least one species, and with ax= only one.")
    if len(names) == 1:
        figure, ax = new_axes(ax)
        _draw_shares(ax, comparison.distribution(names[0]), literal(names[0]))
        ax.set(xlabel="Mistakes in a run", ylabel="Share of runs")
        ax.legend(frameon=False)
        return figure
    figure = _panels({literal(name, 28): comparison.distribution(name) for name in names})
    figure.suptitle(_of_all(names, comparison))
    return figure


def plot_pooled_mistakes(comparison: RuleComparison) -> Figure:
    """The distributions of mistakes in composition and in richness, over all species (Fig. 3)."""
    return _panels({f"Species {pool}": comparison.pooled_distribution(pool) for pool in POOLS})


def plot_pond_map(model: PondModel, species: Species | str, *, ax: Axes | None = None) -> Figure:
    """The ponds as one species stands now: coloured by class, filled if held, crossed if wrong.

    Without positions, the ponds are laid out in rows.
    """
    table, name = model.pond_table(species), model.species[species].name
    figure, ax = new_axes(ax, 7.5, 5.5)
    east, north = _positions(model.surveys.sites, ax)
    size = float(np.clip(1200 / len(table), 5, 60))
    known = list(table["class"].cat.categories)
    classes = known if len(known) <= _MOST_CLASSES else []
    palette = dict(zip(classes, colours(len(classes)), strict=True))
    edges = [palette.get(label, GREY) for label in table["class"]]
    for state, marker in ((0, "o"), (1, "o"), (-1, ".")):
        at = np.flatnonzero(table["present"].fillna(-1) == state)
        own = [edges[i] for i in at]
        if own:
            faces = own if state else "none"
            ax.scatter(east[at], north[at], size, marker=marker, fc=faces, ec=own, linewidths=1.2)
    wrong = (table["mistake"] == 1).to_numpy()
    ax.scatter(east[wrong], north[wrong], 0.55 * size, BLACK, marker="x", linewidths=1)
    handles = [_key(literal(label, 30), "s", colour, colour) for label, colour in palette.items()]
    handles += [_key("present", "o", GREY, GREY), _key("absent", "o", "none", GREY)]
    if table["present"].isna().any():
        handles.append(_key("unknown", ".", GREY, GREY))
    when = f"projected to step {int(model.time)}"
    if model.survey is not None:
        when = f"{'predicted for' if model.time >= 1 else 'surveyed in'} {literal(model.survey)}"
    if table["mistake"].notna().any():
        handles.append(_key(f"mistake ({wrong.sum():,})", "x", BLACK, BLACK))
    ax.set_title(f"{literal(name)}, {when}")
    _legend(ax, handles)
    return figure


def _positions(sites: pd.DataFrame, ax: Axes) -> np.ndarray:
    for pair in (["x", "y"], ["longitude", "latitude"]):
        if set(pair) <= set(sites):
            points = sites[pair].apply(pd.to_numeric, errors="coerce").to_numpy(float).T
            squeeze = 1 if pair[0] == "x" else math.cos(math.radians(np.nanmean(points[1])))
            ax.set_aspect(1 / max(squeeze, 0.05), adjustable="datalim")
            ax.set(xlabel=pair[0], ylabel=pair[1])
            return points
    rows, columns = np.divmod(np.arange(len(sites)), math.ceil(math.sqrt(len(sites))))
    ax.set_axis_off()
    return np.array([columns, -rows])


def _panels(tables: dict[str, pd.DataFrame]) -> Figure:
    columns = min(4, math.ceil(math.sqrt(len(tables))))
    rows = math.ceil(len(tables) / columns)
    figure = new_figure(max(8.0, 2.8 * columns), 1.7 + 2.0 * rows)
    for place, (title, shares) in enumerate(tables.items(), 1):
        ax = figure.add_subplot(rows, columns, place)
        ax.spines[["top", "right"]].set_visible(False)
        _draw_shares(ax, shares, title)
    figure.supxlabel("Mistakes in a run", fontsize="medium")
    figure.supylabel("Share of runs", fontsize="medium")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def _draw_shares(ax: Axes, shares: pd.DataFrame, title: str) -> None:
    for i, (rule, colour) in enumerate(zip(shares, colours(shares.shape[1]), strict=True)):
        made = shares.index[shares[rule] > 0]
        part = shares[rule].loc[made[0] - 1 : made[-1] + 1]
        marker = _MARKERS[i % len(_MARKERS)] if len(shares) <= 40 else None
        ax.plot(part.index, part, color=colour, marker=marker, ms=3.5, lw=1.2, label=literal(rule))
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    ax.set_ylim(bottom=0)
    ax.set_title(title, fontsize="medium")


def _most_telling(comparison: RuleComparison, most: int) -> pd.Index:
    evidence = comparison.p_value.min(axis=1).fillna(1)
    return evidence.index[evidence.rank(method="first") <= most]


def _of_all(shown: Iterable[str], comparison: RuleComparison) -> str:
    count, every = len(list(shown)), len(comparison.mistakes)
    return f"{count} of {every:,} species" if count < every else ""


def _key(label: str, marker: str, face: object, edge: object) -> Line2D:
    return Line2D([], [], linestyle="", marker=marker, mfc=face, mec=edge, label=label)


def _legend(ax: Axes, handles: list[Line2D]) -> None:
    ax.legend(handles=handles, frameon=False, loc="upper left", bbox_to_anchor=(1.01, 1))
