"""The options that commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ecoagents.io.sheets import FileOptions

Seed = Annotated[int | None, typer.Option(help="Without a seed, one is drawn and reported.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of the summary.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write tables, figures and provenance here.")
]
Workers = Annotated[int | None, typer.Option(help="Local processes. [default: one for each core]")]

Encoding = Annotated[str | None, typer.Option(help="Of text files, such as cp1252.")]
Separator = Annotated[str | None, typer.Option(help="Between cells: one character, or 'tab'.")]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark: '.' or ','.")]
Sheet = Annotated[
    str | None, typer.Option(help="Of workbooks. For one file alone, write book.xlsx#sheet.")
]


def file_options(
    encoding: str | None, separator: str | None, decimal: str | None, sheet: str | None
) -> "FileOptions":
    """The four options above, as every reader takes them."""
    return {"encoding": encoding, "separator": separator, "decimal": decimal, "sheet": sheet}
