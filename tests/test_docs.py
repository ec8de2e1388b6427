"""The examples in the README, the manual and the docstrings all run."""

import doctest
import importlib
import re
import runpy
import shlex
from pathlib import Path

import pytest

import ecoagents as eco

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
STUDIES = sorted(ROOT.glob("models/*/README.md"))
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


@pytest.mark.parametrize("page", [*PAGES, *STUDIES], ids=lambda p: p.name)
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


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("ecoagents ")]


def write_the_files_that_commands_name():
    for name, text in zip(
        ("meadow", "rates"), blocks(ROOT / "docs" / "guide.md", "csv"), strict=True
    ):
        Path(f"{name}.csv").write_text(text)
    Path("diets.csv").write_text(*blocks(ROOT / "docs" / "invasion.md", "csv"))
    eco.write_food_web(web := eco.examples.five_groups(), "web.csv")
    web.traits.to_csv("species.csv")
    surveys = eco.examples.synthetic_ponds(species=3)
    surveys.to_records().to_csv("visits.csv", index=False)
    surveys.sites.to_csv("ponds.csv")
    surveys.presence(1974).to_csv("old.csv"), surveys.presence(1992).to_csv("new.csv")
    patches, movements = eco.examples.synthetic_movements()
    patches.table[:10].to_csv("wetlands.csv"), movements.iloc[:10, :10].to_csv("resightings.csv")
    eco.SNIM(**eco.examples.snim_tutorial()).write_par("MODEL.par")
    Path("SIM.cfg").write_text("nEvals = 20\niniCond = 1000\ntau = 0.01\n")


@pytest.mark.parametrize(
    "page",
    [page for page in (*PAGES, *STUDIES) if commands(page)],
    ids=lambda page: f"{page.parent.name}/{page.name}",
)
def test_commands(page, cli, tmp_path, monkeypatch):
    """Each runs, unless it is a pattern, a server or a long study. All name flags that exist."""
    monkeypatch.chdir(tmp_path)
    write_the_files_that_commands_name()
    for words in commands(page):
        line, known = " ".join(words), cli(words[0], "--help").out
        for flag in re.findall(r"--[a-z-]+", line):
            assert re.search(rf"{flag}\s", known), line
        for path in re.findall(r"models/\S+", line):
            assert (ROOT / path).exists(), line
        if not re.search(r"FILE|^app|models/|--replicates 100", line):
            done = cli(*words)
            assert done.code == 0 and done.out, (line, done.err)


def test_the_experiment_file_of_the_manual(write):
    (plan,) = blocks(ROOT / "docs" / "experiments.md", "toml")
    table = eco.Experiment.from_file(write(plan, "plan.toml"), replicates=1).run(workers=1)
    assert len(table) == 6 and table["richness"].iloc[-1] > table["richness"].iloc[0]
