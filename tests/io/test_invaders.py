import contextlib
import warnings

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecoagents as eco
from ecoagents.io.output import write_table

SAMPLE = "invader,prey,strength\ncat,bird,0.25\ncat,reptile,\nrat,plant,0.5\n"
DIETS = {"cat": {"bird": 0.25, "reptile": None}, "rat": {"plant": 0.5}}
NAMES = st.sampled_from(["=1+1", "<b>x</b>", "$a_$", "../x", "NA", "007", "a, b", 'é "x"', "prey"])


@pytest.mark.parametrize(
    "text",
    [
        SAMPLE,
        SAMPLE + "cat,bird,0.25\n",
        "Diets\n\nStrength;Resource;Consumer\n0,25;bird;cat\n;reptile;cat\n0,5;plant;rat\n",
    ],
)
def test_forms_of_one_table(write, text):
    assert eco.read_invaders(write(text)) == DIETS


def test_an_empty_strength_is_the_default(write):
    diets = eco.read_invaders(write(SAMPLE))
    impact = eco.invasion_impact(eco.examples.five_groups(), diets, draws=200, rng=1)
    assert impact.diets["cat"].tolist() == [0, 0, 0.25, 0, 0.1]


def test_a_strength_under_another_name_is_not_dropped_silently(write):
    with pytest.warns(eco.InputWarning, match="'force' go unused"):
        assert eco.read_invaders(write("invader,prey,force\ncat,bird,2\n")) == {
            "cat": {"bird": None}
        }


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("cat.,plant,1", "two different invaders"),
        ("ｃａｔ,plant,1", "two different invaders"),
        ("cat,plant,n/a", "line 5.*the default is used"),
    ],
)
def test_likely_slips_are_warnings(write, row, message):
    with pytest.warns(eco.InputWarning, match=message):
        eco.read_invaders(write(f"{SAMPLE}{row}\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cat,bird\ncat,reptile\n", "needs the columns 'invader' and 'prey'"),
        (SAMPLE + "rat,bird,-0.1\n", "line 5: the strength is -0.1"),
        (SAMPLE + "rat,bird,high\n", "line 5.*should be a number"),
        (SAMPLE + "rat,,1\n", "line 5: the prey has no name"),
        (SAMPLE + "cat,bird,1\n", "line 5.*earlier line"),
    ],
)
def test_bad_tables(write, text, message):
    with pytest.raises(eco.InputError, match=message):
        eco.read_invaders(write(text))


@given(
    st.dictionaries(
        NAMES, st.dictionaries(NAMES, st.none() | st.floats(0, 9), min_size=1), min_size=1
    )
)
def test_what_is_written_reads_back(tmp_path_factory, diets):
    rows = [(invader, *item) for invader, diet in diets.items() for item in diet.items()]
    path = tmp_path_factory.getbasetemp() / "invaders.csv"
    write_table(pd.DataFrame(rows, columns=["invader", "prey", "strength"]), path, index=False)
    assert eco.read_invaders(path) == diets


@given(st.integers(0, len(SAMPLE)), st.integers(0, 12), st.binary(max_size=6))
def test_damage_gives_diets_or_an_input_error(tmp_path_factory, start, length, junk):
    path = tmp_path_factory.getbasetemp() / "damaged_invaders.csv"
    path.write_bytes(SAMPLE.encode()[:start] + junk + SAMPLE.encode()[start + length :])
    with contextlib.suppress(eco.InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", eco.InputWarning)
        diets = eco.read_invaders(path)
        assert diets and all(diets.values())
