"""Tables of patches that could mislead, and files of distances."""

import numpy as np
import pandas as pd
import pytest

import ecoagents as eco

FOUR = eco.PatchNetwork(pd.DataFrame(index=[1, 2, 3, 4]))
WHOLE = np.array(
    [[0, 350, 9200, 1200], [350, 0, 8900, 900], [9200, 8900, 0, 8100], [1200, 900, 8100, 0]]
)
PAIRS = [(i + 1, j + 1, WHOLE[i, j]) for i in range(4) for j in range(i + 1, 4)]
MATRIX = pd.DataFrame(WHOLE, FOUR.names, FOUR.names)


def listed(header, row):
    return header + "".join(row.format(*pair, n=n + 1) for n, pair in enumerate(PAIRS))


CONEFOR = listed("", "{}\t{}\t{}.0\n")


@pytest.mark.parametrize("headers", ["Easting,Northing", "x,y", "xcoord,northing"])
def test_the_row_numbers_of_r_are_no_positions(write, headers):
    rows = "1,a,520426,6664595\n2,b,519722,6664600\n4,c,525001,6664590\n"
    patches = eco.read_patches(write(f'"X",site,{headers}\n{rows}'))
    assert patches.distances().loc["a"].round().tolist() == [0, 704, 4575]


def test_a_true_x_in_the_first_column_stays(write):
    assert eco.read_patches(write("X,Y\n1,0\n2,0\n3,0\n")).nearest_distances().tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    "text",
    [
        'WKT,site\n"POINT (520426 6664595)",a\n"POINT (519722 6662424)",b\n',
        '"","site","geometry"\n"1","a",c(520426, 6664595)\n"2","b",c(519722, 6662424)\n',
        "site;geometry;n\na;c(520426, 6664595);1\nb;c(519722, 6662424);2\n",
    ],
)
def test_points_as_text(write, text):
    assert eco.read_patches(write(text)).distances().loc["a", "b"] == np.hypot(704, 2171)


@pytest.mark.parametrize(
    ("text", "message", "names"),
    [
        ("site,easting,northing,zone\na,758800,4328000,17N\nc,240700,4328200,18N", "'zone'", "ac"),
        ("site,lon,lat\na,-83.99,42.45\nb,-84.01,42.46\nc,0,0\nd,-84,42.47", "0, 0 of 'c'", "abd"),
        ("site,x,y\na,520426,6664595\nb,0,0\nc,519722,6664600", "0, 0 of 'b'", "ac"),
        ("X,Y,site\n19.93,60.10,a\n19.95,60.10,b\n19.93,60.12,c", "look like degrees", "abc"),
        ("site,POINT_X,POINT_Y\na,1,2\nb,3,4", "'POINT_X', 'POINT_Y' hold them", "ab"),
        ("site,geom\na,0101000000\nb,0101000001", "isn't WKT", "ab"),
        ("1\t12.5\n2\t3.1\n3\t40.2\n4\t7.7\n", "Conefor", "1234"),
    ],
)
def test_a_doubt_is_said(write, text, message, names):
    with pytest.warns(eco.InputWarning) as caught:
        patches = eco.read_patches(write(text))
    assert message in str(caught[0].message) and patches.names == tuple(names)
    assert message != "Conefor" or patches.areas.tolist() == [12.5, 3.1, 40.2, 7.7]


def test_plain_tables_raise_no_doubt(write):
    for text in (
        "site,x,y,zone\na,0,0,1\nb,0.5,2.5,2\nc,7.5,3.5,2",
        "site,area\nPoint (north),2\nPoint (1),4\nbay,3",
        "site,lon,lat\na,0,0\nb,0.1,0.1\nc,0.2,0.1",
    ):
        assert len(eco.read_patches(write(text))) == 3


@pytest.mark.filterwarnings("ignore:.*Conefor")
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,longitude,latitude\na,42.45,-113.99\nb,42.46,-114.01", "swapped"),
        ("site,longitude,latitude\na,520426,6664595\nb,519722,6664600", "x_column and y_column"),
        ('"","site","geometry"\n"1","a",list(c(1, 2, 2, 1, 5, 5, 6, 5))', "st_write"),
        ("1\t#DIV/0\n2\t3.1\n", "line 1.*should be a number"),
        ("a,1,2\nb,3,4", "(?s)a table of patches: it has no header.*Conefor"),
        ("x,y\n" + "1,2\n" * 500_000, "more than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_refusal_names_the_cure(write, text, message):
    with pytest.raises(eco.InputError, match=message):
        eco.read_patches(write(text))


@pytest.mark.parametrize(
    "text",
    [
        CONEFOR,
        listed("", "{} {} {}\n"),
        listed("site,neighbour,km\n", "{},{},{}\n"),
        listed("Distance (m);To;From\n", "{2},0;{1};{0}\n"),
        listed('"","Var1","Var2","value"\n', '"{n}",{},{},{}\n'),
        listed("OBJECTID,IN_FID,NEAR_FID,NEAR_DIST,NEAR_RANK\n", "{n},{},{},{},1\n"),
        MATRIX.to_csv(),
        MATRIX.to_csv(index_label="ID", sep="\t"),
        MATRIX.where(np.tri(4, dtype=bool)).to_csv(),
        MATRIX.where(np.tri(4, k=-1, dtype=bool)).iloc[1:, :-1].to_csv(),
    ],
)
def test_files_of_distances(write, text):
    patches = FOUR.with_distances(eco.read_distances(write(text), FOUR))
    assert np.array_equal(patches.distances(), WHOLE)
    assert patches.distance_unit[:3] == ("km" if "km" in text else "m" if "(m)" in text else "the")


@pytest.mark.parametrize("text", [CONEFOR, MATRIX.to_csv()])
def test_distances_serve_a_part_of_the_patches_but_not_as_weights(write, text):
    part = FOUR.select([4, 2])
    with pytest.warns(eco.InputWarning, match="left out"):
        table = eco.read_distances(write(text), part)
    assert part.with_distances(table).nearest_distances().tolist() == [900, 900]
    with pytest.warns(eco.InputWarning) as caught:
        eco.read_weights(write(text), FOUR)
    assert "look like distances" in str(caught[-1].message)


def test_three_patches_and_doubtful_lists(write):
    three = FOUR.select([1, 2, 3])
    for text in ("1 2 350\n1 3 9200\n2 3 8900\n", MATRIX.iloc[:3, :3].to_csv()):
        found = three.with_distances(eco.read_distances(write(text), three))
        assert np.array_equal(found.distances(), WHOLE[:3, :3])
    with pytest.warns(eco.InputWarning, match="weights or probabilities"):
        eco.read_distances(write("1 2 0.3\n1 3 0.1\n", "probabilities.txt"), three)
    with pytest.raises(eco.InputError, match="line 1.*should be a number"):
        eco.read_distances(write(CONEFOR.replace("350.0", "#DIV/0")), FOUR)
    path = write(listed("a,b,straight,river\n", "{},{},1,{}\n"))
    with pytest.raises(eco.InputError, match="distance_column"):
        eco.read_distances(path, FOUR)
    table = eco.read_distances(
        path, FOUR, origin_column="a", destination_column="b", distance_column="river"
    )
    assert np.array_equal(FOUR.with_distances(table).distances(), WHOLE)


def test_the_leopard_frogs_keep_to_their_watersheds(data):
    path = data / "surveys" / "leopard_frog_distances.csv"
    sites = eco.read_patches(path.with_name("leopard_frog_sites.csv"), area_column="basin.area")
    found = sites.with_distances(eco.read_distances(path, sites)).distances().to_numpy()
    pairs, watershed = pd.read_csv(path), sites.table["watershed"].to_numpy()
    assert np.allclose(found[pairs["site"] - 1, pairs["neighbour"] - 1], pairs["km"])
    assert np.array_equal(np.isfinite(found), watershed[:, None] == watershed)
