"""The .par, .cfg and output files of SNIM."""

import contextlib
import warnings

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecoagents as eco
from ecoagents.data.snim_parameters import check_parameters
from ecoagents.io.snim import read_cfg, read_par, write_par

PAR = "# Two species\n2 1000\n0.25 0.5\n1 1.5\n0 0 0\n4 0 -1\n0 2.5 0\n"
CFG = "rndSeed = 7\nnEvals = 20\ntau = 0.01\niniCond = 100 200\n"
EXPECTED = ("1", "2"), 1000, [0.25, 0.5], [1, 1.5], [[0, 0, 0], [4, 0, -1], [0, 2.5, 0]]


def content(parameters):
    rates = (parameters.immigration, parameters.death, parameters.omega)
    return parameters.species, parameters.habitat, *(values.tolist() for values in rates)


@pytest.mark.parametrize(
    "text",
    [
        PAR,
        PAR.replace("\n", "\r\n\r\n"),
        PAR.replace("\n", "\r"),
        PAR.replace("\n", '  # note, with "quotes"; 1 2\n \t# indented\n'),
        PAR.replace(" ", " \t\t").rstrip(),
        PAR.replace(" ", "\u00a0").replace("-", "−"),
        PAR.replace("1000", "1e+03").replace("0.25", "2.5E-1"),
        PAR.replace(".", ","),
        PAR.replace(" ", ","),
        PAR.replace(" ", ", "),
        PAR.replace(" ", ";").replace(".", ",").replace("\n", ";;\n"),
        '"# Two, species",,\n"2","1000",\n' + PAR.split("1000\n")[1].replace(" ", ","),
        PAR.encode("utf-16"),
        PAR.encode("utf-8-sig"),
    ],
)
def test_a_par_file_reads_alike_however_it_was_saved(write, text):
    assert content(read_par(write(text, "m.par"))) == EXPECTED


def test_both_files_can_be_sheets_of_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    par, cfg = book.active, book.create_sheet("cfg")
    for row in (["# note"], [2, 1000], [], *EXPECTED[2:4], *EXPECTED[4]):
        par.append(row)
    for row in (["nEvals", " = ", 20], ["iniCond =", 100, 200]):
        cfg.append(row)
    book.save(path := tmp_path / "snim.xlsx")
    assert content(read_par(f"{path}#Sheet")) == EXPECTED
    assert read_cfg(path, sheet="cfg").initial == [100, 200]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4 0 -1", "4 0", r"line 6 \(row 2 of omega\) should have 3 numbers.*has 2"),
        ("4 0 -1", "4 0 1 1", "line 6 .* has 4"),
        ("0 2.5 0\n", "", "line 6 is the last, but row 3 of omega should follow"),
        ("0 2.5 0\n", "0 2.5 0\n0 0 0\n", "line 8 follows the 3 rows"),
        ("0.25 0.5", "0.25", r"line 3 \(the immigration rates\) should have 2"),
        ("1 1.5", "1 -1.5", "line 4, column 2: a rate must be.*at least 0"),
        ("1 1.5", "1 NA", "line 4, column 2: a rate must be.*'NA'"),
        ("2.5", "Inf", "line 7, column 2: an entry of omega must be a finite"),
        ("2.5", "2.5x", "line 7, column 2.*'2.5x'"),
        ("1 1.5", "1 1,5", "line 4, column 2.*decimal mark"),
        ("2 1000", "1000 2", "line 2 .*Put the number of species first"),
        ("2 1000", "2 1000.5", "line 2: the number of sites must be a whole number"),
        ("2 1000", "2 1.000", "line 2.*decimals or for thousands"),
        ("2 1000", "2 1,000", "line 2.*decimals or for thousands"),
        ("2 1000", "2 1 000", "line 2 should hold two numbers"),
        ("2 1000", "2 0", "line 2: the number of sites"),
        ("2 1000", "1000000000 1000", "species in .*line 2 are more than the limit"),
        ("# Two species", "A model of two", "line 1 .*Start a title or a comment with #"),
        (PAR, CFG, "line 1 .*The .cfg file comes first"),
        (PAR, "# nothing\n", "only comments"),
    ],
)
def test_a_malformed_par_file_is_refused_with_its_line(write, old, new, message):
    with pytest.raises(eco.InputError, match=message):
        read_par(write(PAR.replace(old, new), "m.par"))


def test_the_decimal_option_settles_a_doubtful_count(write):
    assert read_par(write(PAR.replace("1000", "1,000")), decimal=".").habitat == 1000


@pytest.mark.parametrize(
    "text",
    [
        CFG,
        "\r\n\r\n".join(reversed(CFG.splitlines())),
        CFG.replace("\n", "\t# note = 1\n   # indented\n"),
        CFG.replace(" = ", "=").upper(),
        CFG.replace("100 200", "1e2 2e+02").replace("20\n", "2e1\n").replace("0.01", "1e-02"),
        CFG.replace("0.01", "0,01").replace("100 200", "100, 200"),
        CFG.replace(" ", ";").replace("\n", ";;\n"),
    ],
)
def test_a_cfg_file_reads_alike_however_it_was_saved(write, text):
    read = read_cfg(write(text, "s.cfg"))
    assert (read.seed, read.duration, read.tau, read.initial) == (7, 20, 0.01, [100, 200])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("nEvals = 20", "", "no line 'nEvals"),
        ("iniCond = 100 200", "", "no line 'iniCond"),
        ("nEvals = 20", "nEvals 20", "line 2 should be 'key = value'"),
        ("nEvals = 20", "nEvals =", "line 2: nEvals should be one number"),
        ("nEvals = 20", "nEvals = 2 000", "line 2: nEvals should be one number"),
        ("nEvals = 20", "nEvals = 2.5", "line 2: nEvals must be a whole number"),
        ("nEvals = 20", "nEvals = 20\nnevals = 5", "line 3: nEvals is also on line 2"),
        ("0.01", "0", "line 3: tau must be"),
        ("7", "-7", "line 1: rndSeed must be"),
        ("100 200", "100 many", "line 4, column 2: iniCond should be a number"),
        ("100 200", "100,200", "line 4: iniCond is '100,200'"),
        ("100 200", "1 2 3", "line 4: iniCond has 3 counts"),
        ("100 200", "501", "line 4: iniCond adds up to 1,002 .* only 1,000 sites"),
        (CFG, PAR, "line 2 .*The .cfg file comes first"),
    ],
)
def test_a_malformed_cfg_file_is_refused_with_its_line(write, old, new, message):
    with pytest.raises(eco.InputError, match=message):
        eco.SNIM.from_files(write(CFG.replace(old, new), "s.cfg"), write(PAR, "m.par"))


def test_seeds_of_a_cfg_file(write):
    assert read_cfg(write(CFG.replace("7", str(2**64 - 1)))).seed == 2**64 - 1
    assert read_cfg(write(CFG.replace("7", "0"))).seed is None
    with pytest.warns(eco.InputWarning, match="line 1. Did you mean 'rndSeed'"):
        assert read_cfg(write(CFG.replace("rndSeed", "rndSed"))).seed is None


def test_from_files_is_exact_and_takes_options_in_place_of_the_files_values(write):
    files = write(CFG, "s.cfg"), write(PAR, "m.par")
    model = eco.SNIM.from_files(*files)
    assert (model.seed, repr(model.scheduler), model.run().time) == (7, "Rejection()", 20)
    other = eco.SNIM.from_files(*files, species=["a", "b"], death={"b": 3, "a": 2}, rng=0)
    assert (other.seed, other.species["b"].death_rate()) == (0, 3)
    assert other.abundance.to_dict() == {"a": 100, "b": 200}
    for writing in (model.write_par, model.result().write_out):
        with pytest.raises(eco.InputError, match="is an input"):
            writing(files[1])


def test_written_rates_are_those_of_the_agents(write, tmp_path):
    frail = type("Frail", (eco.Species,), {"death_rate": lambda self: 9})
    model = eco.SNIM.from_files(write(CFG, "s.cfg"), write(PAR), species_class={"2": frail})
    model.write_par(tmp_path / "new.par")
    assert read_par(tmp_path / "new.par").death.tolist() == [1, 9]


def test_the_originals_files(data, tmp_path):
    folder = data / "snim"
    model = eco.SNIM.from_files(folder / "tutorial.cfg", folder / "model.par")
    example = eco.SNIM(**eco.examples.snim_tutorial(), rng=1).run()
    model.run().write_out(tmp_path / "out")
    ours, theirs = (np.loadtxt(f, int) for f in (tmp_path / "out", folder / "tutorial.out"))
    assert ours.shape == theirs.shape and (ours[:, 0] == theirs[:, 0]).all()
    assert (example.abundance.to_numpy() == ours[1:].T).all()
    assert read_cfg(folder / "simulationpar.cfg").initial == [1000]
    files = folder / "crowded_overflow.cfg", folder / "crowded_overflow.par"
    with pytest.warns(eco.InputWarning, match="coarse"):
        crowded = eco.SNIM.from_files(*files, scheduler=eco.TauLeap())
    assert set(crowded.run().to_frame(empty=True).groupby("Time")["Density"].sum()) == {100}


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("snim") / "file"


@st.composite
def parameters(draw):
    name = st.sampled_from(["=1+1", "<b>x</b>", "$a_$", "../x", "a # b"]) | st.text(min_size=1)
    names = draw(st.lists(name.filter(str.strip), min_size=1, max_size=4, unique=True))

    def numbers(low, count):
        return draw(st.lists(st.floats(low, 1e100), min_size=count, max_size=count))

    size = len(names)
    omega = [[0] * (size + 1), *(numbers(0, 1) + numbers(-1e100, size) for _ in names)]
    habitat = draw(st.integers(1, 10**15))
    return check_parameters(omega, numbers(0, size), numbers(0, size), habitat, names)


@given(written=parameters())
def test_what_is_written_reads_back_equal(scratch, written):
    write_par(written, scratch)
    assert content(read_par(scratch)) == content(written)


NOISE = st.binary(max_size=3) | st.text('0123456789 \n#=,;.e-+"|', max_size=5).map(str.encode)
EDITS = st.lists(st.tuples(st.integers(0, 60), st.integers(0, 6), NOISE), min_size=1, max_size=3)


@pytest.mark.parametrize(("read", "text"), [(read_par, PAR), (read_cfg, CFG)], ids=["par", "cfg"])
@given(edits=EDITS)
def test_damaged_files_give_a_result_or_an_input_error(scratch, read, text, edits):
    damaged = text.encode()
    for start, length, new in edits:
        damaged = damaged[:start] + new + damaged[start + length :]
    scratch.write_bytes(damaged)
    with contextlib.suppress(eco.InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", eco.InputWarning)
        assert read(scratch) is not None
