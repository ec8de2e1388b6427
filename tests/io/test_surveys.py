import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecoagents as eco
from ecoagents.io.output import to_csv
from tests.ponds.making import quietly

LONG = "site,year,species,count\na,2001,frog,2\nb,2001,frog,0\na,2002,frog,0\nb,2002,frog,NA\n"


def shown(surveys, species=None):
    """One species' surveys as "10 0-", with a dash for a gap."""
    columns = [surveys.presence(name)[species or surveys.species[0]] for name in surveys.names]
    return " ".join("".join("-" if np.isnan(v) else str(int(v)) for v in c) for c in columns)


def warned(match, *arguments, **options):
    with pytest.warns(eco.InputWarning) as caught:
        surveys = eco.read_surveys(*arguments, **options)
    assert any(match in str(warning.message) for warning in caught), caught[0].message
    return surveys


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        "Pond;Year;Present\na;2001;yes\nb;2001;No\na;2002;FALSE\nb;2002;not surveyed\n",
        "y,site,period,rep\n0,a,1,1\n1,a,1,2\n0,b,1,1\nNA,b,1,2\n0,a,2,1\n",
        "site,2002,2001\na,0,>10\nb,,0\n",
        "Frog census\n\nsite,X2001,X2002,canopy\na,x,0,open\nb,0,?,shut\n",
        '"2001"\t"2002"\n"a"\t1\t0\n"b"\t0\tNA\n',
        "site,year,2001,2002\na,1950,1,0\nb,1960,0,NA\n",
        "id,lake,year,count\n1,a,2001,1\n2,b,2001,0\n3,a,2002,0\n",
        "site,year,count\na,2.001E+03,1\nb,2.001E+03,0\na,2.002E+03,0\n",
        "site,before,after\na,1,0\nb,0,-\n",
        "site,species,t1,t2\na,frog,P,A\nb,frog,A,NS\n",
        "site,year,frog,newt\na,2001,1,0\nb,2001,0,0\na,2002,0,1\n",
        "site,date,count\na,31/05/2001,1\nb,31/05/2001,0\na,01/06/2002,0\n",
    ],
)
def test_layouts(write, text):
    assert shown(eco.read_surveys(write(text))) == "10 0-"


def test_a_table_for_each_survey_is_joined_by_name(write):
    old = write("pond,frog,newt\na,1,0\nb,0,1\n", "ponds_1974.csv")
    new = write("species,b,a\nnewt,0,0\nfrog,1,1\n", "ponds_1992.csv")
    for paths in ([new, old], {1992: new, "1974": old}):
        surveys = eco.read_surveys(paths).select(sites=["a", "b"])
        assert surveys.times == (1974, 1992) and shown(surveys, "frog") == "10 11"
    short = write("pond,Frog\nA,1\n", "short.csv")
    surveys = warned("read as unsurveyed", {1: old, 2: short})
    assert (shown(surveys, "frog"), shown(surveys, "newt")) == ("10 1-", "01 --")


def test_a_year_given_for_a_file_holds_over_the_dates_in_it(write):
    old = write("pond,date,frog\na,1967-05-01,1\nb,1974-05-01,0\n", "old.csv")
    new = write("pond,date,frog\na,1988-05-01,0\nb,1992-05-01,0\n", "new.csv")
    assert shown(eco.read_surveys({"1967-74": old, 1992: new})) == "10 00"


def test_species_beside_a_column_of_counts_are_not_dropped_in_silence(write):
    warned("not from 'frog'", write("site,year,frog,count\na,1,0,0\na,2,1,1\n"))


def test_a_workbook_with_a_sheet_for_each_survey_and_one_of_sites(tmp_path):
    example = eco.examples.synthetic_ponds()
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        example.sites.iloc[::-1].to_excel(book, sheet_name="Sites")
        for name in example.names:
            example.presence(name).to_excel(book, sheet_name=name)
    surveys = eco.read_surveys(tmp_path / "book.xlsx")
    assert surveys.to_records().equals(example.to_records()) and surveys.sites.equals(example.sites)


def test_a_gap_is_never_absence(write):
    surveys = eco.read_surveys(write("site,2001,2002,2003\na,1,NA,1\nb,0,0,0\n"))
    assert surveys.changes().iloc[0].tolist() == [1, 2, 0, 0, 1]
    ones = write("site,2001,2002\na,1,\nb,,1\n")
    assert shown(warned("read as not surveyed", ones)) == "1- -1"
    assert shown(eco.read_surveys(ones, blank="absent")) == "10 01"


def test_ticks(write):
    path = write("site,2001,2002\na,x,\nb,NA,X\n")
    assert shown(warned("empty cells are read as absent", path)) == "1- 01"
    assert shown(warned("no absence", path, blank="unsurveyed")) == "1- -1"
    assert shown(warned("dash is read as absent", write("site,2001,2002\na,+,-\n"))) == "1 0"
    both = write("site,2001,2002,2003\na,x,-,\n")
    with pytest.raises(eco.InputError, match="blank option"):
        eco.read_surveys(both)
    assert shown(eco.read_surveys(both, blank="absent")) == "1 - 0"


def test_in_a_list_of_sightings_only_visited_sites_have_absences(write):
    path = write("site,year,species\na,2001,frog\nb,2001,newt\nc,2001,frog\na,2002,\nb,2002,frog\n")
    assert shown(warned("read as absent", path)) == "101 01-"
    path = write(LONG + "a,2001,newt,1\n")
    assert shown(warned("read as unsurveyed", path), "newt") == "1- --"
    assert shown(eco.read_surveys(path, blank="absent"), "newt") == "10 0-"


@pytest.mark.parametrize(
    "dates",
    [
        "2019-05-23|2020-06-01",
        "2019/5/23|2020/6/1",
        "23/05/2019|01/06/2020",
        "5/23/2019|6/1/2020",
        "23.05.2019|1.6.2020",
        "23 May 2019|1st June 2020",
        "May 23, 2019|Mon, Jun 1, 2020",
        "20190523|20200601",
        "2019-05-23T22:10:00Z|2020-06-01 9:30 PM",
        "23-May-19|01-Jun-20",
        "43608|43983",
    ],
)
def test_dates(write, dates):
    first, second = dates.split("|")
    for text in (
        f"site;date;count\na;{second};0\na;{first};1\n",
        f"site;{second};{first}\na;0;1\nb;0;0\n",
    ):
        assert quietly(eco.read_surveys, write(text)).names == ("2019-05-23", "2020-06-01")


def test_a_doubtful_date_needs_the_option(write):
    path = write("site,date,count\na,03/04/2019,1\na,05/06/2020,0\n")
    with pytest.raises(eco.InputError, match="day_first"):
        eco.read_surveys(path)
    assert eco.read_surveys(path, day_first=True).names[0] == "2019-04-03"
    assert eco.read_surveys(path, day_first=False).names[0] == "2019-03-04"


def test_scattered_dates_are_pooled(write):
    rows = "a,2019-05-01,0\na,2019-06-01,1\nb,2019-05-02,0\na,2020-05-09,0\nb,2020-05-10,1\n"
    path = write("site,date,count\n" + rows)
    assert shown(warned("pooled into one survey", path)) == "10 01"
    assert shown(eco.read_surveys(path, period="month")) == "00 1- 01"


@pytest.mark.parametrize(
    ("header", "message", "wanted"),
    [
        ("98,99,00,01", "'1998'", "0 1 0 0"),
        ("2001.1,2001.2,2002.1,2002.2", "repeat visits", "1 0"),
        ("2001a,2001b,2002a,2002b", "repeat visits", "1 0"),
        ("2001,2001,2002,2002", "repeat visit", "1 0"),
        ("2001,2002,2OO3,2004", "'2OO3'", "0 1 0"),
    ],
)
def test_headers_that_would_mislead(write, header, message, wanted):
    assert shown(warned(message, write(f"site,{header}\na,0,1,0,0\n"))) == wanted


def test_a_footnote_is_no_site(write):
    assert shown(warned("a note", write("site,2001,2002\na,x,\nx means present\n"))) == "1 0"


def test_totals_and_traits_are_no_sites_or_species(write):
    text = "site,year,depth,shape,frog,total\na,1,2,round,1,1\na,2,2,round,0,0\nTotal,,,,1,1\n"
    surveys = warned("'depth', 'shape', 'total'", write(text))
    assert surveys.species == ("frog",)
    assert surveys.sites.to_dict("index") == {"a": {"depth": 2, "shape": "round"}}


def test_the_site_table_is_joined_by_name_and_keeps_sites_with_missing_values(write):
    sites = write("site,easting,northing,size\nb,1,2,NA\nz,0,0,1\na,NA,NA,3\n", "sites.csv")
    table = eco.read_surveys(write(LONG), sites=sites).sites
    assert table.fillna(-1).to_dict("list") == {"x": [-1, 1], "y": [-1, 2], "size": [3, -1]}
    short = warned("no row for 'b'", write(LONG), sites=write("site,c\na,1\n", "short.csv"))
    assert shown(short) == "10 0-"


def test_without_names_the_join_is_by_position(write):
    sites = write("x,y\n5,6\n7,8\n", "sites.csv")
    for text in ("2001,2002\n1,0\n0,1\n", "site,2001,2002\nb,1,0\na,0,1\n"):
        assert warned("by position", write(text), sites=sites).sites["x"].tolist() == [5, 7]
    for text in ("2001,2002\n1,0\n", LONG):
        with pytest.raises(eco.InputError, match="by position"):
            eco.read_surveys(write(text), sites=sites)


def test_sites_that_take_the_names_of_patches_keep_their_distances(write):
    pools = eco.PatchNetwork(pd.DataFrame(index=["a", "b"])).with_distances([[0, 3], [3, 0]])
    surveys = warned("by position", write("2001,2002\n1,0\n0,1\n"), sites=pools)
    assert list(surveys.sites.index) == ["a", "b"]
    assert surveys.arrays.patches.distances().loc["a", "b"] == 3


def test_options_name_the_columns(write):
    path = write("wo,wann,wer,wieviel\na,2001,frog,1\na,2002,frog,0\n")
    columns = {"site_column": "wo", "survey_column": "wann", "species_column": "wer"}
    assert shown(eco.read_surveys(path, presence_column="wieviel", **columns)) == "1 0"
    with pytest.raises(eco.InputError, match="'wieviel' is that"):
        eco.read_surveys(path, **columns)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG.replace("NA", "maybe"), "line 5: 'maybe'"),
        (LONG.replace("NA", "-1"), "line 5: '-1'"),
        (LONG.replace("b,2002", "b,NA"), "line 5: the time"),
        (LONG.replace("b,2002", ",2002"), "line 5: the site"),
        (LONG.replace("frog,2", ",2"), "line 2: the species"),
        (LONG.replace("2002", "2001"), "two or more surveys"),
        (LONG.replace("2002", "31/02/2002"), "no date"),
        (LONG.replace("2001", "13/01/2001").replace("2002", "01/13/2002"), "in one way"),
        (LONG + "a,#DIV/0!,frog,1\n", "'#DIV/0!' is no year"),
        ("site,frog,newt\na,1,0\n", "one survey"),
        ("a,0,1\nb,1,1\n", "no header"),
        ("year,count\n2001,1\n2002,0\n", "site_column"),
    ],
)
def test_refusals_name_the_cause(write, text, message):
    with pytest.raises(eco.InputError, match=message):
        quietly(eco.read_surveys, write(text))


NAMES = ["=1+1", "<b>x</b>", "$a_$", "../x", "NA", "None", "007", "7", "Rana, sp.", "Å", "-a"]
_names = st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True)


@given(_names, _names, st.sets(st.integers(1900, 2030), min_size=2, max_size=4), st.integers(0, 99))
def test_what_is_written_reads_back(tmp_path_factory, sites, species, years, seed):
    values = np.random.default_rng(seed).choice(
        [0, 1, np.nan], (len(years), len(sites), len(species))
    )
    records = eco.Surveys(values, surveys=years, sites=sites, species=species).to_records()
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_text(to_csv(records, index=False), encoding="utf-8")
    assert quietly(eco.read_surveys, path).to_records().equals(records)


_CELLS = [
    *("site", "year", "date", "species", "count", "x", "y", "total", "2001", "2002", "t1", "t2"),
    *("", "0", "1", "NA", "-", "a", "b", "1e999", "3/4/05", "2001-02", "May 0000", "1,5", '"', "٣"),
]


@given(
    st.sampled_from([LONG, "site,2001,2002\na,1,0\nb,x,\n", "site,year,a,b\nc,1,0,1\nc,2,1,1\n"]),
    st.lists(st.tuples(st.integers(0, 4), st.integers(0, 3), st.sampled_from(_CELLS)), max_size=6),
    st.booleans(),
)
def test_damaged_input_gives_surveys_or_an_input_error(tmp_path_factory, text, damage, twice):
    rows = [line.split(",") for line in text.splitlines()]
    for row, column, cell in damage:
        rows[row % len(rows)][column % len(rows[0])] = cell
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text("\n".join(map(",".join, rows)), encoding="utf-8")
    with warnings.catch_warnings(), contextlib.suppress(eco.InputError):
        warnings.simplefilter("ignore", eco.InputWarning)
        assert len(eco.read_surveys({1: path, 2: path} if twice else path).names) > 1


def test_a_site_table_as_pandas_reads_it_and_a_species_called_none(write):
    visits = write("site,year,species\na,2001,frog\nb,2001,none\na,2002,frog\nb,2002,frog\n")
    sites = pd.DataFrame({"site": ["b", "a"], "depth": [2, 1]})
    with pytest.warns(eco.InputWarning, match="'none' is read as a species"):
        surveys = eco.read_surveys(visits, sites=sites, blank="absent")
    assert surveys.sites["depth"].to_dict() == {"a": 1, "b": 2}


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("0,0,1,0\n0,1,0,0\n0,0,1,0\n", "010 101"),
        ("-,-,1,0\n0,1,0,0\n", "-1 10"),
        ("NA,NA,1,1\n0,1,0,0\n", "-1 10"),
        ("1,1,1,1\n0,1,0,0\n", "11 10"),
        (",,,1\n0,1,0,0\n0,0,0,0\n", "-10 100"),
        ("0,0,3,2\n0,4,0,0\n", "01 10"),
        ("a,0,0,1,0\nb,0,1,0,0\n", "01 10"),
        ("1,0,0,1,0\n2,0,1,0,0\n3,0,0,0,0\n", "010 100"),
    ],
)
def test_a_matrix_without_a_header_keeps_its_first_row(write, text, wanted):
    assert shown(warned("has no header", write(text), visits=2)) == wanted


@pytest.mark.parametrize("header", ["1,2,3,4", "0,1,2,3", "1,2,1,2", "2001,2001,2002,2002"])
def test_a_header_of_numbers_is_no_site(write, header):
    assert shown(eco.read_surveys(write(f"{header}\n0,0,1,0\n0,1,0,0\n"), visits=2)) == "01 10"


def test_a_matrix_is_refused_with_the_option_that_reads_it(write):
    with pytest.raises(eco.InputError, match=r"no header.*visits option"):
        eco.read_surveys(write("0,0,1,0\n0,1,0,0\n"))


def test_rows_that_repeat_a_numbered_visit_are_pointed_out(write):
    text = "site,year,visit,present\n" + "a,2001,1,0\na,2002,1,1\n" * 2
    with pytest.warns(eco.InputWarning, match=r"line 4: .* 2 such rows"):
        eco.read_surveys(write(text))


def test_a_code_for_no_value_is_pointed_out(write):
    text = "site,year,present,wind\na,2001,0,{}\na,2002,1,-999\n"
    warned("-999 under 'wind'", write(text.format(3)))
    eco.read_surveys(write(text.format(-950)))


def test_a_number_of_the_site_is_unlike_a_species(write):
    text = "site,year,field,frog\na,2001,181,0\na,2002,181,3\nb,2001,240,2\nb,2002,240,0\n"
    warned("'field' are read as species", write(text))


def test_gaps_are_no_repeat_visits(write):
    surveys = eco.read_surveys(write("site,y.1,y.2,y.3,y.4\na,0,1,1,-\nb,-,-,0,0\n"), visits=2)
    assert "2 repeat visits" in surveys.source


@pytest.mark.parametrize("first", ["0,1,2,0", "5,12,3,17"])
def test_a_header_that_may_be_counts_is_pointed_out(write, first):
    warned("line 1 is read as the header", write(f"{first}\n0,0,1,0\n0,1,0,0\n"), visits=2)
