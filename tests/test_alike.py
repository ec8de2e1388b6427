"""All methods keep the same conventions."""

import gc
import inspect
import pickle

import numpy as np
import pytest

import ecoagents as eco
from ecoagents.core import copying
from tests.forecasts.cases import three
from tests.ponds.making import RULES, histories, quietly

WEB = eco.examples.lafferty_dunne()
PONDS = eco.examples.synthetic_ponds(species=2)
TUTORIAL = eco.examples.snim_tutorial()
BRIEF = {"horizon": 3, "replicates": 40}
METHODS = {
    "seno": lambda rng: eco.SENO(WEB, rng=rng).run(events=2000),
    "exact": lambda rng: eco.SENO(WEB, rng=rng).exact(),
    "metacommunity": lambda rng: eco.Metacommunity(WEB, eco.lattice_patches(2), rng=rng).run(
        time=9
    ),
    "snim": lambda rng: eco.SNIM(**TUTORIAL, rng=rng).run(time=3),
    "pond model": lambda rng: eco.PondModel(PONDS, RULES["null"], rng=rng).run(),
    "ponds": lambda rng: eco.compare_rules(PONDS, RULES, runs=64, rng=rng),
    "invasion": lambda rng: eco.invasion_impact(eco.examples.five_groups(), draws=200, rng=rng),
    "connectivity": lambda rng: eco.MaxDistance().fit(*eco.examples.synthetic_movements(), rng=rng),
    "forecast": lambda rng: eco.forecast(three(3), **BRIEF, rng=rng),
    "values": lambda rng: eco.patch_values(three(3), **BRIEF, rng=rng),
    "plan": lambda rng: eco.best_plan(three(3), budget=2, **BRIEF, rng=rng),
}
FIGURES = [name for name in eco.__all__ if name.startswith("plot_")]


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_every_result_has_a_name_a_provenance_and_a_summary_for_experiments(method):
    table = eco.Experiment(lambda rng: method(rng).summary(), rng=1).run(workers=1)
    result = method(np.random.default_rng(table["seed"][0]))
    assert getattr(eco.results, type(result).__name__) is type(result)
    assert isinstance(result.provenance, eco.results.Provenance) and len(repr(result)) < 160
    assert table.iloc[0, 2:].to_dict() == pytest.approx(result.summary(), nan_ok=True)
    with pytest.raises(AttributeError):
        result.provenance = None


def test_summaries_hold_the_numbers_of_their_tables():
    impact, rules, fit = (METHODS[name](1) for name in ("invasion", "ponds", "connectivity"))
    assert impact.summary()["median:carnivore:bird"] == impact.median.loc["bird", "carnivore"]
    assert rules.summary()["mistakes:null"] == rules.mistakes["null"].sum()
    assert rules.summary()["supported:null"] == 0
    assert fit.summary()["parameter:max_distance"] == fit.parameters["max_distance"]


@pytest.mark.parametrize("name", FIGURES)
def test_a_figure_refuses_what_is_not_its_result(name):
    draw = getattr(eco, name)
    ax = inspect.signature(draw).parameters.get("ax")
    assert ax is None or ax.kind is ax.KEYWORD_ONLY
    needed = sum(
        p.default is p.empty and p.kind is not p.KEYWORD_ONLY
        for p in inspect.signature(draw).parameters.values()
    )
    with pytest.raises(eco.InputError, match=r"must be a \w+.*; got SENO\."):
        draw(*[eco.SENO(WEB)] * needed)


@pytest.mark.parametrize("name", [name for name in eco.__all__ if name.startswith("read_")])
def test_a_reader_shows_its_options_and_refuses_others(name):
    read = getattr(eco, name)
    if name in ("read_results", "read_fit"):  # of our own formats, which need no options
        assert len(inspect.signature(read).parameters) == 1
        return
    assert {"encoding", "separator", "decimal", "sheet"} < set(inspect.signature(read).parameters)
    with pytest.raises(eco.InputError, match=f"in {name}. Did you mean 'separator'"):
        read("table.csv", seperator=";")


def test_a_reader_leaves_the_garbage_collector_on_though_it_fails(write):
    with pytest.raises(eco.InputError, match="is empty"):
        eco.read_patches(write(""))
    assert gc.isenabled()


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (",a,b\na,0,1\nb,0,0\n", {"format": "matrix", "weight_column": "b"}, "no columns"),
        ("consumer,resource\na,b\n", {"match": "names"}, "is for matrices"),
        ("consumer,resource,w\na,b,1\n", {"weight_column": "w", "link_weights": False}, "ignore"),
        ("consumer,resource\na,b\n", {"consumer": "a"}, "Did you mean 'consumer_column'"),
    ],
)
def test_an_option_that_a_web_file_has_no_use_for_is_refused(write, text, options, cause):
    with pytest.raises(eco.InputError, match=cause):
        eco.read_food_web(write(text), **options)


@pytest.mark.parametrize(
    "arguments",
    [
        "web --no-link-weights",
        "seno --exact --events 10",
        "seno --exact --scheduler Direct",
        "seno --workers 2",
        "metacommunity --area-column ha",
        "snim --decimal ,",
        "ponds --blank absent",
        "invasion --sheet web",
        "connectivity --count-column n",
        "connectivity --construction max-distance --scale 3",
        "connectivity --construction max-distance --sender area",
        "connectivity --replicates 0 --withheld 0.5",
    ],
)
def test_a_flag_without_effect_is_refused(cli, arguments):
    done = cli(*arguments.split())
    flag = [word for word in arguments.split() if word.startswith("--")][-1]
    assert done.code == 2 and f"{flag} has no use" in done.err


@pytest.mark.parametrize(
    "arguments",
    [
        "seno --events 50000",
        "metacommunity --time 30",
        "snim --time 3",
        "ponds --runs 64",
        "invasion --draws 300",
        "connectivity --construction max-distance --replicates 0",
    ],
)
def test_every_command_reports_its_seed_and_its_folder(cli, arguments, tmp_path):
    done = cli(*arguments.split(), "--seed", 7, "--json", "--out", tmp_path / "out")
    assert done.json["seed"] == done.json["provenance"]["seed"] == 7
    assert done.err.count(f"Wrote {tmp_path / 'out'}\n") == 1


@pytest.mark.parametrize(
    "build",
    [
        lambda: eco.SENO(eco.FoodWeb([], species=["frog"]), rng=1),
        lambda: eco.SNIM([[0, 0], [2, 0]], immigration=9, death=0, habitat=9, species=["frog"]),
        lambda: eco.PondModel(histories("11", "11"), eco.AtRandom(1), rng=1),
    ],
)
def test_introducing_an_invader_ends_its_wait(build):
    model = build()
    frog, (first, *others) = model.species["frog"], model.patches
    frog.arrive_from(1000)
    assert frog.introduce(first)
    quietly(model.run_for, 1e-6 if isinstance(model, eco.SENO) else 1)
    assert frog.occupies(first) and not any(map(frog.occupies, others))


def test_a_pickle_of_another_version_is_refused(monkeypatch):
    pickled = pickle.dumps(eco.SENO(WEB))
    monkeypatch.setattr(copying, "__version__", "99")
    with pytest.raises(eco.InputError, match=f"pickled by ecoagents {eco.__version__}"):
        pickle.loads(pickled)
