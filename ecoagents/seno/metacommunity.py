"""SENO in many patches, linked by dispersal."""

import inspect
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ecoagents.core.agents import Patch, Species
from ecoagents.core.schedulers import Scheduler
from ecoagents.data import checks
from ecoagents.data.allometric import Allometric
from ecoagents.data.checks import Floats
from ecoagents.data.errors import warn
from ecoagents.data.food_web import FoodWeb
from ecoagents.data.kernels import Kernel
from ecoagents.data.needs import Needs
from ecoagents.data.patch_arrays import describe_kernel
from ecoagents.data.patch_network import PatchNetwork
from ecoagents.data.provenance import fingerprint
from ecoagents.data.rates import Rates
from ecoagents.data.seeds import Seed
from ecoagents.data.web_arrays import trait_rows
from ecoagents.seno import packing, starting
from ecoagents.seno.occupancy_model import OccupancyModel
from ecoagents.seno.packing import ByPatch
from ecoagents.seno.records import MetacommunityRecord

ByName = float | Mapping[str, float]
_CHANGEABLE = ("dispersal", "mainland", "rescue")


class Metacommunity(OccupancyModel):
    """A food web in many patches. Each runs `SENO` with its own area and traits.

    Species s arrives in patch p at the rate::

        suitability[p, s] · (mainland · colonization_s(p) + arrivals)
        arrivals = dispersal_s · Σ_q weight[q, p] · present[q, s]

    and its background extinction there is divided by 1 + rescue · arrivals.

    Args:
        patches: With their weights. `Allometric` rates take a patch without an area to have 25.
        dispersal: One rate for all species, or a mapping.
        kernels: For species that don't use the patches' weights, a mapping to their own `Kernel`.
        mainland: The strength of colonization from outside; 0 for none. It may be a mapping by
            patch, in which those left out get 0.
        rescue: The strength of the rescue effect.
        suitability: The chance that an arrival settles: a patch × species DataFrame (species left
            out get 1), or a mapping by patch. Where it is 0, a species is never present.
        initial: Who is there at the start: a list of species for all patches, a mapping from
            patches to such lists, a patch × species DataFrame, or a chance for each pair. By
            default, all that can be.
        record_interval: The time between the rows of the time series. By default it starts at 1,
            and doubles as needed to keep at most 1,024 rows.
        patch_class: In place of the class attribute of that name.

    The other options are those of `SENO`. `dispersal`, `mainland` and `rescue` are attributes too,
    and a change to one takes effect at `refresh_rates`.
    """

    def __init__(
        self,
        web: FoodWeb,
        patches: PatchNetwork,
        *,
        rates: Rates | Allometric | None = None,
        dispersal: ByName = 1.0,
        kernels: Mapping[str, Kernel] | None = None,
        mainland: ByName = 1.0,
        rescue: float = 0.0,
        suitability: pd.DataFrame | Mapping[str, float] | None = None,
        area_scale: float | None = None,
        needs: Needs | None = None,
        initial: Any = None,
        history: bool = False,
        record_interval: float | None = None,
        species_class: type[Species] | Mapping[str, type[Species]] | None = None,
        patch_class: type[Patch] | None = None,
        scheduler: Scheduler | None = None,
        rng: Seed = None,
    ) -> None:
        self._network = checks.instance(
            patches, PatchNetwork, "patches", "Use PatchNetwork(table) or read_patches(path)."
        )
        if patch_class is not None:
            self.patch_class = patch_class
        super().__init__(
            web,
            dict(zip(patches.names, trait_rows(patches.arrays.table), strict=True)),
            rates=rates,
            area_scale=area_scale,
            needs=needs,
            history=history,
            species_class=species_class,
            scheduler=scheduler,
            rng=rng,
        )
        self.dispersal, self.mainland, self.rescue = dispersal, mainland, rescue
        self._record_interval = record_interval
        if record_interval is not None:
            self._record_interval = checks.number(record_interval, "record_interval", strict=True)
        given = checks.instance({} if kernels is None else kernels, Mapping, "kernels")
        self._kernels = {web.arrays.position(name, "kernels"): k for name, k in given.items()}
        self._start(initial, self._pack_links(), self._suitability_of(suitability))

    @property
    def network(self) -> PatchNetwork:
        """The patches and weights that the model was built with."""
        return self._network

    @property
    def presence(self) -> pd.DataFrame:
        """Patch × species, whether each is present now."""
        self._before_reading_state()
        return self._labelled(self._flags(), "presence")

    @cached_property
    def grid(self) -> Any:
        """The patches as a Mesa `Network` space, with each patch as the agent of its cell."""
        from mesa.discrete_space import Network

        graph = self._network.to_networkx().to_undirected()
        options: dict[str, Any] = {"random": self.random}
        if "layout" in inspect.signature(Network).parameters:  # Mesa's own layout takes minutes
            options["layout"] = dict(
                zip(graph, self._network.map_positions().to_numpy(), strict=True)
            )
        space = Network(graph, **options)
        for name, patch in self.patches.items():
            patch.cell = space[name]
            patch.cell.add_agent(patch)
        return space

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "grid"}

    def _pack_links(self) -> packing.PackedLinks:
        network, size = self._network, len(self._network)
        own = network.arrays.weights
        layers = [sparse.csr_array((size, size)) if own is None else own]
        kernels: list[Kernel] = []
        layer_of = np.zeros(len(self._web), dtype=int)
        for s, kernel in self._kernels.items():
            if kernel not in kernels:
                kernels.append(kernel)
                layers.append(
                    network.with_kernel(kernel, cutoff=network.cutoff or None).arrays.linked()
                )
            layer_of[s] = 1 + kernels.index(kernel)
        return packing.pack_links(layers, layer_of)

    def _suitability_of(self, given: Any) -> ByPatch:
        names, web = self._network.names, self._web
        if given is None:
            return ByPatch.uniform(np.ones(len(web)), len(names))
        if isinstance(given, pd.DataFrame):
            values = starting.patch_species_table(given, web, names, "suitability", 1.0)
        else:
            by_patch = checks.by_name(given, names, "suitability", kind="patch", high=1.0)
            values = np.repeat(by_patch[:, None], len(web), axis=1)
        rows, kinds = np.unique(values, axis=0, return_inverse=True)
        return ByPatch(rows, kinds.ravel())

    def _read_rates(self) -> None:
        super()._read_rates()
        self._settings = {what: _plain(getattr(self, what)) for what in _CHANGEABLE}
        spreads = self._table.rates[:, :, 1].max(axis=0) > 0
        spreads[list(self._kernels)] = False
        if spreads.any() and len(self.patches) > 1 and not self._is_built:
            weights = self._network.arrays.weights
            if weights is None:
                warn(
                    "The patches have no weights, so nothing moves between them. Use with_kernel "
                    "or with_weights, or say dispersal=0."
                )
            elif self._network.arrays.kernel is not None and weights.sum() < 1e-4 * len(
                self.patches
            ):
                warn(
                    "The kernel's weights are all near 0, so almost nothing moves between patches. "
                    f"Its scale must be in {self._network.distance_unit}."
                )

    def _changeable(self) -> dict[str, Any]:
        return super()._changeable() | {name: getattr(self, name) for name in _CHANGEABLE}

    def _dispersals(self) -> Floats:
        return checks.by_name(self.dispersal, self._web.species, "dispersal")

    def _dispersal_rate(self, species: Species) -> float:
        return self._dispersals().item(species._position)

    def _mainland_and_rescue(self) -> tuple[ByPatch, float]:
        names = self._network.names
        supply = checks.by_name(self.mainland, names, "mainland", kind="patch", default=0.0)
        distinct, kinds = np.unique(supply, return_inverse=True)
        return ByPatch(distinct[:, None], kinds), checks.number(self.rescue, "rescue")

    def _new_record(self, *, burning_in: bool = False) -> MetacommunityRecord:
        return MetacommunityRecord(self, burning_in)

    def _inputs(self) -> dict[str, Any]:
        inputs = {
            **super()._inputs(),
            "patches": dict(self._network.arrays.description),
            **self._settings,
        }
        if self._kernels:
            names = self._web.species
            inputs["kernels"] = {names[s]: describe_kernel(k) for s, k in self._kernels.items()}
        if (self._suitability.rows != 1).any():
            inputs["suitability"] = fingerprint(self._suitability.rows, self._suitability.kinds)
        return inputs


def _plain(value: Any) -> Any:
    is_mapping = isinstance(value, Mapping | pd.Series)
    return {str(key): float(entry) for key, entry in value.items()} if is_mapping else float(value)
