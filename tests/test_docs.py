"""The examples in the README, the manual and the docstrings all run."""

import doctest
import importlib
import re
import runpy
from pathlib import Path

import pytest

import ecoagents as eco

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_EXAMPLES = [
    p for p in sorted((ROOT / "ecoagents").rglob("*.py")) if ">>> " in p.read_text("utf-8")
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), scope)
    assert scope["eco"] is eco


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=lambda p: p.stem)
def test_docstrings(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("page", [*PAGES, *ROOT.glob("models/*/README.md")], ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}


def test_the_reference_is_current():
    written = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["reference"]()
    assert written == (ROOT / "docs" / "reference.md").read_text("utf-8"), "run `make docs`"


def test_the_files_of_the_guide(cli, write):
    web, rates = blocks(ROOT / "docs" / "guide.md", "csv")
    done = cli("seno", write(web), "--rates", write(rates, "rates.csv"), "--exact", "--json")
    assert done.json["occupancy"]["grass"] == pytest.approx(2 / 2.1)


def test_the_experiment_file_of_the_manual(write):
    (plan,) = blocks(ROOT / "docs" / "experiments.md", "toml")
    table = eco.Experiment.from_file(write(plan, "plan.toml"), replicates=1).run(workers=1)
    assert len(table) == 6 and table["richness"].iloc[-1] > table["richness"].iloc[0]
