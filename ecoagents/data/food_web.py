"""Who eats whom."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from ecoagents.data import checks, limits
from ecoagents.data.checks import Flags, Floats, Integers
from ecoagents.data.errors import InputError, listing, unknown, warn
from ecoagents.data.provenance import fingerprint

if TYPE_CHECKING:
    import networkx as nx

Link = tuple[str, str]
Traits: TypeAlias = pd.DataFrame | Mapping[str, Any]

EDGES = "resource to consumer"  # how a graph says which way it runs


class FoodWeb:
    """An immutable food web. Links are always ``(consumer, resource)``.

    A species is *basal* if it eats no other species, and *unrooted* if no chain of resources leads
    from it down to a basal one. Names are text.

    Args:
        links: Pairs ``(consumer, resource)``. A pair that is given twice counts once.
        species: All the species, in the order wanted. Left out, they are taken from the links.
        traits: A table indexed by species, or a mapping from each trait to its values by species.
            The traits ``mass``, ``niche``, ``group`` and ``life_span`` have a meaning to models.
        weights: A positive number for each link, such as a diet share or a flow.
        source: How the web was read or made, for summaries.

    >>> web = FoodWeb.from_links([("hare", "grass"), ("fox", "hare")])
    >>> web.basal, web.trophic_levels()["fox"].item()
    (('grass',), 3.0)
    """

    def __init__(
        self,
        links: Iterable[tuple[Any, Any]],
        *,
        species: Iterable[Any] | None = None,
        traits: Traits | None = None,
        weights: Mapping[Link, float] | None = None,
        source: str = "",
    ) -> None:
        self._links = tuple(dict.fromkeys(map(_link, checks.repeatable(links))))
        named = dict.fromkeys(end for link in self._links for end in link[::-1])
        self._species = tuple(named) if species is None else checks.names(species, "species")
        if not self._species:
            raise InputError("A food web needs at least one species: give links, or species=.")
        limits.check_species(len(self._species))
        self._index = {name: i for i, name in enumerate(self._species)}
        for name in named:
            if name not in self._index:
                raise unknown("species", name, self._species, "the links")
        ends = [self._index[end] for link in self._links for end in link]
        self._ends = np.array(ends, dtype=np.int32).reshape(-1, 2)
        self._traits = _trait_table(traits, self._species)
        self._weights = None if weights is None else _link_weights(weights, self._links)
        self._source = source
        self._warn_of_oddities()

    @classmethod
    def from_links(
        cls,
        links: Iterable[tuple[Any, Any]],
        *,
        species: Iterable[Any] | None = None,
        traits: Traits | None = None,
        weights: Mapping[Link, float] | None = None,
    ) -> Self:
        """A web from pairs ``(consumer, resource)``. The options are those of the class."""
        return cls(links, species=species, traits=traits, weights=weights)

    @classmethod
    def from_matrix(
        cls,
        matrix: Any,
        *,
        consumers: str = "columns",
        species: Iterable[Any] | None = None,
        traits: Traits | None = None,
    ) -> Self:
        """A web from a matrix in which the `consumers` ("columns" or "rows") eat the other side.

        A DataFrame is matched by its labels, and need not be square. An array must be square, and
        its `species` are "1", "2", ... unless given. Values other than 0 and 1 become weights.
        """
        checks.choice(consumers, "consumers", ("columns", "rows"))
        limits.check_species(max(getattr(matrix, "shape", None) or (0,)))
        try:
            values = np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"The matrix must be a table of numbers alone: {error}.") from None
        if isinstance(matrix, pd.DataFrame) and species is None:
            rows = checks.names(matrix.index, "species")
            columns = checks.names(matrix.columns, "species")
        else:
            if values.ndim != 2 or values.shape[0] != values.shape[1]:
                raise InputError(f"A matrix without labels must be square; got {values.shape}.")
            if isinstance(matrix, pd.DataFrame) and not isinstance(matrix.index, pd.RangeIndex):
                raise InputError("This matrix has labels of its own: leave species= out.")
            numbered = range(1, len(values) + 1)
            given = numbered if species is None else species
            rows = columns = checks.names(given, "species", in_order=True)
            if len(rows) != len(values):
                raise InputError(f"{len(rows)} species are named for {len(values)} matrix rows.")
        for i, j in np.argwhere(~(np.isfinite(values) & (values >= 0)))[:1]:
            checks.number(values[i, j], f"The matrix at row {rows[i]!r}, column {columns[j]!r}")
        everyone = dict.fromkeys(rows + columns)
        if consumers == "columns":
            rows, columns, values = columns, rows, values.T
        found = {(rows[i], columns[j]): float(values[i, j]) for i, j in np.argwhere(values)}
        weights = found if set(found.values()) - {1.0} else None
        return cls(found, species=everyone, traits=traits, weights=weights)

    @classmethod
    def from_networkx(cls, graph: "nx.DiGraph") -> Self:
        """A web from a directed graph whose edges run from resource to consumer.

        Node attributes become traits, and the edge attribute ``weight`` the weights.
        """
        if not hasattr(graph, "is_directed") or not graph.is_directed():
            raise InputError("Give a NetworkX DiGraph, with edges from resource to consumer.")
        limits.check_species(len(graph))
        found = {(eater, food): weight for food, eater, weight in graph.edges(data="weight")}
        weights = found if any(weight is not None for weight in found.values()) else None
        traits = pd.DataFrame([data for _, data in graph.nodes(data=True)], index=list(graph))
        return cls(found, species=graph, traits=traits, weights=weights)

    @property
    def species(self) -> tuple[str, ...]:
        """The names, in the order of every table."""
        return self._species

    @property
    def links(self) -> tuple[Link, ...]:
        """The pairs ``(consumer, resource)``, self-links included."""
        return self._links

    @property
    def traits(self) -> pd.DataFrame:
        """A copy of the table of traits, indexed by species."""
        return self._traits.copy()

    @property
    def weights(self) -> dict[Link, float] | None:
        """The weight of each link, or None if the web has none."""
        if self._weights is None:
            return None
        return dict(zip(self._links, self._weights.tolist(), strict=True))

    @property
    def source(self) -> str:
        """How the web was read or made."""
        return self._source

    @property
    def connectance(self) -> float:
        """L / S², with self-links counted."""
        return len(self._links) / len(self._species) ** 2

    @property
    def basal(self) -> tuple[str, ...]:
        """The species that eat no other species."""
        return self._where(self._is_basal)

    @property
    def unrooted(self) -> tuple[str, ...]:
        """The species with no chain of resources down to a basal one. They are never present."""
        return self._where(~self._is_rooted)

    @property
    def unlinked(self) -> tuple[str, ...]:
        """The species with no link at all. They count as basal."""
        return self._where(np.bincount(self._ends.ravel(), minlength=len(self)) == 0)

    def resources(self, species: str) -> tuple[str, ...]:
        """What a species eats, itself included if it is a cannibal."""
        own = self._ends[:, 0] == self._position(species)
        return tuple(self._species[i] for i in self._ends[own, 1])

    def consumers(self, species: str) -> tuple[str, ...]:
        """What eats a species, itself included if it is a cannibal."""
        own = self._ends[:, 1] == self._position(species)
        return tuple(self._species[i] for i in self._ends[own, 0])

    def trophic_levels(
        self, *, self_links: bool = False, weights: Mapping[str, float] | None = None
    ) -> pd.Series:
        """Prey-averaged levels: 1 for a basal species, else 1 plus the mean level of its resources.

        An unrooted species has no level (NaN), and doesn't count in its consumers' means.

        Args:
            self_links: Count a cannibal among its own resources.
            weights: A weight for each species as a resource, such as its occupancy.
        """
        if not self_links and weights is None:
            levels = self._levels.copy()
        else:
            shares = checks.by_name(1.0 if weights is None else weights, self._species, "weights")
            levels = self._solve_levels(self._ends if self_links else self._feeding, shares)
        return pd.Series(levels, index=self._traits.index, name="trophic_level")

    def with_traits(self, traits: Traits) -> "FoodWeb":
        """A copy with these traits added, or put in place of those of the same name."""
        added = _trait_table(traits, self._species)
        web = object.__new__(type(self))
        vars(web).update(vars(self))
        web._traits = self._traits.drop(columns=added.columns, errors="ignore").join(added)
        for cached in ("_description", "_trait_rows"):
            vars(web).pop(cached, None)
        return web

    def to_matrix(self, *, consumers: str = "columns") -> pd.DataFrame:
        """The square matrix of weights, or of ones, in which the `consumers` eat the other side."""
        checks.choice(consumers, "consumers", ("columns", "rows"))
        values = np.zeros((len(self), len(self)), dtype=int if self._weights is None else float)
        values[self._ends[:, 0], self._ends[:, 1]] = 1 if self._weights is None else self._weights
        names = list(self._species)
        return pd.DataFrame(values if consumers == "rows" else values.T, names, names)

    def to_networkx(self) -> "nx.DiGraph":
        """A directed graph with edges from resource to consumer, and the traits on its nodes."""
        import networkx as nx

        graph = nx.DiGraph(edges=EDGES)
        graph.add_nodes_from(self._species)
        for trait, values in self._traits.items():
            nx.set_node_attributes(graph, values.dropna().to_dict(), trait)
        graph.add_edges_from((resource, consumer) for consumer, resource in self._links)
        for (consumer, resource), weight in (self.weights or {}).items():
            graph.edges[resource, consumer]["weight"] = weight
        return graph

    def __len__(self) -> int:
        return len(self._species)

    def __eq__(self, other: object) -> bool:
        """Webs are equal if they have the same species and links, in any order."""
        if not isinstance(other, FoodWeb):
            return NotImplemented
        return set(self._species) == set(other._species) and set(self._links) == set(other._links)

    def __hash__(self) -> int:
        return hash((frozenset(self._species), frozenset(self._links)))

    def __repr__(self) -> str:
        return f"<FoodWeb: {len(self)} species, {len(self._links)} links, {len(self.basal)} basal>"

    # What the models read.

    @cached_property
    def _feeding(self) -> Integers:
        """Rows of (consumer, resource) positions, without self-links."""
        return self._ends[self._ends[:, 0] != self._ends[:, 1]]

    @cached_property
    def _is_basal(self) -> Flags:
        return np.bincount(self._feeding[:, 0], minlength=len(self)) == 0

    @cached_property
    def _is_rooted(self) -> Flags:
        return rooted(self._feeding, self._is_basal)

    @cached_property
    def _levels(self) -> Floats:
        return self._solve_levels(self._feeding, np.ones(len(self)))

    @cached_property
    def _trait_rows(self) -> list[dict[str, Any]]:
        return trait_rows(self._traits)

    @cached_property
    def _description(self) -> dict[str, Any]:
        """What provenance records of the web."""
        mark = fingerprint(self._species, self._ends, self._weights, self._traits.to_csv())
        return {"species": len(self), "links": len(self._links), "fingerprint": mark}

    def _position(self, species: Any, where: str = "") -> int:
        name = checks.name(species, "species")
        if name not in self._index:
            raise unknown("species", name, self._species, where)
        return self._index[name]

    def _numbers(self, trait: str, *, strict: bool = True, high: float = checks.LARGEST) -> Floats:
        """A trait that must be above 0 (or at least 0), with NaN where it is missing."""
        values = np.full(len(self), np.nan)
        for i, value in enumerate(self._traits[trait].tolist() if trait in self._traits else ()):
            if not pd.isna(value):
                what = f"The {trait} of {self._species[i]!r}"
                values[i] = checks.number(value, what, strict=strict, high=high)
        return values

    def _where(self, flags: Flags) -> tuple[str, ...]:
        return tuple(self._species[i] for i in np.flatnonzero(flags))

    def _solve_levels(self, ends: Integers, shares: Floats) -> Floats:
        ends = ends[(shares[ends[:, 1]] > 0) & ~self._is_basal[ends[:, 0]]]
        known = rooted(ends, self._is_basal)
        consumers, resources = ends[known[ends[:, 1]]].T
        system = np.identity(len(self))
        totals = np.bincount(consumers, shares[resources], minlength=len(self))
        system[consumers, resources] -= shares[resources] / totals[consumers]
        return np.where(known, np.linalg.solve(system, np.ones(len(self))).round(12), np.nan)

    def _warn_of_oddities(self) -> None:
        if len(self) > 1 and self.unlinked:
            warn(f"These species have no links, so they count as basal: {listing(self.unlinked)}.")
        if self.unrooted:
            warn(
                "These species are unrooted (no chain of resources leads down to a basal species), "
                f"so they can never be present: {listing(self.unrooted)}."
            )


def rooted(feeding: Integers, roots: Flags) -> Flags:
    """Which species a chain of the (consumer, resource) rows joins to one of the `roots`."""
    size = len(roots)
    starts = np.flatnonzero(roots)
    tails = np.concatenate([feeding[:, 1], np.full(len(starts), size)])
    heads = np.concatenate([feeding[:, 0], starts])
    graph = sparse.csr_matrix((np.ones(len(tails)), (tails, heads)), shape=(size + 1, size + 1))
    reached = np.zeros(size + 1, dtype=bool)
    reached[csgraph.breadth_first_order(graph, size, return_predecessors=False)] = True
    return reached[:size]


def trait_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """One dict for each row, also where the table has no columns."""
    return table.to_dict("records") if len(table.columns) else [{} for _ in range(len(table))]


def _link(pair: Any) -> Link:
    if isinstance(pair, str | set | frozenset) or not hasattr(pair, "__len__") or len(pair) != 2:
        raise InputError(f"Each link must be a pair (consumer, resource); got {pair!r}.")
    consumer, resource = pair
    return checks.name(consumer, "consumer"), checks.name(resource, "resource")


def _link_weights(weights: Mapping[Link, float], links: tuple[Link, ...]) -> Floats:
    given = {_link(pair): weight for pair, weight in weights.items()}
    for pair in given.keys() - set(links):
        raise InputError(f"There is a weight for {pair}, which is no link (consumer, resource).")
    return np.array(
        [checks.number(given.get(link), f"The weight of {link}", strict=True) for link in links]
    )


def _trait_table(traits: Traits | None, species: tuple[str, ...]) -> pd.DataFrame:
    index = pd.Index(species, name="species")
    if traits is None:
        return pd.DataFrame(index=index)
    try:
        table = pd.DataFrame(traits).copy()
    except (TypeError, ValueError):
        raise InputError(
            "traits must be a table indexed by species, or like {'mass': {'fox': 6.0}}."
        ) from None
    across, down = (set(axis) & set(species) for axis in (table.columns, table.index))
    if across and not down and not isinstance(traits, pd.DataFrame):
        table = table.T.infer_objects()  # given by species first: {"fox": {"mass": 6.0}}
    if isinstance(table.index, pd.RangeIndex) and table.index.start == 0 and "0" not in species:
        raise InputError("The traits must be indexed by species name, as by set_index('species').")
    table.index = pd.Index(checks.names(table.index, "species"))
    for name in table.index.difference(index):
        raise unknown("species", name, species, "the traits")
    return table.reindex(index)
