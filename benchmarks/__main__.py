"""Run all benchmarks, or those named, and print a Markdown table."""

import argparse
import importlib
import os
from dataclasses import astuple
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.measuring import Options

# Each is a module bench_NAME here.
NAMES = (
    *("seno", "metacommunity", "states", "forecasts", "fitting", "experiments", "snim", "ponds"),
    *("invasion", "connectivity", "files", "maps", "app", "calibration"),
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of: {', '.join(NAMES)}")
    parser.add_argument("--data", type=Path, default=os.environ.get("ECOAGENTS_DATA") or None)
    parser.add_argument("--snim", type=Path, help="a built copy of the original snim program")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(NAMES):
        parser.error(f"there is no benchmark {name!r}")
    print("| Case | ecoagents | Baseline | Ratio | Target |\n|---|---|---|---|---|")
    for name in arguments.names or NAMES:
        module = importlib.import_module(f"benchmarks.bench_{name}")
        with threadpool_limits(1):
            for row in module.measure(Options(arguments.data, arguments.snim)):
                print(f"| {' | '.join(astuple(row))} |", flush=True)


if __name__ == "__main__":
    main()
