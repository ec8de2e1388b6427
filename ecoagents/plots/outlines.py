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
_PALE = {"facecolors": "0.88", "edgecolors": "0.6", "zorder": 0}


def draw_outlines(
    ax: Axes,
    places: PatchNetwork | Surveys,
    project: Callable[[Floats], Floats] = np.asarray,
    colours: Floats | None = None,
) -> Flags:
    """Draw any polygons that the places have, and tell which of them are large enough to be seen.

    Args:
        project: From positions to the coordinates of the map.
        colours: One for each place. Without them, the polygons are a pale background.
    """
    shapes = [list(map(project, rings)) for rings in outlines_of(places)]
    if not any(shapes):
        return np.zeros(len(shapes), dtype=bool)
    boxes = [max((np.ptp(ring, axis=0).prod() for ring in rings), default=0) for rings in shapes]
    order = np.argsort(boxes)[::-1]  # so that no large one hides a small one
    paths = [Path.make_compound_path(*(Path(r, closed=True) for r in shapes[i])) for i in order]
    look: Any = _PALE
    if colours is not None:
        look = {"facecolors": colours[order], "edgecolors": "0.3", "zorder": 2}
    ax.add_collection(PathCollection(paths, linewidths=0.3, **look), autolim=False)
    ax.update_datalim(corners := np.concatenate([path.vertices for path in paths]))
    ax.autoscale_view()
    return np.sqrt(boxes) > _SMALLEST * np.ptp(corners, axis=0).max()


def uncut(points: Floats, centres: Floats) -> Floats:
    """Longitudes and latitudes, so that the date line doesn't cut a map of these `centres`."""
    east = centres[:, 0]
    if np.ptp(east % 360) + 1e-6 >= np.ptp(east):
        return points
    return np.column_stack([points[:, 0] % 360, points[:, 1]])
