"""Capture histories: a row for each capture, a column for each occasion, or strings like A0BB."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ecoagents.data.checks import Floats
from ecoagents.data.errors import InputError, listing, warn
from ecoagents.data.patch_pairs import Speller, are_numbered
from ecoagents.io import cells
from ecoagents.io.capture_times import OCCASIONS, capture_times, sort_keys
from ecoagents.io.patches import PATCH_NAMES
from ecoagents.io.sheets import Sheet
from ecoagents.io.tables import Table, find_header, header_row, same_spelling

COUNTS = ("count", "counts", "moves", "movements", "n", "nmoves", "freq", "frequency")
_MARKS = ("individual", "ind", "indiv", "animal", "bird", "tag", "band", "ring", "mark")
_MARKED = (*_MARKS, *(mark + end for mark in _MARKS for end in ("id", "no", "number")))
_INDIVIDUALS = (*_MARKED, "id", "name")
_PLACES = (*(name for name in PATCH_NAMES if name not in _INDIVIDUALS), "state", "stratum")
_STRINGS = ("ch", "history", "capturehistory", "encounterhistory")
_ATTRIBUTES = ("sex", "age", "group", "cohort", "species", "stage", "mass", "weight", "size")
_FREQUENCIES = ("freq", "frequency", "count", "n")
_HEADERS = (*_INDIVIDUALS, *OCCASIONS, *_PLACES, *_STRINGS)

# The patches that an individual was seen in, in order, and how many individuals did the same.
History = tuple[list[str], float]


def are_histories(sheet: Sheet, names: Sequence[str]) -> bool:
    """Whether the headers, or else the patches' names in its cells, show a sheet to hold them."""
    start, speller = find_header(sheet, _HEADERS), Speller(names)
    header = header_row(sheet, start)
    keys = {cells.header_key(cell) for cell in header if speller.find(cell) is None}
    if keys & {*_MARKED, *_STRINGS} or (keys & set(_INDIVIDUALS) and keys & set(_PLACES)):
        return True
    rows = sheet.rows[start + 1 : start + 200]
    words = [c for row in rows for c in row[1:] if not (cells.is_missing(c) or cells.is_number(c))]
    if "id" in keys and speller.share(header[1:]) < 0.5 and not are_numbered(header[1:]):
        return True
    return speller.share(row[0] for row in rows) < 0.5 < speller.share(words)


def read_histories(
    sheet: Sheet,
    names: Sequence[str],
    given: tuple[str | None, str | None, str | None],
    count: str | None,
    day_first: bool | None,
) -> Floats:
    """The moves between successive captures. `given` are the individual, occasion and patch."""
    table = Table(sheet, expect=[*_HEADERS, *(cells.header_key(name) for name in given if name)])
    speller = Speller(names)
    strings, place = table.find(_STRINGS), table.find(_PLACES, given[2])
    if strings is not None and given[2] is None:
        histories = _strings(table, strings, speller, table.find(_FREQUENCIES, count))
    elif place is not None or given[1] or table.find(OCCASIONS) is not None:
        histories = _long(table, given, speller, day_first)
    else:
        histories = _wide(table, given[0], speller, table.find(_FREQUENCIES, count), day_first)
    labels = list(dict.fromkeys(patch for seen, _ in histories for patch in seen))
    position = dict(zip(labels, speller.positions(labels, sheet.name), strict=True))
    counts = np.zeros((len(names), len(names)))
    for seen, frequency in histories:
        for origin, destination in pairwise(seen):
            counts[position[origin], position[destination]] += frequency
    if not counts.any():
        raise InputError(f"{sheet.name}, read as capture histories, has no individual seen twice.")
    return counts


def _is_sighting(cell: str, speller: Speller) -> bool:
    return speller.find(cell) is not None or not (cells.is_missing(cell) or cell in ("0", "0.0"))


def _frequencies(table: Table, column: int | None) -> list[float]:
    if column is None:
        return [1.0] * len(table)
    numbers = table.numbers(column)
    for row in np.flatnonzero(~np.isfinite(numbers))[:1]:
        raise InputError(f"{table.where(row)}: {table.columns[column]!r} needs a number.")
    return np.abs(numbers).tolist()  # MARK writes a loss on capture as a negative frequency


def _strings(table: Table, column: int, speller: Speller, frequency: int | None) -> list[History]:
    if max(map(len, speller.names)) > 1 and not any(" " in text for text in table.text(column)):
        raise InputError(
            f"{table.sheet.name}: a history such as A0BB needs patches whose names have one "
            "character. Rename them, put spaces between the occasions, or give each a column."
        )
    rows = [text.split() if " " in text else list(text) for text in table.text(column)]
    _warn_of_zero(table, speller)
    seen = [[cell for cell in row if _is_sighting(cell, speller)] for row in rows]
    return list(zip(seen, _frequencies(table, frequency), strict=True))


def _wide(
    table: Table,
    individual: str | None,
    speller: Speller,
    frequency: int | None,
    day_first: bool | None,
) -> list[History]:
    marks = table.find(_INDIVIDUALS, individual)
    if marks is not None:
        table.names(marks, "individual", distinct=True)
    occasions, others = [], []
    for column, header in enumerate(table.columns):
        if column in (marks, frequency) or (column == 0 and not header):
            continue
        seen = [cell for cell in table.text(column) if _is_sighting(cell, speller)]
        if cells.header_key(header) in _ATTRIBUTES or (seen and not speller.share(seen)):
            others.append(header)
        else:
            occasions.append(column)
    headers = [table.columns[column] for column in occasions]
    if len(occasions) < 2:
        raise InputError(
            f"{table.sheet.name} needs a column of patches for each occasion, or the columns "
            f"individual, occasion and patch; it has {listing(table.columns)}. Name those with "
            "the individual_column, occasion_column and patch_column options."
        )
    if others or len({re.sub(r"\d+", "", header) for header in headers}) > 1:
        skipped = f" {listing(others)} is left out." if others else ""
        warn(f"{table.sheet.name}: the occasions are taken to be {listing(headers, 20)}.{skipped}")
    try:
        times = sort_keys(headers, table.sheet.name, day_first)
    except InputError:
        times = None
        warn(f"{table.sheet.name}: the occasions are taken to run from left to right.")
    order = sorted(range(len(headers)), key=times.__getitem__ if times else int)
    if order != sorted(order):
        warn(f"{table.sheet.name}: the occasions are sorted: {listing(headers[i] for i in order)}.")
    _warn_of_zero(table, speller)
    rows = zip(*(table.text(occasions[i]) for i in order), strict=True)
    histories = [[cell for cell in row if _is_sighting(cell, speller)] for row in rows]
    return list(zip(histories, _frequencies(table, frequency), strict=True))


def _long(
    table: Table,
    given: tuple[str | None, str | None, str | None],
    speller: Speller,
    day_first: bool | None,
) -> list[History]:
    source = table.sheet.name
    marks = table.names(table.require(_INDIVIDUALS, given[0], "individual_column"), "individual")
    places = table.text(table.require(_PLACES, given[2], "patch_column"))
    rows = [row for row, place in enumerate(places) if _is_sighting(place, speller)]
    if unmarked := {row for row in rows if marks[row].casefold() in ("na", "n/a", "?", "unmarked")}:
        warn(f"{source}: {len(unmarked):,} captures of unknown individuals are left out.")
        rows = [row for row in rows if row not in unmarked]
    spelling = same_spelling(marks, "individual", source)
    times = capture_times(table, given[1], rows, day_first)
    captures = defaultdict(list)
    for row in sorted(rows, key=times.__getitem__):
        captures[spelling[marks[row]]].append(row)
    steps = (step for own in captures.values() for step in pairwise(own))
    if ties := [b for a, b in steps if times[a] == times[b] and places[a] != places[b]]:
        warn(
            f"{table.where(ties[0])}: {marks[ties[0]]!r} is in two patches on one occasion. In "
            f"{len(ties):,} such cases the order of the rows decides which way it moved."
        )
    return [([places[row] for row in own], 1.0) for own in captures.values()]


def _warn_of_zero(table: Table, speller: Speller) -> None:
    if "0" in speller.names:
        warn(f"{table.sheet.name}: 0 is read as the patch of that name, not as a missed capture.")
