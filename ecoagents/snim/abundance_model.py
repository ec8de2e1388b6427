"""The kernel of SNIM, and the agents' view of it: rates, counts, interventions and hooks."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ecoagents._ext.snim_process import Abundances
from ecoagents.core.agents import Patch, Place, Species, overrides
from ecoagents.core.landscape import Landscape
from ecoagents.core.schedulers import Scheduler
from ecoagents.data import checks
from ecoagents.data.checks import Flags, Integers
from ecoagents.data.errors import InputError
from ecoagents.data.seeds import Seed
from ecoagents.data.snim_parameters import Parameters
from ecoagents.snim import asking


class AbundanceModel(Landscape):
    """Species that share the sites of one patch."""

    _process: Abundances
    _schedulers = ("Rejection", "TauLeap", "NextReaction", "Direct", "FirstReaction")
    _declarations = (*asking.RATE_METHODS, "on_colonize", "on_extinction")

    def __init__(
        self,
        given: Parameters,
        counts: list[int],
        traits: Mapping[str, Mapping[str, Any]],
        scheduler: Scheduler,
        rng: Seed,
    ) -> None:
        super().__init__(scheduler=scheduler, rng=rng)
        self._given = self._declared = given  # before and after the agents have had their say
        self._is_destroyed = False
        self._watched = np.zeros(len(counts), dtype=bool)
        self._known = np.array(counts) > 0  # who was present when the hooks last looked
        self._attach(Abundances(counts))
        self._make_agents(traits, {"patch": {}})

    @property
    def patch(self) -> Patch:
        """The one patch, which holds all the sites."""
        return self.patches._in_order[0]

    def _counts(self) -> Integers:
        return np.frombuffer(self._process.state(), np.int64)

    def _state(self) -> Any:
        return self._counts(), self._declared.description, self._allowed()

    # Rates

    def _read_rates(self) -> None:
        declared = asking.ask(self._given, self.species._in_order)
        self._process.set_channels(*asking.channels(declared, self._allowed()))
        self._declared = declared
        self._watch()

    def _allowed(self) -> Flags:
        allowed = np.full(len(self.species), not self._is_destroyed)
        allowed[[*self._eradicated, *self._held_back]] = False
        return allowed

    def _update_channels(self) -> None:
        self._process.set_channels(*asking.channels(self._declared, self._allowed()))

    def _immigration_rate(self, species: Species) -> float:
        return self._given.immigration.item(species._position)

    def _death_rate(self, species: Species) -> float:
        return self._given.death.item(species._position)

    def _growth_rate(self, species: Species) -> float:
        omega, row = self._given.omega, species._position + 1
        return max(omega.item(row, 0) - omega.item(0, row), 0.0)

    def _interaction_rate(self, species: Species, other: Species | str) -> float:
        return self._given.omega.item(species._position + 1, self.species[other]._position + 1)

    # State

    def _abundance(self, species: Species) -> int:
        self._before_reading_state()
        return self._process.count(species._position + 1)

    def _occupies(self, species: Species, patch: Place) -> bool:
        self._check_place(patch)
        return self._abundance(species) > 0

    def _occupancy(self, species: Species) -> float:
        return float(self._abundance(species) > 0)

    def _community(self, patch: Patch) -> tuple[str, ...]:
        self._before_reading_state()
        return tuple(self._given.species[s] for s in np.flatnonzero(self._counts()[1:]))

    def _destroyed(self, patch: Patch) -> bool:
        return self._is_destroyed

    def _check_place(self, patch: Place) -> None:
        if patch is not None:
            self.patches[patch]

    # Interventions

    def _set_abundance(self, species: Species, count: int) -> None:
        self._before_change()
        s, count = species._position, checks.whole(count, f"The abundance of {species.name!r}")
        if count:
            self._refuse_if_eradicated(species)
            room = 0 if self._is_destroyed else self._process.count(0) + self._process.count(s + 1)
            if count > room:
                raise InputError(
                    f"{species.name!r} can't have {count:,} individuals at time "
                    f"{self._clock.time:g}: there is room for {room:,}. model.empty counts the "
                    "free sites."
                )
            if s in self._held_back:
                self._let_in(s)
        self._process.set_count(s + 1, count)
        self._collect_news("removed")
        self._tell_news()

    def _introduce(self, species: Species, patch: Place) -> bool:
        self._before_change()
        self._refuse_if_eradicated(species)
        if not self._occupies(species, patch) and self._process.count(0) and not self._is_destroyed:
            self._set_abundance(species, 1)
        return self._occupies(species, patch)

    def _extirpate(self, species: Species, patch: Place) -> None:
        self._check_place(patch)
        self._set_abundance(species, 0)

    def _eradicate(self, species: Species) -> None:
        self._before_change()
        self._eradicated.add(species._position)
        self._update_channels()
        self._set_abundance(species, 0)

    def _arrive_from(self, species: Species, time: float) -> None:
        self._before_change()
        s = species._position
        self._hold_back(species, time, partial(self._let_in, s))
        self._update_channels()
        if self._clock.time == 0 and not self._hooks.is_calling:  # it was never there to be lost
            self._known[s + 1] = False
        self._set_abundance(species, 0)

    def _let_in(self, s: int) -> None:
        self._held_back.pop(s).cancel()
        self._update_channels()

    def _destroy(self, patch: Patch) -> None:
        self._before_change()
        self._is_destroyed = True
        self._update_channels()
        for s in range(len(self.species)):
            self._process.set_count(s + 1, 0)
        self._collect_news("destroyed")
        self._tell_news()

    def _restore(self, patch: Patch) -> None:
        self._before_change()
        self._is_destroyed = False
        self._update_channels()

    # Hooks

    def _watch(self) -> None:
        """Tell the kernel which species have hooks."""
        agents = self.species._in_order
        hooked = [overrides(a, "on_colonize") or overrides(a, "on_extinction") for a in agents]
        if hooked != self._watched[1:].tolist():
            self._watched[1:], self._known = hooked, self._counts() > 0
            self._process.watch(self._watched)

    def _collect_news(self, cause: str | None = None) -> None:
        """List the hooks that are due. Without a `cause`, the kernel knows that of a loss."""
        self._process.has_news = False
        present = self._counts() > 0
        for row in np.flatnonzero((present != self._known) & self._watched).tolist():
            why = cause or ("consumer" if self._process.last_winner(row) else "background")
            self._hooks.due.append((row - 1, 0, None if present[row] else why))
        self._known = present

    def _before_running(self) -> None:
        super()._before_running()
        self._watch()
