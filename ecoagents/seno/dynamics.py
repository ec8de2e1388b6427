"""The kernel of SENO and the metacommunity, and the agents' view of it."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ecoagents._ext.occupancy import Occupancy
from ecoagents.core.agenda import Rewind
from ecoagents.core.agents import Patch, Roster, Species, overrides
from ecoagents.core.dynamics import OccupancyContract
from ecoagents.core.engine import Engine
from ecoagents.data.checks import Flags
from ecoagents.data.errors import warn
from ecoagents.data.food_web import FoodWeb
from ecoagents.data.needs import Needs, describe_needs
from ecoagents.data.provenance import fingerprint
from ecoagents.data.seeds import generator
from ecoagents.seno import asking, packing, starting
from ecoagents.seno.given import GivenRates, Settings
from ecoagents.seno.records import MetacommunityRecord, OccupancyRecord
from ecoagents.seno.region import Region
from ecoagents.seno.results import cause_of, is_arrival


@dataclass(frozen=True)
class Setup:
    """What an occupancy model is built with, and keeps."""

    web: FoodWeb
    needs: Needs
    region: Region
    area_scale: float


class OccupancyDynamics(OccupancyContract):
    """A food web whose species are present or absent in each of some patches.

    Attributes:
        table: The rates in force, and `settings` those of the model that they were made from.
        keeps_history: Whether the next record is to list every change.
        left_out: The species that a removal experiment keeps out, against all restocking.
        recent: The last changes, once a live view has asked for them.
        hooked: For each species, 1 for a hook on arrival, plus 2 for one on loss.
    """

    process: Occupancy
    table: packing.PackedRates
    settings: Settings

    def __init__(
        self,
        engine: Engine,
        species: Roster[Species],
        patches: Roster[Patch],
        setup: Setup,
        initial: starting.Initial,
        read_settings: Callable[[], Settings],
    ) -> None:
        self.web, self.needs, self.region = web, needs, region = (
            setup.web,
            setup.needs,
            setup.region,
        )
        support = packing.pack_support(web, needs)
        starting.warn_of_deadlock(web, needs, support)
        random = generator(engine.seed, 2)
        state = starting.starting_state(initial, web, region.names, region.allowed, support, random)
        process = Occupancy(support, packing.to_bits(state), region.links)
        super().__init__(engine, process, web.species)
        self.species, self.patches = species, patches
        self.given = GivenRates(web, patches.in_order, setup.area_scale, read_settings)
        self.keeps_history = False
        self.left_out: int | None = None
        self.recent: deque[tuple[float, int, int, int]] | None = None
        self.hooked = [0] * len(web)
        self._read_settings = read_settings
        self._start_mark = "full" if initial is None else fingerprint(state)
        self._history: bytearray | None = None
        self._noticed: dict[str, object] = {}  # the settings as they were last seen

    def flags(self) -> Flags:
        """Patch × species presence."""
        return packing.to_flags(self.process.state["present"], len(self.web))

    def labelled(self, values: np.ndarray, name: str) -> Any:
        """A patch × species array as a table, or as a series in a model of one patch."""
        species = self.web.arrays.labels
        if self.region.network is None:
            return pd.Series(values[0], species, name=name, copy=True)
        return pd.DataFrame(values, pd.Index(self.region.names, name="patch"), species, copy=True)

    def follow(self, count: int) -> deque[tuple[float, int, int, int]]:
        """The last `count` changes since this was first called."""
        self.collect_news()
        if self.recent is None or self.recent.maxlen != count:
            self.recent = deque(self.recent or (), maxlen=count)
            self.before_running()
        return self.recent

    # The engine's side

    def read_rates(self) -> None:
        settings = self._read_settings()
        self.given.update()
        asked = asking.ask(self.web, self.species, self.patches.in_order, self.given)
        mainland, rescue = self.region.mainland(settings), settings.rescue_strength()
        table = packing.pack_rates(
            self.web, self.needs, asked, mainland, self.region.suitability, rescue
        )
        self.process.set_rates(table)
        self.table, self.settings, self._noticed = table, settings, settings.by_name()
        self._described = settings.described(self.web, self.region.network is not None)
        self.before_running()
        if not self.engine.has_started:
            self.region.warn_if_unlinked(table.rates[:, :, 1].max(axis=0) > 0)

    def check_settings(self) -> None:
        for name, now in self._read_settings().by_name().items():
            then = self._noticed[name]
            are_numbers = isinstance(now, Real) and isinstance(then, Real)
            if not (now is then or (are_numbers and now == then) or self.engine.pending()):
                self._noticed[name] = now
                warn(
                    f"model.{name} was changed, but the old one holds until model.refresh_rates()."
                )

    def before_running(self) -> None:
        self.hooked = [
            overrides(agent, "on_colonize") + 2 * overrides(agent, "on_extinction")
            for agent in self.species.in_order
        ]
        self._watch()

    def collect_news(self) -> None:
        if self._history is None and self.recent is None:
            calls = self.process.take_hook_calls()
        else:
            changes = self.process.take_log()
            if self._history is not None:
                self._history += changes.tobytes()
            if self.recent is not None:
                self.recent.extend(changes[-(self.recent.maxlen or 0) :].tolist())
            calls = [
                (p, s, code)
                for _, p, s, code in (changes.tolist() if any(self.hooked) else ())
                if self.hooked[s] & (1 if is_arrival(code) else 2)
            ]
        for p, s, code in calls:
            self.engine.hooks.due.append((s, p, None if is_arrival(code) else cause_of(code)))

    def new_record(self, *, burning_in: bool) -> OccupancyRecord:
        self.collect_news()
        self._history = bytearray() if self.keeps_history and not burning_in else None
        self._watch()
        kind = OccupancyRecord if self.region.network is None else MetacommunityRecord
        return kind(self, self._history, burning_in)

    def inputs(self) -> dict[str, Any]:
        own: dict[str, Any] = {"web": dict(self.web.arrays.description), **self._described}
        if self.needs != Needs():
            own["needs"] = describe_needs(self.needs)
        own["initial"] = self._start_mark
        own["species_classes"] = sorted({type(agent).__name__ for agent in self.species.in_order})
        return own | self.given.described(self.settings) | self.region.described()

    def checkpoint(self) -> Rewind:
        self.collect_news()
        shared, held = super().checkpoint(), (self.table, self.settings, self._described)
        arrays: Mapping[str, np.ndarray] = {
            name: self.process.state[name].copy()
            for name in ("present", "counts", "gone_at", "is_open", "sites")
        }

        def rewind() -> None:
            shared()
            self.process.take_log()
            for name, values in arrays.items():
                self.process.state[name][:] = values
            self.table, self.settings, self._described = held
            self.process.set_rates(self.table)

        return rewind

    def _watch(self) -> None:
        """Tell the kernel which changes Python must hear of."""
        logs_all = self._history is not None or self.recent is not None
        self.process.set_watched(np.array(self.hooked) + 4 * logs_all)

    # The agents' side

    def colonization_rate(self, s: int, p: int) -> float:
        return self.given.colonization(s, p)

    def extinction_rate(self, s: int, p: int) -> float:
        return self.given.extinction(s, p)

    def effect_on(self, s: int, victim: int, p: int) -> float:
        return self.given.effect(s, victim, p)

    def dispersal_rate(self, s: int) -> float:
        return self.given.dispersals().item(s)

    def occupies(self, s: int, p: int) -> bool:
        self.refuse_if_asking("effect_on")
        return self.process.occupies(p, s)

    def occupancy(self, s: int) -> float:
        self.refuse_if_asking("effect_on")
        return self.process.state["counts"].item(s) / len(self.patches)

    def community(self, p: int) -> list[int]:
        self.refuse_if_asking("effect_on")
        flags = packing.to_flags(self.process.state["present"][p], len(self.web))
        return np.flatnonzero(flags).tolist()

    def is_destroyed(self, p: int) -> bool:
        return not self.process.is_intact(p)

    def introduce(self, s: int, p: int) -> None:
        group = self._group_of(s)
        if self.left_out in group:
            return
        for member in group:
            self.refuse_if_eradicated(member)
        if self.region.allowed[p, group].all() and self.process.introduce(p, s, self._now):
            for member in group:
                self.let_in(member)

    def extirpate(self, s: int, p: int) -> None:
        self.process.remove(p, s, self._now)

    def eradicate(self, s: int) -> None:
        self.eradicated.add(s)
        self.update_arrivals()
        self._clear(s)

    def arrive_from(self, s: int, time: float) -> None:
        if s == self.left_out:
            return
        self.hold_back(s, time)
        due = self.engine.hooks.due
        waiting = len(due)
        self._clear(s)
        if self.is_at_start:
            while len(due) > waiting:
                due.pop()
            self.engine.start_record(burning_in=not self.engine.has_started)

    def destroy(self, p: int) -> None:
        self.process.empty(p, self._now)
        self.process.set_intact(p, False)

    def restore(self, p: int) -> None:
        if self.is_destroyed(p):
            self.process.set_intact(p, True)

    def update_arrivals(self) -> None:
        is_open = np.ones(len(self.web), dtype=bool)
        for s in (*self.eradicated, *self.held_back):
            is_open[self._group_of(s)] = False
        self.process.set_open(is_open)

    @property
    def _now(self) -> float:
        return self.engine.clock.time

    def _clear(self, s: int) -> None:
        for p in np.flatnonzero(self.flags()[:, s]).tolist():
            self.process.remove(p, s, self._now)
            if self.process.has_news:
                self.collect_news()

    def _group_of(self, s: int) -> list[int]:
        name = self.names[s]
        group = next((group for group in self.needs.groups if name in group), [name])
        return [self.web.arrays.index[member] for member in group]
