"""Reading a table of patches."""

import re
from typing import Unpack

import numpy as np
import pandas as pd

from ecoagents.data import limits
from ecoagents.data.errors import InputError, listing, warn
from ecoagents.data.geometry import GLOBAL, PLANAR
from ecoagents.data.patch_network import PatchNetwork
from ecoagents.io import cells
from ecoagents.io.sheets import FileOptions, read_sheet, reader
from ecoagents.io.tables import Table
from ecoagents.io.text import PathLike

PATCH_NAMES = (
    *("patch", "patchname", "patchid", "site", "sitename", "siteid", "pond", "pondid", "name"),
    *(
        "id",
        "node",
        "island",
        "wetland",
        "lake",
        "plot",
        "station",
        "locationid",
        "locality",
        "location",
        "code",
    ),
)
_COLUMNS = {
    "x": ("x", "xcoord", "xcoor", "xcoor1", "xcoordinate", "coordx", "east", "easting", "utmx"),
    "y": ("y", "ycoord", "ycoor", "ycoor1", "ycoordinate", "coordy", "north", "northing", "utmy"),
    "longitude": ("longitude", "lon", "long", "lng", "decimallongitude"),
    "latitude": ("latitude", "lat", "decimallatitude"),
    "area": ("area", "patcharea", "areaha", "aream2", "areakm2", "patchsize", "size"),
}
_LIKE_AREA = r"area|hectare|acre|size|^ha$|^k?m(2|²)$"


@reader
def read_patches(
    path: PathLike,
    *,
    name_column: str | None = None,
    x_column: str | None = None,
    y_column: str | None = None,
    longitude_column: str | None = None,
    latitude_column: str | None = None,
    area_column: str | None = None,
    **options: Unpack[FileOptions],
) -> PatchNetwork:
    """Read a table with one row for each patch.

    Columns are found by their usual headers, or named by the options. All others become traits.
    Where a file has both, x and y are used before longitude and latitude. Rows without a position,
    or without an area above 0, and a row of totals are dropped with a warning. Without a column of
    names, the patches are "1", "2", ... in the order of the rows.
    """
    table = patch_table(path, **options)
    position = named_position(x_column, y_column, longitude_column, latitude_column)
    found = position_columns(table, position) | _area_column(table, area_column)
    label = label_column(table, name_column, found)
    core, traits = patch_frames(table, label, found)
    usable = _usable(core, table)
    read = [f"{role} from {table.columns[column]!r}" for role, column in found.items()]
    read.insert(0, "named by row" if label is None else f"names from {table.columns[label]!r}")
    dropped = f"; {(~usable).sum():,} of {len(table):,} rows dropped" if not usable.all() else ""
    source = f"{table.sheet.form}; {', '.join(read)}{dropped}"
    return PatchNetwork(core.join(traits)[usable], source=source)


def patch_table(path: PathLike, **options: Unpack[FileOptions]) -> Table:
    """The table in a file with one row for each patch."""
    expected = [*PATCH_NAMES, *(alias for aliases in _COLUMNS.values() for alias in aliases)]
    table = Table(read_sheet(path, **options), expect=expected)
    limits.check_patches(len(table))
    if all(map(cells.is_number, table.columns[1:] or table.columns)):
        raise InputError(f"{path} has no header. Add a first row such as: patch,x,y,area")
    return table


def patch_frames(
    table: Table, label: int | None, found: dict[str, int]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The `found` columns under the names of their roles, and the traits. No row is dropped."""
    if label is None:
        names = [str(row + 1) for row in range(len(table))]
    else:
        names = table.names(label, "patch", distinct=True)
    core = pd.DataFrame({role: table.numbers(column) for role, column in found.items()}, names)
    traits = table.frame(names, skip=[label, *found.values()])
    # A column that wasn't chosen must not come back in through its name.
    hidden = [*found, *(PLANAR if "longitude" in found else ())]
    traits.columns = [f"{c} (unused)" if c.lower() in hidden else c for c in traits.columns]
    return core, traits


def named_position(*headers: str | None) -> dict[str, str | None]:
    """The headers that a user gave for x, y, longitude and latitude, by role."""
    return dict(zip((*PLANAR, *GLOBAL), headers, strict=True))


def position_columns(table: Table, given: dict[str, str | None]) -> dict[str, int]:
    """The columns of x and y, or of longitude and latitude, if the table has any."""
    found = {role: table.find(_COLUMNS[role], given[role]) for role in (*PLANAR, *GLOBAL)}
    asked = [pair for pair in (PLANAR, GLOBAL) if any(given[role] for role in pair)]
    if len(asked) > 1:
        raise InputError("Give x and y, or longitude and latitude, but not both.")
    whole = [pair for pair in (PLANAR, GLOBAL) if all(found[role] is not None for role in pair)]
    begun = [pair for pair in (PLANAR, GLOBAL) if any(found[role] is not None for role in pair)]
    position = next(iter(asked + whole + begun), ())
    return {role: table.require(_COLUMNS[role], given[role], f"{role}_column") for role in position}


def _area_column(table: Table, given: str | None) -> dict[str, int]:
    if (area := table.find(_COLUMNS["area"], given)) is not None:
        return {"area": area}
    if likely := [column for column in table.columns if re.search(_LIKE_AREA, column, re.I)]:
        warn(
            f"{table.sheet.name}: no column is called area, so the patches have none. "
            f"If {listing(likely)} holds it, name that with the area_column option."
        )
    return {}


def label_column(table: Table, given: str | None, found: dict[str, int]) -> int | None:
    """The column that names the patches, if there is one. It is none of those already `found`."""
    column = table.find(PATCH_NAMES, given)
    if column is not None or 0 in found.values():
        return column
    first = table.text(0)
    if not table.columns[0]:
        return 0
    if len(set(first)) == len(first) and not any(map(cells.is_number, first)):
        warn(f"{table.sheet.name}: the column {table.columns[0]!r} is taken to name the patches.")
        return 0
    return None


def _usable(core: pd.DataFrame, table: Table) -> np.ndarray:
    unplaced = core.drop(columns="area", errors="ignore").isna().any(axis=1).to_numpy()
    void = np.zeros(len(core), dtype=bool)
    if "area" in core:
        for row in np.flatnonzero(core["area"] < 0)[:1]:
            raise InputError(f"{table.where(row)}: the area of {core.index[row]!r} is negative.")
        void = ~(core["area"] > 0).to_numpy() & ~unplaced
    summed = core.index.map(cells.header_key).isin(cells.TOTALS) & ~(unplaced | void)
    reasons = [
        f"{flags.sum():,} without {what} ({listing(core.index[flags], 4)})"
        for flags, what in ((unplaced, "a position"), (void, "an area above 0"))
        if flags.any()
    ]
    if summed.any():
        reasons.append(f"{listing(core.index[summed])}, taken for a sum of the others")
    usable = ~(unplaced | void | summed)
    if not usable.any():
        raise InputError(f"{table.sheet.name} has no usable row: {' and '.join(reasons)}.")
    if reasons:
        warn(
            f"{table.sheet.name}: {(~usable).sum():,} of {len(core):,} rows are dropped: "
            f"{' and '.join(reasons)}."
        )
    return usable
