"""The means of an experiment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ecoagents.data.errors import unknown
from ecoagents.experiments.summaries import split_columns, summarize
from ecoagents.plots import style
from ecoagents.plots.style import Figure

_MOST_PANELS, _MOST_IN_LEGEND = 6, 14


def plot_experiment(
    table: pd.DataFrame,
    *,
    x: str | None = None,
    measures: Sequence[str] | None = None,
    censored: Mapping[str, float | str] | None = None,
) -> Figure:
    """Means with 95% intervals against one parameter, with a line for each value of the others.

    Each measure has a panel. Where one parameter alone varies, measures named like
    ``occupancy:fox`` share theirs. A t interval that reaches far past all the runs is cut off.

    Args:
        x: By default, the numeric parameter with the most values.
        measures: By default, the first six.
        censored: As for `summarize`.
    """
    keys, known = split_columns(table)
    for name in [measures] if isinstance(measures, str) else measures or ():
        if name not in known:
            raise unknown("measure", name, known)
    if x is not None and x not in keys:
        raise unknown("parameter", x, keys)
    means = summarize(table, censored=censored)
    varying = [key for key in keys if table[key].nunique(dropna=False) > 1]
    x = x or max(
        varying or keys, key=lambda k: (_is_numeric(table[k]), table[k].nunique()), default=None
    )
    others = [key for key in varying if key != x]
    panels: dict[str, list[str]] = {}
    for name in [measures] if isinstance(measures, str) else measures or known:
        panels.setdefault(name if others else name.partition(":")[0], []).append(name)
    shown = list(panels.items())[: None if measures else _MOST_PANELS]
    columns = min(len(shown), 2 if len(shown) in (2, 4) else 3)
    rows = -(-len(shown) // columns)
    figure = style.new_figure(2.2 + 3.8 * columns, 0.6 + 3.2 * rows)
    for place, (title, names) in enumerate(shown, 1):
        ax = figure.add_subplot(rows, columns, place)
        by = others or (["measure"] if len(names) > 1 else [])
        own = means[means["measure"].isin(names)]
        _draw(ax, own, x, by)
        if not censored and not table[names].isin([0, 1, np.nan]).all(axis=None):
            _keep_to_the_runs(ax, table[names].to_numpy(float))
        ax.set(
            xlabel=style.literal(x or ""),
            ylabel=style.literal(title if len(names) > 1 else names[0]),
        )
        ax.spines[["top", "right"]].set_visible(False)
        if (lines := len(ax.get_legend_handles_labels()[0])) > _MOST_IN_LEGEND:
            ax.set_title(f"{lines:,} lines, from dark to light in the table's order", fontsize=9)
        elif by:
            if not others:
                style.legend_beside(ax, fontsize=8)
            elif place == 1:
                heading = style.literal(", ".join(others))
                figure.legend(loc="outside right upper", title=heading, frameon=False)
    return figure


def _draw(ax: Any, means: pd.DataFrame, x: str | None, by: list[str]) -> None:
    along = pd.Series("", means.index) if x is None else means[x]
    is_numeric = _is_numeric(along)
    if not is_numeric:
        codes, labels = pd.factorize(along, use_na_sentinel=False)
        along, names = pd.Series(codes, means.index), [style.literal(label, 24) for label in labels]
        if len(names) <= 40:
            ax.set_xticks(range(len(names)), names, rotation=90 * (sum(map(len, names)) > 40))
        ax.set_xlim(-0.5, len(names) - 0.5)
    elif along.min() > 0 and along.max() > 30 * along.min() and along.median() < 0.7 * along.mean():
        ax.set_xscale("log")
    lines = list(means.groupby(by, sort=False, dropna=False)) if by else [((), means)]
    ramp = style.colours(max(len(lines), 9))
    for i, (key, line) in enumerate(lines):
        line = line.loc[along[line.index].sort_values().index]
        look = style.line_look(i) if len(lines) <= _MOST_IN_LEGEND else {"color": ramp[i]}
        label = ", ".join(f"{part:g}" if isinstance(part, float) else str(part) for part in key)
        label = label.partition(":")[2] if by == ["measure"] else label
        dodge = 0 if is_numeric else 0.5 * ((i + 0.5) / len(lines) - 0.5)
        look |= {} if is_numeric else {"linestyle": "none"}
        sides = [line["mean"] - line["low"], line["high"] - line["mean"]]
        margin = np.nan_to_num(sides, posinf=0).clip(0)
        ax.errorbar(
            along[line.index] + dodge,
            line["mean"],
            margin,
            marker="o",
            ms=3,
            lw=1.2,
            label=style.literal(label, 24),
            **look,
        )


def _keep_to_the_runs(ax: Any, values: np.ndarray) -> None:
    """Cut off intervals that reach far past every run, as those of two or three replicates do."""
    values = values[np.isfinite(values)]
    if values.size and (margin := 0.15 * np.ptp(values)):
        low, high = ax.get_ylim()
        ax.set_ylim(max(low, values.min() - margin), min(high, values.max() + margin))


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
