"""Work on two cores, in wall-clock time with the start of the workers included."""

import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import loky
import numpy as np

import ecoagents as eco
from benchmarks.measuring import Options, Row, best_in_turn, times


def _wall_seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measure(options: Options) -> Iterator[Row]:
    web = eco.niche_web(100, rng=1)

    def richness(rng: np.random.Generator, area: float) -> dict[str, float]:
        return {"richness": eco.SENO(web, area=area, rng=rng).run(events=2_000_000).richness}

    experiment = eco.Experiment(richness, grid={"area": [10, 25]}, replicates=80, rng=1)

    def speed(workers: int) -> float:
        loky.get_reusable_executor(1).shutdown()  # so that every try has to start its workers
        return 1 / _wall_seconds(lambda: experiment.run(workers=workers, progress=False))

    one, two = (1 / best for best in best_in_turn(lambda: speed(1), lambda: speed(2)))
    baseline = f"{one:.1f} s, one worker"
    yield Row(
        "Experiment, 160 runs on two workers", f"{two:.1f} s", baseline, times(one / two), "≥ 1.7×"
    )

    with tempfile.TemporaryDirectory() as folder:
        tiny = eco.Experiment(lambda rng: {"x": rng.random()}, replicates=100_000, rng=1)
        seconds = _wall_seconds(lambda: tiny.run(out=folder, workers=2, progress=False))
        files = len(list(Path(folder, "runs").iterdir()))
        yield Row("Experiment, 100,000 tiny runs", f"{seconds:.1f} s, {files} files", "", "")

    if options.data:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            model = eco.SENO(eco.read_food_web(options.data / "webs" / "YthanEstuary"), rng=1)
            seconds = _wall_seconds(
                lambda: eco.write_report(eco.seno_report(model, workers=2), folder)
            )
        yield Row(
            "The SENO report for YthanEstuary, two workers",
            f"{seconds:.0f} s",
            "",
            "",
            "about 60 s",
        )
