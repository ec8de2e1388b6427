"""Reading observed movements: a matrix, a from/to list or capture histories."""

from typing import Unpack

import numpy as np
import pandas as pd

from ecoagents.data import checks
from ecoagents.data.checks import Floats
from ecoagents.data.errors import InputError, listing, warn
from ecoagents.data.patch_network import PatchNetwork
from ecoagents.data.patch_pairs import check_pairs, off_diagonal, pair_names, pair_table
from ecoagents.io import histories, patch_pairs
from ecoagents.io.sheets import FileOptions, Sheet, read_sheet, reader
from ecoagents.io.text import PathLike

_FORMS = ("matrix", "list", "histories")


@reader
def read_movements(
    path: PathLike,
    patches: PatchNetwork,
    *,
    format: str | None = None,
    blank: str | None = None,
    origins: str | None = None,
    origin_column: str | None = None,
    destination_column: str | None = None,
    count_column: str | None = None,
    individual_column: str | None = None,
    occasion_column: str | None = None,
    patch_column: str | None = None,
    day_first: bool | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """Read an origin × destination table of counts, with NaN for pairs that weren't observed.

    In a file, NA marks such a pair. ``attrs["source"]`` says how the file was read.

    Args:
        format: "matrix", "list" or "histories". By default the headers decide.
        blank: Whether empty cells, and pairs that the file leaves out, are "zero" or
            "unobserved". By default they are zero, but for a matrix that writes its zeros out.
        origins: Whether a matrix has the origins in its "rows", as is usual, or its "columns".
        origin_column, destination_column, count_column: A list's headers, if they are unusual.
        individual_column, occasion_column, patch_column: The same for capture histories.
        day_first: Whether 01/02/2020 is in February, where the other dates don't tell.
    """
    names, sheet = pair_names(patches), read_sheet(path, **options)
    if blank is not None:
        checks.choice(blank, "blank", ("zero", "unobserved"))
    of_histories = individual_column, occasion_column, patch_column
    asked = {
        "matrix": origins,
        "list": origin_column or destination_column,
        "histories": any(of_histories),
    }
    forms = {kind for kind, option in asked.items() if option}
    if format is not None:
        forms.add(checks.choice(format, "format", _FORMS))
    if len(forms) > 1:
        raise InputError(
            f"The options given belong to different formats: {listing(sorted(forms))}."
        )
    format = forms.pop() if forms else _guess_form(sheet, names)
    if format == "histories":
        if blank == "unobserved":
            raise InputError("Capture histories leave no pair out. Drop the blank option.")
        counts = histories.read_histories(sheet, names, of_histories, count_column, day_first)
        how = "capture histories"
    elif format == "list":
        given = origin_column, destination_column, count_column
        pairs = patch_pairs.read_list(sheet, names, given, histories.COUNTS, "count", add_up=True)
        counts, how = _filled(pairs, blank, sheet), "a from/to list"
    elif count_column:
        raise InputError(f"{sheet.name} is read as a matrix, which has no count_column.")
    else:
        pairs = patch_pairs.read_matrix(sheet, names, origins)
        counts = _filled(pairs, blank, sheet)
        how = f"a matrix with the origins in its {origins or 'rows'}"
    good = np.isnan(counts) | ((counts >= 0) & (counts <= checks.LARGEST))
    check_pairs(counts, good, names, f"{sheet.name}: the count", "finite and at least 0")
    moves = counts[off_diagonal(len(names)) & (counts > 0)]
    if len(fractions := moves[moves != np.round(moves)]):
        warn(f"{sheet.name} has {fractions[0]:g} moves for a pair. Any number above 0 is a link.")
    table = pair_table(counts, names)
    table.attrs["source"] = f"{how}, {sheet.form}"
    return table


def _guess_form(sheet: Sheet, names: tuple[str, ...]) -> str:
    keys = set(patch_pairs.header_keys(sheet, patch_pairs.ORIGINS + patch_pairs.DESTINATIONS))
    if keys & set(patch_pairs.ORIGINS) and keys & set(patch_pairs.DESTINATIONS):
        return "list"
    if histories.are_histories(sheet, names):
        return "histories"
    return "list" if patch_pairs.is_list(sheet, names) else "matrix"


def _filled(pairs: patch_pairs.Pairs, blank: str | None, sheet: Sheet) -> Floats:
    """The counts, once the pairs of which the file says nothing are settled."""
    silent, has_zeros = pairs.anywhere(~pairs.stated), pairs.anywhere(pairs.values == 0)
    if blank is None:
        blank = "unobserved" if has_zeros and not pairs.is_list else "zero"
        if silent and (has_zeros or not pairs.is_list):
            meaning = "having no moves" if blank == "zero" else "unobserved"
            warn(
                f"{sheet.name} says nothing of {silent:,} pairs of patches, which are read as "
                f"{meaning}. Set the blank option to 'zero' or to 'unobserved'."
            )
    return np.where(pairs.stated, pairs.values, 0.0 if blank == "zero" else np.nan)
