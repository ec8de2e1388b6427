"""The run of a SENO."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ecoagents.data import checks
from ecoagents.data.errors import InputError
from ecoagents.data.food_web import FoodWeb
from ecoagents.plots import style
from ecoagents.plots.style import Figure
from ecoagents.seno.results import ExactResult, SENOResult

_MOST_NAMED = 130


def occupancy_bars(result: SENOResult | ExactResult, ax: Axes | None) -> Figure:
    """Each species' occupancy, with two standard errors, from the lowest trophic level up."""
    order = by_level(result.web)
    figure, ax = species_axes(ax, [result.web.species[s] for s in order], 7)
    errors, kind = None, "exact"
    if isinstance(result, SENOResult):
        errors = 2 * np.nan_to_num(result.standard_error.to_numpy()[order])
        kind = "± 2 standard errors" + ", where known" * bool(result.standard_error.isna().any())
    colours = np.where(
        np.isin(result.web.species, result.web.basal)[order], style.GREEN, style.BLUE
    )
    height = 0.8 if len(order) <= _MOST_NAMED else 1.0
    bars = np.atleast_2d(result.occupancy).mean(axis=0)[order]
    ax.barh(range(len(order)), bars, height, xerr=errors, color=colours, error_kw={"lw": 0.8})
    ax.set(xlabel=f"Occupancy ({kind}; basal species in green)", xlim=(0, 1))
    return figure


def plot_timeline(result: SENOResult, *, changes: int = 2000, ax: Axes | None = None) -> Figure:
    """When each species was present, over the first `changes` of a run with a history.

    Secondary extinctions are marked with a cross.
    """
    if checks.instance(result, SENOResult, "result").history is None:
        raise InputError("A timeline needs the history: use model.run(..., history=True).")
    assert result.history is not None
    shown = result.history.iloc[: checks.whole(changes, "changes", low=1)]
    end = (
        result.start + result.time if len(shown) == len(result.history) else shown["time"].iloc[-1]
    )
    order = by_level(result.web)
    figure, ax = species_axes(ax, [result.web.species[s] for s in order], 10)
    species, times = shown["species"].cat.codes.to_numpy(), shown["time"].to_numpy() - result.start
    end -= result.start
    bars = []
    for row, s in enumerate(order):
        edges = [0.0] * bool(result.initial.iloc[s]) + times[species == s].tolist() + [end]
        for on, off in zip(edges[0::2], edges[1::2], strict=False):
            bars.append([(on, row - 0.4), (off, row - 0.4), (off, row + 0.4), (on, row + 0.4)])
    ax.add_collection(PolyCollection(bars, facecolors=style.SKY, lw=0, label="present"))
    secondary = (shown["cause"] == "secondary").to_numpy()
    rows = np.argsort(order)[species[secondary]]
    ax.plot(times[secondary], rows, "x", color=style.RED, ms=4, label="secondary extinction")
    ax.set(xlabel="Time since the record began" if result.start else "Time", xlim=(0, end or 1))
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    return figure


def by_level(web: FoodWeb) -> checks.Integers:
    """The positions of a web's species, from the lowest trophic level up."""
    return np.argsort(web.trophic_levels().to_numpy(), kind="stable")


def species_axes(ax: Axes | None, names: Sequence[str], width: float) -> tuple[Any, Axes]:
    """Axes with a row for each species, tall enough to name them if they aren't too many."""
    count = len(names)
    height = max(3, 1.2 + count * (0.25 if count <= 30 else 0.125)) if count <= _MOST_NAMED else 8
    figure, ax = style.new_axes(ax, width, height)
    if count <= _MOST_NAMED:
        labels = [style.literal(name, 32) for name in names]
        ax.set_yticks(range(count), labels, fontsize=9 if count <= 30 else 7)
    ax.set(ylim=(-0.6, count - 0.4), ylabel="Species, by trophic level")
    return figure, ax
