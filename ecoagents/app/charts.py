"""ECharts options for the live views. The browser draws them, which is what keeps play smooth."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ecoagents.data.checks import Floats
from ecoagents.data.food_web import FoodWeb
from ecoagents.plots.style import GREY
from ecoagents.plots.webs import web_layout

Option = dict[str, Any]
VIRIDIS = ["#440154", "#3B528B", "#21918C", "#5EC962", "#FDE725"]
_MOST_LINKS = 5000


def chart(title: str, x: Option, y: Option, series: list[Option], **more: Any) -> Option:
    """A chart with two axes. Its tooltips are drawn on the canvas, so a name is never markup."""
    named = [part["name"] for part in series if "name" in part and not part.get("silent")]
    return {
        "animation": False,
        "title": {"text": title, "textStyle": {"fontSize": 14, "fontWeight": 500}},
        "tooltip": {"renderMode": "richText", "formatter": "{b}", "confine": True},
        "legend": {"top": 22, "type": "scroll", "data": named, "selectedMode": False},
        "grid": {"left": 62, "right": 22, "top": 58, "bottom": 42},
        "xAxis": {"nameLocation": "middle", "nameGap": 25, **x},
        "yAxis": {"nameLocation": "middle", "nameGap": 46, **y},
        "series": series,
        **more,
    }


def axis(name: str, low: float | None = None, high: float | None = None, **more: Any) -> Option:
    """A numeric axis. Ends that are given carry no label, as they would crowd the round ones."""
    ends = {"showMinLabel": low is None or low == 0, "showMaxLabel": high is None or high == 1}
    labels = {**ends, "hideOverlap": True}
    return {
        "type": "value",
        "name": name,
        "min": low,
        "max": high,
        "axisLabel": labels,
        "splitLine": {"show": False},
        "axisLine": {"onZero": False},
        **more,
    }


def species_axis(names: Sequence[str]) -> Option:
    """An axis of species from the lowest trophic level up, which names them if they are few."""
    labels = {"show": len(names) <= 16, "interval": 0, "width": 42, "overflow": "truncate"}
    return {
        "type": "category",
        "name": "Species, by trophic level",
        "data": list(names),
        "axisLabel": labels,
        "axisTick": {"show": False},
    }


def line(name: str, x: Iterable[float], y: Iterable[float], colour: str, **more: Any) -> Option:
    """A line, which breaks at NaN."""
    data = [[short(a), short(b)] for a, b in zip(x, y, strict=True)]
    return {
        "type": "line",
        "name": name,
        "data": data,
        "color": colour,
        "showSymbol": False,
        **more,
    }


def segments(ends: Any, colour: str, width: float, opacity: float = 1.0) -> Option:
    """Many strokes, as rows of (x0, y0, x1, y1), in one series that draws fast."""
    rows = np.asarray(ends, dtype=float).reshape(-1, 4).round(5)
    return {
        "type": "lines",
        "coordinateSystem": "cartesian2d",
        "large": len(rows) > 0,  # ECharts fails on a large series that is empty
        "largeThreshold": 0,
        "progressive": 0,
        "silent": True,
        "z": 1,
        "dimensions": ["value"],
        "data": np.insert(rows, 0, 2, axis=1).ravel().tolist(),  # each starts with its 2 points
        "lineStyle": {"color": colour, "width": width, "opacity": opacity},
    }


def short(value: float) -> float | None:
    """A number with no more digits than a chart can show."""
    return float(f"{value:.7g}") if math.isfinite(value) else None


def time_axis(start: float, end: float) -> Option:
    """The axis of a moving window."""
    return axis("Time", short(start), short(max(end, start + 1e-3)))


def map_axes(points: Floats, names: Sequence[str], aspect: float) -> tuple[Option, Option]:
    """Axes around some points, to one scale in a plot of about this width to height."""
    centre, span = (
        (np.nanmax(points, 0) + np.nanmin(points, 0)) / 2,
        np.nanmax(points, 0) - np.nanmin(points, 0),
    )
    reach = 0.55 * (max(span[0] / aspect, span[1]) or 1.0) * np.array([aspect, 1])
    x, y = (
        axis(n, short(c - r), short(c + r)) for n, c, r in zip(names, centre, reach, strict=True)
    )
    if np.abs(centre[1]) > 1e4:  # such labels are too long to stand beside the axis's name
        y["axisLabel"] |= {"rotate": 90}
    return x, y


class WebChart:
    """A food web by trophic level, whose species are coloured anew in each frame."""

    def __init__(self, web: FoodWeb) -> None:
        self.names, self.points = web.species, web_layout(web).round(4)
        at = {name: s for s, name in enumerate(web.species)}
        feeding = np.array([(at[a], at[b]) for a, b in web.links if a != b], int).reshape(-1, 2)
        links = feeding[:: len(feeding) // _MOST_LINKS + 1]
        lines = segments(self.points[links], GREY, 1, min(0.6, 5 / math.sqrt(len(links) + 1)))
        self.is_thinned = len(links) < len(feeding)
        low, high = self.points[:, 1].min(), self.points[:, 1].max()
        x: Option = {"show": False, "min": 0, "max": 1}
        y = axis("Trophic level", short(low - 0.15), short(high + 0.1 + 0.1 * (high - low)))
        self.axes, self.backdrop = (x, y), chart("", x, y | {"show": False}, [lines])

    def option(self, title: str, kinds: dict[str, tuple[str, Any]]) -> Option:
        """`kinds` gives the colour and the members for each entry of the legend."""
        size = float(np.clip(95 / math.sqrt(len(self.names)), 5, 24))
        is_brief = max(map(len, self.names)) <= 2
        label = {"show": len(self.names) <= 24, "formatter": "{b}", "color": "#111111"}
        label |= (
            {"position": "inside"}
            if is_brief
            else {"position": "top", "width": 80, "overflow": "truncate"}
        )
        series = []
        for kind, (colour, members) in kinds.items():
            data = [
                {"name": self.names[s], "value": self.points[s].tolist()}
                for s in np.flatnonzero(members)
            ]
            look = {"color": colour, "borderColor": "#444444", "borderWidth": 0.7, "opacity": 1}
            series.append(
                {
                    "type": "scatter",
                    "name": kind,
                    "data": data,
                    "symbolSize": size,
                    "itemStyle": look,
                    "label": label,
                }
            )
        title += " (some links left out)" * self.is_thinned
        return chart(title, *self.axes, series, backdrop=self.backdrop)
