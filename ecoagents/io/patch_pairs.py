"""Reading a value for each pair of patches, from a matrix or from a from/to list."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from ecoagents.data import checks
from ecoagents.data.checks import Flags, Floats
from ecoagents.data.errors import InputError, listing, warn
from ecoagents.data.patch_network import PatchNetwork
from ecoagents.data.patch_pairs import (
    Speller,
    are_numbered,
    check_pairs,
    matrix_order,
    off_diagonal,
    pair_names,
    pair_table,
)
from ecoagents.io import cells
from ecoagents.io.sheets import FileOptions, Sheet, read_sheet, reader
from ecoagents.io.tables import Table, find_header, header_row
from ecoagents.io.text import PathLike


def _ends(*words: str) -> tuple[str, ...]:
    kinds = ("patch", "site", "node", "id")
    compounds = [both for word in words for kind in kinds for both in (word + kind, kind + word)]
    return (*words, *compounds)


ORIGINS = _ends("from", "origin", "source", "sender", "start", "release", "departure")
DESTINATIONS = _ends(
    "to", "destination", "dest", "target", "receiver", "end", "recapture", "arrival"
)
_WEIGHTS = ("weight", "weights", "probability", "prob", "p", "rate", "flow", "strength", "value")
_TOTALS = (*cells.TOTALS, "all")


@dataclass(frozen=True)
class Pairs:
    """What a file says of each pair, in the order of the patches."""

    values: Floats  # NaN where the file has no number
    stated: Flags  # False for an empty cell, and for a pair that the file leaves out
    is_list: bool

    def anywhere(self, flags: Flags) -> int:
        """For how many pairs of different patches the flags are set."""
        return int((flags & off_diagonal(len(flags))).sum())


@reader
def read_weights(
    path: PathLike,
    patches: PatchNetwork,
    *,
    origin_column: str | None = None,
    destination_column: str | None = None,
    weight_column: str | None = None,
    origins: str | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """Read weights for `PatchNetwork.with_weights`, as an origin × destination table.

    The file is a matrix, or a list with the columns from, to and weight. A pair without a value
    weighs 0, and a list without weights gives each of its pairs 1.

    Args:
        origin_column, destination_column, weight_column: A list's headers, if they are unusual.
        origins: Whether a matrix has the origins in its "rows", as is usual, or its "columns".
    """
    names, sheet = pair_names(patches), read_sheet(path, **options)
    given = origin_column, destination_column, weight_column
    if any(given) or is_list(sheet, names):
        if origins is not None:
            raise InputError(f"{sheet.name} is read as a list, so leave the origins option out.")
        pairs = read_list(sheet, names, given, _WEIGHTS, "weight")
    else:
        pairs = read_matrix(sheet, names, origins)
    unknown = np.isnan(pairs.values) & (pairs.stated if pairs.is_list else True)
    if count := pairs.anywhere(unknown):
        warn(f"{sheet.name} has no weight for {count:,} pairs of patches, so they weigh 0.")
    if pairs.is_list and not pairs.anywhere(pairs.stated & pairs.stated.T):
        warn(
            f"{sheet.name} lists no pair in both directions, so every link runs one way. "
            "If they run both ways, list each pair twice."
        )
    values = np.where(np.isnan(pairs.values) | ~off_diagonal(len(names)), 0.0, pairs.values)
    good = (values >= 0) & (values <= checks.LARGEST)
    check_pairs(values, good, names, f"{sheet.name}: the weight", "finite and at least 0")
    return pair_table(values, names)


def read_pair_covariate(
    path: PathLike, patches: PatchNetwork, **options: Unpack[FileOptions]
) -> pd.DataFrame:
    """Any numbers by pair, from a matrix or a list, with NaN where the file has none."""
    names, sheet = pair_names(patches), read_sheet(path, **options)
    if is_list(sheet, names):
        pairs = read_list(sheet, names, (None, None, None), ("value",), "value", needed=True)
    else:
        pairs = read_matrix(sheet, names, None)
    return pair_table(pairs.values, names)


def header_keys(sheet: Sheet, expect: Sequence[str]) -> list[str]:
    """The cells of the sheet's header, as `cells.header_key` writes them."""
    return [cells.header_key(cell) for cell in header_row(sheet, find_header(sheet, expect))]


def is_list(sheet: Sheet, names: Sequence[str]) -> bool:
    """Whether the headers, or else two columns of patches, make the sheet a from/to list."""
    keys = set(header_keys(sheet, ORIGINS + DESTINATIONS))
    if keys & set(ORIGINS) and keys & set(DESTINATIONS):
        return True
    speller, rows = Speller(names), sheet.rows[find_header(sheet) :]
    if not 2 <= len(rows[0]) <= 3 or not all(rows[0][:2]):
        return False
    if len(rows[0]) >= len(names) <= len(rows) <= len(names) + 1 and all(
        cells.parse_number(row[1]) is not None for row in rows[1:]
    ):
        return False  # as likely a tiny matrix
    return min(speller.share(row[i] for row in rows[1:] or rows) for i in (0, 1)) > 0.5


def read_list(
    sheet: Sheet,
    names: Sequence[str],
    given: tuple[str | None, str | None, str | None],
    aliases: Sequence[str],
    option: str,
    *,
    add_up: bool = False,
    needed: bool = False,
) -> Pairs:
    """A from/to list, whose `given` columns are the origin, the destination and the value."""
    speller = Speller(names)
    expect = [*ORIGINS, *DESTINATIONS, *(cells.header_key(name) for name in given if name)]
    first = header_row(sheet, find_header(sheet, expect))
    has_header = any(given) or speller.share(first[:2]) < 0.5
    table = Table(sheet, expect=expect, header=has_header)
    start, end = table.find(ORIGINS, given[0]), table.find(DESTINATIONS, given[1])
    if start is None and end is None and len(table.columns) in (2, 3):
        start, end = 0, 1
        warn(
            f"{sheet.name}: no header says which way the pairs run, so they run from the first "
            "column to the second. Head the columns from and to, or name them with the "
            "origin_column and destination_column options."
        )
    else:
        start = table.require(ORIGINS, given[0], "origin_column")
        end = table.require(DESTINATIONS, given[1], "destination_column")
    if start == end:
        raise InputError("The origins and the destinations need a column each.")
    ends = [speller.positions(table.names(i, "patch"), sheet.name) for i in (start, end)]
    column = _value_column(table, (start, end), given[2], aliases, option, guess=not add_up)
    if column is None and needed:
        column = table.require(aliases, None, option)
    amounts = np.ones(len(table)) if column is None else table.numbers(column)
    size = len(names)
    places = np.array(ends[0]) * size + np.array(ends[1])
    if add_up:
        for row in np.flatnonzero(amounts < 0)[:1]:
            raise InputError(f"{table.where(row)}: the {option} {amounts[row]:g} is negative.")
        if column is not None and "" in (text := table.text(column)):
            warn(
                f"{table.where(text.index(''))}: the {option} is empty, in {text.count(''):,} rows "
                "in all. That is read as unobserved: write NA, or else 0 for no moves."
            )
    else:
        for row in np.flatnonzero(pd.Index(places).duplicated())[:1]:
            raise InputError(
                f"{table.where(row)}: the pair from {names[ends[0][row]]!r} to "
                f"{names[ends[1][row]]!r} is listed twice. Keep one row."
            )
    known = ~np.isnan(amounts)
    totals = np.bincount(places[known], amounts[known], size * size).astype(float)
    totals[np.bincount(places[known], minlength=size * size) == 0] = np.nan
    stated = np.bincount(places, minlength=size * size) > 0
    return Pairs(totals.reshape(size, size), stated.reshape(size, size), is_list=True)


def _value_column(
    table: Table,
    ends: tuple[int, int],
    given: str | None,
    aliases: Sequence[str],
    option: str,
    *,
    guess: bool,
) -> int | None:
    if (column := table.find(aliases, given)) is not None:
        return column
    others = [
        i
        for i, header in enumerate(table.columns)
        if i not in ends and (header or i > 0) and any(map(cells.is_number, table.text(i)))
    ]
    headers = listing(table.columns[i] or f"column {i + 1}" for i in others)
    if len(others) == 1 and (guess or _may_count(table, ends, others[0])):
        warn(f"{table.sheet.name}: {headers} is taken to hold the {option}.")
        return others[0]
    if others and guess:
        raise InputError(
            f"{table.sheet.name}: which of {headers} holds the {option}? Head it {option!r}."
        )
    if others:
        warn(
            f"{table.sheet.name} has no column {option!r}, so each row counts once. If one of "
            f"{headers} holds it, name that with the {option}_column option."
        )
    return None


def _may_count(table: Table, ends: tuple[int, int], column: int) -> bool:
    """Whether a column looks like counts, and not like the year or mass of one animal's move."""
    key = cells.header_key(table.columns[column])
    distinct = len(set(zip(*map(table.text, ends), strict=True))) == len(table)
    return not key or (distinct and (key in (*_WEIGHTS, "number") or "0" in table.text(column)))


def read_matrix(sheet: Sheet, names: Sequence[str], origins: str | None) -> Pairs:
    """A matrix, with or without labels."""
    speller = Speller(names)
    start = _matrix_start(sheet, speller)
    header = header_row(sheet, start)
    if len(header) > 1 and not header[-1] and speller.find(header[0]) is not None:
        header = ["", *header[:-1]] if all(header[:-1]) and _is_text(header[:-1]) else header
    rows = [i for i in range(start, len(sheet.rows)) if sheet.rows[i][0][:2] != "# "]
    if not rows:
        raise InputError(f"{sheet.name} holds only comments.")
    has_header = _is_text(header[1:]) or _labels(header[1:], len(rows), speller)
    rows = rows[has_header:]
    first = [sheet.rows[row][0] for row in rows]
    has_stub = (
        _is_text(first)
        or (has_header and speller.find(header[0]) is None and not are_numbered(header))
        or _labels(first, len(header), speller)
    )
    columns = list(range(has_stub, len(header)))
    if has_stub:
        rows = _without_totals(rows, first, speller, sheet)
    if has_header:
        columns = _without_totals(columns, header[has_stub:], speller, sheet)
    if not rows or not columns:
        raise InputError(f"{sheet.name} is neither a matrix nor a list with from and to columns.")
    down = [sheet.rows[row][0] for row in rows] if has_stub else None
    across = [header[column] for column in columns] if has_header else None
    if across and not speller.share(across) and not are_numbered(across):
        raise InputError(
            f"{sheet.name} has the headers {listing(header)}. A matrix has the patches there, "
            f"such as {listing(names[:2])}. A list has from and to, or its columns are named with "
            "the origin_column and destination_column options."
        )
    block = sheet.numbers(rows, columns, "each cell of the matrix")
    order = np.ix_(*matrix_order(down, across, block.shape, names, sheet.name))
    values, stated = np.full((len(names),) * 2, np.nan), np.zeros((len(names),) * 2, dtype=bool)
    filled = np.array([[bool(sheet.rows[row][column]) for column in columns] for row in rows])
    values[order], stated[order] = block, filled
    _refuse_triangle(filled, sheet)
    if _origins(origins, header[0] if has_header and has_stub else "", sheet) == "columns":
        values, stated = values.T, stated.T
    return Pairs(values, stated, is_list=False)


def _matrix_start(sheet: Sheet, speller: Speller) -> int:
    """The header, if the patches label one. Rows below it may be nearly empty."""
    usual = find_header(sheet)
    for i, row in enumerate(sheet.rows[:30]):
        labels = [cell for cell in row[1:] if cell]
        if len(labels) > 1 and speller.share(labels) > 0.5 and (i <= usual or _is_text(labels)):
            return i
    return usual


def _is_text(row: Sequence[str]) -> bool:
    """Whether most of the cells are words. One word among numbers is a slip, and no label."""
    words = [cell for cell in row if not (cells.is_missing(cell) or cells.is_number(cell))]
    return 2 * len(words) >= len(row) > 0


def _labels(row: Sequence[str], lines: int, speller: Speller) -> bool:
    """Whether numbers label the matrix: they are distinct, and it has a line to spare for them."""
    named = speller.share(row) > 0.5 or are_numbered(row)
    return named and len(set(row)) == len(row) and (lines != len(speller.names) or len(row) > 3)


def _without_totals(
    places: list[int], labels: Sequence[str], speller: Speller, sheet: Sheet
) -> list[int]:
    if labels and cells.header_key(labels[-1]) in _TOTALS and speller.find(labels[-1]) is None:
        warn(f"{sheet.name}: {labels[-1]!r} is taken to hold totals, and is left out.")
        return places[:-1]
    return places


def _refuse_triangle(filled: Flags, sheet: Sheet) -> None:
    if len(filled) == filled.shape[1] > 2:
        above, below = (half[np.triu_indices(len(filled), 1)] for half in (filled, filled.T))
        if (above.all() and not below.any()) or (below.all() and not above.any()):
            raise InputError(
                f"{sheet.name} fills only one triangle of the matrix. Links have a direction: "
                "fill in the other too, with its mirror image, with 0 or with NA."
            )


def _origins(origins: str | None, corner: str, sheet: Sheet) -> str:
    if origins is not None:
        return checks.choice(origins, "origins", ("rows", "columns"))
    key = cells.header_key(corner)
    if key in DESTINATIONS or any(
        key.removeprefix(to) in ORIGINS for to in DESTINATIONS if key.startswith(to)
    ):
        raise InputError(
            f"{sheet.name} has {corner!r} in its corner, so its rows may be destinations. Set the "
            "origins option to 'rows' or to 'columns', or save the origins in the rows."
        )
    return "rows"
