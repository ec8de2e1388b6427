"""Figures of a fit of occupancy."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, MaxNLocator

from ecoagents.data import checks
from ecoagents.data.errors import InputError, unknown
from ecoagents.fitting.result import FitCheck, OccupancyFit
from ecoagents.plots.style import (
    BLACK,
    BLUE,
    GREY,
    ORANGE,
    Figure,
    line_look,
    literal,
    new_axes,
    new_figure,
)

_MOST_NAMES, _MOST_PANELS = 40, 12
_LABELS = {
    "colonization": "Colonization rate",
    "extinction": "Extinction rate",
    "consumer_effect": "Consumer effect",
    "detection": "Detection on a visit",
    "initial": "Presence at the start",
    "gain": "Chance of gain",
    "loss": "Chance of loss",
}
_STATISTICS = {
    "occupancy": "Share of sites with a detection",
    "gains": "Gains",
    "losses": "Losses",
    "detections": "Visits with a detection",
    "returns": "Returns to a site held before",
}


def plot_estimates(fit: OccupancyFit) -> Figure:
    """The rates and chances at a typical site, and the first slopes, with their 95% intervals.

    An arrow marks an interval without a limit. A row without a dot has no estimate.
    """
    checks.instance(fit, OccupancyFit, "fit")
    if fit.estimates.empty:
        raise InputError("Every parameter is fixed, so there is no estimate to draw.")
    table = pd.concat([fit.typical, fit.estimates.drop(fit.typical.index)]).reset_index()
    is_link = table["parameter"].str.startswith("consumer_effect[")
    table.loc[is_link, "species"] += " on " + table["parameter"][is_link].str[16:-1]
    table.loc[is_link, "parameter"] = "consumer_effect"
    panels = list(table.groupby("parameter", sort=False))[:_MOST_PANELS]
    across, most = (
        min(len(panels), 2 if len(panels) == 4 else 3),
        max(len(rows) for _, rows in panels),
    )
    down = -(-len(panels) // across)
    figure = new_figure(
        3.4 * across, down * (0.9 + 0.22 * min(most, _MOST_NAMES // 2 + most // 4, 30))
    )
    for number, (parameter, rows) in enumerate(panels, 1):
        ax = figure.add_subplot(down, across, number)
        ax.spines[["top", "right"]].set_visible(False)
        _intervals(ax, rows.set_index("species"), str(parameter))
        if len(fit.species) == 1:
            ax.set_yticks([])
    return figure


def _intervals(ax: Any, rows: pd.DataFrame, parameter: str) -> None:
    is_crowded = len(rows) > _MOST_NAMES
    rows = rows.sort_values("estimate", ascending=False) if is_crowded else rows
    values = rows[["estimate", "low", "high"]].to_numpy()
    finite = np.append(values[np.isfinite(values)], 0)
    left, right = finite.min(), np.quantile(finite, 0.9) if is_crowded else finite.max()
    right = 1 if parameter in ("detection", "initial") else right if right > left else left + 1
    margin, y = 0.06 * (right - left), np.arange(len(rows))
    ends = np.clip(values[:, 1:], left - margin, right + margin)
    ax.hlines(
        y, *ends.T, color=BLUE, linewidth=0.5 if is_crowded else 1.5, alpha=1 - 0.6 * is_crowded
    )
    ax.plot(values[:, 0], y, "o", color=BLUE, markersize=2 if is_crowded else 5)
    for side, marker in enumerate("" if is_crowded else "<>"):  # in a crowd they pass for dots
        beyond = np.abs(values[:, side + 1] - ends[:, side]) > 0
        ax.plot(ends[beyond, side], y[beyond], marker, color=BLUE, markerfacecolor="white")
    if ":" in parameter:
        ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set(xlim=(left - 1.5 * margin, right + 1.5 * margin), ylim=(len(rows) - 0.4, -0.6))
    ax.set_title(_LABELS.get(parameter, literal(parameter, 36)), fontsize=10)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    if is_crowded:
        ax.set(yticks=[], ylabel=f"{len(rows):,} species, by their estimate")
    else:
        ax.set_yticks(y, [literal(name, 24) for name in rows.index])


def plot_prediction(
    fit: OccupancyFit,
    parameter: str,
    covariate: str,
    *,
    species: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """A parameter along one covariate, with its 95% limits. The other covariates are typical."""
    checks.instance(fit, OccupancyFit, "fit")
    table = fit.predict(parameter, checks.instance(covariate, str, "covariate"), species=species)
    figure, ax = new_axes(ax, 6, 3.8)
    owners = list(table.groupby(level=0, sort=False))
    finite = table[["estimate", "high"]].to_numpy()
    top = 1.05 * finite[np.isfinite(finite)].max(initial=1e-9)
    for number, (owner, rows) in enumerate(owners):
        look, x = line_look(number), rows[covariate]
        low, high = rows["low"], np.minimum(rows["high"], 2 * top)
        if x.dtype.kind == "f":
            ax.fill_between(x, low, high, color=look["color"], alpha=0.2, linewidth=0)
            ax.plot(x, rows["estimate"], label=literal(owner), **look)
            if not np.allclose(np.diff(x), x.diff().iloc[-1]):
                ax.set_xscale("log")
                ax.xaxis.set_major_formatter("{x:g}")
                ax.xaxis.set_minor_formatter(LogFormatter())
        else:
            at = np.arange(len(x)) + (number - (len(owners) - 1) / 2) * 0.4 / len(owners)
            ax.vlines(at, low, high, color=look["color"])
            ax.plot(at, rows["estimate"], "o", color=look["color"], label=literal(owner))
            ticks = range(0, len(x), -(-len(x) // 25))
            ax.set_xticks(
                ticks, [literal(x.iloc[i], 20) for i in ticks], rotation=90 * (len(x) > 6)
            )
            ax.set_xlim(-0.5, len(x) - 0.5)
    ax.set(xlabel=literal(covariate), ylabel=_LABELS[parameter], ylim=(0, top))
    if len(fit.species) > 1 and len(owners) <= 14:
        ax.legend(frameon=False)
    return figure


def plot_presence(fit: OccupancyFit, species: str | None = None) -> Figure:
    """One species' occupancy through time, above the chance that it was at each site."""
    checks.instance(fit, OccupancyFit, "fit")
    if species is None and len(fit.species) > 1:
        raise InputError("This figure shows one species: plot_presence(fit, species).")
    name = fit.species[0] if species is None else checks.name(species, "species")
    if name not in fit.species:
        raise unknown("species", name, fit.species)
    figure, table, times = new_figure(7, 6), fit.occupancy.loc[name], np.array(fit.surveys.times)
    above, below = figure.subplots(2, sharex=True, height_ratios=(2, 3))
    above.fill_between(times, table["low"], table["high"], color=BLUE, alpha=0.2, linewidth=0)
    above.plot(times, table["estimate"], color=BLUE, label="estimated, of all sites")
    above.plot(
        times, table["seen"], "o", color=BLACK, markersize=4, label="seen, of those surveyed"
    )
    above.set(
        ylim=(0, min(1.03, 1.35 * table[["high", "seen"]].max(axis=None) + 0.01)),
        ylabel="Share of sites",
    )
    above.spines[["top", "right"]].set_visible(False)
    above.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), fontsize=9)
    figure.suptitle(literal(name), x=0.02, ha="left")
    sites = fit.surveys.sites.index
    chances = fit.presence[name].to_numpy().reshape(len(times), len(sites)).T
    order = np.argsort(chances.mean(axis=1), kind="stable")
    middles = (times[1:] + times[:-1]) / 2
    edges = [2 * times[0] - middles[0], *middles, 2 * times[-1] - middles[-1]]
    rows = np.array_split(chances[order], min(len(sites), 300))  # more than pixels are averaged
    cells = below.pcolormesh(
        edges,
        np.arange(len(rows) + 1),
        [row.mean(axis=0) for row in rows],
        cmap="Blues",
        vmin=0,
        vmax=1,
    )
    figure.colorbar(cells, ax=below, label="Chance of presence")
    below.set(
        xlabel="Time of the survey", yticks=[], ylabel=f"{len(sites):,} sites, by their occupancy"
    )
    if len(sites) <= 25:
        below.set_yticks(np.arange(len(sites)) + 0.5, [literal(site, 20) for site in sites[order]])
        below.set_ylabel("")
    below.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    return figure


def plot_check(check: FitCheck, species: str | None = None) -> Figure:
    """The surveys beside the 95% range of their simulations, and the scores of the forecast.

    Without a species, all count together.
    """
    checks.instance(check, FitCheck, "check", "It is what fit.check() returns.")
    owners = list(check.simulated.index.unique("species"))
    name = owners[-1] if species is None else checks.name(species, "species")
    if name not in owners:
        raise unknown("species", name, owners)
    figure, times = new_figure(10, 5.6), np.array(check.fit.surveys.times)
    axes = figure.subplots(2, 3).ravel()
    for ax, (statistic, title) in zip(axes, _STATISTICS.items(), strict=False):
        table = check.simulated.xs(name).xs(statistic).iloc[:-1]
        shown = slice(int(statistic in ("gains", "losses")), None)
        rows, x = table.iloc[shown], times[shown]
        is_outside = (rows["observed"] < rows["low"]) | (rows["observed"] > rows["high"])
        width = min(6, 110 * np.diff(times).min() / np.ptp(times) + 0.7)
        ax.vlines(
            x, rows["low"], rows["high"], color=BLUE, alpha=0.35, linewidth=width, label="simulated"
        )
        for flags, colour, label in (
            (~is_outside, BLACK, "observed"),
            (is_outside, ORANGE, "outside"),
        ):
            ax.plot(
                x[flags], rows["observed"][flags], "o", color=colour, markersize=3.5, label=label
            )
        ax.set_title(title, fontsize=10)
        ax.set_ylim(bottom=-0.03 * ax.get_ylim()[1])
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        ax.spines[["top", "right"]].set_visible(False)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    if check.withheld is None or (name, "all") not in check.withheld.index:
        axes[-1].set_visible(False)
    else:
        scores = check.withheld.xs(name).loc["all", ["fit", "no change", "past mean"]]
        axes[-1].bar_label(axes[-1].bar(scores.index, scores, color=[BLUE, GREY, GREY]), fmt="%.3f")
        axes[-1].set_title("Error on withheld surveys (Brier)", fontsize=10)
        axes[-1].margins(y=0.12)
        axes[-1].spines[["top", "right"]].set_visible(False)
    figure.suptitle("All species together" if name == "all" else literal(name))
    return figure
