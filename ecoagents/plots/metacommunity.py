"""Maps and time series of a metacommunity."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, Normalize

from ecoagents.data import checks
from ecoagents.data.errors import unknown
from ecoagents.data.patch_network import PatchNetwork
from ecoagents.plots import style
from ecoagents.plots.outlines import draw_outlines, uncut
from ecoagents.plots.style import Figure
from ecoagents.seno.results import MetacommunityResult


def patch_map(result: MetacommunityResult, species: str | None, ax: Axes | None) -> Figure:
    """The patches, coloured by their mean richness or by the occupancy of one species."""
    if species is None and len(result.web) == 1:
        (species,) = result.web.species
    if species is None:
        return draw_patches(result.network, result.occupancy.sum(axis=1), "Mean richness", None, ax)
    if (name := checks.name(species, "species")) not in result.web.species:
        raise unknown("species", name, result.web.species)
    shares = result.occupancy[name]
    return draw_patches(result.network, shares, f"Occupancy of {style.literal(species)}", 1, ax)


def draw_patches(
    patches: PatchNetwork,
    values: Any,
    label: str,
    top: float | None,
    ax: Axes | None,
    kinds: Colormap | None = None,
) -> Figure:
    """A map on which colour shows the values, size the areas, and lines the strongest links.

    With `kinds`, the values number its colours, and the caller gives the legend.
    """
    figure, axes = style.new_axes(ax, 7.5, 6)
    positions = patches.map_positions()
    centres = positions.to_numpy()
    project: Any = partial(uncut, centres=centres) if "latitude" in positions else np.asarray
    points, links = project(centres), patches.weights if len(patches) <= 500 else None
    if links is not None and links.nnz:
        ends = links.tocoo()
        strongest = np.argsort(-ends.data, kind="stable")[: 8 * len(patches)]
        pairs = np.column_stack([ends.row, ends.col])[strongest]
        alpha = 0.4 * ends.data[strongest] / ends.data.max()
        axes.add_collection(LineCollection(list(points[pairs]), colors="grey", lw=0.6, alpha=alpha))
    values, sizes = np.asarray(values, dtype=float), relative_sizes(patches)
    scale = ScalarMappable(Normalize(0, top or max(values.max(), 1e-9)), kinds or style.SEQUENTIAL)
    seen = draw_outlines(axes, patches, project, scale.to_rgba(values))
    # Beside polygons, a marker's size would be taken for a patch's own.
    sizes = np.full(len(sizes), 14) if seen.any() else np.clip(20_000 / len(sizes), 2, 200) * sizes
    look: Any = {"cmap": scale.cmap, "norm": scale.norm, "linewidths": 0, "zorder": 3}
    axes.scatter(*points[~seen].T, s=sizes[~seen], c=values[~seen], **look)
    if kinds is None:
        figure.colorbar(scale, ax=axes, label=label, shrink=0.8)
    if "across" in positions:
        axes.set_axis_off()
    elif "latitude" in positions:
        axes.set(xlabel="Longitude", ylabel="Latitude")
        axes.set_aspect(style.stretch_at(points[:, 1]), "datalim")
    else:
        axes.set(xlabel="x", ylabel="y")
        axes.set_aspect(1, "datalim")
    return figure


def relative_sizes(patches: PatchNetwork) -> Any:
    """The sizes of the patches' markers, about 1, which grow gently with area."""
    areas = np.ones(len(patches)) if patches.areas is None else patches.areas.to_numpy()
    return np.clip(np.sqrt(areas / np.median(areas)), 0.3, 4)


def regional_diversity(result: MetacommunityResult) -> Figure:
    """Alpha and gamma diversity, beta diversity, and food-chain length, through time.

    Of one species, all that those tell is its share of the intact patches.
    """
    diversity = result.diversity
    if len(result.web) == 1:
        figure, ax = style.new_axes(None, 8, 3)
        ax.plot(diversity["alpha"], color=style.BLUE)
        ax.set(xlabel="Time", ylabel="Share of intact patches occupied", ylim=(0, 1.02))
        return figure
    figure = style.new_figure(7, 6.5)
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[2, 1, 1])
    top.plot(diversity["gamma"], color=style.ORANGE, label="gamma: in the region")
    top.plot(diversity["alpha"], color=style.BLUE, label="alpha: in a patch")
    top.set(ylabel="Species", ylim=(0, 1.05 * len(result.web)))
    top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    middle.plot(diversity["beta"], color=style.GREEN)
    middle.set(ylabel="Beta")
    bottom.plot(diversity["chain_length"], color=style.RED)
    bottom.set(ylabel="Chain length", xlabel="Time")
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def regional_occupancy(result: MetacommunityResult, ax: Axes | None) -> Figure:
    """The share of patches that each species holds, through time."""
    shares = result.regional_occupancy
    figure, ax = style.new_axes(ax, 8, 4.5)
    if len(result.web) <= 14:
        for s, (name, line) in enumerate(shares.items()):
            ax.plot(line, label=style.literal(name, 24), **style.line_look(s))
        style.legend_beside(ax, title="Species")
    else:
        levels = result.web.trophic_levels().fillna(1).to_numpy()
        scale = ScalarMappable(Normalize(1, max(levels.max(), 2)), style.SEQUENTIAL)
        for colour, (_, line) in zip(scale.to_rgba(levels), shares.items(), strict=True):
            ax.plot(line, color=colour, lw=0.8, alpha=0.8)
        figure.colorbar(scale, ax=ax, label="Trophic level")
    ax.set(xlabel="Time", ylabel="Share of patches occupied", ylim=(0, 1.02))
    return figure
