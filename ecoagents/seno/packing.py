"""Webs, links between patches and rates, in the arrays that the kernel reads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ecoagents._ext.alias import alias_tables
from ecoagents._ext.occupancy import Code
from ecoagents._ext.support import Support
from ecoagents.data import limits
from ecoagents.data.checks import Flags, Floats, Integers
from ecoagents.data.errors import listing, warn
from ecoagents.data.food_web import FoodWeb
from ecoagents.data.needs import Needs, group_rates


def to_bits(flags: Flags) -> Integers:
    """Rows of truth values as rows of bits, in an even number of 64-bit words."""
    packed = np.zeros((len(flags), (flags.shape[1] + 127) // 128 * 16), dtype=np.uint8)
    packed[:, : (flags.shape[1] + 7) // 8] = np.packbits(flags, axis=1, bitorder="little")
    return packed.view(np.uint64)


def to_flags(bits: Integers, size: int) -> Flags:
    """The inverse of `to_bits`, for rows of `size` values."""
    return np.unpackbits(bits.view(np.uint8), axis=-1, count=size, bitorder="little").view(bool)


def pruned(support: Support, communities: Flags) -> Flags:
    """Each row without the species that can't stay in it."""
    bits = to_bits(communities)
    support.prune_all(bits)
    return to_flags(bits, support.n_species)


def group_matrix(web: FoodWeb, needs: Needs) -> Flags:
    """For each species, the members of its group, itself included."""
    groups = np.identity(len(web), dtype=bool)
    for group in needs.groups:
        members = [web.arrays.index[name] for name in group]
        groups[np.ix_(members, members)] = True
    return groups


def pack_support(web: FoodWeb, needs: Needs) -> Support:
    """What each species depends on."""
    size = len(web)
    diet = np.zeros((size, size), dtype=bool)
    diet[tuple(web.arrays.feeding.T)] = True
    _, loop = csgraph.connected_components(sparse.csr_matrix(diet), connection="strong")
    is_extended = bool(needs.food or needs.habitat or needs.groups)
    rows: list[Flags] = []
    starts, is_food = [0], []
    for s, name in enumerate(web.species if is_extended else ()):
        food = [np.isin(web.species, need) for need in needs.food.get(name, ())]
        food = food or ([] if web.arrays.is_basal[s] else [diet[s]])
        habitat = [np.isin(web.species, need) for need in needs.habitat.get(name, ())]
        rows += food + habitat
        is_food += [True] * len(food) + [False] * len(habitat)
        starts.append(len(rows))
    return Support(
        to_bits(diet),
        to_bits(diet & (loop[:, None] != loop)),
        to_bits(diet.T),
        to_bits(group_matrix(web, needs)),
        to_bits(np.array(rows, dtype=bool).reshape(-1, size)),
        np.array(starts, dtype=np.int32),
        np.array(is_food, dtype=np.uint8),
        is_extended,
    )


@dataclass(frozen=True)
class PackedLinks:
    """The links into each patch, for each layer of weights. A row is one patch in one layer."""

    layers: Integers  # of each species
    starts: Integers
    origins: Integers
    weights: Floats
    tables: Floats  # for drawing an origin
    inflow: Floats  # the sum of each row


def pack_links(layers: Sequence[sparse.csr_array], layer_of: Integers) -> PackedLinks:
    """From origin × destination matrices, and the one that each species uses."""
    count = sum(layer.nnz for layer in layers)
    limits.check_limit(count, limits.PAIRS, "links between patches", "Use fewer kernels.")
    inward = sparse.vstack([layer.T.tocsr() for layer in layers], format="csr")
    starts, origins = inward.indptr.astype(np.int64), inward.indices.astype(np.int32, copy=False)
    tables, inflow = alias_tables(inward.data[None], starts, origins)
    return PackedLinks(
        layer_of.astype(np.int64), starts, origins, inward.data, tables[0], inflow[0]
    )


def no_links(species: int, patches: int) -> PackedLinks:
    """For patches between which nothing moves."""
    return PackedLinks(
        np.zeros(species, dtype=np.int64),
        np.zeros(patches + 1, dtype=np.int64),
        np.zeros(0, dtype=np.int32),
        np.zeros(0),
        np.zeros((1, 2)),
        np.zeros(patches),
    )


@dataclass(frozen=True)
class ByPatch:
    """A row of values for each patch, where patches of one kind share a row."""

    rows: Floats
    kinds: Integers

    @classmethod
    def uniform(cls, row: Floats, patches: int) -> "ByPatch":
        """One row for all."""
        return cls(np.asarray(row, dtype=float)[None], np.zeros(patches, dtype=np.int32))


@dataclass(frozen=True)
class AskedRates:
    """The rates that the agents have declared."""

    colonization: ByPatch
    extinction: ByPatch
    pairs: Integers  # rows of (actor, victim)
    effects: ByPatch
    dispersal: Floats


@dataclass(frozen=True)
class PackedRates:
    """The rates of each kind of patch. Effects are sorted by victim."""

    kinds: Integers
    rates: Floats  # kind × species × (mainland, dispersal, extinction, harm)
    rescue: Floats
    effect_kinds: Integers
    effects: Floats
    effect_tables: Floats
    effect_starts: Integers
    effect_codes: Integers
    enemies_differ: Integers  # 0 for a species whose first table of effects serves every patch


def pack_rates(
    web: FoodWeb,
    needs: Needs,
    asked: AskedRates,
    mainland: ByPatch,
    suitability: ByPatch,
    rescue: float,
) -> PackedRates:
    """Everything that the kernel needs to know of the rates."""
    size = len(web)
    actors, victims = asked.pairs.astype(np.int64).T
    is_link = np.isin(actors * size + victims, web.arrays.feeding @ np.array([size, 1]))
    spared = is_link & np.isin(victims, [web.arrays.index[name] for name in needs.subsidies])
    kept = np.flatnonzero(asked.effects.rows.any(axis=0) & ~spared)
    kept = kept[np.lexsort((actors[kept], victims[kept]))]
    effects = np.ascontiguousarray(asked.effects.rows[:, kept])
    starts = np.searchsorted(victims[kept], np.arange(size + 1)).astype(np.int64)
    codes = (int(Code.EFFECT) + 2 * actors[kept] + ~is_link[kept]).astype(np.int32)
    tables, harm = alias_tables(effects, starts, codes)

    parts = asked.colonization, asked.extinction, asked.effects, mainland, suitability
    first, kinds = _common_kinds(parts)
    colonization, extinction, supply, suited = (
        part.rows[part.kinds[first]]
        for part in (asked.colonization, asked.extinction, mainland, suitability)
    )
    dispersal = asked.dispersal.copy()
    for group, own_rate in group_rates(needs).items():
        # The first member arrives for all of them.
        members = [web.arrays.index[name] for name in group]
        lowest = colonization[:, members].min(axis=1), dispersal[members].min()
        stuck = ["disperse"] * bool(dispersal[members].any() and not lowest[1])
        if own_rate is None and colonization[:, members].any() and not lowest[0].any():
            stuck.append("colonize")
        if stuck:
            warn(
                f"The group {listing(group)} can't {' or '.join(stuck)}, as it has the lowest of "
                "its members' rates, which is 0. Give every member the rate of the stage that "
                "moves."
            )
        colonization[:, members], dispersal[members] = 0, 0
        colonization[:, members[0]] = lowest[0] if own_rate is None else own_rate
        dispersal[members[0]] = lowest[1]
        suited[:, members] = suited[:, members].min(axis=1, keepdims=True)
    columns = supply * colonization * suited, dispersal * suited, extinction
    rates = np.stack([*columns, harm[asked.effects.kinds[first]]], axis=2)
    effect_kinds = asked.effects.kinds.astype(np.int32)
    differ = _enemies_differ(effects, harm, victims[kept])
    return PackedRates(
        kinds, rates, rescue * asked.dispersal, effect_kinds, effects, tables, starts, codes, differ
    )


def _enemies_differ(effects: Floats, harm: Floats, victims: Integers) -> Integers:
    """For each species, whether its enemies' shares of the harm to it differ between patches.

    Area mostly scales all of them alike. One table then does, and it stays in the cache.
    """
    differ = np.zeros(harm.shape[1], dtype=np.uint8)
    with np.errstate(all="ignore"):
        first = effects[0] / harm[0, victims]
        for rows in (slice(i, i + 1024) for i in range(1, len(effects), 1024)):
            alike = np.abs(effects[rows] / harm[rows][:, victims] - first) <= 1e-13 * first
            differ[victims[~alike.all(axis=0)]] = 1
    return differ


def _common_kinds(parts: Sequence[ByPatch]) -> tuple[Integers, Integers]:
    """One patch of each kind, and each patch's kind, where a kind agrees in all the parts."""
    varying = [part.kinds for part in parts if len(part.rows) > 1]
    if not varying:
        return np.zeros(1, dtype=int), np.zeros(len(parts[0].kinds), dtype=np.int32)
    _, first, kinds = np.unique(
        np.column_stack(varying), axis=0, return_index=True, return_inverse=True
    )
    return first, kinds.ravel().astype(np.int32)
