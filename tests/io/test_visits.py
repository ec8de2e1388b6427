"""Repeat visits and covariates, in each layout of surveys."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecoagents as eco
from tests.io.test_cases import CASES, heard
from tests.io.test_formats import EVENTS, FOUND
from tests.io.test_surveys import shown
from tests.io.test_webs import damaged

# Two surveys of two visits to the sites a and b.
WANTED = [[[0, 1], [0, 0]], [[0, -1], [1, 1]]]
LONG = "site,year,visit,count\na,1,2,3\na,1,1,0\nb,1,1,0\nb,1,2,0\na,2,1,0\nb,2,1,1\nb,2,2,1\n"
WIDE = "site,{}\na,0,3,0,NA\nb,0,0,1,1\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (LONG, {}),
        (LONG.replace("count", "frog"), {}),
        ("site,year,count\na,1,0\na,1,3\nb,1,0\nb,1,0\na,2,0\nb,2,1\nb,2,1\n", {}),
        ("site,year,y.1,y.2\na,1,0,3\nb,1,0,0\na,2,0,NA\nb,2,1,1\n", {}),
        ("year,visit,a,b\n2001,1,0,0\n2001,2,3,0\n2002,1,0,1\n2002,2,NA,1\n", {}),
        (WIDE.format("y.1,y.2,y.3,y.4"), {"visits": 2}),
        (WIDE.format("det991,det992,det001,det002"), {"visits": [2, 2]}),
        ("site,y.4,y.1,y.3,y.2\na,NA,0,0,3\nb,1,0,1,0\n", {"visits": 2}),
        ("a,b,year,visit\n0,0,2001,1\n3,0,2001,2\n0,1,2002,1\nNA,1,2002,2\n", {}),
        (WIDE.format("y1.1,y1.2,y2.1,y2.2"), {}),
        (WIDE.format("2001a,2001b,2002a,2002b"), {}),
        (WIDE.format("2001,2001,2002,2002"), {}),
        (WIDE.format("2001-05-01,2001-06-01,2002-05-03,2002-06-02"), {"period": "year"}),
        ("/* a */ 010. 1;\n/* b */ 0011 1;\n", {"visits": 2}),
        ("site,ch\na,010.\nb,0011\n", {"visits": 2}),
    ],
)
def test_every_layout_keeps_its_visits(write, text, options):
    surveys, _ = heard(eco.read_surveys, write(text), **options)
    assert surveys.arrays.detections[..., 0].tolist() == WANTED and shown(surveys) == "10 01"
    assert list(surveys.sites.index) == ["a", "b"]


def test_the_covariates_of_unmarked(write):
    header = "site,elev,y.1,y.2,y.3,y.4,date.1,date.2,date.3,date.4,rain.1,rain.2,ice1,ice2\n"
    rows = "a,5,0,1,0,NA,10,20,11,NA,7,8,1,2\nb,6,0,0,1,1,12,22,13,23,7,8,3,4\n"
    surveys = eco.read_surveys(write(header + rows), visits=2)
    assert surveys.sites.to_dict("list") == {"elev": [5, 6]}
    assert surveys.covariates("visit").to_dict("list") == {"date": [10, 20, 12, 22, 11, 13, 23]}
    assert surveys.covariates("site and survey").to_dict("list") == {"ice": [1, 3, 2, 4]}
    assert surveys.covariates("survey").to_dict("list") == {"rain": [7, 8]}


def test_covariates_from_a_file_and_from_a_table_for_each_survey(write):
    rain = write("Year;rain\n2;8,5\n1;7\n", "rain.csv")
    surveys = eco.read_surveys(write(LONG), covariates=rain)
    assert surveys.covariates("survey")["rain"].tolist() == [7, 8.5]
    old = write("site,frog,depth,area\na,1,2,9\nb,0,3,8\n", "old.csv")
    new = write("site,frog,depth,area\nb,0,1,8\na,0,4,9\n", "new.csv")
    surveys = eco.read_surveys({1: old, 2: new}, trait_columns=["depth", "area"])
    assert surveys.covariates("site and survey").to_dict("list") == {"depth": [2, 3, 4, 1]}


def test_what_is_written_by_visit_reads_back(write):
    surveys = eco.read_surveys(CASES / "survey_year_covariates.csv")
    records = surveys.to_records(visits=True)
    assert (
        eco.read_surveys(write(records.to_csv(index=False))).to_records(visits=True).equals(records)
    )


def test_in_a_list_of_sightings_each_day_is_a_visit(write):
    rows = "a,2001-05-01 09:00,frog\na,2001-05-01 10:00,frog\na,2001-06-01 09:00,newt\n"
    surveys, _ = heard(
        eco.read_surveys, write(f"site,date,species\n{rows}a,2002-05-01,newt\n"), period="year"
    )
    assert surveys.arrays.detections[:, 0].tolist() == [[[1, 0], [0, 1]], [[0, 1], [-1, -1]]]


def test_headers_that_look_like_years(write):
    surveys = eco.read_surveys(write("site,year,OTU_1702,OTU_1988\na,2001,1,0\na,2002,0,1\n"))
    assert surveys.species == ("OTU_1702", "OTU_1988")
    assert eco.read_surveys(write("site,year,V1,V2\na,1,1,0\na,2,0,1\n")).species == ("V1", "V2")
    surveys, said = heard(
        eco.read_surveys, write("site,frog2001,newt2001,frog2002,newt2002\na,1,0,0,0\n")
    )
    assert (shown(surveys, "frog"), shown(surveys, "newt")) == (
        "1 0",
        "0 0",
    ) and "as species" in said


def test_row_numbers_are_no_sites(write):
    path = write('"",Teich,year,count\n1,a,2001,1\n2,b,2001,0\n3,a,2002,0\n4,b,2002,0\n')
    surveys, said = heard(eco.read_surveys, path)
    assert shown(surveys) == "10 00" and "'Teich' is taken to name the sites" in said


@pytest.mark.parametrize(
    ("name", "options", "shape", "covariates"),
    [
        ("crossbill_visits", {}, (9, 267, 3, 1), ["day"]),
        ("leopard_frog_visits", {}, (43, 55, 13, 1), ["water", "inexp.obs", "fall"]),
        ("lakshadweep", {}, (8, 3, 4, 156), []),
        ("five_seasons", {"visits": 3}, (5, 100, 3, 1), []),
        (
            "aland_community",
            {"trait_columns": ["nests", "plantago_class"]},
            (19, 4709, 1, 5),
            ["nests", "plantago_class"],
        ),
    ],
)
def test_public_surveys(data, name, options, shape, covariates):
    surveys = eco.read_surveys(data / "surveys" / f"{name}.csv", **options)
    assert surveys.arrays.detections.shape == shape
    assert sorted(surveys.arrays.visit_table()) == sorted(covariates)
    assert np.array_equal(
        surveys.arrays.detections.max(axis=2), surveys.arrays.states.swapaxes(1, 2)
    )
    changes = surveys.changes().sum()[["colonizations", "extinctions"]].tolist()
    if name == "five_seasons":
        assert changes == [46, 61]
    if name == "leopard_frog_visits":
        looked, found = surveys.arrays.visit_counts()
        assert changes == [93, 105]
        assert (((found > 0) & (found < looked)).sum(), ((found > 0) & (looked > 1)).sum()) == (
            66,
            136,
        )


def test_public_surveys_that_need_an_option(data):
    folder = data / "surveys"
    assert "If 'row' tells species apart" in heard(eco.read_surveys, folder / "simberloff.csv")[1]
    surveys, _ = heard(eco.read_surveys, folder / "simberloff.csv", species_column="row")
    assert (surveys.arrays.states >= 0).any(axis=0).sum() == 549
    with pytest.raises(eco.InputError, match="one season of 3 visits to 237 sites"):
        eco.read_surveys(folder / "widewt.csv", visits=3)


SAMPLES = [path.read_text("utf-8") for path in sorted(CASES.glob("survey_*"))]


@settings(max_examples=150)
@given(damaged([*SAMPLES, LONG, EVENTS, FOUND]), st.sampled_from([None, 1, 2]), st.booleans())
def test_damaged_files_give_surveys_or_an_input_error(tmp_path_factory, text, visits, has_events):
    path, events = (tmp_path_factory.getbasetemp() / name for name in ("hurt.csv", "events.csv"))
    path.write_text(text, encoding="utf-8")
    events.write_text(EVENTS)
    with contextlib.suppress(eco.InputError):
        surveys, _ = heard(eco.read_surveys, [path, events] if has_events else path, visits=visits)
        pooled = surveys.arrays.detections.max(axis=2)
        assert np.array_equal(pooled, surveys.arrays.states.swapaxes(1, 2))
