"""The view of a pond model."""

import numpy as np
import pandas as pd

from ecoagents.app import charts
from ecoagents.app.charts import Option, axis, chart, line
from ecoagents.app.views.base import ABSENT, View
from ecoagents.plots import style
from ecoagents.plots.pond_map import site_layout
from ecoagents.ponds.model import PondModel


class PondView(View):
    """The map of the ponds with their classes and the rule's mistakes, and occupancy by step."""

    speed = 1.0
    download = "model.presence"
    keeps_rows = True

    def __init__(self, model: PondModel) -> None:
        super().__init__(model)
        self.choices = {"Species": list(model.species)}
        self._points, self._axis_names, _ = site_layout(model.surveys.sites)

    def charts(self) -> dict[str, Option]:
        model, name = self.model, self._choice("Species")
        times, rows = self._remember(model.presence.mean().to_numpy())
        s, surveys = list(model.species).index(name), model.surveys
        seen = [
            [step, charts.short(surveys.presence(survey)[name].mean())]
            for step, survey in enumerate(surveys.names)
        ]
        series = [
            line("the model", times, [row[s] for row in rows], style.BLUE, showSymbol=True),
            {
                "type": "scatter",
                "name": "the surveys",
                "color": style.BLACK,
                "symbol": "diamond",
                "symbolSize": 14,
                "data": seen,
            },
        ]
        steps = axis("Step", times[0], max(times[-1], len(seen) - 1), minInterval=1)
        steps["axisLabel"] = {"hideOverlap": True}
        return {
            "map": self._map(name),
            "occupancy": chart(
                f"Occupancy of {name[:30]}", steps, axis("Share of ponds", 0, 1), series
            ),
        }

    def status(self) -> str:
        return f"Time {self.model.time:,.0f}, in steps from one survey to the next"

    def table(self) -> pd.DataFrame:
        return self.model.presence

    def _map(self, name: str) -> Option:
        model, table = self.model, self.model.pond_table(name)
        size = float(np.clip(42 / np.sqrt(len(table)), 4, 12))
        places = [[charts.short(x), charts.short(y)] for x, y in self._points.tolist()]
        codes, present = table["class"].cat.codes.to_numpy(), table["present"].to_numpy()
        series: list[Option] = []
        for number, label in enumerate([*table["class"].cat.categories[:20], "no class"]):
            is_rest = number == min(20, len(table["class"].cat.categories))
            colour = style.GREY if is_rest else style.line_look(number)["color"]
            members = np.flatnonzero(
                ((codes < 0) | (codes >= 20) if is_rest else codes == number) & ~np.isnan(present)
            )
            data = [
                {
                    "name": table.index[p],
                    "value": places[p],
                    "itemStyle": {"color": colour if present[p] else ABSENT},
                }
                for p in members
            ]
            if data:
                look = {"color": colour, "borderColor": colour, "borderWidth": 1.5, "opacity": 0.9}
                series.append(
                    {
                        "type": "scatter",
                        "name": label,
                        "data": data,
                        "symbolSize": size,
                        "itemStyle": look,
                    }
                )
        wrong = [
            {"name": table.index[p], "value": places[p]}
            for p in np.flatnonzero(table["mistake"] == 1)
        ]
        if table["mistake"].notna().any():
            cross = "path://M0,1L1,0L5,4L9,0L10,1L6,5L10,9L9,10L5,6L1,10L0,9L4,5Z"
            series.append(
                {
                    "type": "scatter",
                    "name": f"mistake ({len(wrong)})",
                    "data": wrong,
                    "symbol": cross,
                    "symbolSize": size,
                    "color": style.BLACK,
                }
            )
        when = f"step {int(model.time)}" if model.survey is None else model.survey
        title = f"{name[:24]} in {when}: filled where present"
        return chart(title, *charts.map_axes(self._points, self._axis_names, 1.5), series)
