"""Tables with a value for each ordered pair of patches, and how their labels meet the patches."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ecoagents.data import checks, limits
from ecoagents.data.checks import Floats
from ecoagents.data.errors import InputError, listing, unknown, warn
from ecoagents.data.patch_network import PatchNetwork

_NUMBERED = re.compile(r"(?:v|x|var|col|column|row)? ?\[?,?(\d{1,9}),?\]?", re.I | re.A)


def pair_names(patches: PatchNetwork) -> tuple[str, ...]:
    """The names of patches that are few enough for a dense table of their pairs."""
    checks.instance(patches, PatchNetwork, "patches", "For a file, use read_patches.")
    limits.check_limit(len(patches) ** 2, limits.PAIRS, "pairs of patches", "Use part of the map.")
    return patches.names


def pair_table(values: np.ndarray, names: Sequence[str]) -> pd.DataFrame:
    """A square array with its labels."""
    return pd.DataFrame(values, pd.Index(names, name="origin"), pd.Index(names, name="destination"))


def off_diagonal(size: int) -> checks.Flags:
    """True for every pair of different patches."""
    return ~np.eye(size, dtype=bool)


def are_numbered(labels: Sequence[str]) -> bool:
    """Whether labels only count, as 1, 2, 3 and V1, V2, V3 do."""
    numbers = [int(match[1]) if (match := _NUMBERED.fullmatch(text)) else -1 for text in labels]
    return any(numbers == list(range(first, first + len(labels))) for first in (0, 1))


class Speller:
    """Finds the patch that a label means, though its case differs or R has rewritten it."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._exact = {name: i for i, name in enumerate(names)}
        self._loose: dict[str, int | None] = {}
        for i, name in enumerate(names):
            in_r = re.sub(r"[^\w.]", ".", name if name[0].isalpha() else f"X{name}")
            in_floats = f"{name}.0" if name.isdigit() else name
            for key in {name.casefold(), in_r.casefold(), in_floats.casefold()}:
                self._loose[key] = None if key in self._loose else i

    def find(self, label: str) -> int | None:
        """The position of the patch, or None."""
        return self._exact.get(label, self._loose.get(label.casefold()))

    def share(self, labels: Iterable[str]) -> float:
        """The share of the labels that mean a patch."""
        found = [self.find(label) is not None for label in labels]
        return sum(found) / max(len(found), 1)

    def positions(self, labels: Sequence[str], source: str) -> list[int]:
        """The position of each label's patch. An inexact match warns, and none is an error."""
        found: dict[str, int] = {}
        for label in dict.fromkeys(labels):
            if (position := self.find(label)) is None:
                raise InputError(
                    f"{unknown('patch', label[:80], self.names, source)} "
                    "Correct the name, or add it to the table of patches."
                )
            found[label] = position
        if loose := [label for label, i in found.items() if label != self.names[i]]:
            more = f", and {len(loose) - 1} more like it" if len(loose) > 1 else ""
            meant = self.names[found[loose[0]]]
            warn(f"In {source}, the patch {loose[0]!r} is taken to be {meant!r}{more}.")
        return [found[label] for label in labels]


def matrix_order(
    rows: Sequence[str] | None,
    columns: Sequence[str] | None,
    shape: tuple[int, ...],
    names: Sequence[str],
    source: str,
) -> tuple[list[int], list[int]]:
    """The patch of each row and of each column: by name, or by position if there are no names."""
    speller = Speller(names)

    def by_name(labels: Sequence[str] | None) -> list[int] | None:
        if labels is None or (are_numbered(labels) and not set(labels) <= set(names)):
            return None
        order = speller.positions(labels, source)
        if twice := [names[int(i)] for i in np.flatnonzero(np.bincount(order) > 1)]:
            raise InputError(f"In {source}, {listing(twice)} labels two rows or two columns.")
        return order

    down, across = by_name(rows), by_name(columns)
    if down is not None and across is not None:
        return down, across
    named = down or across
    size = len(named or names)
    if shape != (size, size):
        raise InputError(
            f"The matrix in {source} is {shape[0]} × {shape[1]}. Without the patches' names on its "
            f"rows and columns it must be {size} × {size}. Label both with the names."
        )
    if named is None:
        warn(
            f"The rows and columns of {source} don't carry the patches' names, so they are taken "
            f"in the order of the table of patches: {listing(names, 3)}."
        )
        return list(range(size)), list(range(size))
    bare, labelled = ("rows", "columns") if down is None else ("columns", "rows")
    warn(f"The {bare} of {source} have no names, so they are taken in the order of its {labelled}.")
    return named, named


def pair_values(table: Any, names: Sequence[str], what: str) -> Floats:
    """A DataFrame, by its labels, or an array, by position, in the order of `names`.

    Patches that a DataFrame leaves out get NaN.
    """
    labelled = isinstance(table, pd.DataFrame)
    try:
        values = table.astype(float).to_numpy() if labelled else np.array(table, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 2 or not values.size:
        raise InputError(f"Give {what} as an origin × destination table of numbers.")
    size = len(names)
    if not labelled:
        if values.shape != (size, size):
            raise InputError(f"For {size} patches, {what} can't have the shape {values.shape}.")
        return values
    labels = checks.names(table.index, "patch"), checks.names(table.columns, "patch")
    whole = np.full((size, size), np.nan)
    whole[np.ix_(*matrix_order(*labels, values.shape, names, what))] = values
    return whole


def check_pairs(
    values: Floats, good: checks.Flags, names: Sequence[str], what: str, wanted: str
) -> None:
    """Refuse the first pair of different patches whose value isn't `good`."""
    for i, j in np.argwhere(~good & off_diagonal(len(names)))[:1]:
        raise InputError(
            f"{what} from {names[i]!r} to {names[j]!r} must be {wanted}; got {values[i, j]:g}."
        )
