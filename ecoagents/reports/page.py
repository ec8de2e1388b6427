"""A report as HTML: a page that needs no other file, or a summary for a notebook."""

import base64
import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ecoagents.io.output import to_json

if TYPE_CHECKING:
    from jinja2 import Environment

    from ecoagents.reports.report import Report

_PAGE_ROWS, _SUMMARY_ROWS = 5_000, 12


def as_page(report: "Report", images: Mapping[str, bytes], files: Sequence[str]) -> str:
    """The whole page, with these PNG images in it, and the names of the files beside it."""
    pictures = {
        # A PNG's width in pixels follows its signature and the head of its first chunk.
        name: (base64.b64encode(png).decode(), round(int.from_bytes(png[16:20]) * 100 / report.dpi))
        for name, png in images.items()
    }
    more = {"pictures": pictures, "files": files, "record": to_json(report.provenance)}
    return _templates().get_template("page.html").render(report=report, most=_PAGE_ROWS, **more)


def as_summary(report: "Report") -> str:
    """The sentences, and the start of the first table."""
    tables = [each for each in report.sections if each.table is not None and each.rows]
    template = _templates().get_template("summary.html")
    return template.render(report=report, sections=tables[:1], most=_SUMMARY_ROWS)


@functools.cache
def _templates() -> "Environment":
    import jinja2

    return jinja2.Environment(
        loader=jinja2.PackageLoader("ecoagents.reports", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
