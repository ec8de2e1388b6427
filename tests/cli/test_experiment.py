import pandas as pd
import pytest

STUDY = """
import os

def lifetime(rng, rate):
    lost = rng.exponential(1 / rate)
    return {"extinction_time": lost if lost < 2 else None, "today": os.environ["TODAY"]}
"""


@pytest.fixture
def run(cli, write, tmp_path, monkeypatch):
    def run(rates, *flags):
        plan = f'measure = "study.py:lifetime"\nreplicates = 200\nseed = 1\ngrid.rate = {rates}'
        return cli("experiment", write(plan, "plan.toml"), "--workers", 1, "--out", out, *flags)

    out = tmp_path / "out"
    write(STUDY, "study.py")
    monkeypatch.setenv("TODAY", "Monday")
    return run


def test_a_grid_is_widened_and_the_report_says_so(run, tmp_path, monkeypatch):
    assert run([1, 4]).code == 0
    before = pd.read_csv(tmp_path / "out" / "results.csv")
    monkeypatch.setenv("TODAY", "Tuesday")
    refused = run([0.5, 1, 4])
    assert refused.code == 2 and "gave Monday for 'today'" in refused.err
    assert "--unchecked" in refused.err
    assert run([0.5, 1, 4], "--unchecked", "today").code == 0
    after = pd.read_csv(tmp_path / "out" / "results.csv")
    pd.testing.assert_frame_equal(after[200:].reset_index(drop=True), before, check_dtype=False)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "grid was changed" in page and "test whether all runs measured" in page


def test_censored_times_count_the_runs_that_lasted(run):
    assert "censored" in run([0.5]).err
    (row,) = run([0.5], "--censored", "extinction_time=2", "--json").json["summary"]
    assert abs(row["mean"] - 2) < 4 * 2 / (200 * 0.63) ** 0.5  # without those runs it is 0.84
    assert "MEASURE=END" in run([0.5], "--censored", "extinction_time").err
