"""Run with ``ecoagents app models/island_invasion/app.py``."""

import solara
import solara.lab
from model import invaders, synthetic_island

import ecoagents as eco


@solara.component
def Page() -> None:
    """One invader's impact on the 227 species."""
    invader = solara.use_reactive("cat")

    def draw() -> object:
        diet = {invader.value: invaders()[invader.value]}
        options = {"turnover": "group", "switching": 0.8, "stable": 100, "sensitivity_draws": 0}
        return eco.plot_impact(eco.invasion_impact(synthetic_island(), diet, **options, rng=1))

    figure = solara.lab.use_task(draw, dependencies=[invader.value])
    with solara.Column(style="padding: 16px; max-width: 1100px"):
        solara.Text(
            "An invader reaches a synthetic island of 227 species. Each bar is the median change "
            "in one species' biomass, over 100 stable versions of the web."
        )
        solara.Select("Invader", list(invaders()), invader)
        solara.ProgressLinear(figure.pending)
        if figure.finished:
            solara.FigureMatplotlib(figure.value, [figure.value], format="png")
