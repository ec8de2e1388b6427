"""The single options that commands share."""

from pathlib import Path
from typing import Annotated

import typer

Seed = Annotated[int | None, typer.Option(help="Without a seed, one is drawn and reported.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of the summary.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write tables, figures and provenance here.")
]
Workers = Annotated[int | None, typer.Option(help="Local processes. [default: one for each core]")]
