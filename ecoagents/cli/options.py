"""The single options that commands share."""

from pathlib import Path
from typing import Annotated

import typer


def _writable(out: Path | None) -> Path | None:
    """Refuse a folder that can't be written before the work, and not after it."""
    if out is not None:
        from ecoagents.io.output import check_output_folder

        check_output_folder(out)
    return out


Seed = Annotated[int | None, typer.Option(help="Without a seed, one is drawn and reported.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of the summary.")]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", callback=_writable, help="Write report.html, tables and figures here."
    ),
]
Workers = Annotated[int | None, typer.Option(help="Local processes. [default: one for each core]")]
