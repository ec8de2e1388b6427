"""Reading polygons and distances, and ten times as many."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import ecoagents as eco
from benchmarks.measuring import Options, Row, cpu_seconds, times


def measure(options: Options) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        small, large = (_seconds(Path(folder), size) for size in (2_000, 20_000))
    for what, few, many in zip(("20,000 polygons", "200,000 distances"), small, large, strict=True):
        baseline = f"{few * 1000:.0f} ms, a tenth of them"
        yield Row(
            f"Reading {what}", f"{many * 1000:.0f} ms", baseline, times(many / few), "about 10×"
        )


def _seconds(folder: Path, size: int) -> tuple[float, float]:
    import shapely

    centres = eco.random_patches(size, extent=1e5, rng=1).table.to_numpy() + np.array([4e5, 6e6])
    ponds = shapely.to_wkt(shapely.buffer(shapely.points(centres), 30, quad_segs=4))
    pd.DataFrame({"wkt": ponds}).to_csv(folder / "ponds.csv", index_label="pond")
    patches = eco.read_patches(folder / "ponds.csv", crs="EPSG:32634")
    eco.write_geopackage(patches.nearest_distances(), patches, path := folder / "ponds.gpkg")
    origins, steps = np.divmod(np.arange(10 * size), 10)
    pairs = {"from": origins, "to": (origins + steps + 1) % size, "km": 1 + origins / 8}
    pd.DataFrame(pairs).to_csv(river := folder / "river.csv", index=False)
    return (
        cpu_seconds(partial(eco.read_patches, path, area_column="area")),
        cpu_seconds(lambda: patches.with_distances(eco.read_distances(river, patches))),
    )
