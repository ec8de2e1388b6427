"""Readable summaries. Results go to standard output, and all else to standard error."""

import sys
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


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


def note(message: str) -> None:
    """Print something that is no result."""
    print(message, file=sys.stderr)
