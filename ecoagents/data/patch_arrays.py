"""A map of patches by position, as the methods compute with it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
from scipy import sparse

from ecoagents.data import checks
from ecoagents.data.errors import InputError, listing, unknown
from ecoagents.data.geometry import Positions
from ecoagents.data.kernels import Kernel
from ecoagents.data.provenance import fingerprint


@dataclass(frozen=True, eq=False)
class PatchArrays:
    """What the package shares of a `PatchNetwork`, as ``patches.arrays``. Only read it."""

    names: tuple[str, ...]
    table: pd.DataFrame
    positions: Positions | None
    weights: sparse.csr_array | None = None  # origin × destination
    kernel: Kernel | None = None
    cutoff: float = 0.0

    @cached_property
    def index(self) -> dict[str, int]:
        """The position of each patch."""
        return {name: i for i, name in enumerate(self.names)}

    @cached_property
    def description(self) -> dict[str, Any]:
        """What provenance records of the patches."""
        links = self.weights
        parts = () if links is None else (links.indptr, links.indices, links.data)
        return {
            "patches": len(self.names),
            "links": 0 if links is None else int(links.nnz),
            "kernel": None if self.kernel is None else describe_kernel(self.kernel),
            "cutoff": self.cutoff,
            "fingerprint": fingerprint(self.table.to_csv(), *parts),
        }

    def position(self, patch: object, where: str = "") -> int:
        """That of a name which the user gave, `where` the error is to say."""
        name = checks.name(patch, "patch")
        if name not in self.index:
            raise unknown("patch", name, self.names, where)
        return self.index[name]

    def located(self) -> Positions:
        """The positions, which the patches must have."""
        if self.positions is None:
            raise InputError(
                "The patches have no positions: give the columns x and y, or longitude and "
                f"latitude. The table has {listing(self.table.columns) or 'no columns'}."
            )
        return self.positions

    def linked(self) -> sparse.csr_array:
        """The weights, which the patches must have."""
        if self.weights is None:
            raise InputError("The patches have no weights yet: use with_kernel or with_weights.")
        return self.weights


def describe_kernel(kernel: Kernel) -> str:
    """A kernel's class and settings, for provenance."""
    settings = ", ".join(f"{key}={value!r}" for key, value in vars(kernel).items())
    return f"{type(kernel).__name__}({settings})"
