"""What the benchmarks share. Each is a module with `measure(options)`, which yields rows."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Options:
    """Where to find what isn't part of the project. A row that needs a missing one says so."""

    data: Path | None = None  # the folder of public data
    snim: Path | None = None  # a built copy of the original snim program


@dataclass(frozen=True)
class Row:
    """One line of the table."""

    case: str
    ours: str
    baseline: str
    ratio: str
    target: str = ""


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time that the work takes in a few tries."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)
