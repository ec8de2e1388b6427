"""The components that put charts on the page, frame after frame."""

import json
from collections.abc import Callable
from typing import Any

import solara

from ecoagents.app.charts import Option


def chart_grid(charts: dict[str, Option], on_click: Callable[[str, str], None], height: int) -> Any:
    """A grid of charts. What is under an option's "backdrop" is drawn once, behind the rest."""

    def figure(name: str, option: Option, style: str) -> Any:
        text = json.dumps({key: value for key, value in option.items() if key != "backdrop"})
        return _Chart(
            name=name, option=text, look=style, event_clicked=lambda at: on_click(name, at)
        )

    cells = []
    for name, option in charts.items():
        layers = [figure(name, option, f"height: {height}px")]
        if "backdrop" in option:
            layers.insert(0, figure("backdrop", option["backdrop"], "position: absolute; inset: 0"))
        cells.append(solara.Div(children=layers, style="position: relative").key(name))
    return solara.Div(children=cells, classes=["eco-charts"])


@solara.component_vue("chart.vue")
def _Chart(name: str, option: str, look: str, event_clicked: Callable[[str], None]) -> None:
    """Unlike Solara's own, it may be changed or closed while it loads.

    The option is text, so that neither Solara nor Vue walks through its numbers in every frame.
    """


@solara.component_vue("receipt.vue")
def Receipt(number: int, event_drawn: Callable[[int], None]) -> None:
    """Reports the number of each frame that the browser has drawn."""
