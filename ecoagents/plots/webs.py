"""A food web, drawn by trophic level."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ecoagents.data import checks
from ecoagents.data.checks import Floats
from ecoagents.data.food_web import FoodWeb
from ecoagents.plots import style
from ecoagents.plots.style import Figure

_MOST_NAMED, _MOST_NUMBERED = 24, 130


def web_layout(web: FoodWeb) -> Floats:
    """Rows of (x, level), with x from 0 to 1. Unrooted species are put at level 0."""
    levels = web.trophic_levels().fillna(0).to_numpy()
    bands = np.round(levels / max(0.3, np.ptp(levels) / 16))
    feeding = _feeding(web)
    consumers, resources = feeding.T
    degree = np.bincount(feeding.ravel(), minlength=len(web))
    x = np.linspace(0, 1, len(web))
    for _ in range(8):  # order each band by where its species' neighbours stand
        pull = np.bincount(consumers, x[resources], len(web))
        pull = pull + np.bincount(resources, x[consumers], len(web))
        wish = (pull + 0.01 * x) / (degree + 0.01)
        for number, band in enumerate(np.unique(bands)):
            members = np.flatnonzero(bands == band)
            ranks = wish[members].argsort(kind="stable").argsort()
            # Bands are staggered, so that a link doesn't run straight through a third species.
            x[members] = (ranks + 0.5 + 0.15 * np.sin(2.4 * number)) / len(members)
    return np.column_stack([x, levels])


def plot_web(
    web: FoodWeb, occupancy: Mapping[str, float] | None = None, *, ax: Axes | None = None
) -> Figure:
    """The web by trophic level, with the species coloured by `occupancy` if that is given.

    Up to 24 species are named. Up to 130 are numbered, by their place in `web.species`.
    Among named species, a link that doesn't run upward has an arrow to its consumer.
    """
    size = len(checks.instance(web, FoodWeb, "web"))
    is_named = size <= _MOST_NAMED
    figure, axes = style.new_axes(ax, *((8, 5.5) if is_named else (12, 7.5)))
    points = web_layout(web)
    segments = points[_feeding(web)]
    faintness = np.clip(8 / np.sqrt(len(web.links) + 1), 0.08, 0.8)
    axes.add_collection(LineCollection(list(segments), colors=style.GREY, lw=0.7, alpha=faintness))
    for eater, food in segments if is_named else ():
        if eater[1] <= food[1] + 1e-9:  # the other links run upward, from food to consumer
            arrow = {
                "arrowstyle": "-|>",
                "color": style.GREY,
                "lw": 0.7,
                "shrinkA": 9,
                "shrinkB": 9,
            }
            axes.annotate("", eater, food, arrowprops=arrow)
    area = 260 if is_named else 170 if size <= _MOST_NUMBERED else 24
    look = {"s": area, "edgecolors": "#333333", "linewidths": 0.5, "zorder": 2}
    if occupancy is None:
        shade = np.ones(size)
        basal, unrooted = np.isin(web.species, web.basal), np.isin(web.species, web.unrooted)
        kinds = {"basal": basal, "consumer": ~basal & ~unrooted, "unrooted": unrooted}
        colours = "#7FCEB9", style.SKY, style.ORANGE
        for (kind, members), colour in zip(kinds.items(), colours, strict=True):
            if members.any():
                axes.scatter(*points[members].T, color=colour, label=kind, **look)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)
    else:
        shade = checks.by_name(_as_numbers(occupancy), web.species, "occupancy", high=1.0)
        dots = axes.scatter(*points.T, c=shade, cmap=style.SEQUENTIAL, vmin=0, vmax=1, **look)
        figure.colorbar(dots, ax=axes, label="Occupancy", shrink=0.7)
    for s, name in enumerate(web.species if size <= _MOST_NUMBERED else ()):
        if is_named and max(map(len, web.species)) > 2:
            box = {"fc": "white", "ec": "none", "alpha": 0.75, "pad": 0.6}
            axes.annotate(
                style.literal(name, 22),
                points[s],
                (0, 11),
                textcoords="offset points",
                ha="center",
                fontsize=8,
                bbox=box,
            )
        else:
            label, ink = style.literal(name) if is_named else s + 1, "w" if shade[s] < 0.6 else "k"
            axes.text(
                *points[s], label, ha="center", va="center", fontsize=7 + 2 * is_named, color=ink
            )
    axes.set(ylabel="Trophic level", xlim=(-0.02, 1.02), xticks=[])
    axes.margins(y=0.08)
    axes.spines["bottom"].set_visible(False)
    return figure


def _feeding(web: FoodWeb) -> checks.Integers:
    """The positions of the consumer and the resource of each link, but for cannibalism."""
    place = {name: i for i, name in enumerate(web.species)}
    ends = [(place[eater], place[food]) for eater, food in web.links if eater != food]
    return np.array(ends, dtype=int).reshape(-1, 2)


def _as_numbers(occupancy: Mapping[str, float]) -> dict[str, float]:
    cure = "Give result.occupancy, or for a metacommunity its mean() or one of its rows."
    checks.instance(occupancy, Mapping | pd.Series, "occupancy", cure)
    return {name: float(share) for name, share in occupancy.items()}
