"""Writing results: whole or not at all, never over an input, and with names kept as text."""

import contextlib
import csv
import dataclasses
import json
import math
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecoagents.data.errors import InputError, listing
from ecoagents.data.provenance import Provenance, fingerprint
from ecoagents.io.cells import guard
from ecoagents.io.sheets import split_sheet
from ecoagents.io.text import PathLike, as_path

FORMAT_VERSION = 1
_PROVENANCE = "provenance.json"
Inputs = Iterable[PathLike | None]


@contextlib.contextmanager
def atomic_file(path: PathLike, *, inputs: Inputs = ()) -> Iterator[Path]:
    """A temporary path to write to, which takes the place of `path` once the block has ended."""
    path = as_path(path)
    check_output_file(path, inputs=inputs)
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(6)}.draft{target.suffix}")
    try:
        with _reported(path):
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def check_output_file(path: PathLike, *, inputs: Inputs = ()) -> None:
    """Refuse a file that can't be written, or is an input. Call it before long work."""
    path = as_path(path)
    with _reported(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a device. Name a file to write.")
        if not path.parent.is_dir():
            raise InputError(f"{path} can't be written: there is no folder {path.parent}.")
        if not os.access(path.parent, os.W_OK):
            raise InputError(f"{path} can't be written: its folder is read-only.")
        _spare_inputs([path], inputs)


def check_output_folder(path: PathLike | None) -> None:
    """Refuse a folder that can't be made or written to. Call it before long work."""
    if path is not None:
        with _reported(path):
            folder = as_path(path).absolute()
            nearest = next(place for place in (folder, *folder.parents) if place.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file. Name a folder for the output.")
        if not os.access(nearest, os.W_OK):
            raise InputError(f"{path} can't be written: {nearest} is read-only.")


@contextlib.contextmanager
def output_folder(
    path: PathLike,
    provenance: Provenance,
    *,
    inputs: Inputs = (),
    page: str | None = None,
    adopted: Iterable[str] = (),
) -> Iterator[Path]:
    """A temporary folder whose files move into `path`, with their provenance, when the block ends.

    They replace the files of an earlier output there, and those that are `adopted`. No other file
    is ever overwritten. The provenance names the `page` apart from the other files.
    """
    folder, sources = as_path(path), [source for source in inputs if source is not None]
    check_output_folder(folder)
    fresh = not folder.exists()
    draft = (folder.parent if fresh else folder) / f".{secrets.token_hex(6)}.draft"
    try:
        with _reported(folder):
            draft.mkdir(parents=True)
            yield draft
            names = sorted(file.name for file in draft.iterdir())
            record = {"format_version": FORMAT_VERSION, **plain(provenance)}
            record["files"] = [name for name in names if name != page]
            record["input_files"] = [str(source) for source in sources]
            record |= {"page": page} if page else {}
            (draft / _PROVENANCE).write_text(to_json(record) + "\n", encoding="utf-8")
            if fresh:
                draft.rename(folder)
            else:
                _merge(draft, folder, [*names, _PROVENANCE], sources, adopted)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextlib.contextmanager
def new_folder(path: PathLike) -> Iterator[Path]:
    """A temporary folder that becomes `path`, which must be new or empty, when the block ends."""
    folder = as_path(path).absolute()
    check_output_folder(folder)
    draft = folder.parent / f".{secrets.token_hex(6)}.draft"
    try:
        with _reported(path):
            if folder.exists() and any(folder.iterdir()):
                raise InputError(f"{path} isn't empty. Name a new folder.")
            draft.mkdir(parents=True)
            yield draft
            draft.replace(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def write_table(table: pd.DataFrame | pd.Series, path: Path, *, index: bool = True) -> None:
    """Write UTF-8 CSV in which no name can be taken for a formula."""
    path.write_text(to_csv(table, index=index), encoding="utf-8", newline="")


def to_csv(table: pd.DataFrame | pd.Series, *, index: bool = True) -> str:
    """A table as CSV text in which no name can be taken for a formula."""

    def safe(value: Any) -> Any:
        return guard(value) if isinstance(value, str) else value

    frame = pd.DataFrame(table).rename(index=safe, columns=safe)
    frame.index.names = [safe(name) for name in frame.index.names]
    for i, kind in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            frame.isetitem(i, frame.iloc[:, i].map(safe))
    # In a single column, only quotation marks keep a space or a semicolon from being a separator.
    quoting = csv.QUOTE_MINIMAL if frame.shape[1] + index > 1 else csv.QUOTE_NONNUMERIC
    return frame.to_csv(index=index, lineterminator="\n", quoting=quoting)


def file_name(name: str) -> str:
    """A user's name as a harmless part of a file name. Different names stay different."""
    safe = re.sub(r"[^\w-]+", "_", name).strip("_-")[:60]
    return safe if safe == name else f"{safe}-{fingerprint(name)[:6]}".lstrip("-")


def to_json(value: Any) -> str:
    """Strict JSON for results, tables and plain values. NaN and infinity become null."""
    return json.dumps(plain(value), indent=2, ensure_ascii=False, allow_nan=False)


def is_numbered(table: pd.DataFrame) -> bool:
    """Whether a table's index only counts its rows."""
    return isinstance(table.index, pd.RangeIndex) and table.index.name is None


def plain(value: Any) -> Any:
    """A value in the types that JSON has. A table becomes a mapping of its rows."""
    if isinstance(value, pd.DataFrame):
        rows = value.to_dict("records")
        return plain(rows if is_numbered(value) else dict(zip(value.index, rows, strict=True)))
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(entry) for key, entry in value.items()}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        public = [f.name for f in dataclasses.fields(value) if not f.name.startswith("_")]
        return {name: plain(getattr(value, name)) for name in public}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA:
        return None
    return value if isinstance(value, str | int) else str(value)


@contextlib.contextmanager
def _reported(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} can't be written: {error.strerror or error}.") from None


def _spare_inputs(targets: Iterable[Path], inputs: Inputs) -> None:
    sources = [split_sheet(source)[0] for source in inputs if source is not None]
    for target in filter(Path.exists, targets):
        for source in filter(Path.exists, sources):
            if target.samefile(source) or target.parent.samefile(source):
                raise InputError(
                    f"{target} is an input, and won't be overwritten. Write elsewhere."
                )


def _merge(
    draft: Path, folder: Path, names: list[str], inputs: list[PathLike], adopted: Iterable[str]
) -> None:
    earlier = _earlier_files(folder).union(adopted)
    _spare_inputs([folder / name for name in {*names, *earlier}], inputs)
    if foreign := [name for name in names if (folder / name).exists() and name not in earlier]:
        raise InputError(
            f"{folder} already holds {listing(foreign)}, from elsewhere. Choose another folder."
        )
    stale = sorted(earlier.difference(names))  # they would pass for part of the new result
    _swap(draft, folder, [*stale, *names])


def _swap(draft: Path, folder: Path, names: list[str]) -> None:
    """Replace each file by its draft, or remove one that has none. Do it to all, or to none."""
    spare, begun = folder / f"earlier-{secrets.token_hex(6)}", []
    spare.mkdir()
    try:
        for name in names:
            if (folder / name).exists():
                _keep(folder / name, spare / name)
            begun.append(name)
            _move(draft / name, folder / name)
    except BaseException as error:
        if isinstance(error, OSError) and begun[-1:] == [name]:
            begun.pop()  # it is as it was
        try:
            for changed in begun:
                _move(spare / changed, folder / changed)
        except OSError:
            raise InputError(f"{folder} is half written. What it held is in {spare}.") from error
        shutil.rmtree(spare, ignore_errors=True)
        if isinstance(error, OSError):
            raise InputError(
                f"{folder / name} can't be replaced: {error.strerror or error}. If a program such "
                "as Excel has it open, close it, or choose another folder. Nothing was changed."
            ) from None
        raise
    shutil.rmtree(spare, ignore_errors=True)


def _keep(file: Path, copy: Path) -> None:
    try:
        os.link(file, copy)
    except OSError:  # not every disk has links
        shutil.copy2(file, copy)


def _move(source: Path, target: Path) -> None:
    if source.exists():
        source.replace(target)
    else:
        target.unlink(missing_ok=True)


def _earlier_files(folder: Path) -> set[str]:
    try:
        record = json.loads((folder / _PROVENANCE).read_text(encoding="utf-8"))
        listed = [*record["files"], record.get("page")]
        return {file.name for file in folder.iterdir() if file.name in listed} | {_PROVENANCE}
    except (OSError, ValueError, KeyError, TypeError):
        return set()
