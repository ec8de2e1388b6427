"""The points of a sweep."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ecoagents.data import limits
from ecoagents.data.errors import InputError

RESERVED = ("rng", "replicate", "seed")
MOST_RUNS = 10_000_000


class Grid:
    """Every combination of the values of some parameters, the last varying fastest."""

    def __init__(self, axes: Mapping[str, Any]) -> None:
        if not isinstance(axes, Mapping):
            raise InputError("grid must map each parameter to its values: {'area': [2.5, 25]}.")
        self.labels: dict[str, list[Any]] = {}
        self.values: dict[str, list[Any]] = {}
        for name, given in axes.items():
            if not isinstance(name, str) or name in RESERVED or name.startswith("_"):
                raise InputError(f"A parameter of the grid can't be called {name!r}. Rename it.")
            self.labels[name], self.values[name] = _axis(name, given)
        self.shape = tuple(map(len, self.values.values()))
        limits.check_limit(math.prod(self.shape), MOST_RUNS, "points in the grid")

    def __len__(self) -> int:
        return math.prod(self.shape)

    def point(self, number: int) -> dict[str, Any]:
        """The values at one point."""
        places = np.unravel_index(number, self.shape) if self.shape else ()
        return {name: self.values[name][i] for name, i in zip(self.values, places, strict=True)}

    def table(self, numbers: Any) -> pd.DataFrame:
        """The labels of some points, a row for each."""
        places = np.unravel_index(numbers, self.shape) if self.shape else ()
        columns = {
            name: pd.Series(labels).take(place).reset_index(drop=True)
            for (name, labels), place in zip(self.labels.items(), places, strict=True)
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(len(numbers)))


def _axis(name: str, given: Any) -> tuple[list[Any], list[Any]]:
    """What stands in the table for each value, and the values."""
    if isinstance(given, str | set | frozenset | pd.DataFrame) or not isinstance(given, Iterable):
        raise InputError(f"The grid needs a list of values for {name!r}, such as [{given!r}].")
    values = [_plain(v) for v in (given.values() if isinstance(given, Mapping) else given)]
    if not values:
        raise InputError(f"The grid has no values for {name!r}.")
    labels = [_plain(key) for key in given] if isinstance(given, Mapping) else values
    kinds = {type(label) for label in labels}
    if not (kinds <= {int, float} or kinds == {bool} or kinds == {str}):
        texts = [str(label) for label in labels]
        are_telling = len(set(texts)) == len(texts) and all(
            len(text) < 60 and " at 0x" not in text and "\n" not in text for text in texts
        )
        labels = texts if are_telling or kinds <= {str, int, float} else [*range(len(values))]
    if len(set(labels)) < len(labels):
        raise InputError(f"The grid has a value of {name!r} twice. For more runs, use replicates.")
    return labels, values


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
