import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import ecoagents as eco
from ecoagents.plots.forecasts import change_maps
from ecoagents.plots.maps import draw_map
from ecoagents.plots.style import new_axes, png
from tests.ponds.making import histories
from tests.reports.making import NAMES, PATCHES, RATES, WEB, every_kind

UTM = {"x": [350_000, 420_000, 500_000], "y": [2.9e6, 3.1e6, 3e6], "area": [1, 30, 900]}


def drawn(table, values=(0.91, 0.92, 0.93), **options):
    patches = eco.PatchNetwork(pd.DataFrame(table))
    figure = draw_map(patches, pd.Series(values, patches.names), **options)
    png(figure, 30)
    return figure, figure.axes[0]


def scale_bar(ax):
    (bar,) = ax.artists
    return bar.size_bar.get_children()[0].get_width(), bar.txt_label.get_text()


def test_coordinates_are_written_out_with_their_unit():
    _, ax = drawn(UTM, unit="m")
    assert (ax.get_xlabel(), ax.yaxis.get_offset_text().get_text()) == ("x (m)", "")
    assert "3,000,000" in [label.get_text() for label in ax.get_yticklabels()]
    assert scale_bar(ax) == (50_000, "50 km")
    assert scale_bar(drawn(UTM)[1]) == (50_000, "50,000 map units")


def test_patches_with_distances_alone_are_drawn_near_their_neighbours():
    names = list("abcdef")  # two rivers that never meet
    reaches = pd.DataFrame({"from": list("aacbbd"), "to": list("ceedff"), "distance": 1.0})
    pools = eco.PatchNetwork(pd.DataFrame(index=names)).with_distances(reaches)
    ax = draw_map(pools, pd.Series(1.0, names)).axes[0]
    apart = cdist(*[ax.collections[-1].get_offsets()] * 2)
    assert apart[::2, 1::2].mean() > 1.5 * apart[::2, ::2].max()
    assert "not to scale" in ax.texts[0].get_text()


def test_the_scale_bar_on_the_globe_is_as_long_as_it_says():
    length, text = scale_bar(drawn({"longitude": [19, 20, 21], "latitude": 60})[1])
    ends = eco.PatchNetwork(pd.DataFrame({"longitude": [0, length], "latitude": 60}))
    assert text == "20 km" and ends.distances().iloc[0, 1] == pytest.approx(20, rel=1e-4)


def test_the_key_has_the_sizes_of_the_markers():
    figure, ax = drawn(UTM)
    (key,) = figure.legends
    assert [text.get_text() for text in key.get_texts()] == ["Area:", "1", "30", "900"]
    shown = [handle.get_markersize() ** 2 for handle in key.legend_handles[1:]]
    assert shown == pytest.approx(ax.collections[-1].get_sizes()[::-1])
    assert not drawn(UTM | {"area": 5})[0].legends


def test_close_values_get_the_whole_range_of_colours():
    figure, ax = drawn(UTM)
    assert figure.axes[1].get_ylim() == (0.91, 0.93)
    assert np.ptp(ax.collections[-1].get_facecolors(), axis=0).max() > 0.8
    assert drawn(UTM, [-1, 0, 3], centred=True)[0].axes[1].get_ylim() == (-3, 3)


def test_one_outlier_does_not_flatten_the_colours():
    line = {"x": np.arange(300), "y": 0}
    assert drawn(line, [*np.linspace(0, 1, 299), 1000])[0].axes[1].get_ylim()[1] < 1


def test_sites_are_matched_by_name_and_gaps_are_shown():
    sites = pd.DataFrame({"x": [0, 1, None], "y": [0, 1, 2]}, list("abc"))
    surveys = eco.Surveys(np.ones((2, 3, 1)), surveys=[1, 2], sites=sites, species=["frog"])
    figure, ax = new_axes()
    assert draw_map(surveys, pd.Series({"c": 1, "b": 2}), ax=ax) is figure
    first, second = ax.collections[-1].get_facecolors()
    assert np.ptp(first[:3]) == 0 < np.ptp(second[:3])
    assert ax.get_legend().get_texts()[0].get_text() == "no value"
    assert ax.texts[0].get_text() == "Not shown: 1 without a position"


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("x (m),y (m),Area [km2]", ["x (m)", "Area (km²):"]),
        ("x,y,area_ha", ["x", "Area (ha):"]),
        ("x (100 m),y (100 m),area (sq km)", ["x", "Area:"]),
    ],
)
def test_the_headers_units_are_on_the_map(write, header, labels):
    patches = eco.read_patches(write(f"name,{header}\na,0,0,1\nb,9000,500,4\nc,1,1,2\n"))
    patches = patches.select(["a", "b"]).with_kernel(eco.ExponentialKernel(1))
    figure = draw_map(patches, patches.areas)
    assert [figure.axes[0].get_xlabel(), figure.legends[0].get_texts()[0].get_text()] == labels


def test_a_forecasts_map_of_changes_is_the_scenario_less_the_baseline():
    outlook = every_kind()["Forecast"]
    richness = outlook.occupancy.sum(axis=1).unstack()
    reach = (richness.loc["baseline"] - richness.loc[NAMES[2]]).abs().max()
    ax, bar = change_maps(outlook).axes
    red, _, blue, _ = ax.collections[-1].get_facecolors()[-1]  # the smallest, which is destroyed
    assert bar.get_ylim() == pytest.approx((-reach, reach)) and red > blue
    assert len(eco.plot_risk(outlook, NAMES[0]).axes) == 1


def test_long_names_of_scenarios_stay_in_the_figure():
    names = [f"lose every wetland of district number {i}" for i in range(4)]
    model = eco.Metacommunity(WEB, PATCHES, rates=RATES, rng=1)
    scenarios = dict.fromkeys(names, lambda model: model.patches[NAMES[0]].destroy())
    outlook = eco.forecast(model, horizon=1, scenarios=scenarios, replicates=20, rng=1)
    png(figure := eco.plot_risk(outlook, NAMES[0]), figure.dpi)
    assert figure.bbox.count_contains(figure.legends[0].get_window_extent().corners()) == 4


def test_surveys_values_and_plans_have_maps():
    surveys = histories("110", "1-0", "10-", "1-1", x=[0, 1, 2], y=[0, 1, 0])
    assert eco.plot_map(surveys).axes[1].get_ylim() == pytest.approx((1 / 3, 1))
    values, plan, outlook = (every_kind()[kind] for kind in ("PatchValues", "Plan", "Forecast"))
    assert eco.plot_map(values).axes[1].get_ylim()[1] == values.table["estimate"].max()
    _, ax = new_axes()
    faces = eco.plot_map(plan, ax=ax).axes[0].collections[-1].get_facecolors()[::-1]
    assert [blue > red for red, _, blue, _ in faces] == [name in plan.kept for name in NAMES]
    assert (
        eco.plot_map(outlook, NAMES[1]).axes[2].get_ylim()[1] == outlook.occupancy[NAMES[1]].max()
    )
    for result, options, message in (
        (plan, {"species": NAMES[0]}, "Name none"),
        (outlook, {"ax": ax}, "Leave ax= out"),
        (surveys, {"species": "frogs"}, "Did you mean 'frog'"),
    ):
        with pytest.raises(eco.InputError, match=message):
            eco.plot_map(result, **options)
