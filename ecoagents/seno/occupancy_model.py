"""What SENO and the metacommunity share: one kernel, and the agents' view of it."""

from collections import deque
from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ecoagents._ext.occupancy import Occupancy
from ecoagents.core.agents import Patch, Place, Species, overrides
from ecoagents.core.landscape import Landscape
from ecoagents.core.progress import Progress
from ecoagents.core.schedulers import Scheduler
from ecoagents.data import checks, limits
from ecoagents.data.allometric import Allometric
from ecoagents.data.checks import Flags, Floats
from ecoagents.data.errors import InputError, warn
from ecoagents.data.food_web import FoodWeb
from ecoagents.data.needs import Needs
from ecoagents.data.provenance import fingerprint
from ecoagents.data.rates import Rates
from ecoagents.data.seeds import Seed, generator
from ecoagents.seno import asking, exact, packing, starting
from ecoagents.seno.packing import ByPatch, PackedLinks
from ecoagents.seno.records import OccupancyRecord
from ecoagents.seno.results import ExactResult, cause_of, is_arrival

DEFAULT_AREA = 25.0


class OccupancyModel(Landscape):
    """A food web whose species are present or absent in each of some patches."""

    _process: Occupancy
    _record: OccupancyRecord
    _declarations: tuple[str, ...] = (
        *("colonization_rate", "extinction_rate", "effect_on", "affects", "dispersal_rate"),
        *("on_colonize", "on_extinction"),
    )

    def __init__(
        self,
        web: FoodWeb,
        patches: Mapping[str, Mapping[str, Any]],
        *,
        rates: Rates | Allometric | None,
        area_scale: float | None,
        needs: Needs | None,
        history: bool,
        species_class: Any,
        scheduler: Scheduler | None,
        rng: Seed,
    ) -> None:
        self._web = checks.instance(web, FoodWeb, "web", "For a file, use read_food_web.")
        if not web.basal:
            raise InputError(
                "The web has no basal species, so nothing can ever be present. Add the producers, "
                "or check who eats whom."
            )
        what, cure = "pairs of a patch and a species", "Use fewer patches or species."
        limits.check_limit(len(patches) * len(web), limits.PAIRS, what, cure)
        super().__init__(scheduler=scheduler, rng=rng)
        self.rates = Allometric() if rates is None else rates
        if area_scale is not None and isinstance(rates, Rates):
            raise InputError("Rates are taken as given and ignore area: leave area_scale out.")
        self._area_scale = checks.number(
            1.0 if area_scale is None else area_scale, "area_scale", strict=True
        )
        self._needs = checks.instance(Needs() if needs is None else needs, Needs, "needs")
        self._needs._check(web)
        if species_class is not None:
            self.species_class = species_class
        self._make_agents(dict(zip(web.species, web.arrays.trait_rows, strict=True)), patches)
        self._keeps_history = bool(history)
        self._left_out: int | None = None  # by a removal experiment, against all restocking
        self._given: asking.GivenRates | None = None
        self._given_for: tuple[Any, bytes] | None = None
        self._recent: deque[tuple[float, int, int, int]] | None = None  # for a live view

    def _start(self, initial: Any, links: PackedLinks, suitability: ByPatch) -> None:
        """Build the kernel. A kind of model ends its `__init__` with this."""
        web, self._suitability = self._web, suitability
        support = packing.pack_support(web, self._needs)
        starting.warn_of_deadlock(web, self._needs, support)
        allowed = (suitability.rows > 0)[suitability.kinds]
        random = generator(self.seed, 2)
        state = starting.starting_state(initial, web, list(self.patches), allowed, support, random)
        bits = packing.to_bits(state)
        self._start_mark = "full" if initial is None else fingerprint(state)
        self._attach(Occupancy(support, bits, links))
        self._record = self._new_record(burning_in=True)

    @property
    def web(self) -> FoodWeb:
        """The food web."""
        return self._web

    @property
    def rates(self) -> Rates | Allometric:
        """The model's own rates. New ones take effect at `refresh_rates`."""
        return self._rates

    @rates.setter
    def rates(self, rates: Rates | Allometric) -> None:
        if not isinstance(rates, Rates | Allometric):
            raise InputError(
                f"rates must be eco.Rates(...) or eco.Allometric(); got {type(rates).__name__}. "
                "For a file, use read_rates."
            )
        self._rates = rates

    def run(
        self,
        *,
        events: int | None = None,
        time: float | None = None,
        burn_in: float = 0,
        history: bool | None = None,
        progress: Progress = False,
    ) -> Any:
        """As `Landscape.run`. With `history`, the result lists every change of this run."""
        usual = self._keeps_history
        self._keeps_history = usual if history is None else bool(history)
        try:
            return super().run(events=events, time=time, burn_in=burn_in, progress=progress)
        finally:
            self._keeps_history = usual

    def exact(self, *, time: float | None = None, initial: Any = None) -> ExactResult:
        """Occupancy from the master equation, without sampling error. The model doesn't change.

        It uses the present rates, and leaves out hooks and events written in Python, with a
        warning. It serves up to about a million states: any web of 20 species in one patch.

        Args:
            time: How long after the start to read the occupancy. Left out, the long-run average.
            initial: The state to start from, as for the class. Left out, the present state.
        """
        self._finish_building()
        return exact.solve_model(self, time, initial)

    # The landscape's side

    def _read_rates(self) -> None:
        self._update_given()
        assert self._given is not None
        patches = self.patches._in_order
        asked = asking.ask(self._web, self.species, patches, self._given, self._dispersals())
        mainland, rescue = self._mainland_and_rescue()
        table = packing.pack_rates(
            self._web, self._needs, asked, mainland, self._suitability, rescue
        )
        self._process.set_rates(table)
        self._table, self._law, self._in_force = table, self._rates, self._changeable()
        self._watch()

    def _changeable(self) -> dict[str, Any]:
        """The settings that `refresh_rates` reads, by the names under which users set them."""
        return {"rates": self._rates}

    def _check_settings(self) -> None:
        super()._check_settings()
        for name, now in self._changeable().items():
            then = self._in_force[name]
            is_same = now is then or (
                isinstance(now, Real) and isinstance(then, Real) and now == then
            )
            if not is_same and not self._pending():
                self._in_force[name] = now
                warn(
                    f"model.{name} was changed, but the old one holds until model.refresh_rates()."
                )

    def _update_given(self) -> None:
        patches = self.patches._in_order
        areas = np.zeros(len(patches))
        if isinstance(self._rates, Allometric):
            areas = self._area_scale * np.array([_area_of(patch) for patch in patches])
        if self._given_for != (self._rates, areas.tobytes()):
            distinct, kinds = np.unique(areas, return_inverse=True)
            if isinstance(self._rates, Rates):
                self._given = asking.GivenRates(self._rates._table(self._web), kinds)
            else:
                self._given = asking.GivenRates(self._rates._table(self._web, distinct), kinds)
            self._given_for = self._rates, areas.tobytes()

    def _dispersals(self) -> Floats:
        return np.zeros(len(self._web))

    def _mainland_and_rescue(self) -> tuple[ByPatch, float]:
        return ByPatch.uniform(np.ones(1), len(self.patches)), 0.0

    def _inputs(self) -> dict[str, Any]:
        classes = {type(agent).__name__ for agent in self.species._in_order}
        inputs = {
            "web": dict(self._web.arrays.description),
            "rates": self._law._describe(self._web),
        }
        if self._needs != Needs():
            inputs["needs"] = self._needs._describe()
        more = {"area_scale": self._area_scale} if isinstance(self._law, Allometric) else {}
        return {**inputs, **more, "initial": self._start_mark, "species_classes": sorted(classes)}

    def _state(self) -> Any:
        destroyed = [patch.name for patch in self.patches._in_order if patch.destroyed]
        return self._flags(), self._process.state["is_open"], destroyed, vars(self._table)

    def _before_running(self) -> None:
        super()._before_running()
        self._watch()

    def _watch(self) -> None:
        """Tell the kernel which changes Python must hear of."""
        self._hooked = [
            overrides(agent, "on_colonize") + 2 * overrides(agent, "on_extinction")
            for agent in self.species._in_order
        ]
        self._process.set_watched(np.array(self._hooked) + 4 * self._logs_all())

    def _logs_all(self) -> bool:
        return self._record.history is not None or self._recent is not None

    def _collect_news(self) -> None:
        """Empty the kernel's log into the history and the hooks that are due."""
        if self._logs_all():
            changes = self._process.take_log()
            self._record.add_history(changes)
            if self._recent is not None:
                self._recent.extend(changes[-(self._recent.maxlen or 0) :].tolist())
            calls = [
                (patch, s, code)
                for _, patch, s, code in (changes.tolist() if any(self._hooked) else ())
                if self._hooked[s] & (1 if is_arrival(code) else 2)
            ]
        else:
            calls = self._process.take_hook_calls()
        for patch, s, code in calls:
            self._hooks.due.append((s, patch, None if is_arrival(code) else cause_of(code)))

    def _flags(self) -> Flags:
        """Patch × species presence."""
        return packing.to_flags(self._process.state["present"], len(self._web))

    def _labelled(self, values: Any, name: str) -> Any:
        """A patch × species array as this kind of model reports it."""
        patches = pd.Index(list(self.patches), name="patch")
        return pd.DataFrame(values, index=patches, columns=self._web.arrays.labels, copy=True)

    # The agents' side

    def _place(self, patch: Place) -> Patch:
        if patch is not None:
            return self.patches[patch]
        if len(self.patches) > 1:
            raise InputError("This model has several patches: say which one.")
        return self.patches._in_order[0]

    def _rates_given(self) -> asking.GivenRates:
        if self._given is None:
            self._update_given()
        assert self._given is not None
        return self._given

    def _colonization_rate(self, species: Species, patch: Place) -> float:
        return self._rates_given().colonization(species, self._place(patch))

    def _extinction_rate(self, species: Species, patch: Place) -> float:
        return self._rates_given().extinction(species, self._place(patch))

    def _effect_on(self, species: Species, other: Species, patch: Place) -> float:
        return self._rates_given().effect(species, self.species[other], self._place(patch))

    def _dispersal_rate(self, species: Species) -> float:
        return 0.0

    def _occupies(self, species: Species, patch: Place) -> bool:
        self._before_reading_state()
        return self._process.occupies(self._place(patch)._position, species._position)

    def _occupancy(self, species: Species) -> float:
        self._before_reading_state()
        return self._process.state["counts"].item(species._position) / len(self.patches)

    def _community(self, patch: Patch) -> tuple[str, ...]:
        self._before_reading_state()
        bits = self._process.state["present"][patch._position]
        return self._web.arrays.where(packing.to_flags(bits, len(self._web)))

    def _destroyed(self, patch: Patch) -> bool:
        return not self._process.is_intact(patch._position)

    def _group_of(self, s: int) -> list[int]:
        name = self._web.species[s]
        group = next((group for group in self._needs.groups if name in group), [name])
        return [self._web.arrays.index[member] for member in group]

    def _introduce(self, species: Species, patch: Place) -> bool:
        self._before_change()
        p, group = self._place(patch)._position, self._group_of(species._position)
        if self._left_out in group:
            return False
        for s in group:
            self._refuse_if_eradicated(self.species._in_order[s])
        suited = self._suitability.rows[self._suitability.kinds[p]]
        if not all(suited[s] for s in group):
            return False
        if self._process.introduce(p, species._position, self._clock.time):
            for s in self._held_back.keys() & group:
                self._let_in(s)
        self._tell_news()
        return self._process.occupies(p, species._position)

    def _extirpate(self, species: Species, patch: Place) -> None:
        self._before_change()
        self._process.remove(self._place(patch)._position, species._position, self._clock.time)
        self._tell_news()

    def _eradicate(self, species: Species) -> None:
        self._before_change()
        self._eradicated.add(species._position)
        self._shut_out(species._position)
        self._tell_news()

    def _arrive_from(self, species: Species, time: float) -> None:
        self._before_change()
        if (s := species._position) == self._left_out:
            return
        self._hold_back(species, time, partial(self._let_in, s))
        waiting = len(self._hooks.due)
        self._shut_out(s)
        if self._clock.time == 0 and not self._hooks.is_calling:  # it was never there to be lost
            while len(self._hooks.due) > waiting:
                self._hooks.due.pop()
            self._record = self._new_record(burning_in=not self._is_built)
        self._tell_news()

    def _let_in(self, s: int) -> None:
        self._held_back.pop(s).cancel()
        self._update_open()

    def _shut_out(self, s: int) -> None:
        self._update_open()
        for patch in np.flatnonzero(self._flags()[:, s]).tolist():
            self._process.remove(patch, s, self._clock.time)
            if self._process.has_news:
                self._collect_news()

    def _update_open(self) -> None:
        is_open = np.ones(len(self._web), dtype=bool)
        for s in (*self._eradicated, *self._held_back):
            is_open[self._group_of(s)] = False
        self._process.set_open(is_open)

    def _destroy(self, patch: Patch) -> None:
        self._before_change()
        self._process.empty(patch._position, self._clock.time)
        self._process.set_intact(patch._position, False)
        self._tell_news()

    def _restore(self, patch: Patch) -> None:
        self._before_change()
        if self._destroyed(patch):
            self._process.set_intact(patch._position, True)

    def _new_record(self, *, burning_in: bool = False) -> OccupancyRecord:
        raise NotImplementedError


def _area_of(patch: Patch) -> float:
    area = patch.traits.get("area", DEFAULT_AREA)
    return checks.number(area, f"The area of {patch.name!r}", strict=True)
