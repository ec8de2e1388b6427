"""A report as plain text, for a terminal."""

import re
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ecoagents.reports.report import Report

_WIDTH = 100


def as_text(report: "Report") -> str:
    """The inputs and the tables, and last, where they stay in sight, the findings and cautions."""
    return "\n\n".join("\n".join(lines) for lines in _paragraphs(report))


def _paragraphs(report: "Report") -> Iterator[list[str]]:
    width = max(map(len, report.inputs), default=0) + 2
    yield [_fact(label.ljust(width), value) for label, value in report.inputs.items()]
    for section in report.sections:
        if section.table is None or section.table.empty or not section.rows:
            continue
        lines = [
            _wrapped(f"{section.heading}. {section.text}" if section.text else section.heading)
        ]
        lines.append(section.cells(section.rows).rename(columns=" {}".format).to_string())
        if (hidden := len(section.table) - section.rows) > 0:
            lines.append(f"... and {hidden:,} more rows, which the report's folder has.")
        yield lines
    for heading, items in ((report.findings_heading, report.findings), ("Cautions", report.doubts)):
        if items:
            yield [heading, *(_wrapped(item, "- ") for item in items)]


def _fact(label: str, value: str) -> str:
    """One line, or else a line for each clause."""
    clauses = [value] if len(label + value) <= _WIDTH else re.split("(?<=;) ", value)
    return "\n".join(_wrapped(c, " " * len(label) if i else label) for i, c in enumerate(clauses))


def _wrapped(text: str, start: str = "") -> str:
    return textwrap.fill(
        text or "-",
        _WIDTH,
        initial_indent=start,
        subsequent_indent=" " * len(start),
        break_long_words=False,
        break_on_hyphens=False,
    )
