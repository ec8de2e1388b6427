"""Groups of species: what their names mean, selecting by them, and lumping a web into them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ecoagents.data import checks
from ecoagents.data.checks import Flags
from ecoagents.data.errors import InputError, listing, unknown, warn
from ecoagents.data.food_web import FoodWeb, Link
from ecoagents.io.cells import header_key

Grouping: TypeAlias = str | Mapping[str, Any] | pd.Series

_WORDS = {
    "plant": "plant producer primaryproducer autotroph alga algae phytoplankton macrophyte grass",
    "fungus": "fungus fungi",
    "detritus": "detritus sediment litter",
    "invertebrate": "invertebrate invert insect arthropod spider mollusc crustacean zooplankton",
    "vertebrate": "vertebrate vertendo vertecto bird reptile mammal amphibian fish fishes",
}
_KINDS = {
    word + ending: kind
    for kind, words in _WORDS.items()
    for word in words.split()
    for ending in ("", "s")
}
_NEEDS_NO_FOOD = ("plant", "fungus", "detritus")


def groups_of(web: FoodWeb) -> list[str | None]:
    """Each species' trait ``group``, or None where it has none."""
    return (
        _spelt_alike(_labels(web.arrays.traits["group"]))
        if "group" in web.arrays.traits
        else [None] * len(web)
    )


def kinds_of(web: FoodWeb) -> list[str | None]:
    """The kind of organism that each species' group names, or None if that isn't known."""
    return [_KINDS.get(header_key(group or "")) for group in groups_of(web)]


def select(web: FoodWeb, keys: Iterable[Any], where: str) -> list[tuple[Any, Flags]]:
    """Each named group or species with its members. Groups come first, for species to override."""
    groups = np.array(groups_of(web), dtype=object)
    group_keys = np.array([group and _key(group) for group in groups], dtype=object)
    whole, single = [], []
    for key in keys:
        name = checks.name(key, "species or group")
        members = group_keys == _key(name)
        if name in web.arrays.index:
            alone = np.arange(len(web)) == web.arrays.index[name]
            if ((groups == name) & ~alone).any():
                warn(f"{name!r} in {where} is both a species and a group. The species is taken.")
            single.append((key, alone))
        elif members.any():
            whole.append((key, members))
        else:
            known = [*dict.fromkeys(filter(None, groups)), *web.species]
            raise unknown("species or group", name, known, where)
    return whole + single


def as_dict(values: Mapping[Any, Any] | pd.Series) -> dict[Any, Any]:
    """Values by name. A series may hold a name twice, which is refused."""
    checks.names(values.keys(), "species or group")
    return dict(values.items())


def doubtful_producers(web: FoodWeb, producers: Iterable[str]) -> tuple[str, ...]:
    """The basal species that nothing but their lack of listed food marks as producers."""
    kinds = (
        kind or _KINDS.get(header_key(name))
        for kind, name in zip(kinds_of(web), web.species, strict=True)
    )
    known = np.array([kind in _NEEDS_NO_FOOD for kind in kinds])
    for name, members in select(web, checks.names(producers, "producer"), "producers"):
        if not (members & web.arrays.is_basal).any():
            raise InputError(
                f"{name!r} has food in the web, so it is no producer. Check the links."
            )
        known |= members
    return web.arrays.where(web.arrays.is_basal & ~known)


def lump_web(web: FoodWeb, *, by: Grouping = "group") -> FoodWeb:
    """A web with one node for each group, which eats whatever any of its members eats.

    Links within a group become a self-link, and link weights are summed. A group's ``mass`` and
    ``life_span`` are the geometric means of its members'. A species without a group stays alone.

    Args:
        by: The name of a trait, or a mapping from species to groups.

    >>> web = FoodWeb([("hare", "grass"), ("vole", "grass")])
    >>> lump_web(web, by={"grass": "plant", "hare": "grazer", "vole": "grazer"}).links
    (('grazer', 'plant'),)
    """
    return lumped(web, membership(web, by))


def membership(web: FoodWeb, by: Grouping) -> pd.Series:
    """The node of the lumped web that each species goes into."""
    checks.instance(web, FoodWeb, "web")
    if isinstance(by, str):
        if by not in web.arrays.traits:
            error = unknown("trait", by, map(str, web.arrays.traits.columns), "the web")
            raise InputError(f"{error} Lumping needs a trait that puts the species in groups.")
        labels = _spelt_alike(_labels(web.arrays.traits[by]))
    elif isinstance(by, Mapping | pd.Series):
        given = {web.arrays.position(name, "by"): group for name, group in as_dict(by).items()}
        labels = _labels(given.get(position) for position in range(len(web)))
    else:
        raise InputError(f"by must be a trait's name, or map species to groups; got {by!r}.")
    if alone := [name for name, label in zip(web.species, labels, strict=True) if label is None]:
        if len(alone) == len(web):
            raise InputError("No species has a group, so there is nothing to lump.")
        if clashes := sorted(set(alone).intersection(labels)):
            raise InputError(f"{listing(clashes)} name groups, but also species without a group.")
        warn(f"These species have no group, so each stays a node of its own: {listing(alone)}.")
    nodes = [label or name for name, label in zip(web.species, labels, strict=True)]
    return pd.Series(nodes, index=web.arrays.labels, name="group")


def lumped(web: FoodWeb, nodes: pd.Series) -> FoodWeb:
    """The web whose species are the distinct `nodes`."""
    node = nodes.to_dict()
    sums: dict[Link, float] = {}
    for (consumer, resource), weight in (web.weights or dict.fromkeys(web.links, 1.0)).items():
        link = node[consumer], node[resource]
        sums[link] = sums.get(link, 0.0) + weight
    groups = pd.Series(groups_of(web), nodes.index).groupby(nodes, sort=False)
    traits = groups.first().where(groups.nunique() == 1).to_frame("group")
    traits["group"] = traits["group"].fillna(traits.index.to_series())
    for trait in ("mass", "life_span"):
        if trait in web.arrays.traits:
            logs = pd.Series(np.log(web.arrays.numbers(trait)), nodes.index)
            traits[trait] = np.exp(logs.groupby(nodes, sort=False).mean())
    return FoodWeb(
        sums,
        species=traits.index,
        traits=traits,
        weights=None if web.arrays.weights is None else sums,
        source=f"{len(web)} species lumped into {len(traits)} groups",
    )


def _key(group: str) -> str:
    if len(group) <= 2:  # a code, such as P for plants beside p for parasites
        return group
    return re.sub(r"((?<=sh)es|(?<=\w\w[^s])s)$", "", group.strip().casefold())


def _spelt_alike(labels: list[str | None]) -> list[str | None]:
    """The labels, each spelt as the first that differs from it only in case or number."""
    first: dict[str, str] = {}
    spelling = {label: first.setdefault(_key(label), label) for label in filter(None, labels)}
    for label, kept in spelling.items():
        if label != kept:
            warn(
                f"The groups {kept!r} and {label!r} differ only in case or number, and are one. To "
                "keep them apart, rename one."
            )
    return [label and spelling[label] for label in labels]


def _labels(values: Iterable[Any]) -> list[str | None]:
    return [
        None if pd.isna(value) or not str(value).strip() else checks.name(value, "group")
        for value in values
    ]
