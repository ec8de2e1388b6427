"""The components that put charts on the page, frame after frame."""

from collections.abc import Callable
from typing import Any

import solara

from ecoagents.app.charts import Option


def chart_grid(charts: dict[str, Option], on_click: Callable[[str, str], None], height: int) -> Any:
    """A grid of charts. What is under an option's "backdrop" is drawn once, behind the rest."""

    def figure(name: str, option: Option, style: str) -> Any:
        return solara.FigureEcharts(
            option={key: value for key, value in option.items() if key != "backdrop"},
            on_click=lambda event: on_click(name, str(event.get("name"))),
            attributes={"style": style, "data-chart": name},
            responsive=True,
        )

    cells = []
    for name, option in charts.items():
        layers = [figure(name, option, f"height: {height}px")]
        if "backdrop" in option:
            layers.insert(0, figure("backdrop", option["backdrop"], "position: absolute; inset: 0"))
        cells.append(solara.Div(children=layers, style="position: relative").key(name))
    return solara.Div(children=cells, classes=["eco-charts"])


@solara.component_vue("receipt.vue")
def Receipt(number: int, event_drawn: Callable[[int], None]) -> None:
    """Reports the number of each frame that the browser has drawn."""
