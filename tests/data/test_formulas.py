"""Formulas expand as R's do, and never run code."""

import numpy as np
import pandas as pd
import pytest

import ecoagents as eco
from ecoagents.data.formulas import formula_terms, term_columns, term_values

TABLE = pd.DataFrame(
    {
        "a": [1.0, 2, 4, 8],
        "b": [3, 0, 1, 2],
        "soil": ["sand", "clay", "peat]:x", "sand"],
        "use": pd.Categorical(["wild", "farm", "wild", "farm"], ["wild", "unseen", "farm"]),
        "edge length": [1, 1, 2, 2],
        "wet": [True, False, True, True],
    },
    index=list("pqrs"),
)


def terms(formula, table=TABLE):
    return list(formula_terms(formula, table, "extinction", "the sites"))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("~ 1", []),
        ("a*b - a", ["b", "a:b"]),
        ("~ b:a + a:b + a", ["a", "b:a"]),
        ("~ (a + b):wet", ["a:wet", "b:wet"]),
        ("~ log( a ) + I(b ** 2)", ["log(a)", "I(b^2)"]),
        ("~ use * a", ["use[farm]", "a", "use[farm]:a"]),
        ("~ use:a", ["use[wild]:a", "use[farm]:a"]),
        ("~ factor(b)", ["b[1]", "b[2]", "b[3]"]),
        ("~ soil", ["soil[peat\\]:x]", "soil[sand]"]),
    ],
)
def test_formulas_expand_as_in_r(formula, expected):
    assert terms(formula) == expected


def test_two_categories_alone_leave_one_cell_to_the_intercept():
    assert len(terms("~ soil:use")) == 5


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("log2(a)", [0, 1, 2, 3]),
        ("I(-b^2 + 2*a/4)", [-8.5, 1, 1, 0]),
        ("I(2^-b)", [1 / 8, 1, 1 / 2, 1 / 4]),
        ("I(a - b - 1)", [-3, 1, 2, 5]),
        ("I(b >= 2):`edge length`", [1, 0, 0, 2]),
        ("soil[peat\\]:x]:a", [0, 0, 4, 0]),
        ("a[2]", [0, 1, 0, 0]),
        ("wet", [1, 0, 1, 1]),
    ],
)
def test_a_term_is_computed_from_its_name(term, expected):
    np.testing.assert_allclose(term_values(term, TABLE, "the sites"), expected)
    assert set(term_columns(term)) <= set(TABLE)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ print(a)", "runs no code"),
        ("~ I(a.sum())", "runs no code"),
        ("~ a; b", "can't have ';'"),
        ("~ a[0]", "can't have"),
        ("~ aa", "Unknown column 'aa' in the sites"),
        ("~ I(3)", "names no column"),
        ("~ a^2", r"I\(x\^2\)"),
        ("~ scale(a)", "need no scaling"),
        ("~ soil - 1", "intercept"),
        ("y ~ a", "before the ~"),
        ("~ a +", "ends too soon"),
        ("", "ends too soon"),
        ("~ " + "(" * 99 + "a" + ")" * 99, "too long"),
    ],
)
def test_what_is_no_formula_is_refused(formula, message):
    with pytest.raises(eco.InputError, match=message):
        terms(formula)


def test_bad_values_are_named():
    with pytest.raises(eco.InputError, match="'a' is missing for 'q' in the sites"):
        term_values("log(a)", TABLE.assign(a=[1, None, 2, 3]), "the sites")
    with pytest.raises(eco.InputError, match=r"no finite value for 'q'.*b is 0"):
        term_values("log(b)", TABLE, "the sites")
    with pytest.raises(eco.InputError, match=r"soil\[sand\]"):
        term_values("soil", TABLE, "the sites")
    with pytest.raises(eco.InputError, match=r"'n/a'.*numbers are expected"):
        terms("~ a", TABLE.assign(a=["1", "2", "n/a", "4"]))
    with pytest.warns(eco.InputWarning, match="always 0"):
        term_values("soil[snad]", TABLE, "the sites")
