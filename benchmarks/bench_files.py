"""Reading a link list, and one ten times its size."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import ecoagents as eco
from benchmarks.measuring import Options, Row, cpu_seconds, times


def measure(options: Options) -> Iterator[Row]:
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for size in (260, 822):  # about 6,500 and 66,000 links
            path = Path(folder, f"{size}.csv")
            eco.write_food_web(eco.niche_web(size, rng=1), path)
            seconds.append(cpu_seconds(partial(eco.read_food_web, path)))
    small, large = seconds
    baseline = f"{small * 1000:.0f} ms, a tenth of them"
    yield Row(
        "Reading 66,000 links",
        f"{large * 1000:.0f} ms",
        baseline,
        times(large / small),
        "about 10×",
    )
