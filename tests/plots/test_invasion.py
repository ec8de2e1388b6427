import pytest

import ecoagents as eco
from ecoagents.plots.invasion import plot_impact, plot_resolutions, plot_sensitivity
from ecoagents.plots.style import new_axes, png

GROUPS = {"$a_$": "_$g^$", "=1+1": "<b>x</b>", "../x": "_$g^$"}


@pytest.fixture(scope="module")
def both():
    web = eco.FoodWeb([("=1+1", "$a_$"), ("=1+1", "../x")], traits={"group": GROUPS})
    invaders = {"$cat^$": ["=1+1"], "goat": ["$a_$"]}
    return eco.compare_resolutions(web, invaders, turnover=1, producers=web.basal, draws=300, rng=1)


def test_bars_are_the_medians_in_the_order_of_their_groups(both):
    panels = plot_impact(both.full).axes
    for panel, (_, medians) in zip(panels, both.full.median.items(), strict=True):
        heights = [bar.get_height() for bar in panel.patches]
        assert heights == medians[["$a_$", "../x", "=1+1"]].tolist()
    first, second, third = (bar.get_facecolor()[:3] for bar in panels[0].patches)
    assert first == second != third
    assert [label.get_text() for label in panels[1].get_xticklabels()][1:] == ["../x", "=1+1"]


def test_points_are_influence_and_sensitivity(both):
    points = plot_sensitivity(both.full).axes[0].collections[0].get_offsets()
    assert points[0].tolist() == [both.full.influence["$a_$"], both.full.sensitivity["$a_$"]]


def test_odd_names_are_drawn_as_text(both):
    for drawing in (plot_impact(both.full), plot_sensitivity(both.full), plot_resolutions(both)):
        assert png(drawing, dpi=30).startswith(b"\x89PNG")


def test_one_invader_on_given_axes_coloured_by_cluster(both):
    drawing, ax = new_axes()
    assert plot_impact(both.full, invader="goat", groups=both.full.clusters(2), ax=ax) is drawing
    assert [text.get_text() for text in ax.get_legend().get_texts()][:2] == ["1", "2"]


def test_bad_input(both):
    with pytest.raises(eco.InputError, match="name it with invader="):
        plot_impact(both.full, ax=new_axes()[1])
    with pytest.raises(eco.InputError, match="Did you mean 'goat'"):
        plot_impact(both.full, invader="goats")
    with pytest.raises(eco.InputError, match="Unknown species 'yak'"):
        plot_sensitivity(both.full, groups={"yak": 1})
    bare = eco.invasion_impact(eco.examples.five_groups(), draws=200, sensitivity_draws=0, rng=1)
    with pytest.raises(eco.InputError, match="sensitivity_draws"):
        plot_sensitivity(bare)


def test_no_bar_looks_sure_where_the_report_says_that_draws_are_too_few():
    with pytest.warns(eco.InputWarning, match="rough"):
        few = eco.invasion_impact(eco.examples.five_groups(), stable=60, rng=1)
    assert "too few" in eco.make_report(few).findings[0] and few.agreement.max(axis=None) == 1
    assert {bar.get_facecolor() for bar in plot_impact(few).axes[0].patches} == {(1, 1, 1, 1)}
