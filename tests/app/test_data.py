"""Uploads go through the commands' readers, and the downloaded Python finds them again."""

import base64
import gc
import io
import json
import threading
import warnings

import pytest

import ecoagents as eco
from ecoagents.app import visitor
from ecoagents.app.data import Data, Source
from ecoagents.app.maps import PatchMap
from ecoagents.app.samples import EXAMPLES
from ecoagents.app.script import Script, archive
from ecoagents.app.uploads import store, zipped
from tests.app.browser import replayed

SURVEYS = b"site,year,species,present\na,1,frog,1\nb,1,frog,0\na,2,frog,0\nb,2,frog,1\n"
CHEDDAR = {
    "nodes.csv": b"node,M\ngrass,1\nhare,2\n",
    "trophic.links.csv": b"resource,consumer\ngrass,hare\n",
}


@pytest.fixture(autouse=True)
def uploads_may_expire():
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):
        yield
        gc.collect()


def uploaded(**kinds):
    def source(kind, contents):
        files = [{"name": n, "data": base64.b64encode(c).decode()} for n, c in contents.items()]
        return Source(store(files, 0, unzips=kind == "web"))

    return Data({kind: source(kind, contents) for kind, contents in kinds.items()})


def read_twice(data, kind, folder):
    """As the app reads it, and as its Python does."""
    script = Script()
    found = data.read(script, kind)
    code = "\n".join([*script.lines, f"table = {kind}"])
    return found, replayed(io.BytesIO(archive(code, script.files)), folder / "replay")


@pytest.mark.parametrize("files", [CHEDDAR, {"Étang.zip": zipped(CHEDDAR)}], ids=["files", "zip"])
def test_a_cheddar_folder(files, tmp_path):
    for web in read_twice(uploaded(web=files), "web", tmp_path):
        assert list(web.links) == [("hare", "grass")] and web.traits["mass"].tolist() == [1, 2]


def test_surveys_sites_and_distances_of_one_name(tmp_path):
    data = uploaded(
        surveys={"Åland.csv": SURVEYS},
        sites={"Åland.csv": b"site,x,y\na,0,0\nb,3,4\n"},
        distances={"Åland.csv": b"from,to,distance\na,b,9\n"},
    )
    for surveys in read_twice(data, "surveys", tmp_path):
        assert surveys.sites["y"].tolist() == [0, 4]
    for patches in read_twice(data, "patches", tmp_path):
        assert patches.distances().loc["a", "b"] == 9


@pytest.mark.parametrize("is_zipped", [False, True])
def test_a_shapefile_keeps_its_polygons(is_zipped, tmp_path):
    maps = pytest.importorskip("tests.io.making_maps")
    maps.save(tmp_path / "ponds.shp")
    files = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    data = uploaded(patches={"ponds.zip": zipped(files)} if is_zipped else files)
    for patches in read_twice(data, "patches", tmp_path):
        plane = json.loads(PatchMap(patches).option("Ponds")["backdrop"])
        assert [len(shape["rings"]) for shape in plane["shapes"].values()] == [2, 1, 2]
        (a, b), (c, d) = plane["points"][:2]
        assert plane["unit"] == "km"
        assert abs(complex(a - c, b - d)) == pytest.approx(patches.distances().iloc[0, 1], rel=1e-3)


def test_unrelated_files_are_refused():
    with pytest.raises(eco.InputError, match="must be one file"):
        uploaded(patches=CHEDDAR).read(Script(), "patches")


@pytest.mark.parametrize("example", EXAMPLES.values(), ids=EXAMPLES)
def test_the_sample_files_are_read_without_a_doubt(example):
    data = uploaded(**{kind: example.file(kind) for kind in example.tables()})
    web, patches, surveys = (data.read(Script(), kind) for kind in ("web", "patches", "surveys"))
    rates, moves = data.read(Script(), "rates", web), data.read(Script(), "movements", patches)
    assert surveys is not None or moves is not None or set(rates.extinction) == set(web.species)


def test_a_visitor_is_forgotten_only_after_their_last_page_has_closed(monkeypatch):
    due = []
    monkeypatch.setattr(threading.Timer, "start", lambda timer: due.append(timer))
    monkeypatch.setattr("solara.get_session_id", lambda: "someone")
    leave = visitor.arrive("someone")
    visitor.memory()["web"] = "theirs"
    leave()
    visitor.arrive("someone")()  # a reload, and then the end
    for timer, left in zip(due, [{"web": "theirs"}, {}], strict=True):
        timer.function(*timer.args)
        assert visitor.memory() == left
