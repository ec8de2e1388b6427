"""Visitors' files. They lie in a private folder under names of our making, never the visitor's."""

import base64
import binascii
import io
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import solara

from ecoagents.data import limits
from ecoagents.data.errors import InputError

MOST_BYTES = 10_000_000
_MOST_UNPACKED, _MOST_FILES = 50_000_000, 2000
_PREFIX = "ecoagents-upload-"


@dataclass(frozen=True, eq=False)
class Upload:
    """One file, or a folder of several. It is deleted when nothing refers to it any more."""

    name: str
    path: Path
    _holder: Any = field(repr=False)


def store(files: list[dict[str, str]], size: int) -> Upload:
    """Keep what the browser sent. Several files, or a zip archive, become a folder."""
    if not files or max(size, sum(len(file["data"]) for file in files) * 3 // 4 - 4) > MOST_BYTES:
        raise InputError(
            f"The app takes uploads of up to {MOST_BYTES // 10**6} MB. For a larger file, use the "
            "command line or Python."
        )
    try:
        contents = {file["name"]: base64.b64decode(file["data"]) for file in files}
    except binascii.Error:
        raise InputError("The upload was damaged on its way. Try again.") from None
    name = _plain_name(next(iter(contents)))
    is_folder = len(contents) > 1 or name.lower().endswith(".zip")
    if is_folder and len(contents) == 1:
        contents = _unpacked(next(iter(contents.values())), name)
    limits.check_limit(len(contents), _MOST_FILES, "files in one upload")
    holder = tempfile.TemporaryDirectory(prefix=_PREFIX)
    name = (Path(name).stem if len(files) == 1 else "folder") if is_folder else name
    path = Path(holder.name, name)
    for title, content in contents.items():
        target = path
        if is_folder:  # it is flat, but for the runs of a result folder
            target = path / ("runs" if title.endswith(".parquet") else "") / _plain_name(title)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(content)
    return Upload(name, path, holder)


def without_folders(message: str) -> str:
    """A message with the visitor's names for their files, and not the server's."""
    return re.sub(
        rf"{re.escape(os.path.join(tempfile.gettempdir(), _PREFIX))}\w+[/\\]", "", message
    )


def _plain_name(name: str) -> str:
    last = re.split(r"[/\\]", name)[-1]
    return re.sub(r"[^\w. -]", "_", last, flags=re.A)[-100:].strip(". ") or "file"


def _unpacked(content: bytes, name: str) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [
                m
                for m in archive.infolist()
                if not m.is_dir() and not Path(m.filename).name.startswith(".")
            ]
            limits.check_limit(
                sum(m.file_size for m in members), _MOST_UNPACKED, f"bytes in {name}"
            )
            return {m.filename: archive.open(m).read(m.file_size + 1) for m in members}
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError):
        raise InputError(f"{name} can't be unpacked. Zip it again, without a password.") from None


@solara.component_vue("upload.vue")
def _FileButton(
    label: str, hint: str, multiple: bool, limit: int, event_received: Callable[[Any], None]
) -> None:
    """A button that sends the chosen files, unless they are over the limit."""


@solara.component
def UploadButton(
    label: str, value: "solara.Reactive[Upload | None]", hint: str = "", multiple: bool = False
) -> None:
    """Uploads into `value`, and shows the file's name with a way to clear it."""
    error, set_error = solara.use_state("")

    def receive(sent: dict[str, Any]) -> None:
        try:
            value.set(store(sent["files"], sent["size"]))
            set_error("")
        except InputError as refusal:
            set_error(str(refusal))

    with solara.Column(gap="2px"):
        _FileButton(
            label=label, hint=hint, multiple=multiple, limit=MOST_BYTES, event_received=receive
        )
        if value.value is not None:
            solara.Button(
                value.value.name[:26],
                icon_name="mdi-close",
                on_click=lambda: value.set(None),
                text=True,
                small=True,
                style="text-transform: none",
            )
        if error:
            solara.Error(error, dense=True, icon=False)
