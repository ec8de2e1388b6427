"""Awkward models still give charts that a browser can read: JSON has no NaN."""

import json
import warnings

import pandas as pd
import pytest

import ecoagents as eco
from ecoagents.app.views import view_of


class Decay(eco.Landscape):
    def __init__(self):
        super().__init__(rng=1)
        self.left, self.unknown = 50, float("nan")
        self.add_event(self.lose, rate=lambda model: model.left)

    def lose(self):
        self.left -= 1


def ruined():
    patches = eco.lattice_patches(2)
    model = eco.Metacommunity(eco.examples.lafferty_dunne(), patches, rng=1)
    for patch in model.patches.values():
        patch.destroy()
    return model


def ponds_with_gaps():
    first, second = [1, 0, None, 1], [0, 1, 1, None]
    frames = {year: pd.DataFrame({"frog": seen}) for year, seen in ((1, first), (2, second))}
    return eco.PondModel(eco.Surveys.from_frames(frames), eco.AtRandom(1), rng=1)


MODELS = {
    "a plain landscape": Decay,
    "no links": lambda: eco.SENO(eco.FoodWeb([], species=["moss"]), initial=[], rng=1),
    "no patch left": ruined,
    "no individuals": lambda: eco.SNIM([[0, 0], [2, 0]], immigration=0, death=1, habitat=9, rng=1),
    "gaps and no positions": ponds_with_gaps,
}


@pytest.mark.parametrize("case", MODELS)
def test_the_charts_are_plain_json(case):
    with warnings.catch_warnings(action="ignore", category=eco.InputWarning):
        view = view_of(MODELS[case]())
        for _ in range(3):
            charts = json.loads(json.dumps(view.charts(), allow_nan=False))
            assert charts and all(chart["series"] for chart in charts.values())
            view.model.step()


def test_a_plain_landscape_shows_its_numbers():
    view = view_of(model := Decay())
    view.charts()
    model.step()
    drawn = {line["name"]: line["data"] for line in view.charts()["values"]["series"]}
    assert drawn["left"] == [[0, 50], [1, model.left]] and set(drawn) == {"left", "unknown"}
