"""No run depends on other runs, other studies, workers or timing."""

import itertools
import sys
import types

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ecoagents as eco
from ecoagents.experiments import folder, grid

STUDIES = {
    "a module": {"study.py": "import helpers\ndef run(rng): return helpers.LEVEL"},
    "inside": {"study.py": "def run(rng):\n    import helpers\n    return helpers.LEVEL"},
    "a package": {
        "study.py": "import tools.parts\ndef run(rng): return tools.parts.Part().level()",
        "tools/__init__.py": "from helpers import LEVEL\nfrom . import parts",
        "tools/parts.py": "import tools\nclass Part:\n    def level(self): return tools.LEVEL",
    },
}


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("files", STUDIES.values(), ids=STUDIES)
def test_each_study_runs_its_own_neighbours(write, monkeypatch, files, workers):
    monkeypatch.setitem(sys.modules, "helpers", mine := types.ModuleType("helpers"))
    experiments = []
    for level in (1, 2):
        for name, text in (files | {"helpers.py": f"LEVEL = {level}"}).items():
            write(text, f"{level}/{name}")
        plan = write('measure = "study.py:run"', f"{level}/plan.toml")
        experiments.append(eco.Experiment.from_file(plan))
    assert [each.run(workers=workers)["value"][0] for each in experiments] == [1, 2]
    write("LEVEL = 3", "2/helpers.py")
    assert eco.Experiment.from_file(plan).run(workers=workers)["value"][0] == 3
    assert sys.modules["helpers"] is mine and "tools" not in sys.modules


def test_a_package_travels_to_workers_that_lack_it(write):
    files = STUDIES["a package"] | {"helpers.py": "LEVEL = 4"}
    paths = [write(text, name) for name, text in files.items()]
    experiment = eco.Experiment.from_file(write('measure = "study.py:run"', "plan.toml"))
    for path in paths:
        path.unlink()
    assert experiment.run(workers=2)["value"][0] == 4


@pytest.mark.parametrize("workers", [1, 2])
def test_a_run_may_change_its_grid_value(workers):
    def measure(rng, rates, model):
        rates *= 2
        model.run_for(1)
        return {"rate": rates[0], "clock": model.time, "x": rng.random()}

    rates, model = np.ones(2), eco.SENO(eco.examples.lafferty_dunne(), rng=1)
    points = {"rates": {"low": rates}, "model": {"lake": model}}
    table = eco.Experiment(measure, grid=points, replicates=12).run(workers=workers)
    assert set(table["rate"]) == {2} and set(table["clock"]) == {1}
    assert (rates[0], model.time) == (1, 0)


@pytest.mark.parametrize("values", [["never", 1, 2.5, None], ["never", 3, np.nan, True]])
def test_text_among_numbers_gives_one_table_however_runs_are_stored(tmp_path, monkeypatch, values):
    experiment = eco.Experiment(
        lambda rng, k: {"lost": values[k], "x": rng.random()}, grid={"k": range(4)}, replicates=3
    )
    tables = []
    for is_due in (True, False):
        monkeypatch.setattr(folder.Store, "is_due", lambda store, is_due=is_due: is_due)
        with pytest.warns(eco.InputWarning, match="'lost' has numbers in some runs and t"):
            tables.append(experiment.run(out=tmp_path / str(is_due), workers=1))
    assert tables[0].to_csv() == tables[1].to_csv()
    assert_frame_equal(*tables)
    assert tables[0]["lost"].dropna()[::3].tolist() == [v for v in values if pd.notna(v)]
    with pytest.warns(eco.InputWarning, match="'lost' has"):
        assert_frame_equal(experiment.run(out=tmp_path / "True", workers=1), tables[0])


def test_a_truth_among_numbers_is_a_number():
    experiment = eco.Experiment(lambda rng, k: {"lost": [True, 0.5][k]}, grid={"k": [0, 1]})
    lost = experiment.run(workers=1)["lost"]
    assert lost.dtype == float and lost.tolist() == [1, 0.5]


def test_text_among_numbers_in_one_run_fails_that_run():
    with pytest.raises(eco.InputError, match="'lost' has numbers and text in one table"):
        eco.Experiment(lambda rng: pd.DataFrame({"lost": [1, "never"]})).run(workers=1)


@pytest.mark.parametrize(
    "axes",
    [
        {"a": range(10**9)},
        {"a": range(10**30)},
        {"a": range(900), "b": range(900)},
        {"a": itertools.count()},
    ],
)
def test_a_grid_is_refused_before_it_is_listed(monkeypatch, axes):
    monkeypatch.setattr(grid, "MOST_RUNS", 1000)
    with pytest.raises(eco.InputError, match="1,000.*Use fewer"):
        eco.Experiment(lambda rng, **point: 0, grid=axes)


@pytest.mark.parametrize(
    ("values", "labels"),
    [([1, 10**20], [1, 1e20]), ([10**20, 10**20 + 1], [str(10**20), str(10**20 + 1)])],
)
def test_huge_whole_numbers_reach_the_measure_whole(tmp_path, values, labels):
    for replicates in (1, 2):
        experiment = eco.Experiment(
            lambda rng, n: n % 7 + rng.random(), grid={"n": values}, replicates=replicates
        )
        table = experiment.run(out=tmp_path, workers=1)[::replicates]
        assert table["n"].tolist() == labels
        assert table["value"].astype(int).tolist() == [n % 7 for n in values]
