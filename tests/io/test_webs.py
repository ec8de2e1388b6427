import re
import warnings
import zipfile

import networkx as nx
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import ecoagents as eco

CHAIN = eco.FoodWeb([("hare", "grass"), ("fox", "hare")])
LINKS = "consumer,resource\nhare,grass\nfox,hare\n"
MATRIX = ",grass,hare,fox\ngrass,0,1,0\nhare,0,0,1\nfox,0,0,0\n"
PAJEK = '% a web\n*Vertices 3\n1 "grass"\n2 "hare"\n3 fox\n*Arcs\n1 2 1\n2 3 1\n'
SCOR = "A web\n3 3\ngrass\nhare\nfox\n1 5\n2 1\n3 .1\n-1\n1 9\n-1\n-1\n-1\n1 2 1\n2 3 1\n-1\n"
GML = "\n".join(nx.generate_gml(CHAIN.to_networkx())).replace('edges "resource to consumer"', "")
GRAPHML = "\n".join(nx.generate_graphml(CHAIN.to_networkx()))


def read(path, **options):
    """A web, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        web = eco.read_food_web(path, **options)
    return web, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("name", "species", "links", "options"),
    [
        *[("TL84", 56, 269, {}), ("YthanEstuary", 92, 417, {}), ("Benguela", 29, 203, {})],
        *[("SkipwithPond", 37, 381, {}), ("BroadstoneStream", 37, 132, {})],
        *[("LittleRock", 180, 2372, {}), ("Skipwith.web", 35, 380, {})],
        ("LittleRock.web", 180, 2372, {"consumers": "second"}),
        *[("WEB311.xls", 154, 370, {}), ("WEB311.csv", 154, 370, {}), ("WEB3.csv", 24, 34, {})],
        *[("FW_001.csv", 40, 185, {}), ("Skipwith_Pond.csv", 34, 364, {})],
        *[("carpinteria.csv", 128, 2290, {}), ("Kefi2015_chilean_TI.txt", 106, 1362, {})],
        ("WeddellSea_FW.csv", 437, 1915, {}),  # five names stand with and without a last space
        ("WeddellSea_FW.csv", 442, 1915, {"exact_names": True}),
        *[("Potter_iD_PC.txt", 110, 648, {}), ("Sanak_nearshore.csv", 513, 6774, {})],
        ("Chesapeake_Bay_mesohaline_C_annual.scor", 36, 122, {}),
        *[("Richards_Bay_C_Summer.csv", 33, 241, {}), ("Richards_Bay_C_Summer.xls", 33, 241, {})],
        *[
            ("Chesapeake.paj", 36, 122, {}),
            ("Catlins.csv", 49, 110, {}),
            ("stmarks.gml", 48, 221, {}),
        ],
    ],
)
def test_public_webs(data, name, species, links, options):
    web, _ = read(data / "webs" / name, **options)
    assert (len(web), len(web.links), web.unrooted) == (species, links, ())


def test_details_of_public_webs(data):
    def web(name):
        return read(data / "webs" / name)[0]

    levels = web("TL84").trophic_levels(self_links=True).round(6).tolist()
    assert levels[-5:] == [3.142857, 3.171344, 3.529951, 3.529951, 3.802678]
    assert "phytoplankton" in web("stmarks.gml").basal
    # The ids of its columns are in another order than those of its rows.
    assert web("Kefi2015_chilean_TI.txt").resources("nothobalanus flosculus") == ("plankton",)
    assert web("Potter_iD_PC.txt").traits.loc["Notothenia coriiceps", "mass"] == 848.4726
    with pytest.raises(eco.InputError, match="178 of 180 species.*consumers option to 'second'"):
        web("LittleRock.web")


@pytest.mark.parametrize(
    "content",
    [
        LINKS,
        LINKS.encode("utf-16"),
        LINKS.encode("utf-16-le"),
        "\ufeff" + LINKS.replace("\n", "\r\n"),
        LINKS.replace("\n", "\r"),
        LINKS.replace(",", "\t"),
        LINKS.replace(",", "   "),
        "sep=;\n" + LINKS.replace(",", ";"),
        "Our meadow, in 2020\n\n# from a survey\n" + LINKS.replace("\n", ",,\n\n"),
        'Prey name , "PREDATOR"\ngrass , hare\nhare, fox\n',
        '"resource" "consumer"\n"1" "grass" "hare"\n"2" "hare" "fox"\n',
        LINKS + "grass,\n,fox\nfox,hare\n",
        MATRIX,
        '"A. Author (1970), A meadow",,,\nThe meadow' + MATRIX,
        MATRIX.replace("0", "").replace("1", "x"),
        MATRIX.replace("0", "FALSE").replace("1", "TRUE"),
        MATRIX.lstrip(","),
        ",hare,fox\ngrass,1,0\nhare,0,1\n",
        ",fox,grass,hare\nhare,1,0,0\nfox,0,0,0\ngrass,0,0,1\n",
        "predator\\prey,grass,hare\nhare,1,0\nfox,0,1\n",
        "grass,hare,fox\n0,1,0\n0,0,1\n0,0,0\n",
        "grass,0,1,0\nhare,0,0,1\nfox,0,0,0\n",
        ",,7,5,6\n5,grass,0,0,1\n6,hare,1,0,0\n7,fox,0,0,0\n",
        PAJEK,
        PAJEK.split("*Arcs")[0] + "*Matrix\n0 1 0\n0 0 1\n0 0 0\n",
        PAJEK.split("*Arcs")[0] + "*Arcslist\n1 2\n2 3\n",
        GRAPHML,
    ],
)
def test_one_web_in_many_forms(write, content):
    assert eco.read_food_web(write(content)) == CHAIN


@pytest.mark.parametrize(
    ("content", "name", "warning"),
    [
        ("Source,Target\ngrass,hare\nhare,fox\n", "a.csv", "doesn't say who eats whom"),
        ("Source,Target\nhare,grass\nfox,hare\n", "a.csv", "'grass' would be top consumers"),
        ("hare,grass\nfox,hare\n", "a.csv", "consumers option"),
        (GML, "a.gml", "consumers option"),
        (SCOR, "a.scor", ""),
        (LINKS + "fox,Hare \n", "a.csv", "'Hare' as 'hare'"),
        (LINKS + "fox,hare \n", "a.csv", "'hare ' as 'hare'.*exact_names"),
        (
            "consumer,resource,weight\nhare,grass,1\nfox,hare,1\nfox,grass,0\n",
            "a.csv",
            "as no link",
        ),
        (MATRIX.replace("fox,0,0,0", "fox,NA,0,0"), "a.csv", "line 4: a missing value"),
        (MATRIX.replace(",grass,hare,fox", ",V1,V2,V3"), "a.csv", "by position"),
        (MATRIX.replace(",grass,hare,fox", ",grass (n=1),hare,fox"), "a.csv", "by position"),
        (",hare,fox,Total\ngrass,1,0,1\nhare,0,1,1\nTotal,1,1,2\n", "a.csv", "'Total'"),
    ],
)
def test_guesses_are_warnings(write, content, name, warning):
    web, said = read(write(content, name))
    assert web == CHAIN
    assert re.search(warning, said)


def test_a_transposed_matrix_is_noticed(write):
    path = write(",algae,detritus,snail\nalgae,0,0,0\ndetritus,0,0,0\nsnail,1,1,0\n")
    with pytest.raises(eco.InputError, match="wrong way round.*'rows'"):
        eco.read_food_web(path)
    web = eco.read_food_web(path, consumers="rows")
    assert web.basal == ("algae", "detritus") and "the rows eat the columns" in web.source


def test_names_stay_text(write):
    web = eco.read_food_web(write("consumer,resource\nNA,007\nNone,NA\nNone,7\n"))
    assert web.species == ("NA", "007", "None", "7")


def test_weights_with_decimal_commas(write):
    web = eco.read_food_web(write("Predator;Prey;Weight\nhare;grass;0,25\nfox;hare;1.234,5\n"))
    assert list(web.weights.values()) == [0.25, 1234.5]
    path = write("consumer\tresource\tweight\nhare\tgrass\t1,234\n")
    with pytest.raises(eco.InputError, match="decimal option"):
        eco.read_food_web(path)
    assert list(eco.read_food_web(path, decimal=",").weights.values()) == [1.234]


@pytest.mark.parametrize("encoding", ["cp1252", "mac_roman"])
def test_legacy_encodings(write, encoding):
    with pytest.warns(eco.InputWarning, match="encoding option"):
        web = eco.read_food_web(
            write("consumer,resource\nlièvre,trèfle\nrenard,lièvre\n".encode(encoding))
        )
    assert web.species == ("lièvre", "trèfle", "renard")


def test_a_stray_byte_does_not_garble_the_rest(write):
    content = "consumer,resource\nlièvre,trèfle\nrenard,li".encode() + b"\xe8vre\n"
    with pytest.warns(eco.InputWarning, match="line 3 has a character"):
        assert eco.read_food_web(write(content)).species == ("lièvre", "trèfle", "renard")


def test_a_table_of_nodes(write):
    nodes = write(
        "Species;Body mass (g);Category\nfox;6000,5;top\nhare;NA;mid\ngrass;1;plant\n", "n.csv"
    )
    web = eco.read_food_web(write(LINKS), traits=nodes)
    assert web.traits["mass"].fillna(0).to_dict() == {"fox": 6000.5, "hare": 0, "grass": 1}
    assert web.traits.loc["hare", "group"] == "mid"
    ids = write("id,name\n30,fox\n10,grass\n20,hare\n", "n.csv")
    assert eco.read_food_web(write("consumer,resource\n20,10\n30,20\n"), traits=ids) == CHAIN
    names = write("name\ngrass\nhare\nfox\n", "n.csv")
    with pytest.warns(eco.InputWarning, match="by position"):
        assert eco.read_food_web(write("0 1 0\n0 0 1\n0 0 0\n"), traits=names) == CHAIN


def test_a_single_column_of_names_is_not_cut_at_its_spaces(write):
    links = write("consumer,resource\nLepus timidus,Poa annua\n")
    web = eco.read_food_web(links, traits=write("node\nPoa annua\nLepus timidus\n", "n.csv"))
    assert web.species == ("Poa annua", "Lepus timidus")


def test_several_webs_in_one_file(write):
    path = write(
        "con.taxonomy,res.taxonomy,con.mass.mean.g.,res.mass.mean.g.,foodweb.name\n"
        "hare,grass,2,-999,Meadow\nfox,hare,9,8,Meadow\ncod,krill,1,1,Sea\n"
    )
    with pytest.raises(eco.InputError, match="2 webs: 'Meadow', 'Sea'.*web option"):
        eco.read_food_web(path)
    web = eco.read_food_web(path, web="meadow")
    assert web == CHAIN and web.traits["mass"].dropna().to_dict() == {"hare": 4, "fox": 9}


def test_network3d(write):
    assert eco.read_food_web(write("2\t1\n3\t2\n", "a.web")).links == (("2", "1"), ("3", "2"))
    with pytest.warns(eco.InputWarning, match="range"):
        assert eco.read_food_web(write("2 1\n4 1 3\n3 1\n", "a.web")).resources("4") == (
            "1",
            "2",
            "3",
        )


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    links = [["consumer", "resource", "weight"], ["hare", "grass", 1.234], ["fox", "hare", 2]]
    nodes = [["species", "mass"], ["grass", 1], ["hare", 2.5], ["fox", 3]]
    path = workbook(tmp_path / "book.xlsx", nodes=nodes, links=[[], *links])
    with pytest.warns(eco.InputWarning, match="sheet 'links'"):
        assert eco.read_food_web(path) == CHAIN
    web = eco.read_food_web(path, sheet="links", traits=f"{path}#nodes")
    assert list(web.weights.values()) == [1.234, 2] and web.traits["mass"].tolist() == [1, 2.5, 3]


def test_inputs_past_the_limits(write, tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(tmp_path / "sparse.xlsx")
    with (
        zipfile.ZipFile(
            tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as archive,
        archive.open("xl/sheet.xml", "w") as member,
    ):
        for _ in range(21):
            member.write(bytes(10**7))
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(201 * 10**6)
    many = write("consumer,resource\n" + "".join(f"a{i},b{i}\n" for i in range(3000)))
    claims = write("*Vertices 1000000000\n", "a.net"), write("title\n1000000000 1\n", "a.scor")
    for path in (*(tmp_path / n for n in ("sparse.xlsx", "bomb.xlsx", "huge.csv")), many, *claims):
        with pytest.raises(eco.InputError, match="limit of"):
            eco.read_food_web(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (",,\n,,\n", "is empty"),
        (b"\x89PNG\0\0\x01", "isn't a text file"),
        (b"PK\x03\x04 cut", "can't be opened as a workbook"),
        ("consumer,resource\n", "no rows"),
        ("grass\nhare\n", "one column"),
        ("consumer,resource\na,b\nb,a\n", "no basal species"),
        ('consumer,resource\n"hare,grass\nfox,hare\n', "line 2: a quotation mark"),
        (LINKS + "fox, red,hare\n", "line 4: 'hare' stands under no header"),
        ("who,what,when,where\nhare,grass,noon,here\n", "consumer_column"),
        (MATRIX.replace("hare,0,0,1", "hare,0,0,-1"), "line 3, column 4"),
        (MATRIX.replace("hare,0,0,1", "hare,0,0,l"), "line 3, column 4"),
        (MATRIX.replace("hare,0,0,1", "hare,0,1"), "line 3: the row is shorter"),
        (MATRIX.replace("\nfox", "\nwolf"), "match option"),
        (PAJEK.replace("Arcs", "Edges"), "can't say who eats whom"),
        (PAJEK + "3 4\n", "line 9"),
        (GML.replace("directed 1", ""), "undirected"),
    ],
)
def test_bad_files(write, content, message):
    with pytest.raises(eco.InputError, match=message):
        eco.read_food_web(write(content))


def test_a_missing_file_and_a_plain_folder(tmp_path):
    with pytest.raises(eco.InputError, match="does not exist"):
        eco.read_food_web(tmp_path / "none.csv")
    with pytest.raises(eco.InputError, match="no cheddar community"):
        eco.read_food_web(tmp_path)


AWKWARD = [
    "=1+1",
    "<b>x</b>",
    "$a_$",
    "../x",
    "NA",
    "007",
    "7",
    'a "b", c',
    "'=x",
    "-1",
    "Øl;e",
    "Total",
]
AWKWARD += ["prey", "predator", "0", "1", "x"]


@st.composite
def webs(draw):
    names = draw(st.lists(st.sampled_from(AWKWARD), min_size=2, max_size=7, unique=True))
    pair = st.tuples(st.sampled_from(names[1:]), st.sampled_from(names))
    links = draw(st.dictionaries(pair, st.sampled_from([0.25, 1.5, 1.234, 1e-9]), min_size=1))
    return eco.FoodWeb(links, species=names, weights=links if draw(st.booleans()) else None)


@pytest.mark.filterwarnings("ignore::ecoagents.InputWarning")
@pytest.mark.parametrize("form", ["links", "matrix", "cheddar", "graphml"])
@given(web=webs())
def test_what_is_written_reads_back(tmp_path_factory, form, web):
    path = tmp_path_factory.mktemp("webs") / "web"
    eco.write_food_web(web, path, format=form)
    back = eco.read_food_web(path)
    assert back == web and back.weights == web.weights


@pytest.mark.parametrize("name", ["community", "web.graphml"])
def test_traits_read_back(tmp_path, name):
    web = CHAIN.with_traits({"mass": {"hare": 2.5, "fox": 6.0}, "group": {"grass": "=plant"}})
    eco.write_food_web(web, tmp_path / name)
    assert eco.read_food_web(tmp_path / name).traits[["mass", "group"]].equals(web.traits)


def test_a_web_that_would_not_read_back_is_not_written(tmp_path):
    with pytest.raises(eco.InputError, match="wouldn't be read back"):
        eco.write_food_web(eco.FoodWeb([("Cod", "krill"), ("cod", "krill")]), tmp_path / "web.csv")
    assert not list(tmp_path.iterdir())


def damaged(samples):
    """A sample with some stretches replaced."""
    pieces = st.sampled_from(
        [*',;\t"\n -.019ex*#\\[]<>', "", "\0", "é", "1e999", "-1", "NA", "fox"]
    )
    edits = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), pieces), min_size=1, max_size=5)

    def apply(sample, changes):
        for place, length, piece in changes:
            at = int(place * len(sample))
            sample = sample[:at] + piece + sample[at + length :]
        return sample

    return st.builds(apply, st.sampled_from(samples), edits)


@pytest.mark.filterwarnings("ignore::ecoagents.InputWarning")
@pytest.mark.parametrize(
    ("name", "samples"),
    [
        ("a.csv", [LINKS, MATRIX, "0 1 0\n0 0 1\n0 0 0\n", "source,target,weight\na,b,0.5\n"]),
        ("a.web", ["2 1\n4 1 3\n3 1\n", "2\t1\n3\t2\n"]),
        ("a.net", [PAJEK]),
        ("a.scor", [SCOR]),
        ("a.txt", [GML, GRAPHML]),
    ],
)
@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(source=st.data())
def test_damaged_files_give_a_web_or_an_input_error(write, name, samples, source):
    try:
        web = eco.read_food_web(write(source.draw(damaged(samples)), name))
    except eco.InputError:
        return
    assert web.basal


@pytest.mark.parametrize("slip", ["sea grass.", "sea_grass", "\uff53ea grass"])
def test_names_that_look_alike_are_kept_apart_with_a_warning(write, slip):
    path = write(f"consumer,resource\nturtle,sea grass\nurchin,{slip}\n")
    with pytest.warns(eco.InputWarning, match="look alike"):
        assert eco.read_food_web(path).basal == ("sea grass", slip)
    assert len(eco.read_food_web(path, exact_names=True)) == 4
