"""What a release wrote, every later one must open. Never change the files in stored/."""

import shutil
from pathlib import Path

import pandas as pd

import ecoagents as eco

STORED = Path(__file__).with_name("stored")


def test_a_result_folder_of_format_1_opens_whole():
    table = eco.read_results(STORED / "format_1")
    written = pd.read_csv(STORED / "format_1" / "results.csv")
    pd.testing.assert_frame_equal(table, written, check_dtype=False)
    assert table.attrs["manifest"]["grid"] == {"habitat": [100, 1000]}


def test_it_takes_more_replicates_and_keeps_its_own(tmp_path):
    folder = shutil.copytree(STORED / "format_1", tmp_path / "runs")
    experiment = eco.Experiment.from_file(STORED / "snim.toml", replicates=4)
    table = experiment.run(workers=1, out=folder)
    kept = table[table["replicate"] < 3].reset_index(drop=True)
    assert len(table) == 8
    pd.testing.assert_frame_equal(kept, eco.read_results(STORED / "format_1"))
