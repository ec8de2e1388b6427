"""What all figures share: colours, text that stays text, and a figure that a notebook shows."""

import contextlib
import io
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import figure
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

# The palette of Okabe & Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, SKY, PINK, YELLOW, BLACK = PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#F0E442", "#000000"),
)
GREY = "#8C8C8C"
SEQUENTIAL, DIVERGING = "viridis", "RdBu"

_SIDES = (
    ((6, 0), "left", "center"),
    ((-6, 0), "right", "center"),
    ((0, 6), "center", "bottom"),
    ((0, -6), "center", "top"),
)
_drawing_lock = threading.RLock()  # Matplotlib shares its fonts and its parser among threads


class Figure(figure.Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self)


def new_figure(width: float = 7.0, height: float = 4.5) -> Figure:
    """An empty figure, sized in inches, that lays itself out."""
    drawing = Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(drawing)
    return drawing


def new_axes(ax: Axes | None = None, width: float = 7.0, height: float = 4.5) -> tuple[Any, Any]:
    """The user's axes with their figure, or new ones."""
    if ax is None:
        ax = new_figure(width, height).add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
    return ax.figure, ax


def literal(name: object, longest: int = 40) -> str:
    """A user's name as a label that Matplotlib neither typesets as maths nor hides in a legend."""
    text = " ".join(str(name).split())
    if len(text) > longest:
        text = f"{text[: longest - 9]}…{text[-8:]}"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def colours(count: int) -> list[Any]:
    """Distinct colours for a few series, or a ramp for many."""
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return list(matplotlib.colormaps[SEQUENTIAL](np.linspace(0, 0.95, count)))


def line_look(number: int) -> dict[str, Any]:
    """The colour and dashes of one of many lines. Yellow is left out, as too faint for a line."""
    inks = [colour for colour in PALETTE if colour != YELLOW]
    return {"color": inks[number % 7], "linestyle": ("-", "--", ":", "-.")[number // 7 % 4]}


def legend_key(label: str, marker: str, face: object, edge: object) -> Line2D:
    """An entry of a legend that shows one marker."""
    return Line2D([], [], linestyle="", marker=marker, mfc=face, mec=edge, label=label)


def legend_beside(ax: Axes, handles: Any = None, **look: Any) -> None:
    """A legend to the right of the axes, where it covers nothing."""
    ax.legend(handles=handles, frameon=False, loc="upper left", bbox_to_anchor=(1, 1), **look)


def name_points(ax: Any, x: pd.Series, y: pd.Series) -> list[str]:
    """Name points in turn, each on a side where it covers nothing. Return those that had room."""
    with _drawing_lock, _missing_glyphs_ignored():
        ax.figure.draw_without_rendering()
        frame, named = ax.get_window_extent(), []
        dots = ax.transData.transform(np.column_stack([x, y]))
        taken = [Bbox([dot - 3, dot + 3]) for dot in dots]
        for name, point in zip(x.index, zip(x, y, strict=True), strict=True):
            for offset, across, up in _SIDES:
                look = {"textcoords": "offset points", "ha": across, "va": up, "fontsize": 8}
                label = ax.annotate(literal(name, 28), point, offset, in_layout=False, **look)
                box = label.get_window_extent()
                if frame.x0 <= box.x0 and box.x1 <= frame.x1 + 20 and not box.count_overlaps(taken):
                    taken.append(box.padded(1))
                    named.append(name)
                    break
                label.remove()
    return named


def stretch_at(latitudes: Any) -> float:
    """How much longer a degree of latitude is than one of longitude, on a map of these."""
    return 1 / max(float(np.cos(np.radians(np.mean(latitudes)))), 0.05) if len(latitudes) else 1.0


def png(drawing: figure.Figure, dpi: int = 110) -> bytes:
    """A figure as a PNG image."""
    buffer = io.BytesIO()
    with _drawing_lock, _missing_glyphs_ignored():
        drawing.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def save(drawing: figure.Figure, path: Path) -> None:
    """Write a figure to a PNG file."""
    path.write_bytes(png(drawing, dpi=150))


@contextlib.contextmanager
def _missing_glyphs_ignored() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # they show as boxes
        yield
