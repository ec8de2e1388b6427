"""The user's own polygons, on any map of patches or sites."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.path import Path

from ecoagents.data.checks import Flags, Floats
from ecoagents.data.patch_network import PatchNetwork
from ecoagents.data.surveys import Surveys
from ecoagents.io.gis import outlines_of

_SMALLEST = 0.015  # of the map's side: the colour of a smaller polygon can't be made out
_PALE = {"facecolors": "0.88", "edgecolors": "0.6", "linewidths": 0.4, "zorder": 0}


def draw_outlines(
    ax: Axes,
    places: PatchNetwork | Surveys,
    project: Callable[[Floats], Floats] = np.asarray,
    **look: Any,
) -> Flags:
    """Draw any polygons that the places have, and tell which of them are large enough to be seen.

    Args:
        project: From positions to the coordinates of the map.
        look: For Matplotlib's collection, in place of a pale background.
    """
    shapes = [list(map(project, rings)) for rings in outlines_of(places)]
    if not any(shapes):
        return np.zeros(len(shapes), dtype=bool)
    paths = [Path.make_compound_path(*(Path(r, closed=True) for r in rings)) for rings in shapes]
    ax.add_collection(PathCollection(paths, **(look or _PALE)), autolim=False)
    ax.update_datalim(corners := np.concatenate([path.vertices for path in paths]))
    ax.autoscale_view()
    boxes = [max((np.ptp(ring, axis=0).prod() for ring in rings), default=0) for rings in shapes]
    return np.sqrt(boxes) > _SMALLEST * np.ptp(corners, axis=0).max()


def uncut(points: Floats, centres: Floats) -> Floats:
    """Longitudes and latitudes, so that the date line doesn't cut a map of these `centres`."""
    east = centres[:, 0]
    if np.ptp(east % 360) + 1e-6 >= np.ptp(east):
        return points
    return np.column_stack([points[:, 0] % 360, points[:, 1]])
