"""Movements and weights, as people save them."""

import contextlib
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecoagents as eco
from ecoagents.io.output import to_csv


def named(*names):
    return eco.PatchNetwork(pd.DataFrame(index=list(names)))


PATCHES = named("A", "B", "C")
MOVES = [[0, 2, 0], [0, 0, 1], [1, 0, 0]]
LONG = "tag,{},site\n7,{},B\n7,{},A\n8,{},A\n7,{},C\n8,{},B\n8,{},C\n"


def long(header, first, second, third):
    """Tag 7 goes from A to B to C, and tag 8 from C to A to B."""
    return LONG.format(header, second, first, second, third, third, first)


PLAIN = [
    ",A,B,C\nA,0,2,0\nB,0,0,1\nC,1,0,0\n",
    "Moves in 2020\n\nfrom\\to;C;A;B\nB;1;0;0\nC;0;1;0\nA;0;0;2,0\n",
    '"A" "B" "C"\n"A" 0 2 0\n"B" 0 0 1\n"C" 1 0 0\n',
    "id,A,B,C\nA,0,2,0\nB,0,0,1\nC,1,0,0\n",
    "from,to,count\nA,B,2\nB,C,1\nC,A,1\n",
    "N\tTo site\tFrom site\n1\tB\tA\n1\tC\tB\n1\tA\tC\n1\tB\tA\n",
    "bird,origin,destination\nx,A,B\ny,A,B\nx,B,C\ny,C,A\n",
    long("occasion", 2, 9, 10),
    long("survey", "S2", "S9", "S10"),
    long("date", "2019-12-31", "2020-01-02", "2020-02-01"),
    long("date", "31/12/2019", "2/1/2020", "1/2/2020"),
    long("date", "31 Dec 2019", "2 Jan 2020", "1 Feb 2020"),
    long("date", "2020-01-02 9:30 AM", "2020-01-02 11:00 AM", "2020-01-02 1:00 PM"),
    long("date,time", "2020-01-01,23:00", "2020-01-02,9:30", "2020-01-02,11:00"),
    long("year,month", "2019,Dec", "2020,Feb", "2020,Apr"),
    "id,t1,t2,t3,t4\n7,A,0,B,C\n8,C,A,NA,B\n9,,B,,\n",
    "bird,2018,2019,2020\n7,A,B,C\n8,C,A,B\n",
    "ch,freq\nAB00,2\n0B.C,1\nC0A0,-1\n",
]
GUESSED = [
    ("0,2,0\n0,0,1\n1,0,0\n", "order of the table of patches"),
    (",V1,V2,V3\n1,0,2,0\n2,0,0,1\n3,1,0,0\n", "order of the table of patches"),
    (",1,2,3\n1,0,2,0\n2,0,0,1\n3,1,0,0\n", "order of the table of patches"),
    ("C,A,B\n0,1,0\n0,0,2\n1,0,0\n", "rows .* order of its columns"),
    ("C,0,1,0\nA,0,0,2\nB,1,0,0\n", "columns .* order of its rows"),
    (",a,b,c\nA,0,2,0\nB,0,0,1\nC,1,0,0\n", "'a' is taken to be 'A'"),
    (",A,B,C\nA,,2,\nB,,,1\nC,1,,\n", "3 pairs .* no moves"),
    (",A,B,C,Total\nA,0,2,0,2\nB,0,0,1,1\nC,1,0,0,1\nTotal,1,2,1,4\n", "totals"),
    ("A,B\nA,B\nB,C\nC,A\n", "first column to the second"),
    ("A,B,2\nB,C,1\nC,A,1\n", "first column to the second|taken to hold the count"),
    ("from,to,year\nA,B,2020\nA,B,2021\nB,C,2020\nC,A,2020\n", "each row counts once"),
    ("from,to,kites\nA,B,2\nB,C,1\nC,A,1\nC,B,0\n", "'kites' is taken to hold|says nothing of 2"),
    ("from,to,weight\nA,B,410\nA,B,395\nB,C,402\nC,A,388\n", "each row counts once"),
    ("tag,site\n7,A\n8,C\n7,B\n8,A\n7,C\n8,B\n", "rows are taken to be in order"),
    ("tag,sex,t1,t2,t3\n7,F,A,B,C\n8,M,C,A,B\n", "'sex' is left out"),
    ("tag,t1,t10,t2\n7,A,C,B\n8,C,B,A\n", "occasions are sorted"),
    (long("occasion", 1, 2, 3) + "NA,1,A\nNA,2,C\n", "unknown individuals"),
]
REFUSED = [
    (",A,B,D\nA,0,2,0\nB,0,0,1\nC,1,0,0\n", "Unknown patch 'D'"),
    (",A,B,C\nA,0,2,0\nA,0,0,1\nC,1,0,0\n", "'A' labels two"),
    (",A,B,C\nA,0,two,0\nB,0,0,1\nC,1,0,0\n", "line 2, column 3"),
    (",A,B,C\nA,0,-2,0\nB,0,0,1\nC,1,0,0\n", "from 'A' to 'B'"),
    (",A,B,C\nA,0,,\nB,2,0,\nC,1,1,0\n", "one triangle"),
    ("to\\from,A,B,C\nA,0,2,0\nB,0,0,1\nC,1,0,0\n", "origins option"),
    ("0,1,0,0\n0,0,1,0\n0,0,0,1\n0,0,0,0\n", "must be 3 × 3"),
    ("from,to,count\nA,B,3\nA,B,-1\n", "line 3"),
    ("from,to\nA,B\nA,\n", "line 3"),
    ("von,nach,wer,wann\nA,B,x,1\nB,C,y,2\n", "origin_column and destination_column"),
    (long("date", "1/2/2020", "2/2/2020", "3/2/2020"), "day_first"),
    (long("session", "spring", "summer", "autumn"), "occasion_column option"),
    (long("date", "2020-01-01", "", "2020-01-03"), "line 2"),
    ("tag,t1,t2\n7,A,B\n8,B,Z\n", "Unknown patch 'Z'"),
    ("tag,t1,t2\n7,A,0\n8,0,B\n", "no individual seen twice"),
]


@pytest.mark.parametrize("text", PLAIN)
def test_every_form_gives_the_same_moves(write, text):
    assert eco.read_movements(write(text), PATCHES).to_numpy().tolist() == MOVES


@pytest.mark.parametrize(("text", "warning"), GUESSED)
def test_a_guess_is_right_and_warns(write, text, warning):
    with pytest.warns(eco.InputWarning, match=warning):
        assert eco.read_movements(write(text), PATCHES).to_numpy().tolist() == MOVES


@pytest.mark.parametrize(("text", "message"), REFUSED)
def test_a_refusal_names_the_cause(write, text, message):
    with pytest.raises(eco.InputError, match=message):
        eco.read_movements(write(text), PATCHES)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("to\\from,A,B,C\nA,0,0,1\nB,2,0,0\nC,0,1,0\n", {"origins": "columns"}),
        (
            "nach,von,k\nB,A,2\nC,B,1\nA,C,1\n",
            {"origin_column": "von", "destination_column": "nach", "count_column": "k"},
        ),
        (long("date", "3/1/2020", "2/2/2020", "1/3/2020"), {"day_first": True}),
        (
            long("wann", 1, 2, 3).replace("site", "wo"),
            {"occasion_column": "wann", "patch_column": "wo"},
        ),
        (",A,B,C\nA,0,2,\nB,0,0,1\nC,1,0,0\n", {"blank": "zero"}),
    ],
)
def test_options_settle_what_the_file_does_not(write, text, options):
    assert eco.read_movements(write(text), PATCHES, **options).to_numpy().tolist() == MOVES


def test_a_gap_is_never_read_as_no_move(write):
    def gaps(text, **options):
        table = eco.read_movements(write(text), PATCHES, **options)
        return {"ABC"[i] + "ABC"[j] for i, j in np.argwhere(table.isna()) if i != j}

    assert gaps(",A,B,C\nA,0,NA,0\nB,0,0,1\nC,1,0,0\n") == {"AB"}
    assert gaps("from,to,count\nA,B,NA\nB,C,1\n") == {"AB"}
    assert gaps("from,to,n\nA,B,0\nB,C,1\nC,A,0\nC,B,0\n", blank="unobserved") == {"AC", "BA"}
    with pytest.warns(eco.InputWarning, match="line 2: the count is empty"):
        assert gaps("from,to,count\nA,B,\nB,C,1\n") == {"AB"}
    with pytest.warns(eco.InputWarning, match="read as unobserved"):
        assert gaps(",A,B,C\nA,0,,0\nB,0,0,1\n") == {"AB", "CA", "CB"}


def test_numbered_patches_are_joined_by_name(write):
    patches = named("3", "1", "2")
    expected = [[0, 1, 0], [0, 0, 2], [1, 0, 0]]
    for text in (
        ",1,2,3\n1,0,2,0\n2,0,0,1\n3,1,0,0\n",
        "id,1,2,3\n1,0,2,0\n2,0,0,1\n3,1,0,0\n",
        "from,to,n\n1,2,2\n2,3,1\n3,1,1\n",
        "tag,1,2,3\n1,1,2,3\n2,3,1,2\n",
    ):
        assert eco.read_movements(write(text), patches).to_numpy().tolist() == expected
    with pytest.warns(eco.InputWarning, match="'X2' is taken to be '2'"):
        found = eco.read_movements(write(",X2,X1,X3\n1,2,0,0\n2,0,0,1\n3,0,1,0\n"), patches)
    assert found.to_numpy().tolist() == expected


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [["tag", "date", "site"]] + [
        [tag, pd.Timestamp(2020, 1, day).to_pydatetime(), site]
        for tag, sites in ((7, "CBA"), (8, "BAC"))
        for day, site in zip((11, 10, 9), sites, strict=True)
    ]:
        book.active.append(row)
    book.save(tmp_path / "moves.xlsx")
    assert eco.read_movements(tmp_path / "moves.xlsx", PATCHES).to_numpy().tolist() == MOVES


def test_the_snail_kite_has_95_links_and_389_moves(data):
    patches = eco.read_patches(data / "patches" / "kite_nodes.csv")
    with pytest.warns(eco.InputWarning, match="order"):
        moves = eco.read_movements(data / "patches" / "kite_movement.csv", patches)
    fit = eco.TheoreticalKernel().fit(patches, moves)
    seen = fit.provenance.inputs["movements"]
    assert (seen["links"], seen["moves"], round(fit.parameters["scale"], -2)) == (95, 389, 72_300)


def test_lists_and_histories_in_memory():
    histories = {7: ["A", None, "B", "C"], 8: ["C", "A", np.nan, "B"]}
    for given_as in (histories, pd.DataFrame(histories).T):
        assert eco.movements_from_histories(given_as, PATCHES).to_numpy().tolist() == MOVES
    moves = pd.DataFrame([("A", "B", 2), ("B", "C", None)], columns=["from", "to", "count"])
    found = eco.movements_from_list(moves, PATCHES)
    assert found.loc["A", "B"] == 2 and np.isnan(found.loc["B", "C"]) and found.count().sum() == 8
    with pytest.raises(eco.InputError, match="in that order"):
        eco.movements_from_list(moves[["to", "from"]], PATCHES)
    with pytest.raises(eco.InputError, match="list of patches"):
        eco.movements_from_histories({7: "ABC"}, PATCHES)


def test_a_list_of_weights(write):
    found = eco.read_weights(write("to,from,weight\nB,A,0.5\nA,B,0.25\n"), PATCHES)
    assert found.to_numpy().tolist() == [[0, 0.5, 0], [0.25, 0, 0], [0, 0, 0]]
    with pytest.warns(eco.InputWarning, match="every link runs one way"):
        assert eco.read_weights(write("from,to\nA,B\n"), PATCHES).loc["A", "B"] == 1
    with pytest.raises(eco.InputError, match="line 3.*listed twice"):
        eco.read_weights(write("from,to,weight\nA,B,1\nA,B,2\n"), PATCHES)


AWKWARD = [
    "=1+1",
    "<b>x</b>",
    "$a_$",
    "../x",
    "NA",
    "None",
    "007",
    "1",
    "2",
    "0",
    "a, b",
    "Å",
    "All",
]


@given(st.lists(st.sampled_from(AWKWARD), min_size=2, max_size=6, unique=True), st.integers(0, 99))
def test_what_is_written_reads_back_equal(tmp_path_factory, names, seed):
    path, rng = tmp_path_factory.getbasetemp() / "pairs.csv", np.random.default_rng(seed)
    patches = named(*names)
    weights = patches.with_weights(rng.random((len(names),) * 2) ** 9).to_matrix()
    path.write_text(to_csv(weights.iloc[::-1]), encoding="utf-8")
    assert np.array_equal(eco.read_weights(path, patches), weights)
    counts = (weights * 9).round().rename_axis(index="from", columns="to")
    for table in (counts, counts.stack().rename("count")):
        path.write_text(to_csv(table), encoding="utf-8")
        assert np.array_equal(eco.read_movements(path, patches), counts)


@given(st.sampled_from(PLAIN + [text for text, _ in GUESSED]), st.randoms(use_true_random=True))
def test_damage_gives_a_result_or_an_input_error(tmp_path_factory, text, random):
    path, letters = tmp_path_factory.getbasetemp() / "damaged.csv", list(text)
    for _ in range(random.randint(1, 5)):
        at = random.randrange(len(letters) + 1)
        piece = random.choice(["", ",", "\n", '"', "-", "NA", "1e999", "A", "0", "# ", " ", ":"])
        letters[at : at + random.choice([0, 1, 1, 9])] = piece
    path.write_text("".join(letters), encoding="utf-8")
    for read in (eco.read_movements, eco.read_weights):
        with contextlib.suppress(eco.InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", eco.InputWarning)
            assert read(path, PATCHES).shape == (3, 3)
