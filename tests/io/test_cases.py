"""Small files in forms that were once misread, each with its right reading."""

import re
from pathlib import Path

import pytest

import ecoagents as eco
from ecoagents.data.errors import collected_warnings

CASES = Path(__file__).parent / "cases"


def heard(read, *arguments, **options):
    """What a reader gives, and its warnings as one text."""
    with collected_warnings() as said:
        return read(*arguments, **options), "\n".join(said)


def assert_says(said, warning):
    assert re.search(warning, said) if warning else not said, said


# Species, sites, surveys, colonizations and extinctions.
@pytest.mark.parametrize(
    ("name", "options", "counts", "warning"),
    [
        ("unmarked_visits.csv", {}, (1, 6, 3, 3, 4), "repeat visits.*visits option"),
        ("gbif_quotes.tsv", {}, (1, 3, 2, 1, 2), ""),
        ("dwc_locality_over_id.csv", {}, (1, 3, 2, 1, 1), ""),
        ("dwc_locationID.csv", {}, (1, 2, 2, 1, 1), ""),
        ("dwc_conflict.csv", {}, (1, 2, 2, 1, 0), "status and the count conflict, in 2 rows"),
        ("dwc_conflict.csv", {"presence_column": "individualCount"}, (1, 2, 2, 0, 1), ""),
        ("dwc_notDetected.csv", {}, (1, 2, 2, 1, 1), ""),
        ("dwc_ranges_unsorted.csv", {"period": "year"}, (1, 2, 2, 0, 2), ""),
        ("gbif_genus_only.tsv", {}, (2, 2, 2, 2, 1), "'Rana L.' name no species"),
        ("binary_covariate.csv", {}, (2, 3, 2, 1, 2), "'veg_bank', 'shaded'"),
        ("effort_zero.csv", {}, (1, 2, 2, 0, 0), "line 4: 'effort'"),
        ("year_covariates.csv", {}, (1, 4, 3, 2, 2), ""),
        ("years_in_rows.csv", {}, (1, 4, 3, 2, 2), "read as sites"),
        ("R_V_columns.csv", {"visits": 2}, (1, 3, 2, 1, 1), ""),
        ("mark_occupancy.inp", {}, (1, 4, 6, 2, 5), "visits option"),
        ("mark_occupancy.inp", {"visits": 3}, (1, 4, 2, 1, 1), ""),
    ],
)
def test_surveys(name, options, counts, warning):
    surveys, said = heard(eco.read_surveys, CASES / f"survey_{name}", **options)
    changes = surveys.changes().sum()[["colonizations", "extinctions"]]
    assert (len(surveys.species), len(surveys.sites), len(surveys.names), *changes) == counts
    assert_says(said, warning)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("R_V_columns.csv", {}, "visits option"),
        ("R_V_columns.csv", {"visits": 3}, "4 columns .* don't divide"),
        ("unmarked_visits.csv", {"visits": 3}, "one season of 3 visits to 6 sites"),
    ],
)
def test_refused_surveys(name, options, message):
    with pytest.raises(eco.InputError, match=message):
        eco.read_surveys(CASES / f"survey_{name}", **options)
