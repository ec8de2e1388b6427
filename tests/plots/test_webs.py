import itertools

import numpy as np
import pytest
from matplotlib.text import Text

import ecoagents as eco
from ecoagents.plots import webs
from ecoagents.plots.style import png


def star(size):
    return eco.FoodWeb([(f"Grazer number {i}", "grass") for i in range(size - 1)])


@pytest.mark.parametrize("size", [24, 92])  # the 24 stand in one row, and their names have no room
def test_a_numbered_web_has_a_key(size):
    web = star(size)
    key = "\n".join(text.get_text() for text in eco.plot_web(web).axes[0].texts[size:])
    assert key.splitlines() == [f"{i}  {name}" for i, name in enumerate(web.species, 1)]


@pytest.mark.parametrize(("size", "named"), [(14, 14), (200, 5)])
def test_names_stay_in_the_figure_and_cover_no_other(size, named):
    png(figure := eco.plot_web(star(size)), dpi=figure.dpi)
    boxes = [Text.get_window_extent(text) for text in figure.axes[0].texts]
    assert len(boxes) >= named
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.count_contains(box.corners()) == 4 for box in boxes)


def test_a_link_bends_round_a_species_in_its_way():
    points, inches = np.array([[0.5, 1], [0.5, 2], [0.5, 3]]), np.array([7, 2])
    line = webs._route(points[[2, 0]], points, inches)
    assert line[[0, -1]] == pytest.approx(points[[2, 0]])
    assert np.hypot(*((line - points[1]) * inches).T).min() > 0.15
    assert len(webs._route(points[[1, 0]], points, inches)) == 2
