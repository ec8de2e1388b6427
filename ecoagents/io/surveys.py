"""Reading surveys of presence and absence."""

import datetime
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ecoagents.data import checks
from ecoagents.data.errors import InputError, listing, warn
from ecoagents.data.patch_network import PatchNetwork
from ecoagents.data.survey_times import Moment, read_moments, survey_label
from ecoagents.data.surveys import (
    ABSENT,
    GAP,
    Surveys,
    as_numbers,
    check_size,
    join_sites,
    named_sites,
)
from ecoagents.io import cells
from ecoagents.io.patches import (
    label_column,
    named_position,
    patch_frames,
    patch_table,
    position_columns,
)
from ecoagents.io.presence import BLANKS
from ecoagents.io.sheets import FileOptions, Sheet, read_sheet, read_sheets, reader, split_sheet
from ecoagents.io.survey_layouts import Block, Columns, read_block
from ecoagents.io.tables import match_names, same_spelling
from ecoagents.io.text import PathLike

_SITE_SHEETS = ("sites", "ponds", "patches", "traits", "sitetraits", "coordinates")
_NOTE_SHEETS = ("readme", "notes", "metadata", "info", "about", "legend")
_PERIODS = ("year", "month", "day")
_NO_SPECIES = ("none", "nothing", "nil", "no species", "empty", "absent", "-", "0")
_UNLISTED = -2  # below every state


@reader
def read_surveys(
    path: PathLike | Sequence[PathLike] | Mapping[Any, PathLike],
    *,
    sites: PathLike | pd.DataFrame | PatchNetwork | None = None,
    site_column: str | None = None,
    survey_column: str | None = None,
    species_column: str | None = None,
    presence_column: str | None = None,
    trait_columns: Iterable[str] = (),
    x_column: str | None = None,
    y_column: str | None = None,
    longitude_column: str | None = None,
    latitude_column: str | None = None,
    blank: str | None = None,
    period: str | None = None,
    day_first: bool | None = None,
    **options: Unpack[FileOptions],
) -> Surveys:
    """Read a long table, a site × year table, or a site × species table for each survey.

    Presence may be a count, yes or no, or a tick such as x. Of repeat visits, any presence counts.
    Columns are found by their usual headers, or named by the options; `source` says which.

    Args:
        path: One file, or several as ``{1974: "old.csv", 1992: "new.csv"}``. The files of a list,
            and the sheets of a workbook, name their surveys themselves.
        sites: The table of traits and positions. It is joined by name, or by position, with a
            warning, if there are no names. A workbook's sheet called sites is found by itself.
        trait_columns: Columns among the surveys that describe the sites, and are no species.
        blank: "absent" or "unsurveyed": what an empty cell means, and a species that isn't listed
            for a site that was visited. By default these are gaps, unless the table has only ticks
            or is a list of sightings.
        period: "year", "month" or "day": which dates make up one survey.
        day_first: Whether 03/04/2020 is in April. It is needed only if no date settles it.
    """
    for option, value, choices in (("blank", blank, BLANKS), ("period", period, _PERIODS)):
        if value is not None:
            checks.choice(value, option, choices)
    if day_first is not None:
        checks.instance(day_first, bool, "day_first")
    sheets, site_sheet = _sheets(path, options)
    sites = site_sheet if sites is None else sites
    position = named_position(x_column, y_column, longitude_column, latitude_column)
    traits = checks.names(trait_columns, "column")
    own_position = position if sites is None else dict.fromkeys(position)
    given = Columns(
        site_column, survey_column, species_column, presence_column, traits, own_position
    )
    blocks = [read_block(s, title, given, blank, is_alone=len(sheets) == 1) for title, s in sheets]
    name = blocks[0].name if len(blocks) == 1 else "The survey tables"

    _check_unnamed(blocks)
    places = same_spelling((n for block in blocks for n in block.sites.flat), "site", name)
    species = same_spelling((n for b in blocks for n in b.species.flat if n), "species", name)
    if nothing := [one for one in species.values() if one.casefold() in _NO_SPECIES]:
        warn(
            f"{name}: {listing(nothing)} is read as a species. For a visit that found none, leave "
            "the species empty."
        )
    moments = _moments(blocks, period, day_first, name)
    states, axes, pooled = _fill(blocks, moments, places, species, blank, name)
    if not (states == ABSENT).any():
        warn(f"{name} records no absence, so nothing can be seen to change.")
    table, joined = _site_table(sites, axes[1], blocks, position, options)
    own = [block.traits.rename(index=places) for block in blocks if len(block.traits.columns)]
    if own:  # where tables differ, the first one holds
        more = pd.concat(own).groupby(level=0).first().reindex(axes[1]).set_axis(table.index)
        table = table.join(more.drop(columns=table.columns, errors="ignore"))
    forms = dict.fromkeys(f"{s.form}; {b.form}" for (_, s), b in zip(sheets, blocks, strict=True))
    notes = [*list(forms)[:2], *([f"{pooled:,} repeat visits pooled"] if pooled else []), *joined]
    return Surveys(
        as_numbers(states), surveys=axes[0], sites=table, species=axes[2], source="; ".join(notes)
    )


def _sheets(path: Any, options: FileOptions) -> tuple[list[tuple[str, Sheet]], str | None]:
    """Each table with its title, and the path of a workbook's sheet of sites."""
    if isinstance(path, Mapping):
        found = [(survey_label(key), read_sheet(file, **options)) for key, file in path.items()]
    elif isinstance(path, list | tuple) and len(path) != 1:
        found = [(_title(file), read_sheet(file, **options)) for file in path]
    else:
        path = path[0] if isinstance(path, list | tuple) else path
        book = read_sheets(path, **options)
        if len(book) == 1:
            return [(_title(path), next(iter(book.values())))], None
        keys = {title: cells.header_key(title) for title in book}
        of_sites = [f"{path}#{title}" for title in book if keys[title] in _SITE_SHEETS]
        found = [(t, s) for t, s in book.items() if keys[t] not in (*_SITE_SHEETS, *_NOTE_SHEETS)]
        if not found:
            raise InputError(f"{path} has only {listing(book)}. Choose one with the sheet option.")
        return found, next(iter(of_sites), None)
    if not found:
        raise InputError("Give at least one file of surveys.")
    if len({title for title, _ in found}) < len(found):
        raise InputError(
            f"The files' names, {listing(title for title, _ in found)}, don't tell them apart. "
            "Give each with its year: {1974: path, ...}, or 1974=path on the command line."
        )
    return found, None


def _title(path: PathLike) -> str:
    file, sheet = split_sheet(path)
    return sheet or file.stem


def _check_unnamed(blocks: list[Block]) -> None:
    unnamed = [block for block in blocks if block.site_header is None]
    if unnamed and len(blocks) > 1:
        if len(unnamed) < len(blocks) or len({len(block.states) for block in blocks}) > 1:
            raise InputError(
                f"{unnamed[0].name} doesn't name its sites, so it can't be joined to the other "
                "tables. Add a column called site, or name one with the site_column option."
            )
        warn("The survey tables don't name their sites, so they are joined by position.")


def _moments(
    blocks: list[Block], period: str | None, day_first: bool | None, name: str
) -> dict[str, Moment]:
    """The survey that each label belongs to."""
    labels = list(dict.fromkeys(label for block in blocks for label in block.surveys.flat))
    plain = dict(zip(labels, _respelt(labels, period, name), strict=True))
    read = read_moments(plain.values(), day_first=day_first, source=name)
    moments = {label: read[plain[label]] for label in labels}
    dates = {moment.date for moment in moments.values() if moment.date}
    years = {date.year for date in dates}
    if period is None and len(years) < len(dates):
        visits = {
            (site, moments[label].name)
            for block in blocks
            for site, label in _distinct_pairs(block)
        }
        coverage = len(visits) / max(1, len({s for s, _ in visits}) * len({m for _, m in visits}))
        period = "year" if coverage < 0.75 and len(years) > 1 else "day"
        what = "the dates of one year are pooled into" if period == "year" else "each date is"
        warn(f"{name}: {what} one survey. The period option (year, month or day) chooses.")
    for label, moment in moments.items():
        if moment.date and period in ("year", "month"):
            moments[label] = Moment.on(moment.date, period)
        elif period == "year" and moment.time is not None and moment.time > 1000:
            moments[label] = Moment(str(int(moment.time)), float(int(moment.time)))
    return moments


def _distinct_pairs(block: Block) -> set[tuple[str, str]]:
    """The sites and survey labels that were visited together."""
    sites, labels, _ = np.broadcast_arrays(block.sites, block.surveys, block.states)
    seen = block.states != GAP
    return set(zip(sites[seen], labels[seen], strict=True))


def _respelt(labels: list[str], period: str | None, name: str) -> list[str]:
    """Undo what spreadsheets and habit do to times, where a plain reading would mislead."""

    labels = [unicodedata.normalize("NFKC", label) for label in labels]

    def all_like(pattern: str) -> list[re.Match[str]]:
        matches = [match for label in labels if (match := re.fullmatch(pattern, label, re.A))]
        return matches if len(matches) == len(labels) else []

    if all_like(r"\d(\.\d+)?[eE]\+?0?\d"):
        return [f"{float(label):.15g}" for label in labels]
    if found := all_like(r"(1[,. '’][6-9]\d\d|2[,. '’][01]\d\d)"):
        return [match[0][0] + match[0][2:] for match in found]
    if found := all_like(r"([2-5]\d{4})([.,]\d+)?"):
        dates = [datetime.date(1899, 12, 30) + datetime.timedelta(int(m[1])) for m in found]
        warn(f"{name}: {labels[0]} is taken for a spreadsheet's date, {dates[0]}.")
        return list(map(str, dates))
    if found := all_like(r"\D*(\d\d?)"):
        numbers = [int(match[1]) for match in found]
        if min(numbers) <= 40 and max(numbers) >= 60 and not any(40 < n < 60 for n in numbers):
            years = [str(number + (1900 if number >= 60 else 2000)) for number in numbers]
            warn(f"{name}: the surveys {listing(labels, 4)} are read as {listing(years, 4)}.")
            return years
    if found := all_like(r"\D*((?:19|20)\d\d)(?:[._ -]?([a-z])|[._ ]\D*([1-9]))?"):
        visits = Counter(match[1] for match in found)
        marks = {match[2] or match[3] for match in found}
        if max(visits.values()) > 1 and marks & {"1", "a"} and period in (None, "year"):
            if period is None:
                warn(
                    f"{name}: {listing(labels, 3)} are read as repeat visits within years. To keep "
                    "them apart, set the period option to 'day'."
                )
            return [match[1] for match in found]
    return labels


def _fill(
    blocks: list[Block],
    moments: dict[str, Moment],
    places: dict[str, str],
    species: dict[str, str],
    blank: str | None,
    name: str,
) -> tuple[np.ndarray, list[list[Any]], int]:
    """Survey × site × species states, their labels, and how many records were repeats."""
    lookups: list[dict[str, Any]] = [moments, places, species]
    axes = [list(dict.fromkeys(lookup.values())) for lookup in lookups]
    if not species:
        raise InputError(f"{name} names no species.")
    check_size(*map(len, axes))
    numbers = []
    for lookup, axis in zip(lookups, axes, strict=True):
        at = {value: i for i, value in enumerate(axis)}
        numbers.append({label: at[value] for label, value in lookup.items()} | {"": -1})
    # The last layer of species takes the visits that found none.
    states = np.full((len(axes[0]), len(axes[1]), len(axes[2]) + 1), _UNLISTED, np.int8)
    records = 0
    for block in blocks:
        labels = block.surveys, block.sites, block.species
        codes = [np.vectorize(n.get, [int])(a) for n, a in zip(numbers, labels, strict=True)]
        np.maximum.at(states, tuple(codes), np.where(codes[2] < 0, ABSENT, block.states))
        records += block.states.size
    pooled = records - int((states != _UNLISTED).sum())
    if pooled and any(_repeats_a_site(block) for block in blocks):
        warn(f"{name}: a site or a column recurs, and is read as a repeat visit.")
    visited, states = (states > GAP).any(axis=2, keepdims=True), states[..., :-1]
    unlisted = (states == _UNLISTED) & visited
    if blank is None and unlisted.any():
        are_sightings = all(block.is_long for block in blocks) and not (states == ABSENT).any()
        blank = "absent" if are_sightings else "unsurveyed"
        survey, site, row = np.argwhere(unlisted)[0]
        warn(
            f"{name}: {unlisted.sum():,} times a species isn't listed for a site that was visited, "
            f"as {axes[2][row]!r} at {axes[1][site]!r} in {axes[0][survey].name}. That is read as "
            f"{blank}{', since no absence is listed' * are_sightings}. The blank option chooses."
        )
    states[unlisted & (blank == "absent")] = ABSENT
    return np.maximum(states, GAP), axes, pooled


def _repeats_a_site(block: Block) -> bool:
    """Whether a label recurs where the table has no place for visits."""
    parts = [labels for labels in (block.sites, block.surveys, block.species) if labels.size > 1]
    across = [list(labels.flat) for labels in parts if labels.shape[0] == 1]
    down = list(zip(*(labels.flat for labels in parts if labels.shape[1] == 1), strict=True))
    keyed = across if block.is_long or block.surveys.shape[0] > 1 else [*across, down]
    return any(len(set(keys)) < len(keys) for keys in keyed)


def _site_table(
    sites: Any,
    names: list[str],
    blocks: list[Block],
    position: dict[str, str | None],
    options: FileOptions,
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each surveyed site, and notes on how the rows were found."""
    if sites is None:
        return join_sites(names, None), []
    header, notes, source, is_named = blocks[0].site_header, [], "The site table", True
    if isinstance(sites, str | os.PathLike):
        table = patch_table(sites, **options)
        found = position_columns(table, position)
        label = label_column(table, header if header and header in table.columns else None, found)
        core, traits = patch_frames(table, label, found)
        sites, source, is_named = core.join(traits), table.sheet.name, label is not None
        notes = [f"{role} from {table.columns[i]!r}" for role, i in found.items()]
    sites = sites.table if isinstance(sites, PatchNetwork) else sites
    sites = named_sites(checks.instance(sites, pd.DataFrame, "sites", "Give a path or a table."))
    labels = checks.names(sites.index, "site")
    if is_named and header is not None:
        sites = sites.set_axis(match_names(labels, names, "site", source))
        return join_sites(names, sites, source), ["site table joined by name", *notes]
    lacking = blocks[0].name if header is None else source
    by_number = set(names) == set(labels)
    if len(sites) != len(names) or not (by_number or blocks[0].sites.size == len(names)):
        raise InputError(
            f"{lacking} doesn't name its sites, and the {len(sites):,} rows of {source} can't be "
            f"matched to the {len(names):,} surveyed sites by position. Add a column called site."
        )
    warn(f"{lacking} doesn't name its sites, so the site table is joined by position.")
    if header is not None:
        sites = sites.loc[names] if by_number else sites.set_axis(names)
    return sites, ["site table joined by position", *notes]
