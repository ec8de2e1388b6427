"""What commands report. Results go to standard output, and all else to standard error."""

import contextlib
import sys
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from ecoagents.data.provenance import Provenance
    from ecoagents.io.output import Inputs


def print_facts(facts: Mapping[str, object]) -> None:
    """Print labelled lines, with the values lined up."""
    indent = max(map(len, facts)) + 2
    for label, value in facts.items():
        start, margin = label.ljust(indent), " " * indent
        text = str(value) or "-"
        print(
            textwrap.fill(
                text,
                100,
                initial_indent=start,
                subsequent_indent=margin,
                break_long_words=False,
                break_on_hyphens=False,
            )
        )


def print_table(table: "pd.DataFrame", *, digits: int = 4, most: int | None = None) -> None:
    """Print a blank line and a table, or its first `most` rows."""
    shown = table.iloc[:most].rename_axis(index=[None] * table.index.nlevels, columns=None)
    print()
    print(shown.to_string(float_format=f"{{:.{digits}f}}".format, na_rep="-"))
    if len(shown) < len(table):
        print(f"... and {len(table) - len(shown):,} more rows; --out and --json give all.")


def print_json(fields: Mapping[str, object], provenance: "Provenance") -> None:
    """Print what --json asks for. It always ends with the seed and the provenance."""
    from ecoagents.io.output import to_json

    print(to_json({**fields, "seed": provenance.seed, "provenance": provenance}))


@contextlib.contextmanager
def saving(out: Path, provenance: "Provenance", inputs: "Inputs") -> Iterator[Path]:
    """The folder to write what --out asks for."""
    from ecoagents.io.output import output_folder

    with output_folder(out, provenance, inputs=inputs) as folder:
        yield folder
    note(f"Wrote {out}")


def note(message: str) -> None:
    """Print something that is no result."""
    print(message, file=sys.stderr)
