"""One table of surveys, in any of its usual layouts, as records of presence."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecoagents.data.errors import InputError, listing, warn
from ecoagents.data.survey_times import is_span, tells_order, tells_time
from ecoagents.data.surveys import ABSENT, PRESENT, States
from ecoagents.io import cells
from ecoagents.io.patches import PATCH_NAMES, position_columns
from ecoagents.io.presence import mark, read_presence
from ecoagents.io.sheets import Sheet
from ecoagents.io.tables import Table

_VAGUE_SITE = ("name", "id", "code")  # in a long table, these may belong to the record
_SITE = tuple(sorted(PATCH_NAMES, key=_VAGUE_SITE.__contains__))
_SURVEY = (
    *("year", "yr", "surveyyear", "period", "primaryperiod", "survey", "census", "season"),
    *("session", "date", "surveydate", "eventdate", "visitdate", "sampledate", "datetime", "time"),
)
_SPECIES = (
    *("species", "speciesname", "scientificname", "taxon", "taxa", "sp", "spp", "speciescode"),
    "commonname",
)
_PRESENCE = (
    *("present", "presence", "presenceabsence", "pa", "occupied", "occupancy", "occ", "detected"),
    *("detection", "occurrence", "occurrencestatus", "count", "individualcount", "abundance"),
    *("individuals", "observed", "seen", "found"),
)
_VAGUE_PRESENCE = ("y", "n", "number", "value", "status")
_VISIT = ("visit", "rep", "replicate", "occasion", "month", "day", "observer", "notes", "comments")
_TOTALS = (*cells.TOTALS, "richness", "speciesrichness")
_TRAITS = (
    *("area", "size", "depth", "elevation", "altitude", "ph", "canopy", "hydroperiod", "habitat"),
    *("isolation", "distance", "temperature", "permanence", "shade", "volume", "age", "effort"),
    *("longitude", "latitude", "lon", "long", "lat", "easting", "northing"),
)


@dataclass(frozen=True)
class Columns:
    """The headers that the user has given."""

    site: str | None
    survey: str | None
    species: str | None
    presence: str | None
    traits: Sequence[str]
    position: dict[str, str | None]


@dataclass(frozen=True)
class Block:
    """Row × column states. The three kinds of label are arrays that broadcast to that shape."""

    name: str
    states: States
    sites: np.ndarray
    surveys: np.ndarray
    species: np.ndarray  # empty for a visit that found nothing
    site_header: str | None  # None if the sites are only numbered by their rows
    traits: pd.DataFrame  # a row for each site
    is_long: bool
    form: str


def read_block(
    sheet: Sheet, title: str, given: Columns, blank: str | None, *, is_alone: bool
) -> Block:
    """Read a table. `title` names its survey or its species, if the table itself doesn't."""
    table = Table(sheet, expect=(*PATCH_NAMES, *_SURVEY, *_SPECIES, *_PRESENCE))
    return _Layout(table, title, given, blank, is_alone).read()


class _Layout:
    def __init__(
        self, table: Table, title: str, given: Columns, blank: str | None, is_alone: bool
    ) -> None:
        self.table, self.title, self.given, self.blank = table, title, given, blank
        self.name, self.is_alone = table.sheet.name, is_alone
        self._drop_footnotes()
        self.keys = [cells.header_key(column) for column in table.columns]
        self.survey = table.find(_SURVEY, given.survey)
        is_wide = sum(map(tells_time, table.columns)) > 1
        is_named = not is_alone and (tells_order(title) or is_span(title))
        if given.survey is None and (is_named or (is_wide and table.find(_PRESENCE) is None)):
            self.survey = None  # such a column dates the visits, or the digging of the pond
        self.species = table.find(_SPECIES, given.species)
        self.presence = table.find(_PRESENCE, given.presence)
        self.traits = [table.require((), trait, "trait_columns") for trait in given.traits]
        if self.presence is None and (self.survey is not None or self.species is not None):
            vague = [key for key in _VAGUE_PRESENCE if key != "y" or "x" not in self.keys]
            self.presence = table.find(vague)
        self.position = self._position()
        self.site = self._site()
        taken = {self.site, self.survey, self.species, self.presence, *self.position.values()}
        self.rest = [
            i
            for i, header in enumerate(table.columns)
            if header and i not in {*taken, *self.traits}
        ]
        self._drop_totals()

    def read(self) -> Block:
        table = self.table
        if self.survey is None and (dated := self._dated_columns()):
            surveys = _across([table.columns[i] for i in dated])
            species = _across([self.title]) if self.species is None else self._down(self.species)
            return self._block(dated, surveys, species, "a column for each survey")
        if self.survey is None and self.is_alone:
            raise InputError(
                f"{self.name} seems to hold one survey: it has no column such as year or date, and "
                f"no headers that are years or dates; it has {listing(table.columns)}. Name that "
                "column with the survey_column option, or give a file for each survey."
            )
        surveys = _across([self.title]) if self.survey is None else self._down(self.survey)
        if self.site is None and self.species is not None and self.survey is None:
            return self._with_sites_across(surveys)
        if self.site is None and (self.survey is not None or self.presence is not None):
            table.require(("site", *PATCH_NAMES), None, "site_column")
        self._warn_of_other_times()
        if self.species is None and self.presence is None:
            columns = self._species_columns()
            species = _across([table.columns[i] for i in columns])
            return self._block(columns, surveys, species, "a column for each species")
        if self.presence is None:
            self._refuse_unnamed_presence()
        if self.species is not None:
            species = _down(table.text(self.species))
        else:
            species = _across([self._only_species()])
        return self._block([] if self.presence is None else [self.presence], surveys, species, "")

    def _block(
        self, columns: list[int], surveys: np.ndarray, species: np.ndarray, form: str
    ) -> Block:
        table = self.table
        numbers = [str(row + 1) for row in range(len(table))]
        sites = numbers if self.site is None else table.names(self.site, "site")
        if columns:
            states = read_presence(table, columns, self.blank)
        else:
            states = np.full((len(table), 1), PRESENT, np.int8)
        if not form:
            nameless = np.broadcast_to(species, states.shape)[:, 0] == ""
            for row in np.flatnonzero(nameless & (states[:, 0] == PRESENT) & bool(columns))[:1]:
                raise InputError(f"{table.where(row)}: the species has no name.")
        roles = {"sites": self.site, "surveys": self.survey, "species": self.species}
        roles["presence"] = None if form else self.presence
        read = [f"{role} from {table.columns[i]!r}" for role, i in roles.items() if i is not None]
        summary = ", ".join([form or "a row for each record", *read])
        header = None if self.site is None else table.columns[self.site]
        traits = self._site_traits(sites, set(columns))
        return Block(
            self.name, states, _down(sites), surveys, species, header, traits, not form, summary
        )

    def _with_sites_across(self, surveys: np.ndarray) -> Block:
        assert self.species is not None
        columns = [i for i in self.rest if self.keys[i] not in _TOTALS]
        if not columns:
            self.table.require(("site", *PATCH_NAMES), None, "site_column")
        sites = _across([self.table.columns[i] for i in columns])
        states, species = read_presence(self.table, columns, self.blank), self._down(self.species)
        form = "a row for each species and a column for each site"
        return Block(self.name, states, sites, surveys, species, "", pd.DataFrame(), False, form)

    def _down(self, column: int) -> np.ndarray:
        what = "survey" if column == self.survey else "species"
        names = self.table.names(column, what)
        for row in (
            i for i, name in enumerate(names) if what == "survey" and cells.is_missing(name)
        ):
            raise InputError(f"{self.table.where(row)}: the time of the survey is missing.")
        return _down(names)

    def _position(self) -> dict[str, int]:
        try:
            found = position_columns(self.table, self.given.position)
        except InputError:
            if any(self.given.position.values()):
                raise
            return {}  # half a position, as where y stands for presence
        return found

    def _site(self) -> int | None:
        table = self.table
        column = table.find(_SITE, self.given.site)
        taken = (self.survey, self.species, self.presence, *self.position.values(), *self.traits)
        if column is not None or 0 in taken:
            return column
        if not table.columns[0]:
            return 0
        first = table.text(0)
        counts_up = len(first) > 2 and first == [str(row + 1) for row in range(len(first))]
        is_text = sum(mark(cell) is None for cell in first) > len(first) / 2
        is_distinct = len(set(first)) == len(first) > 5 or counts_up
        is_record = tells_time(table.columns[0]) or tells_order(table.columns[0])
        if is_text or (not is_record and (is_distinct or self.survey is not None)):
            warn(f"{self.name}: the column {table.columns[0]!r} is taken to name the sites.")
            return 0
        return None

    def _drop_footnotes(self) -> None:
        """Leave out last lines of one cell, if all lines above them have several."""
        table = self.table
        is_short = [table.sheet.lengths[row] == 1 for row in table.rows]
        if any(is_short) and (first := is_short.index(True)) and all(is_short[first:]):
            warn(f"{table.where(first)}: the rest is taken for a note, and left out.")
            del table.rows[first:]

    def _drop_totals(self) -> None:
        table, column = self.table, self.site if self.site is not None else self.species
        if column is not None and len(table) > 1:
            last = table.sheet.rows[table.rows[-1]]
            if cells.header_key(last[column] or last[0]) in _TOTALS:
                warn(f"{table.where(-1)}: this row is taken for a total, and left out.")
                table.rows.pop()

    def _dated_columns(self) -> list[int]:
        """The columns of a table with one for each survey; else none."""
        headers = self.table.columns
        dated = [i for i in self.rest if tells_time(headers[i])]
        if len(dated) < 2 and self.is_alone:
            dated = [i for i in self.rest if tells_order(headers[i])]
            site = "" if self.site is None else self.keys[self.site]
            if dated and (self.site is None or (site and site not in PATCH_NAMES)):
                bare = [headers[i] for i in dated if headers[i].isdigit()]
                if self.given.site is None and bare != [str(i + 1) for i in range(len(bare))]:
                    raise InputError(f"{self.name} has no header. Add one such as: site,2019,2020")
        if len(dated) < 2:
            return []
        others = [i for i in self.rest if i not in dated and self.keys[i] not in _TOTALS]
        if odd := [headers[i] for i in others if re.search(r"\d.*\d", headers[i])]:
            warn(f"{self.name}: {listing(odd)} can't be read as a time, and is taken for a trait.")
        return dated

    def _species_columns(self) -> list[int]:
        table = self.table
        columns: list[int] = []
        others: list[int] = []
        for i in self.rest:
            if self.keys[i] in (*_VISIT, *_SURVEY, *PATCH_NAMES):
                continue
            written = [cell for cell in table.text(i) if not cells.is_missing(cell)]
            known = {cell: mark(cell) is not None for cell in set(written)}
            is_record = 2 * sum(map(known.__getitem__, written)) >= len(written)
            is_other = self.keys[i] in (*_TRAITS, *_TOTALS) or not is_record
            (others if is_other else columns).append(i)
        fractional = [
            i for i in columns if any(re.search(r"[.,]0*[1-9]", c) for c in table.text(i))
        ]
        if 2 * len(fractional) < len(columns):  # or else all are densities
            columns, others = [i for i in columns if i not in fractional], others + fractional
        if not columns:
            raise InputError(
                f"{self.name} has no column of species or of presence; it has "
                f"{listing(table.columns)}. Name them with species_column and presence_column."
            )
        if others:
            warn(
                f"{self.name}: {listing(table.columns[i] for i in others)} is taken to describe "
                "the sites, and not as a species. The trait_columns option confirms that."
            )
        return columns

    def _only_species(self) -> str:
        """The name of the species in a long table without a column for it."""
        table = self.table
        header = table.columns[self.presence or 0]
        others = [table.columns[i] for i in self.rest if self._may_be_presence(i)]
        if others and self.given.presence is None:
            warn(
                f"{self.name}: presence is read from {header!r} alone, and not from "
                f"{listing(others)}. If those are species, remove or rename {header!r}."
            )
        is_plain = cells.header_key(header) in (*_PRESENCE, *_VAGUE_PRESENCE)
        is_of_survey = not self.is_alone and (self.survey is None or tells_time(self.title))
        return self.title if is_plain and not is_of_survey else header

    def _may_be_presence(self, column: int) -> bool:
        marks = set(map(mark, set(self.table.text(column))))
        is_known = self.keys[column] in (*_VISIT, *_SURVEY, *_TRAITS)
        return not is_known and None not in marks and ABSENT in marks

    def _refuse_unnamed_presence(self) -> None:
        """A list of sightings has no column of presence, but none may be overlooked either."""
        for i in filter(self._may_be_presence, self.rest):
            raise InputError(
                f"{self.name} has no column called present or count. If {self.table.columns[i]!r} "
                "is that, name it with the presence_column option; if not, with trait_columns."
            )

    def _warn_of_other_times(self) -> None:
        rivals = ("period", "primaryperiod", "survey", "census", "season", "session", "month")
        if self.survey is not None and self.given.survey is None:
            chosen = self.table.text(self.survey)
            for i in (i for i in self.rest if self.keys[i] in rivals):
                if len(set(zip(chosen, self.table.text(i), strict=True))) > len(set(chosen)):
                    warn(
                        f"{self.name}: each {self.table.columns[self.survey]!r} is one survey, and "
                        f"{self.table.columns[i]!r} only marks its visits. The survey_column "
                        "option chooses otherwise."
                    )

    def _site_traits(self, sites: list[str], used: set[int]) -> pd.DataFrame:
        """The other columns that say one thing about each site."""
        table, traits = self.table, {}
        wanted = {**{table.columns[i]: i for i in self.traits}, **self.position}
        unused = (i for i in self.rest if i not in used and self.keys[i] not in _VISIT)
        for name, i in ({table.columns[i]: i for i in unused} | wanted).items():
            pairs = {pair for pair in zip(sites, table.text(i), strict=True) if pair[1]}
            if len(pairs) == len({site for site, _ in pairs}):
                values = table.numbers(i) if name in self.position else table.values(i)
                traits[name] = values
            elif name in wanted:
                warn(f"{self.name}: {table.columns[i]!r} varies within a site, so it is left out.")
        return pd.DataFrame(traits, sites).groupby(level=0, sort=False).first()


def _down(labels: Sequence[str]) -> np.ndarray:
    return np.array(labels, object)[:, None]


def _across(labels: Sequence[str]) -> np.ndarray:
    return np.array(labels, object)[None, :]
