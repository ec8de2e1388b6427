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
from ecoagents.io.sheets import FileOptions, Sheet, read_sheet
from ecoagents.io.text import PathLike

_FORMS = ("matrix", "list", "histories")


def read_movements(
    path: PathLike,
    patches: PatchNetwork,
    *,
    form: str | None = None,
    unlisted: str | None = None,
    origins: str | None = None,
    origin: str | None = None,
    destination: str | None = None,
    count: str | None = None,
    individual: str | None = None,
    occasion: str | None = None,
    patch: str | None = None,
    day_first: bool | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """Read an origin × destination table of counts, with NaN for pairs that weren't observed.

    In a file, NA marks such a pair. ``attrs["source"]`` says how the file was read.

    Args:
        form: "matrix", "list" or "histories". By default the headers decide.
        unlisted: Whether empty cells, and pairs that the file leaves out, are "zero" or
            "unobserved". By default they are zero, but for a matrix that writes its zeros out.
        origins: Whether a matrix has the origins in its "rows", as is usual, or its "columns".
        origin, destination, count: The headers of a list's columns, if they aren't the usual.
        individual, occasion, patch: The same for capture histories.
        day_first: Whether 01/02/2020 is in February, where the other dates don't tell.
    """
    names, sheet = pair_names(patches), read_sheet(path, **options)
    if unlisted is not None:
        checks.choice(unlisted, "unlisted", ("zero", "unobserved"))
    asked = {"matrix": origins, "list": origin or destination}
    asked["histories"] = individual or occasion or patch
    forms = {kind for kind, option in asked.items() if option}
    if form is not None:
        forms.add(checks.choice(form, "form", _FORMS))
    if len(forms) > 1:
        raise InputError(f"The options given belong to different forms: {listing(sorted(forms))}.")
    form = forms.pop() if forms else _guess_form(sheet, names)
    if form == "histories":
        if unlisted == "unobserved":
            raise InputError("Capture histories leave no pair unlisted. Drop the unlisted option.")
        counts = histories.read_histories(
            sheet, names, (individual, occasion, patch), count, day_first
        )
        how = "capture histories"
    elif form == "list":
        given = origin, destination, count
        pairs = patch_pairs.read_list(sheet, names, given, histories.COUNTS, "count", add_up=True)
        counts, how = _filled(pairs, unlisted, sheet), "a from/to list"
    else:
        pairs = patch_pairs.read_matrix(sheet, names, origins)
        counts = _filled(pairs, unlisted, sheet)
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


def _filled(pairs: patch_pairs.Pairs, unlisted: str | None, sheet: Sheet) -> Floats:
    """The counts, once the pairs of which the file says nothing are settled."""
    silent, has_zeros = pairs.anywhere(~pairs.stated), pairs.anywhere(pairs.values == 0)
    if unlisted is None:
        unlisted = "unobserved" if has_zeros and not pairs.is_list else "zero"
        if silent and (has_zeros or not pairs.is_list):
            meaning = "having no moves" if unlisted == "zero" else "unobserved"
            warn(
                f"{sheet.name} says nothing of {silent:,} pairs of patches, which are read as "
                f"{meaning}. Set the unlisted option to 'zero' or to 'unobserved'."
            )
    return np.where(pairs.stated, pairs.values, 0.0 if unlisted == "zero" else np.nan)
