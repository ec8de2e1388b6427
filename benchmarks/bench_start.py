"""Whole commands that have almost nothing to do, beside the libraries that they import."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measuring import Options, Row, process_seconds, times


def measure(options: Options) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        (web := Path(folder, "web.csv")).write_text("consumer,resource\nhare,grass\n", "utf-8")
        for case, arguments, library in (
            ("`ecoagents --help`", ["--help"], "typer"),
            ("`ecoagents describe`, one link", ["describe", web], "pandas"),
            ("`ecoagents snim`, one time unit", ["snim", "--time=1", "--quiet"], "mesa"),
        ):
            ours = process_seconds([sys.executable, "-m", "ecoagents", *arguments], 5)
            theirs = process_seconds([sys.executable, "-c", f"import {library}"], 5)
            baseline = f"{theirs:.2f} s, `import {library}`"
            yield Row(case, f"{ours:.2f} s", baseline, times(theirs / ours))
