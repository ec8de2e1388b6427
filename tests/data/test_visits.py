"""Surveys keep their repeat visits and covariates, while the other views pool them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecoagents as eco

ROWS = [
    *[(2002, "a", 1, 0, 40, 5.0, 700), (2002, "b", 3, 1, 70, 9.0, 700)],
    *[(2001, "a", 2, 1, 55, 4.0, 650), (2001, "a", 1, 0, 35, 4.0, 650)],
    *[(2001, "a", 3, None, None, 4.0, 650), (2001, "b", 1, 0, 36, 8.0, 650)],
]
RECORDS = pd.DataFrame(
    ROWS, columns=["survey", "site", "visit", "present", "day", "depth", "rain"]
).assign(species="frog")
SURVEYS = eco.Surveys.from_records(RECORDS)


def test_visits_keep_their_numbers_and_gaps():
    assert SURVEYS.arrays.detections[..., 0].tolist() == [
        [[0, 1, -1], [0, -1, -1]],
        [[0, -1, -1], [-1, -1, 1]],
    ]
    looked, found = SURVEYS.arrays.visit_counts()
    assert (looked[:, 0].tolist(), found[:, 0].tolist()) == ([[2, 1], [1, 1]], [[1, 0], [0, 1]])
    assert SURVEYS.to_records()["present"].tolist() == [1, 0, 0, 1]


def test_each_covariate_stands_at_the_level_at_which_it_varies():
    assert SURVEYS.covariates("visit")["day"].tolist() == [35, 55, 36, 40, 70]
    assert SURVEYS.covariates("site and survey").to_dict("list") == {"depth": [4, 8, 5, 9]}
    assert SURVEYS.covariates("survey")["rain"].to_dict() == {"2001": 650, "2002": 700}
    with pytest.raises(eco.InputError, match="'site and survey'"):
        SURVEYS.covariates("site")


def test_the_fingerprint_is_that_of_the_pooled_surveys():
    pooled = eco.Surveys.from_records(SURVEYS.to_records())
    assert pooled.arrays.description == SURVEYS.arrays.description


def test_visits_outlast_records_pickles_and_selection():
    records = SURVEYS.to_records(visits=True)
    assert records.iloc[-1].tolist() == ["2002", "b", 3, "frog", 1, 70, 9, 700]
    for again in (eco.Surveys.from_records(records), pickle.loads(pickle.dumps(SURVEYS))):
        assert again.to_records(visits=True).equals(records)
    part = SURVEYS.select(sites=["b"]).to_records(visits=True)
    assert part.equals(records[records["site"] == "b"].reset_index(drop=True))


@given(st.integers(0, 99))
def test_an_array_of_visits_is_kept_and_selected_as_an_array_is(seed):
    values = np.random.default_rng(seed).choice([0, 1, np.nan], (3, 4, 2, 3))
    values[0, 3, 1] = 1  # so that the last visit is never all gaps
    surveys = eco.Surveys(values, surveys=[3, 1, 2], sites=list("abcd"), species=list("xyz"))
    wanted = np.nan_to_num(values, nan=-1)[[1, 2, 0]]
    assert np.array_equal(surveys.arrays.detections, wanted)
    assert np.array_equal(surveys.arrays.states, wanted.max(axis=2).transpose(0, 2, 1))
    part = surveys.select(surveys=[3, 1], sites=["d", "a"], species=["z", "x"])
    assert np.array_equal(part.arrays.detections, wanted[np.ix_([0, 2], [3, 0], [0, 1], [2, 0])])


def test_rows_that_recur_are_visits_only_if_all_species_recur():
    rows = [(1, "frog", 0), (1, "newt", 0), (1, "frog", 1), (1, "newt", 0)]
    rows += [(2, "frog", 0), (2, "frog", 1), (2, "newt", 1)]
    records = pd.DataFrame(rows, columns=["survey", "species", "present"]).assign(site="a")
    found = eco.Surveys.from_records(records).arrays.detections[:, 0]
    assert found.tolist() == [[[0, 0], [1, 0]], [[1, 1], [-1, -1]]]


def test_more_covariates():
    more = SURVEYS.with_covariates(pd.DataFrame({"heat": [3, 2, 1]}, [2003, 2002, 2001]))
    assert more.covariates("survey").to_dict("list") == {"rain": [650, 700], "heat": [1, 2]}
    assert list(SURVEYS.covariates("survey")) == ["rain"]
    with pytest.warns(eco.InputWarning, match="no row for"):
        more = more.with_covariates(pd.DataFrame({"survey": [2002], "site": "b", "fish": True}))
    assert more.to_records(visits=True)["fish"].notna().tolist() == [False] * 4 + [True]
    for table, message in (
        (pd.DataFrame({"rain": [1, 2]}, [2001, 2002]), "already have 'rain'"),
        (pd.DataFrame({"heat": [1, 2]}), "Label both alike"),
        (pd.DataFrame({"heat": [1, 2]}, [2001, 2001]), "two rows"),
    ):
        with pytest.raises(eco.InputError, match=message):
            SURVEYS.with_covariates(table)


def test_patches_keep_their_own_distances():
    river = pd.DataFrame({"from": ["a"], "to": ["b"], "km": [7]})
    patches = eco.PatchNetwork(pd.DataFrame(index=["b", "a"])).with_distances(river)
    for surveys in (
        eco.Surveys.from_records(RECORDS, sites=patches),
        SURVEYS.with_distances(river),
    ):
        assert surveys.select(species=["frog"]).arrays.patches.distances().loc["a", "b"] == 7
        assert (
            surveys.arrays.description["fingerprint"] != SURVEYS.arrays.description["fingerprint"]
        )
