"""Darwin Core, as GBIF gives it: occurrences, alone or with the table of their events."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from ecoagents.data import limits
from ecoagents.data.errors import InputError, listing, warn
from ecoagents.data.visits import ABSENT, PRESENT
from ecoagents.io import cells
from ecoagents.io.sheets import Sheet
from ecoagents.io.surveys.presence import mark
from ecoagents.io.tables import Table

if TYPE_CHECKING:
    from ecoagents.io.surveys.columns import Columns

_TERMS = {"occurrenceid", "occurrencestatus", "basisofrecord", "gbifid", "eventid", "eventdate"}
# Terms that describe the record or the organism, and so are no covariates of a visit.
OF_A_RECORD = re.compile(
    r"(id|key|name|rank|epithet|remarks|number|status)$|^(individual|organism|identif|verbatim|last)"
    r"|^(kingdom|phylum|class|order|family|genus|species|sex|lifestage|issue|license|modified)$"
)
POSITION = "position"  # for the site_column option, though no file has it
_COUNTS = ("individualcount", "organismquantity")


def is_occurrences(keys: Sequence[str]) -> bool:
    """Whether headers are those of Darwin Core's occurrences."""
    has_species = "scientificname" in keys or {"species", "occurrencestatus"} <= set(keys)
    return has_species and bool(_TERMS.intersection(keys))


def joined(sheets: dict[str, Sheet]) -> Sheet | None:
    """The occurrences among several tables, each with what its event says, or else None.

    An event without occurrences is a visit that found nothing.
    """
    keys = {title: list(map(cells.header_key, sheet.rows[0])) for title, sheet in sheets.items()}
    found = [t for t in sheets if is_occurrences(keys[t]) and t.casefold() != "verbatim"]
    others = [t for t in sheets if t not in found and "eventid" in keys[t]]
    of_events = [t for t in others if {"eventdate", "year"}.intersection(keys[t])]
    is_archive = any(title.casefold() == "occurrence" for title in found)
    if is_archive:
        found = [title for title in found if title.casefold() == "occurrence"]
        of_events = [title for title in of_events if title.casefold() != "verbatim"]
    if len(found) != 1 or not (of_events or is_archive):
        return None
    if len(of_events) > 1:
        raise InputError(
            f"{listing(of_events)} all hold events. Give the occurrences with one of them."
        )
    return (
        _with_events(Table(sheets[found[0]]), Table(sheets[of_events[0]]))
        if of_events
        else sheets[found[0]]
    )


def _with_events(records: Table, events: Table) -> Sheet:
    key = next(key for key in ("eventid", "id", "coreid", "") if key in records.keys or not key)
    link = records.require([key or "eventid"], None, "sheet")
    own_id = events.find(["id"] if key != "eventid" else [])
    own_id = events.require(["eventid"], None, "sheet") if own_id is None else own_id
    ids = events.names(own_id, "event", distinct=True)
    rows = {
        name: events.sheet.rows[row][: len(events.keys)]
        for name, row in zip(ids, events.rows, strict=True)
    }
    parents = (
        dict(zip(ids, events.text(i), strict=True))
        if (i := events.find(["parenteventid"])) is not None
        else {}
    )
    filled = {}
    for name, row in rows.items():
        above = name
        for _ in range(10):  # what an event doesn't say, its parent may
            if (above := parents.get(above, "")) not in rows:
                break
            row = [own or inherited for own, inherited in zip(row, rows[above], strict=True)]
        filled[name] = row
    added = [i for i, key in enumerate(events.keys) if key not in (*records.keys, "id")]
    keys = [*records.keys, *(events.keys[i] for i in added)]
    at = [(keys.index(key), i) for i, key in enumerate(events.keys) if key in keys]
    seen = {*records.text(link), *parents.values()}
    barren = [name for name in ids if name not in seen]
    limits.check_limit(
        (len(records) + len(barren)) * len(keys),
        limits.TABLE_CELLS,
        f"cells in {records.sheet.name} with its events",
    )
    table = [[*records.columns, *(events.columns[i] for i in added)]]
    for position, name in enumerate([*records.text(link), *barren]):
        if name not in filled:
            raise InputError(
                f"{records.where(position)}: {events.sheet.name} has no event {name!r}."
            )
        own = (
            records.sheet.rows[records.rows[position]][: len(records.keys)]
            if position < len(records)
            else []
        )
        row = own + [""] * (len(keys) - len(own))
        for column, i in at:
            row[column] = filled[name][i] or row[column]
        table.append(row)
    events.roles.give(range(len(events.keys)), "trait", "joined to the occurrences")
    events.roles.give(own_id, "name", "events")
    lines = [records.sheet.lines[row] for row in (0, *records.rows)]
    lines += range(lines[-1] + 1, lines[-1] + 1 + len(barren))
    form = f"{records.sheet.form}, with {len(ids):,} events"
    return replace(
        records.sheet, form=form, rows=table, lines=lines, lengths=[len(keys)] * len(table)
    )


def settle(found: "Columns") -> None:
    """Give each occurrence a site, a time and a state, or leave it out with a warning."""
    table = found.table
    if found.given.site is None or found.site is None:
        _settle_sites(found)
    dates = table.find(["eventdate"])
    if found.given.survey is None and None not in (found.survey, dates) and found.survey != dates:
        for row, year, date in zip(
            table.rows, table.text(found.survey or 0), table.text(dates or 0), strict=True
        ):
            table.sheet.rows[row][found.survey or 0] = year or date[:4]
    for column, what in ((found.site, "site"), (found.survey, "date")):
        blank = (
            []
            if column is None
            else [row for row, cell in enumerate(table.text(column)) if not cell]
        )
        if blank and len(blank) < len(table):
            warn(
                f"{table.where(blank[0])}: {len(blank):,} occurrences without a {what} are left "
                "out."
            )
            table.leave_out(blank, f"no {what}")
    if found.given.presence is None:
        _settle_presence(found)
    if found.species is not None and found.presence is not None:
        names, full = table.text(found.species), table.find(["scientificname"])
        nameless = [row for row, name in enumerate(names) if not name]
        higher = (
            [] if full is None else [table.sheet.rows[table.rows[row]][full] for row in nameless]
        )
        if higher := list(filter(None, higher)):
            warn(
                f"{found.name}: {len(higher):,} occurrences of {listing(dict.fromkeys(higher), 4)} "
                "name no species, and count only as visits. To keep them, set the species_column "
                f"option to {table.columns[full or 0]!r}."
            )
        for row in nameless:
            table.sheet.rows[table.rows[row]][found.presence] = "absent"


def _settle_sites(found: "Columns") -> None:
    """Darwin Core's id is the record's. Without a locationID or a locality, a place is a site."""
    table = found.table
    named = [
        i
        for key in ("locationid", "locality")
        if (i := table.find([key])) is not None and any(table.text(i))
    ]
    if found.site is not None and table.keys[found.site] in (
        "id",
        "name",
        "code",
        "locality",
        "island",
    ):
        found.site = next(iter(named), found.site if table.keys[found.site] != "id" else None)
    places = [table.text(i) for i in found.position.values()]
    positions = (
        [f"{a} {b}" if a and b else "" for a, b in zip(*places, strict=True)] if places else []
    )
    own = [] if found.site is None else table.text(found.site)
    if not any(positions):
        if found.given.site:
            raise InputError(f"{found.name} has no positions. Name another site_column.")
        return
    if found.given.site or not any(own):
        found.site = table.add_column(POSITION, positions)
        if not found.given.site:
            warn(
                f"{found.name} doesn't name its sites, so each position is one. If a column names "
                "them, give it with the site_column option."
            )
    elif found.site is not None and table.keys[found.site] != "locationid":
        if len(set(zip(own, positions, strict=True))) > len(set(own)):
            warn(
                f"{found.name}: one {table.columns[found.site]!r} has several positions, which are "
                f"pooled. For a site at each position, set the site_column option to {POSITION!r}."
            )
        for row, name, position in zip(table.rows, own, positions, strict=True):
            table.sheet.rows[row][found.site] = name or position


def _settle_presence(found: "Columns") -> None:
    """The status holds, or else a count. A record without either is a presence."""
    table = found.table
    status, counted = (
        table.find(["occurrencestatus"]),
        [i for key in _COUNTS if (i := table.find([key])) is not None],
    )
    if found.presence not in (None, status, *counted):
        return
    if status is None:
        status = table.add_column("occurrenceStatus", [""] * len(table))
    conflicts = []
    for position, row in enumerate(table.sheet.rows[row] for row in table.rows):
        count = next((mark(row[i]) for i in counted if cells.is_number(row[i])), None)
        if not row[status]:
            row[status] = "absent" if count == ABSENT else "present"
        elif {count, mark(row[status])} == {ABSENT, PRESENT}:
            conflicts.append(position)
    if conflicts:
        warn(
            f"{table.where(conflicts[0])}: the status and the count conflict, in "
            f"{len(conflicts):,} rows in all. The status is used; for the count, set the "
            f"presence_column option to {table.columns[counted[0]]!r}."
        )
    found.presence, found.has_presence = status, True
