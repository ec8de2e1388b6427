import base64
import io
import socket
import zipfile

import pytest

import ecoagents as eco
from ecoagents.app.uploads import store


def sent(name, content):
    return store([{"name": name, "data": base64.b64encode(content).decode()}], len(content))


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize("name", ["../../web.csv", "/data/web.csv", "C:\\data\\web.csv"])
def test_a_visitor_names_no_path(name):
    upload = sent(name, b"a,b")
    assert upload.path.name == "web.csv" and upload.path.parent.name.startswith("ecoagents-upload")
    upload._holder.cleanup()
    archive = sent("folder.zip", zipped({name: "a,b"}))
    assert [path.name for path in archive.path.iterdir()] == ["web.csv"]
    archive._holder.cleanup()


def test_a_bad_archive_is_refused():
    with pytest.raises(eco.InputError, match="can't be unpacked"):
        sent("runs.zip", b"no archive")
    with pytest.raises(eco.InputError, match="bytes in runs.zip"):
        sent("runs.zip", zipped({"large.csv": bytes(50_000_001)}))


def test_the_command_explains_what_it_cannot_serve(cli, write, tmp_path):
    assert "no Python file" in cli("app", write("a,b")).err
    assert cli("app", "--results", tmp_path).code == 2
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "another --port" in cli("app", "--port", taken.getsockname()[1]).err
