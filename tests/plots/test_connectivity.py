import numpy as np
import pandas as pd
import pytest

import ecoagents as eco
from ecoagents.plots.style import new_axes, png


@pytest.fixture(scope="module")
def validation():
    rules = {"$a_$": eco.MaxDistance(), "_kernel": eco.TheoreticalKernel()}
    example = eco.examples.synthetic_movements()
    return eco.cross_validate(*example, rules, withheld=[0.2, 0.5], replicates=2, rng=1)


def test_maps_show_each_networks_links_even_across_the_date_line():
    patches = eco.PatchNetwork(pd.DataFrame({"longitude": [179, -179, -170], "latitude": 0}))
    moves = eco.movements_from_list([(0, 1)], patches)
    figure = eco.plot_networks(patches, moves, {"$a_$": eco.MaxDistance().fit(patches, moves)})
    assert [ax.get_title() for ax in figure.axes] == ["observed: 1 link", r"\$a_\$: 2 links"]
    (segment,) = figure.axes[0].collections[0].get_segments()
    assert np.allclose(segment[1] - segment[0], [2, 0]) and png(figure, 30)


def test_accuracy_shows_the_means(validation):
    _, ax = new_axes()
    assert eco.plot_accuracy(validation, score="auc", ax=ax) is ax.figure
    assert np.allclose(list(ax.lines[1].get_ydata()), validation.mean_scores.loc["_kernel", "auc"])
    assert len(ax.get_legend().get_texts()) == 2 and png(ax.figure, 30)
    with pytest.raises(eco.InputError, match="kappa"):
        eco.plot_accuracy(validation, score="f1")


def test_deviations_have_a_panel_for_each_measure(validation):
    panel = eco.plot_deviations(validation, measures=["degree", "capacity"]).axes[1]
    means = validation.deviations.loc["$a_$", "capacity"].groupby("withheld").mean()
    assert panel.get_title() == "Capacity" and np.allclose(list(panel.lines[1].get_ydata()), means)


def test_patch_effects_are_drawn_where_they_lie():
    with pytest.warns(eco.InputWarning, match="converged"):
        fit = eco.LatentSpace(draws=10, warmup=10).fit(*eco.examples.synthetic_movements(), rng=1)
    assert np.allclose(
        eco.plot_patch_effects(fit).axes[0].collections[0].get_offsets(), fit.effects
    )


def test_few_splits_are_dots_and_many_an_interval():
    patches, moves = eco.examples.synthetic_movements()
    for count in (3, 30):
        options = {"withheld": 0.5, "replicates": count, "rng": 1}
        found = eco.cross_validate(patches, moves, [eco.MaxDistance()], **options)
        dots, bars = eco.plot_accuracy(found).axes[0].collections
        width = 2 * 2.0452 * found.scores["kappa"].sem() * (count == 30)
        assert len(dots.get_offsets()) == 3 * (count == 3)
        assert np.ptp(bars.get_segments()[0][:, 1]) == pytest.approx(width, rel=1e-4)
