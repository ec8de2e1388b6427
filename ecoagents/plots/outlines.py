"""The user's own polygons, on any map of patches or sites."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.path import Path

from ecoagents.data.checks import Flags, Floats
from ecoagents.data.patch_network import PatchNetwork

_SMALLEST = 0.012  # of the map's side: a smaller polygon's colour can't be made out


def draw_outlines(
    ax: Axes,
    patches: PatchNetwork | None,
    *,
    sites: Iterable[str] | None = None,
    place: Callable[[Floats], Floats] = np.asarray,
    **look: Any,
) -> Flags:
    """Draw any polygons that the patches have, and tell which of them are large enough to be seen.

    Args:
        sites: Draw only these, in this order.
        place: From positions to the coordinates of the map.
        look: For Matplotlib's collection, in place of a pale background.
    """
    if patches is None:
        return np.zeros(0, dtype=bool)
    rows = np.arange(len(patches)) if sites is None else patches.arrays.rows(sites)
    if patches.arrays.shapes is None:
        return np.zeros(len(rows), dtype=bool)
    from ecoagents.io.gis.measuring import outlines

    shapes = outlines(patches.arrays.shapes.take(rows))
    paths = [_path([place(ring) for ring in rings]) for rings in shapes]
    if not any(shapes):
        return np.zeros(len(rows), dtype=bool)
    pale = {"facecolors": "0.9", "edgecolors": "0.6", "linewidths": 0.4, "zorder": 0}
    ax.add_collection(PathCollection(paths, **(look or pale)), autolim=False)
    corners = np.concatenate([path.vertices for path in paths])
    ax.update_datalim(corners)
    ax.autoscale_view()
    sizes = np.array([np.ptp(path.vertices, axis=0) if len(path) else (0, 0) for path in paths])
    return np.sqrt(sizes.prod(axis=1)) > _SMALLEST * np.ptp(corners, axis=0).max()


def unwrapped(points: Floats, centres: Floats) -> Floats:
    """Longitudes and latitudes, so that a map of these `centres` isn't cut by the date line."""
    east = centres[:, 0]
    if np.ptp(east % 360) + 1e-6 >= np.ptp(east):
        return points
    return np.column_stack([points[:, 0] % 360, points[:, 1]])


def _path(rings: list[Floats]) -> Path:
    if not rings:
        return Path(np.empty((0, 2)))
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
