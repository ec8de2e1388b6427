"""Run all benchmarks, or those named, and print a Markdown table."""

import argparse
import importlib
import os
import re
from dataclasses import astuple
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.measuring import Options

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
HEAD = "| Case | ecoagents | Baseline | Ratio | Target |\n|---|---|---|---|---|\n"
# On the page, a line <!-- bench NAME --> stands before the table of the module bench_NAME.
TABLE = re.compile(r"^<!-- bench (\w+) -->\n\n((?:\|.*\n)*)", re.MULTILINE)


def main() -> None:
    speeds = [table[1] for table in TABLE.finditer(PAGE.read_text("utf-8"))]
    known = [*speeds, "calibration"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of: {', '.join(known)}")
    parser.add_argument("--data", type=Path, default=os.environ.get("ECOAGENTS_DATA") or None)
    parser.add_argument("--snim", type=Path, help="a built copy of the original snim program")
    parser.add_argument("--write", action="store_true", help=f"put the rows into {PAGE.name}")
    arguments = parser.parse_args()
    names = arguments.names or speeds
    for name in set(names) - set(known):
        parser.error(f"there is no benchmark {name!r} in {PAGE.name}")
    if arguments.write and not (arguments.data and (arguments.snim or "snim" not in names)):
        parser.error("--write needs --data and --snim, or the page would lose rows")
    print(HEAD, end="")
    for name in names:
        module, rows = importlib.import_module(f"benchmarks.bench_{name}"), ""
        with threadpool_limits(1):
            for row in module.measure(Options(arguments.data, arguments.snim)):
                print(line := f"| {' | '.join(astuple(row))} |", flush=True)
                rows += f"{line}\n"
        if arguments.write:
            _write(name, rows)


def _write(name: str, rows: str) -> None:
    def renewed(table: re.Match[str]) -> str:
        return f"<!-- bench {name} -->\n\n{HEAD}{rows}" if table[1] == name else table[0]

    PAGE.write_text(TABLE.sub(renewed, PAGE.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
