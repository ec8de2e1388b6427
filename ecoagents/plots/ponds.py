"""Figures that compare rules."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ecoagents.data import checks
from ecoagents.data.errors import InputError
from ecoagents.plots import style
from ecoagents.plots.style import Figure, colours, literal, new_axes, new_figure
from ecoagents.ponds.comparison import POOLS, RuleComparison

_MARKERS = "^soDvPX*"
_MOST_PANELS, _MOST_ROWS = 16, 40


def plot_rule_comparison(comparison: RuleComparison, *, ax: Axes | None = None) -> Figure:
    """Each rule's leave-one-out mistakes by species, filled where it passes the corrected test.

    Of more than 40 species, it shows those with the strongest evidence.
    """
    shown = _most_telling(_checked(comparison), _MOST_ROWS)
    table = comparison.leave_one_out.loc[shown]
    figure, ax = new_axes(ax, 7.5, 1.9 + 0.3 * len(shown))
    p_values = comparison.p_adjusted if comparison.p_spatial is None else comparison.p_spatial
    passed, handles = p_values.loc[shown] <= comparison.alpha, []
    for i, (rule, colour) in enumerate(zip(table, colours(table.shape[1]), strict=True)):
        marker = _MARKERS[i % len(_MARKERS)]
        rows = np.arange(len(shown)) + 0.4 * ((i + 0.5) / table.shape[1] - 0.5)
        faces = [colour if passes else "none" for passes in passed[rule]]
        ax.scatter(table[rule], rows, 40, marker=marker, fc=faces, ec=colour, clip_on=False)
        handles.append(style.legend_key(literal(rule), marker, "none", colour))
    ax.set_yticks(range(len(shown)), [literal(name) for name in shown])
    ax.set(xlim=(0, None), ylim=(len(shown) - 0.5, -0.5), axisbelow=True)
    ax.set_xlabel("Leave-one-out mistakes (filled: better than chance)")
    ax.set_title(_of_all(shown, comparison))
    ax.grid(axis="y", color="0.92")
    style.legend_beside(ax, handles)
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
    _checked(comparison)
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
    _checked(comparison)
    return _panels({f"Species {pool}": comparison.pooled_distribution(pool) for pool in POOLS})


def _checked(comparison: RuleComparison) -> RuleComparison:
    return checks.instance(comparison, RuleComparison, "comparison", "It comes from compare_rules.")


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
    evidence -= comparison.support.isin(comparison.p_value.columns)  # supported species come first
    return evidence.index[evidence.rank(method="first") <= most]


def _of_all(shown: Iterable[str], comparison: RuleComparison) -> str:
    count, every = len(list(shown)), len(comparison.mistakes)
    return f"{count} of {every:,} species" if count < every else ""
