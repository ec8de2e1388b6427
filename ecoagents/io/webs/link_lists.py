"""Webs with one link to a row."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ecoagents.data.errors import InputError, listing, unknown, warn
from ecoagents.io import cells
from ecoagents.io.sheets import Sheet
from ecoagents.io.tables import Table, find_header
from ecoagents.io.webs.draft import CONSUMER, RESOURCE, Draft

_SOURCE = ("source", "from", "species1", "node1", "speciesa", "v1", "x1", "donor", "sourcename")
_TARGET = ("target", "to", "species2", "node2", "speciesb", "v2", "x2", "recipient", "targetname")
_WEIGHT = (
    *("weight", "dietfraction", "strength", "interactionstrength", "linkstrength", "linkweight"),
    *("flow", "flux", "proportion", "fraction", "dietshare", "share", "value", "link", "v3"),
)
_WEB = ("foodwebname", "foodweb", "webname", "web", "network", "networkname", "webid")
_KIND = ("interactiontype", "linktype", "type", "interaction")
_NOT_FEEDING = ("mutual", "compet", "pollinat", "facilitat", "nontrophic", "commensal")
_MASS = ("massmeang", "massmean", "bodymass", "mass", "massg", "bodysize")
_OF_CONSUMER, _OF_RESOURCE = (
    ("con", "c", "consumer", "predator", "pred"),
    (*("res", "r", "resource", "prey"),),
)
HEADERS = (*CONSUMER, *RESOURCE, *_SOURCE, *_TARGET)


@dataclass(frozen=True)
class Columns:
    """What the user says of a link list."""

    consumer: str | None = None
    resource: str | None = None
    weights: str | bool = True
    web: str | None = None

    @property
    def are_named(self) -> bool:
        """Whether anything is said that only a link list could have."""
        return any(isinstance(given, str) for given in vars(self).values())


def has_link_headers(sheet: Sheet) -> bool:
    """Whether a header names both ends of a link."""
    keys = set(map(cells.header_key, sheet.rows[find_header(sheet, HEADERS)]))
    ends = ((CONSUMER, RESOURCE), (_SOURCE, _TARGET))
    return any(keys.intersection(one) and keys.intersection(other) for one, other in ends)


def read_link_list(sheet: Sheet, given: Columns, *, is_network3d: bool = False) -> Draft:
    """A link list, under any of the usual headers or none."""
    if len(sheet.rows[0]) < 2:
        raise InputError(
            f"{sheet.name} has one column, but a link needs a consumer and a resource. If its "
            "cells weren't told apart, set the separator option."
        )
    table, ends, draft = _layout(sheet, given, is_network3d)
    _choose_web(table, given.web)
    first, second = table.text(ends[0]), table.text(ends[1])
    if is_network3d and not any(table.columns) and len(table.columns) == 3:
        return _from_ranges(table, draft)
    strengths = _weights(table, given.weights, ends)
    kept = []
    for row, pair in enumerate(zip(first, second, strict=True)):
        if not any(pair):
            raise InputError(f"{table.where(row)}: the row names no species.")
        draft.add(*filter(None, pair))  # a row may name just one
        if all(pair) and (strengths is None or strengths[row] != 0):
            draft.pairs.append(pair)
            kept.append(row)
    if strengths is not None and given.weights is not False:
        if (blank := np.isnan(strengths[kept])).any():
            warn(f"{sheet.name}: {blank.sum():,} links have no weight, so none is used.")
        else:
            draft.weights = strengths[kept].tolist()
    if draft.basis == "headers":
        named = (first, second) if draft.consumer_end == 0 else (second, first)
        _read_masses(table, draft, *named)
    _warn_of_doubts(table, draft)
    return draft


def _layout(sheet: Sheet, given: Columns, is_network3d: bool) -> tuple[Table, list[int], Draft]:
    form = f"a link list, {sheet.form}"
    named = [cells.header_key(name) for name in (given.consumer, given.resource) if name]
    if named or has_link_headers(sheet):
        table = Table(sheet, expect=named or HEADERS)
        eater, food = table.find(CONSUMER, given.consumer), table.find(RESOURCE, given.resource)
        if named or (eater is not None and food is not None):
            eater = table.require(CONSUMER, given.consumer, "consumer_column")
            food = table.require(RESOURCE, given.resource, "resource_column")
            if eater == food:
                raise InputError("The consumers and the resources need a column each.")
            form += f", consumers under {table.columns[eater]!r}"
            return (
                table,
                sorted([eater, food]),
                Draft(sheet.name, form, int(eater > food), "headers"),
            )
        source, target = (table.require(end, None, "consumer_column") for end in (_SOURCE, _TARGET))
        return (
            table,
            sorted([source, target]),
            Draft(sheet.name, form, int(target > source), "guess"),
        )
    table = Table(sheet, header=False)
    top = sheet.rows[table.rows[0]]
    width = max(sum(map(bool, sheet.rows[row])) for row in table.rows)
    above_numbers = any(
        cell and not cells.is_number(cell) and below and all(map(cells.is_number, below))
        for column, cell in enumerate(top)
        for below in [list(filter(None, table.text(column)[1:]))]
    )
    keys = [cells.header_key(cell) for cell in top]
    half_known = {*CONSUMER[:2], *RESOURCE[:2]}.intersection(keys)
    if width > 3 or half_known or (above_numbers and len(table) > 2):
        raise InputError(
            f"{sheet.name} is neither a matrix nor a link list with known headers; its first row "
            f"has {listing(filter(None, top))}. Call two columns consumer and resource, or name "
            "them with the consumer_column and resource_column options."
        )
    if is_network3d:
        return table, [0, 1], Draft(sheet.name, "a Network3D link list", 0, "convention")
    return table, [0, 1], Draft(sheet.name, f"{form}, without a header", 0, "guess")


def _choose_web(table: Table, chosen: str | None) -> None:
    column = table.find(_WEB)
    if column is None:
        if chosen is not None:
            raise InputError(f"{table.sheet.name} has no column that names webs: leave web out.")
        return
    titles = table.text(column)
    webs = list(dict.fromkeys(titles))
    if chosen is None and len(webs) > 1:
        raise InputError(
            f"{table.sheet.name} holds {len(webs)} webs: {listing(webs, 20)}. "
            "Choose one with the web option."
        )
    if chosen is not None:
        wanted = [title.casefold() == str(chosen).casefold() for title in titles]
        if not any(wanted):
            raise unknown("web", chosen, webs, table.sheet.name)
        table.rows = [row for row, keep in zip(table.rows, wanted, strict=True) if keep]


def _weights(table: Table, given: str | bool, ends: list[int]) -> np.ndarray | None:
    """The column of weights. Even if they are unwanted, a 0 there says that there is no link."""
    if any(table.columns):
        column = table.find(_WEIGHT, given if isinstance(given, str) else None)
        words = {
            c for c in ([] if column is None else table.text(column)) if not cells.is_missing(c)
        }
        if column in ends or not (isinstance(given, str) or any(map(cells.is_number, words))):
            column = None
    else:
        column = 2 if len(table.columns) > 2 else None
    if column is None:
        return None
    values = table.sheet.numbers(table.rows, [column], "the weight of a link")[:, 0]
    values[values == -999] = np.nan
    for row in np.flatnonzero((values < 0) | np.isinf(values))[:1]:
        if given is not False:
            raise InputError(f"{table.where(row)}: a weight can't be {values[row]:g}.")
    if zeros := int((values == 0).sum()):
        warn(f"{table.sheet.name}: {zeros:,} rows have a weight of 0, and are taken as no link.")
    return values


def _from_ranges(table: Table, draft: Draft) -> Draft:
    """Network3D's three columns: a consumer, and the first and last of a range of resources."""
    warn(f"{draft.name}: a third column is read as the end of a range of resources.")
    for row, (eater, low, high) in enumerate(table.sheet.numbers(table.rows, [0, 1, 2], "an id")):
        high = low if np.isnan(high) else high
        if not all(end.is_integer() for end in (eater, low, high)) or high < low:
            raise InputError(f"{table.where(row)}: this is no consumer with a range of resources.")
        for food in range(int(low), int(high) + 1):
            draft.add(str(int(eater)), str(food))
            draft.pairs.append((str(int(eater)), str(food)))
    return draft


def _read_masses(table: Table, draft: Draft, consumers: list[str], resources: list[str]) -> None:
    """Masses that stand on the links. A species with several gets their geometric mean."""
    logs = defaultdict(list)
    for owners, names in ((_OF_CONSUMER, consumers), (_OF_RESOURCE, resources)):
        column = table.find([owner + mass for owner in owners for mass in _MASS])
        if column is not None:
            for name, mass in zip(names, table.numbers(column), strict=True):
                if name and 0 < mass < np.inf:  # GATEWAy writes -999 for none
                    logs[name].append(np.log(mass))
    if logs:
        means = {name: float(f"{np.exp(np.mean(values)):.12g}") for name, values in logs.items()}
        draft.traits["mass"] = means


def _warn_of_doubts(table: Table, draft: Draft) -> None:
    if not any(table.columns) and len(draft.pairs) > 2:
        top, rest = draft.pairs[0], {name for pair in draft.pairs[1:] for name in pair}
        if rest.isdisjoint(top):
            warn(
                f"{draft.name}: the first row, {listing(top)}, is read as a link. If it is a "
                "header, name its columns with the consumer_column and resource_column options."
            )
    for word in {"NA", "N/A", "None", "none", "-", "NaN", "nan", "NULL"} & draft.species.keys():
        for end in (0, 1):
            others = {pair[1 - end] for pair in draft.pairs if pair[end] == word}
            elsewhere = {pair[1 - end] for pair in draft.pairs if pair[end] != word}
            if (
                len(others) > 1 + (end == draft.consumer_end)
                and not others & elsewhere
                and word not in elsewhere
            ):
                warn(
                    f"{draft.name}: {word!r} is read as a species. For none, leave the cell empty."
                )
    keys = [cells.header_key(column) for column in table.columns]
    for column in (i for i, key in enumerate(keys) if key in _KIND):
        kinds = dict.fromkeys(table.text(column))
        if other := [k for k in kinds if any(w in cells.header_key(k) for w in _NOT_FEEDING)]:
            warn(f"{draft.name}: links of the kinds {listing(other)} are read as feeding too.")
