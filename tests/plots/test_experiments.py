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
