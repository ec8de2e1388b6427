"""The components that put charts on the page, frame after frame."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import solara

from ecoagents.app.charts import Option


def chart_grid(charts: dict[str, Option], on_click: Callable[[str, str], None], height: int) -> Any:
    """A grid of charts. What is under an option's "backdrop" is drawn once, behind the rest."""
    cells = []
    for name, option in charts.items():
        front = SimpleNamespace(option={key: option[key] for key in option if key != "backdrop"})
        layers = [_Chart(name, front, on_click, f"height: {height}px")]
        if "backdrop" in option:
            back, cover = SimpleNamespace(option=option["backdrop"]), "position: absolute; inset: 0"
            layers.insert(0, _Chart(f"{name}-backdrop", back, on_click, cover))
        cells.append(solara.Div(children=layers, style="position: relative").key(name))
    return solara.Div(children=cells, classes=["eco-charts"])


@solara.component
def _Chart(name: str, held: Any, on_click: Callable[[str, str], None], style: str) -> None:
    """The option is `held` out of Solara's sight, which would walk through all its numbers."""
    latest = solara.use_ref(on_click)
    latest.current = on_click
    settings = solara.use_memo(
        lambda: {
            "option": held.option,
            "on_click": lambda event: latest.current(name, str(event.get("name"))),
            "attributes": {"style": style, "data-chart": name},
        },
        [],
    )
    figure = solara.FigureEcharts(**settings, responsive=True)
    solara.use_effect(lambda: setattr(solara.get_widget(figure), "option", held.option), [held])


@solara.component_vue("receipt.vue")
def Receipt(number: int, event_drawn: Callable[[int], None]) -> None:
    """Reports the number of each frame that the browser has drawn."""
