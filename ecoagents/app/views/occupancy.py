"""The views of SENO and of the metacommunity."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from ecoagents.app import charts
from ecoagents.app.charts import Option, WebChart, axis, chart, line, time_axis
from ecoagents.app.views.base import ABSENT, View
from ecoagents.data.errors import InputError, collected_warnings, listing
from ecoagents.data.food_web import FoodWeb
from ecoagents.plots import style
from ecoagents.plots.metacommunity import relative_sizes
from ecoagents.plots.seno import by_level
from ecoagents.seno.metacommunity import Metacommunity
from ecoagents.seno.single_patch import SENO

_MOST_STATES = 20_000  # so that the page needn't wait for the exact value


class SENOView(View):
    """The web lighting up, the timeline, and occupancy beside its exact value."""

    download = "model.result().occupancy"

    def __init__(self, model: SENO) -> None:
        super().__init__(model)
        self._web, self._order = WebChart(model.web), by_level(model.web)
        self._names = [model.web.species[s] for s in self._order]
        self._kept = min(600, 30 * len(model.web))
        model.recent_changes(self._kept)
        self._began, self.note = model.time, _web_note(model.web)
        self._exact = None
        with contextlib.suppress(InputError), collected_warnings() as left_out:
            solved = model.exact(max_states=_MOST_STATES).occupancy.to_numpy()
            self._exact = None if left_out else solved[self._order].round(5).tolist()

    def charts(self) -> dict[str, Option]:
        model = self.model
        present, recent = model.presence.to_numpy(), model.recent_changes(self._kept)
        columns = recent["time"], recent["species"].cat.codes, recent["present"]
        changes = list(zip(*columns, recent["cause"] == "secondary", strict=True))
        times, _ = self._remember(None)
        since = times[max(len(times) - 6, 0)]  # a loss stays marked for a few frames
        lost, cascaded = np.zeros((2, len(present)), dtype=bool)
        for time, s, arrived, starved in changes:
            if time >= since and not arrived:
                lost[s], cascaded[s] = not present[s], starved
        kinds = {
            "present": (style.SKY, present),
            "absent": (ABSENT, ~present & ~lost),
            "just lost": (style.YELLOW, lost & ~cascaded),
            "starved": (style.RED, lost & cascaded),
        }
        return {
            "web": self._web.option("Click a species to remove or introduce it", kinds),
            "occupancy": self._occupancy(),
            "timeline": self._timeline(present, changes),
        }

    def click(self, chart_name: str, name: str) -> str | None:
        if chart_name != "web" or name not in self.model.species:
            return None
        species = self.model.species[name]
        if species.occupies():
            species.extirpate()
            return f"model.species[{name!r}].extirpate()"
        if not species.introduce():
            raise InputError(f"{name!r} can't stay: nothing that it needs is present.")
        return f"model.species[{name!r}].introduce()"

    def table(self) -> pd.DataFrame:
        result = self.model.result()
        return pd.concat([result.occupancy, result.standard_error], axis=1)

    def _occupancy(self) -> Option:
        shares = self.model.result().occupancy.to_numpy()[self._order]
        series = [
            {"type": "bar", "name": "so far", "color": style.SKY, "data": shares.round(4).tolist()}
        ]
        title = "Occupancy (no exact value for this model)"
        if self._exact is not None:
            title = "Occupancy converges on the exact value"
            series.append(
                {
                    "type": "scatter",
                    "name": "exact",
                    "color": style.BLACK,
                    "symbol": "diamond",
                    "data": self._exact,
                }
            )
        return chart(title, charts.species_axis(self._names), axis("Share of time", 0, 1), series)

    def _timeline(self, present: Any, changes: list[tuple[float, int, bool, bool]]) -> Option:
        now, rows = self.model.time, np.argsort(self._order).tolist()
        start = changes[0][0] if len(changes) == self._kept else self._began
        until = dict.fromkeys(np.flatnonzero(present).tolist(), now)
        bars, crosses = [], []
        for time, s, arrived, starved in reversed(changes):
            if arrived:
                bars.append((time, rows[s], until.pop(s, now), rows[s]))
            else:
                until[s] = time
                if starved:
                    crosses.append([charts.short(time), rows[s]])
        bars += [(start, rows[s], end, rows[s]) for s, end in until.items()]
        series = [
            charts.segments(bars, style.SKY, float(np.clip(120 / len(rows), 1, 14))),
            {
                "type": "scatter",
                "name": "secondary extinction",
                "color": style.RED,
                "symbolSize": 7 if len(rows) <= 30 else 4,
                "data": crosses,
            },
        ]
        species = charts.species_axis(self._names) | {"name": "Species"}
        return chart("When each species was present", time_axis(start, now), species, series)


class MetacommunityView(View):
    """The map, one patch's web, and diversity through time."""

    download = "model.result().occupancy"

    def __init__(self, model: Metacommunity) -> None:
        super().__init__(model)
        network = model.network
        self.choices = {
            "Colour by": ["richness", *(f"species {name}" for name in model.web.species)],
            "A click on a patch": ["shows its web", "destroys or restores it"],
        }
        self._web, self._shown = WebChart(model.web), network.names[0]
        self._points, self.note = network.map_positions().to_numpy(), _web_note(model.web)
        size = float(np.clip(170 / np.sqrt(len(network)), 3, 26))
        self._sizes = (size * np.sqrt(relative_sizes(network))).round(1).tolist()
        self._places = [[charts.short(x), charts.short(y)] for x, y in self._points.tolist()]
        is_global = "longitude" in network.map_positions()
        self._axes = charts.map_axes(
            self._points, ("Longitude", "Latitude") if is_global else "xy", 1.4
        )

    def charts(self) -> dict[str, Option]:
        model, flags = self.model, self.model.presence.to_numpy()
        here = flags[model.network.names.index(self._shown)]
        gone = [patch.destroyed for patch in model.patches.values()]
        alpha = flags.sum() / (gone.count(False) or np.nan)
        gamma = flags.any(axis=0).sum()
        times, rows = self._remember((alpha, gamma, gamma / alpha if alpha else np.nan))
        names = "alpha: in a patch", "gamma: in the region", "beta: their ratio"
        series = [
            line(n, times, y, c)
            for n, y, c in zip(names, zip(*rows, strict=True), style.PALETTE, strict=False)
        ]
        kinds = {"present": (style.SKY, here), "absent": (ABSENT, ~here)}
        return {
            "map": self._map(flags, gone),
            "web": self._web.option(f"The web in patch {self._shown[:30]}", kinds),
            "diversity": chart(
                "Diversity", time_axis(times[0], times[-1]), axis("Species", 0), series
            ),
        }

    def click(self, chart_name: str, name: str) -> str | None:
        if chart_name != "map" or name not in self.model.patches:
            return None
        self._shown, patch = name, self.model.patches[name]
        if self._choice("A click on a patch") == "shows its web":
            return None
        action = "restore" if patch.destroyed else "destroy"
        getattr(patch, action)()
        return f"model.patches[{name!r}].{action}()"

    def table(self) -> pd.DataFrame:
        return self.model.result().occupancy

    def _map(self, flags: Any, gone: list[bool]) -> Option:
        model, colour = self.model, self._choice("Colour by")
        scale: Option = {
            "dimension": 2,
            "seriesIndex": 0,
            "right": 0,
            "top": "middle",
            "itemWidth": 12,
        }
        if colour == "richness":
            values, top = flags.sum(axis=1), len(model.web)
            scale |= {
                "min": 0,
                "max": top,
                "text": [str(top), "0"],
                "inRange": {"color": charts.VIRIDIS},
            }
        else:
            values = flags[:, model.web.species.index(colour.removeprefix("species "))].astype(int)
            scale["pieces"] = [
                {"value": 1, "label": "yes", "color": style.BLUE},
                {"value": 0, "label": "no", "color": "#CCCCCC"},
            ]
        intact: list[Option] = []
        destroyed: list[Option] = []
        rows = zip(model.patches, self._places, values.tolist(), self._sizes, strict=True)
        for p, (name, place, value, size) in enumerate(rows):
            item = {"name": name, "value": [*place, value], "symbolSize": size}
            (destroyed if gone[p] else intact).append(item)
        shown = self._places[model.network.names.index(self._shown)]
        ring = {"color": "transparent", "borderColor": style.RED, "borderWidth": 2}
        series: list[Option] = [
            {"type": "scatter", "data": intact, "progressive": 0, "itemStyle": {"opacity": 1}},
            {
                "type": "scatter",
                "name": "destroyed",
                "data": destroyed,
                "color": style.BLACK,
                "symbol": "triangle",
            },
            {
                "type": "scatter",
                "data": [shown],
                "silent": True,
                "symbolSize": 22,
                "itemStyle": ring,
            },
        ]
        option = chart(f"Patches, by {colour[:40]}", *self._axes, series, visualMap=scale)
        option["grid"]["right"] = 52
        return option


def _web_note(web: FoodWeb) -> str:
    """It names basal species, so that a web that was read backwards is seen at once."""
    return f". {len(web)} species; basal: {listing(web.basal, 3)}"
