"""The result folder: a manifest, and the runs in Parquet files that are only ever added.

Each file of runs is written whole under a temporary name and then renamed, and lists the runs that
it holds. So whenever a process dies or a disk fills, the folder holds each stored run just once.
"""

import contextlib
import json
import platform
import time
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from ecoagents._version import __version__
from ecoagents.data.errors import InputError, warn
from ecoagents.experiments.runs import Batch, Run
from ecoagents.io.output import atomic_file, check_output_folder, to_json
from ecoagents.io.text import PathLike, as_path, read_text

FORMAT_VERSION = 1
_MANIFEST, _RUNS, _LOCK = "manifest.json", "runs", ".lock"
_RUNS_KEY, _COLUMNS_KEY = b"ecoagents.runs", b"ecoagents.columns"
_DEFINING = {
    "grid": "another grid",
    "grid_hash": "other values in its grid",
    "inputs": "other input files",
    "seed": "another seed",
    "measure_hash": "other code or settings, or another version of Python",
}


def read_results(folder: PathLike) -> pd.DataFrame:
    """The table of an experiment's result folder, with a warning if runs are missing.

    Its ``attrs["manifest"]`` holds the seed, the hashes of the inputs, and the versions.
    """
    path = as_path(folder)
    manifest = read_manifest(path)
    parts, done = read_parts(path)
    planned = manifest["points"] * manifest["replicates"]
    if len(done) < planned:
        cure = "Run the experiment again to finish it."
        if (path / "failures.csv").exists():
            cure = "Its failures.csv lists runs that raised an error."
        warn(f"{path} holds {len(done):,} of {planned:,} runs. {cure}")
    table = tidy(parts, list(manifest["grid"]))
    table.attrs["manifest"] = manifest
    return table


def read_manifest(folder: Path) -> dict[str, Any]:
    """What a folder says of its experiment."""
    path = folder / _MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} is no result folder of an experiment: it has no {_MANIFEST}.")
    text = read_text(path)
    try:
        manifest = json.loads(text)
        is_newer = manifest["format_version"] > FORMAT_VERSION
        if not is_newer:
            counts = manifest["points"], manifest["replicates"], manifest["seed"]
            if not all(type(count) is int for count in counts):
                raise TypeError
            manifest["grid"].keys(), manifest["versions"][-1].keys()
    except (ValueError, KeyError, TypeError, AttributeError, IndexError):
        raise InputError(f"{path} is damaged, or isn't from ecoagents.") from None
    if is_newer:
        raise InputError(f"{folder} is from a newer ecoagents. Upgrade to open it.")
    return manifest


def read_parts(folder: Path) -> tuple[list[pd.DataFrame], set[Run]]:
    """The stored rows, and the runs that they came from."""
    parts, done = [], set[Run]()
    for path in sorted((folder / _RUNS).glob("part-*.parquet")):
        try:
            with parquet.ParquetFile(path, page_checksum_verification=True) as file:
                table = file.read()
            runs = {
                (point, replicate)
                for point, replicate in json.loads(table.schema.metadata[_RUNS_KEY])
            }
            part = _frame(table)
        except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
            raise InputError(
                f"{path} is damaged. Delete it, and run the experiment again to redo its runs."
            ) from None
        if not runs.isdisjoint(done):
            raise InputError(
                f"{path} repeats runs of another file there. If it is a copy, delete it."
            )
        done |= runs
        parts.append(part)
    return parts, done


def _frame(table: pa.Table) -> pd.DataFrame:
    """A file's rows. Its ``attrs`` say of each column in which run, and where, it first stands."""
    frame = table.replace_schema_metadata().to_pandas()
    frame.attrs = json.loads(table.schema.metadata[_COLUMNS_KEY])
    return frame


def tidy(
    parts: list[pd.DataFrame], parameters: list[str], replicates: int | None = None
) -> pd.DataFrame:
    """One table, in an order that doesn't depend on how the runs were batched."""
    parts = [part for part in parts if len(part)]
    if not parts:
        return pd.DataFrame(columns=[*parameters, "replicate", "seed"])
    keys = {c for part in parts for c in part.columns[: part.columns.get_loc("replicate")]}
    filled = [part.dropna(axis=1, how="all") for part in parts]  # or they would decide the type
    table = pd.concat(filled).sort_values(["_point", "replicate"], kind="stable")
    if replicates is not None:
        table = table[table["replicate"] < replicates]
    table = table.reset_index(drop=True)
    table.attrs = {}
    everything = list(dict.fromkeys(c for part in parts for c in part.columns))
    table = table.reindex(columns=everything)
    rest = [c for c in everything if c not in (*parameters, "_point", "replicate", "seed")]
    rest.sort(key=lambda c: min(part.attrs[c] for part in parts if c in part.attrs))
    before, after = [c for c in rest if c in keys], [c for c in rest if c not in keys]
    for column in rest:
        if table[column].dtype == object:
            table[column] = table[column].where(table[column].notna(), float("nan")).infer_objects()
    return table[[*parameters, *before, "replicate", "seed", *after]]


class Store:
    """The runs of an experiment: in a folder, of which it is the only writer, or in memory."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.parts: list[pd.DataFrame] = []
        self.done: set[Run] = set()
        self._waiting = Batch()
        self._opened = self._written = time.monotonic()

    @classmethod
    @contextlib.contextmanager
    def open(cls, out: PathLike | None) -> Iterator["Store"]:
        """Make or lock the folder."""
        if out is None:
            yield cls(None)
            return
        folder = as_path(out)
        check_output_folder(folder)
        visible = folder.exists() and any(file.name[0] != "." for file in folder.iterdir())
        if visible and not (folder / _MANIFEST).exists():
            raise InputError(f"{folder} holds other files, and no experiment. Name a new folder.")
        lock = filelock.FileLock(folder / _LOCK, timeout=0)  # the system frees it if we are killed
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"Another experiment is writing to {folder}. Wait for it to end."
            ) from None
        except OSError as error:
            raise InputError(f"{folder} can't be written: {error.strerror}.") from None
        try:
            yield cls(folder)
        finally:
            lock.release()

    def stored_seed(self) -> int | None:
        """The seed of the experiment that the folder holds, if it holds one."""
        if self.folder is None or not (self.folder / _MANIFEST).exists():
            return None
        return read_manifest(self.folder)["seed"]

    def begin(self, description: dict[str, Any]) -> dict[str, Any]:
        """Check that the folder holds this experiment or none, load its runs, give the manifest."""
        versions = _versions()
        manifest = {"format_version": FORMAT_VERSION, **description, "versions": [versions]}
        manifest = json.loads(to_json(manifest))
        if self.folder is None:
            return manifest
        if (self.folder / _MANIFEST).exists():
            stored = read_manifest(self.folder)
            self.parts, self.done = read_parts(self.folder)
            if self.done:
                self._continue(stored, manifest)
        with atomic_file(self.folder / _MANIFEST) as draft:
            draft.write_text(to_json(manifest) + "\n", encoding="utf-8")
            (self.folder / _RUNS).mkdir(exist_ok=True)
        for draft in (self.folder / _RUNS).glob(".*.draft.parquet"):
            draft.unlink()
        return manifest

    def add(self, batch: Batch) -> None:
        """Keep a batch until the next `flush`."""
        self._waiting.done += batch.done
        self._waiting.rows += batch.rows

    def is_due(self) -> bool:
        """Whether it is time to flush: at once at first, then less often, up to once a minute."""
        now = time.monotonic()
        pause = min(60.0, (now - self._opened) / 10)
        return now - self._written >= pause or len(self._waiting.rows) > 200_000

    def flush(self, labels: Any) -> None:
        """Store the runs that wait. `labels` gives the table of parameters for some points."""
        waiting, self._waiting = self._waiting, Batch()
        if not waiting.done:
            return
        rows = pd.DataFrame(waiting.rows)
        if len(rows):
            keys = dict.fromkeys(
                c for row in waiting.rows for c in [*row][: [*row].index("replicate")]
            )
            rows = rows[[*keys, *(c for c in rows.columns if c not in keys)]]
            rows = pd.concat([labels(rows["_point"].to_numpy()), rows], axis=1)
        try:
            table = pa.Table.from_pandas(rows, preserve_index=False)
        except pa.ArrowException as error:
            raise InputError(
                f"A measure is a number in some runs and text in others: {error}"
            ) from None
        first: dict[str, tuple[int, int, int]] = {}
        for row in sorted(waiting.rows, key=lambda row: (row["_point"], row["replicate"])):
            if not first.keys() >= row.keys():
                first = {c: (row["_point"], row["replicate"], i) for i, c in enumerate(row)} | first
        notes = {_RUNS_KEY: json.dumps(waiting.done), _COLUMNS_KEY: json.dumps(first)}
        table = table.replace_schema_metadata(notes)
        if self.folder is not None:
            # No other file has this run, so none has this name.
            name = "part-{:06}-{:06}.parquet".format(*min(waiting.done))
            with atomic_file(self.folder / _RUNS / name) as draft, draft.open("wb") as file:
                parquet.write_table(table, file, write_page_checksum=True)
        self.parts.append(_frame(table))
        self.done.update(waiting.done)
        self._written = time.monotonic()

    def _continue(self, stored: dict[str, Any], manifest: dict[str, Any]) -> None:
        for key, difference in _DEFINING.items():
            if json.dumps(stored.get(key)) != json.dumps(manifest[key]):
                raise InputError(
                    f"{self.folder} holds a different experiment, with {difference}. "
                    "Name a new folder."
                )
        manifest["replicates"] = max(manifest["replicates"], stored["replicates"])
        earlier, (now,) = stored["versions"], manifest["versions"]
        if earlier[-1].get("ecoagents") != now["ecoagents"]:
            warn(
                f"{self.folder} was begun with ecoagents {earlier[-1].get('ecoagents')}, whose "
                "runs may differ from those that this version makes from the same seeds."
            )
        manifest["versions"] = earlier if earlier[-1] == now else [*earlier, now]


def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("mesa", "numpy", "scipy", "pandas")}
    return {"ecoagents": __version__, "python": platform.python_version(), **libraries}
