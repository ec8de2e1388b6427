"""Reading a file of each kind, and one ten times its size."""

import gzip
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import ecoagents as eco
from benchmarks.measuring import Options, Row, cpu_seconds, times

_Reading = Callable[[], object]
_PATCHES = list("ABCDEFGH")


def measure(options: Options) -> Iterator[Row]:
    for what, write in (
        ("66,000 links", _links),
        ("50,000 of GloBI's interactions, gzipped", _globi),
        ("100,000 visits in unmarked's layout", _unmarked),
        ("100,000 occurrences in a Darwin Core archive", _darwin_core),
        ("50,000 histories of MARK", _mark),
        ("50,000 detections of tags", _telemetry),
    ):
        with tempfile.TemporaryDirectory() as folder:
            small, large = (cpu_seconds(write(Path(folder, f"{n}"), n)) for n in (1, 10))
        baseline = f"{small * 1000:.0f} ms, a tenth of them"
        yield Row(
            f"Reading {what}", f"{large * 1000:.0f} ms", baseline, times(large / small), "about 10×"
        )


def _links(path: Path, scale: int) -> _Reading:
    eco.write_food_web(eco.niche_web(round(260 * scale**0.5), rng=1), path, format="links")
    return partial(eco.read_food_web, path)


def _globi(path: Path, scale: int) -> _Reading:
    pairs = np.sort(np.random.default_rng(1).integers(300 * scale, size=(5000 * scale, 2)))
    rows = [f"s{b}\teats\ts{a}" if a % 2 else f"s{a}\teatenBy\ts{b}" for a, b in pairs]
    header = "sourceTaxonName\tinteractionTypeName\ttargetTaxonName"
    path.write_bytes(gzip.compress("\n".join([header, *rows]).encode()))
    return partial(eco.read_food_web, path)


def _unmarked(path: Path, scale: int) -> _Reading:
    rng, shape = np.random.default_rng(1), (500 * scale, 20)
    values = np.hstack([rng.integers(2, size=shape), rng.integers(200, size=shape)])
    headers = [f"{name}.{i + 1}" for name in ("y", "date") for i in range(20)]
    pd.DataFrame(values, columns=headers).to_csv(path, index_label="site")
    return partial(eco.read_surveys, path, visits=4)


def _darwin_core(path: Path, scale: int) -> _Reading:
    events = [f"e{i},p{i // 10},{2000 + i % 5}-0{5 + i % 10 // 5}-01" for i in range(1000 * scale)]
    counts = np.random.default_rng(1).integers(3, size=10_000 * scale)
    found = [f"o{i},e{i // 10},s{i % 10},{count}" for i, count in enumerate(counts)]
    header = "occurrenceID,eventID,scientificName,individualCount"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("event.txt", "\n".join(["eventID,locationID,eventDate", *events]))
        archive.writestr("occurrence.txt", "\n".join([header, *found]))
    return partial(eco.read_surveys, path, period="year")


def _mark(path: Path, scale: int) -> _Reading:
    seen = np.random.default_rng(1).choice([*_PATCHES, "0"], (5000 * scale, 8))
    path.write_text("".join(f"{''.join(row)} 1 0;\n" for row in seen))
    return partial(eco.read_movements, path, eco.PatchNetwork(pd.DataFrame(index=_PATCHES)))


def _telemetry(path: Path, scale: int) -> _Reading:
    rng, size = np.random.default_rng(1), 5000 * scale
    clock = pd.date_range("2020-01-01", periods=size, freq="min", tz="UTC")
    log = {
        "tag": rng.integers(50, size=size),
        "timestamp": clock,
        "site": rng.choice(_PATCHES, size),
    }
    pd.DataFrame(log).to_csv(path, index=False)
    return partial(eco.read_movements, path, eco.PatchNetwork(pd.DataFrame(index=_PATCHES)))
