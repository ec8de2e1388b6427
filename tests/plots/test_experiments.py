import numpy as np
import pandas as pd
import pytest

import ecoagents as eco


@pytest.mark.parametrize(
    ("values", "censored"), [([1] * 6, None), ([3, 9, 20, np.nan, np.nan, np.nan], {"y": 30})]
)
def test_a_lopsided_interval_is_drawn_whole(values, censored):
    table = pd.DataFrame({"k": 1, "replicate": range(6), "y": values})
    low, high = eco.summarize(table, censored=censored).loc[0, ["low", "high"]]
    (ax,) = eco.plot_experiment(table, censored=censored).axes
    assert ax.collections[0].get_segments()[0][:, 1] == pytest.approx([low, high])
    assert ax.get_ylim()[0] <= low < high <= ax.get_ylim()[1]


@pytest.mark.parametrize("is_wide", [True, False])
def test_many_species_are_named_beside_their_own_means(is_wide):
    names = [f"bird {i * 37 % 92}" for i in range(92)]
    rows = [(a, r, s, a * int(s[5:]) + r) for a in (1, 2) for r in (0, 1) for s in names]
    table = pd.DataFrame(rows, columns=["area", "replicate", "species", "y"])
    if is_wide:
        table = table.pivot(index=["area", "replicate"], columns="species", values="y")
        table = table.add_prefix("y:").reset_index()
    else:
        table = table[["area", "species", "replicate", "y"]]
    (ax,) = eco.plot_experiment(table).axes
    assert [label.get_text() for label in ax.get_yticklabels()] == [f"bird {i}" for i in range(92)]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["1", "2"]
    means, places = (np.array(data, float) for data in ax.lines[1].get_data())
    assert means == pytest.approx(2 * places.round() + 0.5)
    if is_wide:
        assert "for 'bird 91' at area = 2" in eco.make_report(table).findings[0]
