import datetime
import pickle

import numpy as np
import pandas as pd
import pytest

import ecoagents as eco

BEFORE = pd.DataFrame({"frog": [1, 0, 4], "newt": [False, True, True]}, list("abc"))
AFTER = pd.DataFrame({"newt": [0, None, 1], "frog": [0, 2, 1]}, list("cba"))


def test_frames_are_joined_by_name_and_put_in_order():
    sites = pd.DataFrame({"X": [3, 2, 1, 0], "Y": 0}, list("zcba"))
    surveys = eco.Surveys.from_frames({1992: AFTER, 1974: BEFORE}, sites=sites)
    assert surveys.names == ("1974", "1992") and surveys.times == (1974, 1992)
    assert surveys.sites["x"].to_dict() == {"a": 0, "b": 1, "c": 2}
    assert surveys.presence(1992)["frog"].to_dict() == {"a": 1, "b": 1, "c": 0}
    assert surveys.changes().loc["newt"].tolist() == [2, 2, 1, 1, 1]


def test_what_a_frame_lacks_is_a_gap():
    with pytest.warns(eco.InputWarning, match="Survey 2 lacks the species 'newt'"):
        surveys = eco.Surveys.from_frames({1: BEFORE, 2: AFTER[["frog"]]})
    assert surveys.presence(2)["newt"].isna().all()


def test_records_pool_visits_and_read_back():
    rows = [(1, "a", 0), (1, "a", 3), (1, "b", None), (1, "b", 0), (2, "a", None)]
    records = pd.DataFrame(rows, columns=["survey", "site", "present"]).assign(species="frog")
    surveys = eco.Surveys.from_records(records)
    assert surveys.to_records()["present"].fillna(-1).tolist() == [1, 0, -1, -1]
    assert eco.Surveys.from_records(surveys.to_records()).to_records().equals(surveys.to_records())


def test_surveys_cannot_be_changed_and_can_be_selected():
    surveys = eco.examples.synthetic_ponds(years=[1, 2, 3])
    records = surveys.to_records()
    for table in (surveys.sites, surveys.presence(1)):
        table.iloc[0, 0] = 7
    assert pickle.loads(pickle.dumps(surveys)).to_records().equals(records)
    part = surveys.select(species=["chance 2"], sites=["pond 9", "pond 2"], surveys=[3, 1])
    assert part.presence(3).equals(surveys.presence(3).loc[["pond 9", "pond 2"], ["chance 2"]])
    assert part.names == ("1", "3")


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        ((datetime.date(2019, 1, 1), pd.Timestamp("2020-07-02")), (2019, 2020.5)),
        (("1967-74", "1988–1992"), (1970.5, 1990)),
        (("1999/00", "2000/01"), (1999.5, 2000.5)),
        (("2003-04", "2003-07"), (2003.25, 2003.5)),
        (("X2", "X10"), (2, 10)),
        (("April 2003", "7/2003"), (2003.25, 2003.5)),
        (("after", "before"), None),
    ],
)
def test_times(labels, times):
    assert eco.Surveys.from_frames(dict.fromkeys(labels, BEFORE)).times == times


@pytest.mark.parametrize(
    ("frames", "sites", "message"),
    [
        ({1: BEFORE}, None, "two or more surveys"),
        ({}, None, "two or more surveys"),
        ([BEFORE, AFTER], None, "must be a Mapping"),
        ({1: BEFORE, "1.0": AFTER}, None, "recur"),
        ({1: BEFORE, 2: AFTER - 2}, None, "Survey 2 holds -2"),
        ({1: BEFORE, 2: AFTER.assign(frog="x")}, None, "more than numbers"),
        ({1: BEFORE, 2: AFTER.set_axis(list("aab"))}, None, "recur"),
        ({1: BEFORE, 2: AFTER}, pd.DataFrame({"x": [1, 2, 3]}), "names none of the surveyed"),
    ],
)
def test_bad_frames_are_refused(frames, sites, message):
    with pytest.raises(eco.InputError, match=message):
        eco.Surveys.from_frames(frames, sites=sites)


def test_too_many_records_are_refused_before_memory_is_taken():
    each = np.arange(4000)
    records = pd.DataFrame({"survey": each, "site": each, "species": each, "present": 1})
    with pytest.raises(eco.InputError, match="more than the limit"):
        eco.Surveys.from_records(records)
