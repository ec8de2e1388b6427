"""The app, in a real browser."""

import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect

import ecoagents as eco

WEB = "consumer,resource\nhare,grass\nfox,hare\n"


def reproduced(visitor):
    scope = {}
    exec(visitor.python(), scope)
    return scope["table"]


def assert_download_is_reproduced(visitor):
    """The numbers of the download are those that the Python shown gives."""
    table = reproduced(visitor)
    table = table.to_frame() if table.ndim == 1 else table
    expected = table.select_dtypes(["number", "bool"]).rename(columns=str)
    assert expected.size
    found = visitor.download()[list(expected)]
    np.testing.assert_allclose(found.to_numpy(float), expected.to_numpy(float), rtol=1e-9)


@pytest.mark.parametrize(
    ("path", "charts"),
    [
        ("", ["web", "occupancy", "timeline"]),
        ("metacommunity", ["map", "web", "diversity"]),
        ("snim", ["abundance", "ranks"]),
        ("ponds", ["map", "occupancy"]),
    ],
)
def test_a_live_page_plays_and_can_be_reproduced(visit, path, charts):
    visitor = visit(path)
    assert visitor.time() == 0
    visitor.press("Play")
    visitor.sees(re.compile(r"Time [2-9]"), ".eco-status")
    visitor.press("Pause")
    expect(visitor.page.get_by_role("button", name="Play")).to_be_visible()
    for chart in charts:
        assert any(part["data"] for part in visitor.series(chart))
    assert_download_is_reproduced(visitor)
    visitor.press("Reset")
    visitor.sees(re.compile(r"Time 0\b"), ".eco-status")


@pytest.mark.parametrize("path", ["invasion", "connectivity", "experiments"])
def test_a_page_of_results_draws_and_can_be_reproduced(visit, path, tmp_path, monkeypatch):
    shutil.copy(eco.examples.__file__.replace("__init__.py", "areas.toml"), tmp_path)
    monkeypatch.chdir(tmp_path)
    visitor = visit(path)
    visitor.page.wait_for_function("document.querySelector('.eco-figure')?.naturalWidth > 300")
    assert_download_is_reproduced(visitor)


def test_the_tabs_lead_to_the_pages(visit):
    visitor = visit()
    visitor.page.get_by_role("tab", name="SNIM").click()
    visitor.sees("mean field", ".eco-about")
    assert visitor.page.url.endswith("/snim")
    visit("ponds").sees("Ponds", "[role=tab][aria-selected=true]")


def test_the_species_slider_changes_the_web_that_is_drawn(visit):
    visitor = visit()
    visitor.choose("Food web", "a random niche web")
    visitor.slide("species", 1)
    visitor.sees("20 species", ".eco-status")
    visitor.sees_drawn("web", {"present": sorted(str(s + 1) for s in range(20))})


def test_a_click_removes_a_species_and_its_cascade(visit, write):
    visitor = visit()
    visitor.upload("Your food web", write(WEB, "meadow.csv"))
    visitor.sees("3 species; basal: 'grass'", ".eco-status")
    visitor.sees_drawn("web", {"present": ["fox", "grass", "hare"]})
    visitor.click("web", "grass")
    visitor.python()
    visitor.sees("model.species['grass'].extirpate()", ".eco-code")
    visitor.sees_drawn("web", {"just lost": ["grass"], "starved": ["fox", "hare"]})
    visitor.click("web", "fox")
    visitor.sees("'fox' can't stay")


def test_a_click_destroys_a_patch(visit, write):
    visitor = visit("metacommunity")
    visitor.python()
    visitor.upload("Your patches", write("patch,x,y\nnorth,0,4\nsouth,0,0\neast,3,2\n"))
    visitor.sees("read_patches('table.csv')", ".eco-code")
    visitor.choose("A click on a patch", "destroys or restores it")
    visitor.click("map", "north")
    visitor.sees("model.patches['north'].destroy()", ".eco-code")
    visitor.step_to(2)
    occupancy = visitor.download(index_col=0)
    assert occupancy.loc["north"].sum() == 0 < occupancy.loc["south"].sum()


def test_an_edited_matrix_reaches_the_model(visit):
    visitor = visit("snim")
    visitor.python()
    cell = visitor.page.locator(".eco-cell-2-0 input")
    cell.fill("7.5")
    cell.press("Enter")
    visitor.sees("[7.5, ", ".eco-code")


def test_a_download_holds_the_numbers_of_the_same_run_in_python(visit):
    visitor = visit()
    visitor.python()
    visitor.choose("Scheduler", "Direct")
    visitor.sees("Direct", ".eco-code")
    visitor.step_to(3)
    model = eco.SENO(eco.examples.lafferty_dunne(), area=25, scheduler=eco.Direct(), rng=1)
    np.testing.assert_allclose(visitor.download()["occupancy"], model.run(time=3).occupancy)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"consumer,resource\n", "web.csv"),
        (b"x" * 10_000_001, "uploads of up to 10 MB"),
        (
            "\n".join(["consumer,resource", *(f"s{i},grass" for i in range(700))]).encode(),
            "species in the app",
        ),
    ],
    ids=["no links", "too many bytes", "too many species"],
)
def test_a_refused_upload_is_explained(visit, write, content, message):
    visitor = visit()
    visitor.upload("Your food web", write(content, "web.csv"))
    visitor.sees(message, ".v-alert")
    assert "ecoagents-upload" not in visitor.page.locator("body").inner_text()


def test_a_zipped_result_folder_is_plotted(visit, tmp_path):
    experiment = eco.Experiment(
        lambda rng, size: {"draw": rng.normal(size)}, grid={"size": [5, 50]}, replicates=3, rng=7
    )
    experiment.run(workers=1, out=tmp_path / "mine")
    visitor = visit("experiments")
    archive = shutil.make_archive(tmp_path / "mine", "zip", tmp_path, "mine")
    visitor.upload("Your result folder (.zip)", archive)
    visitor.sees("2 points, 3 replicates, seed 7", ".eco-summary")


def test_long_work_can_be_cancelled(visit):
    visitor = visit("connectivity")
    visitor.page.get_by_text("Cross-validate").click()
    visitor.press("Cancel")
    visitor.sees("Cancelled.", ".eco-job")


def test_two_visitors_do_not_share_a_model(visit, write):
    first, second = visit(), visit()
    first.upload("Your food web", write(WEB))
    first.sees("3 species", ".eco-status")
    first.step_to(3)
    second.step_to(1)
    second.sees("10 species", ".eco-status")
    assert (first.time(), second.time()) == (3, 1)
