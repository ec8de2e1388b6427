import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import ecoagents as eco
from ecoagents.plots.pond_map import site_layout
from ecoagents.plots.style import new_axes, png
from tests.ponds.making import RULES, compare, histories


def test_the_curves_are_the_distributions():
    result, (figure, ax) = compare(eco.examples.synthetic_ponds(), RULES), new_axes()
    assert eco.plot_mistakes(result, "chance 1", ax=ax) is figure
    means = [np.dot(*line.get_data()) for line in ax.lines]
    assert means == pytest.approx(result.mistakes.loc["chance 1"].tolist())
    richness = eco.plot_pooled_mistakes(result).axes[1]
    assert np.dot(*richness.lines[0].get_data()) == pytest.approx(result.pooled["richness"].iloc[0])
    with pytest.raises(eco.InputError, match="only one"):
        eco.plot_mistakes(result, ax=ax)


def test_many_species_are_cut_to_the_most_telling():
    result = compare(eco.examples.synthetic_ponds(species=45), RULES, permutations=99)
    ax = eco.plot_rule_comparison(result).axes[0]
    assert len(ax.get_yticks()) == 40 and ax.get_title() == "40 of 45 species"


def test_the_map_marks_the_mistakes():
    model = eco.PondModel(eco.examples.synthetic_ponds(), RULES["null"], rng=1)
    model.step()
    crosses = eco.plot_map(model, "chance 1").axes[0].collections[-1].get_offsets()
    wrong = model.pond_table("chance 1")["mistake"] == 1
    drawn, names, _ = site_layout(model.surveys.sites)
    assert crosses.tolist() == drawn[wrong].tolist()
    true = model.surveys.sites[["x", "y"]].to_numpy()
    span = np.ptp(true, axis=0).max()
    assert pdist(true).min() < 0.01 * span and pdist(drawn).min() > 0.03 * span
    assert np.abs(drawn - true).max() < 0.03 * span and "drawn apart" in names[0]


def test_ponds_that_cover_no_other_are_drawn_where_they_are():
    sites = pd.DataFrame({"x": [0, 5, 9], "y": [0, 7, 1]})
    drawn, names, _ = site_layout(sites)
    assert drawn.tolist() == sites.to_numpy().tolist() and names == ("x", "y")
    assert pdist(site_layout(sites.iloc[[0, 0, 2]])[0]).min() > 0.25


@pytest.mark.parametrize("place", [{}, {"longitude": [1, 2, None], "latitude": [60, 61, None]}])
def test_a_map_with_gaps_and_odd_names(place):
    surveys = histories("10-", "101", c=["$a_$", "_b", "_b"], **place)
    figure = eco.plot_map(eco.PondModel(surveys, eco.ByTrait("c")), "frog")
    labels = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert labels == [r"\$a_\$", " _b", "present", "absent", "unknown"]
    assert png(figure).startswith(b"\x89PNG")
