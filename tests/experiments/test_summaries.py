import numpy as np
import pandas as pd
import pytest

import ecoagents as eco


def runs(**columns):
    return pd.DataFrame(columns).rename_axis("replicate").reset_index()


def test_a_measure_of_0_and_1_gets_a_binomial_interval():
    table = runs(**{f"k{k}": np.arange(10) < k for k in (2, 9, 10)}, count=np.arange(10) % 3)
    limits = eco.summarize(table)[["low", "high"]].to_numpy()
    assert limits[:3] == pytest.approx(np.array([[0.057, 0.51], [0.6, 0.98], [0.72, 1]]), abs=0.01)
    assert limits[3] == pytest.approx([0.2736, 1.5264], abs=1e-4)  # Student's


def test_a_count_that_is_0_or_1_at_one_point_stays_a_count():
    table = pd.DataFrame({"k": [0, 0, 1, 1], "replicate": [0, 1, 0, 1], "foxes": [0, 1, 4, 7]})
    assert eco.summarize(table)["high"][0] == pytest.approx(0.5 + 12.7062 * 0.5)


def test_the_runs_that_survived_are_counted():
    # Eight fully linked patches are a chain of births and deaths, whose mean lifetime is known.
    patches = eco.PatchNetwork(pd.DataFrame(index=list("abcdefgh")), weights=1 - np.identity(8))
    web = eco.FoodWeb([("hare", "grass")])
    rates = eco.Rates(colonization=0, extinction=1)

    def measure(rng):
        model = eco.Metacommunity(web, patches, rates=rates, dispersal=0.4, rng=rng)
        return {"extinction_time": model.run(time=30).extinction_time["grass"]}

    table = eco.Experiment(measure, replicates=200, rng=1).run(workers=1)
    survived = table["extinction_time"].isna().sum()
    with pytest.warns(eco.InputWarning, match=f"missing in {survived} of 200 runs.*too short"):
        (dropped,) = eco.summarize(table, level=0.9999).itertuples()
    assert (dropped.n, dropped.n_missing) == (200 - survived, survived) and dropped.high < 20
    (whole,) = eco.summarize(table, level=0.9999, censored={"extinction_time": 30}).itertuples()
    assert 15 < whole.low < 32.7 < whole.high < 70


def test_the_end_of_the_runs_may_be_a_parameter():
    table = pd.DataFrame({"time": [9, 9, 4, 4], "replicate": [0, 1, 0, 1]})
    table["lost:fox"], table["lost:hare"] = [3, np.nan, 1, np.nan], [1, 2, np.nan, np.nan]
    with pytest.warns(eco.InputWarning, match="no run reached its 'lost:hare'"):
        means = eco.summarize(table, censored={"lost": "time"})
    assert np.array_equal(means["mean"], [12, 1.5, 5, np.nan], equal_nan=True)


@pytest.mark.parametrize(
    ("censored", "message"),
    [
        (30, "must be a Mapping"),
        ({"lsot": 30}, "Did you mean 'lost'"),
        ({"lost": "time"}, "Unknown parameter 'time'"),
        ({"lost": -1}, "above 0"),
        ({"lost": 2}, "at 3, which is not from 0 to the runs' end, 2"),
    ],
)
def test_bad_censoring(censored, message):
    with pytest.raises(eco.InputError, match=message):
        eco.summarize(runs(lost=[1, 3, np.nan]), censored=censored)


def test_the_interval_of_a_share_stays_between_0_and_1():
    means = eco.summarize(runs(**dict.fromkeys(["occupancy:fox", "other"], (0.2, 0.9))))
    assert means[["low", "high"]].iloc[0].tolist() == [0, 1] and means["high"][1] > 1
