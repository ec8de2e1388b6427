"""How commands show a report. It goes to standard output, and all else to standard error."""

import contextlib
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import ecoagents as eco

if TYPE_CHECKING:
    from ecoagents.reports.report import Report

# The files that a command read, under the labels of the report's inputs.
Files = Mapping[str, Sequence[str | Path | None]]

_warnings: list[str] = []  # those that this command has printed


@contextlib.contextmanager
def printed_warnings() -> Iterator[None]:
    """Print each warning once, and keep it for the page."""
    _warnings.clear()
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *details, **more: _warn(str(message))
        yield


def show(
    report: "Report",
    files: Files,
    out: Path | None,
    json: bool,
    figures: str,
    *,
    quiet: bool = False,
) -> None:
    """Write the folder if --out asks for it, and print the summary or the JSON."""
    for message in report.warnings:
        _warn(message)
    inputs, sources = dict(report.inputs), []
    for label, paths in files.items():
        if given := [path for path in paths if path is not None]:
            names = ", ".join(map(str, given))
            inputs[label] = f"{names}: {inputs[label]}" if label in inputs else names
            sources += given
    report = replace(report, inputs=inputs, sources=sources, warnings=())
    if out is not None:
        eco.write_report(replace(report, warnings=list(_warnings)), out, figures=figures)
    if json or not quiet:
        print(report.to_json() if json else report)
    if out is not None and not quiet:
        note(f"Wrote {out}\nOpen {out / 'report.html'} in a browser.")


def note(message: str) -> None:
    """Print something that is no result."""
    print(message, file=sys.stderr)


def _warn(message: str) -> None:
    if message not in _warnings:
        _warnings.append(message)
        note(f"warning: {message}")
