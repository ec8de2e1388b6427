"""Run all benchmarks, or those named, and print a Markdown table."""

import argparse
import importlib
import os
import pkgutil
from dataclasses import astuple
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.measuring import Options


def main() -> None:
    found = pkgutil.iter_modules([str(Path(__file__).parent)])
    known = [module.name.removeprefix("bench_") for module in found if module.name[:6] == "bench_"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of: {', '.join(known)}")
    parser.add_argument("--data", type=Path, default=os.environ.get("ECOAGENTS_DATA") or None)
    parser.add_argument("--snim", type=Path, help="a built copy of the original snim program")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(known):
        parser.error(f"there is no benchmark {name!r}")
    print("| Case | ecoagents | Baseline | Ratio | Target |\n|---|---|---|---|---|")
    for name in arguments.names or known:
        module = importlib.import_module(f"benchmarks.bench_{name}")
        with threadpool_limits(1):
            for row in module.measure(Options(arguments.data, arguments.snim)):
                print(f"| {' | '.join(astuple(row))} |", flush=True)


if __name__ == "__main__":
    main()
