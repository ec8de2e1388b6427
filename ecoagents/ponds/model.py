"""One rule as a Mesa model, with a pond for each site."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ecoagents.core.agents import Patch, Place, Species, overrides
from ecoagents.core.landscape import Landscape
from ecoagents.core.progress import Progress
from ecoagents.core.schedulers import Scheduler
from ecoagents.data import checks
from ecoagents.data.checks import Flags, Floats
from ecoagents.data.errors import InputError, warn
from ecoagents.data.seeds import Seed
from ecoagents.data.surveys import ABSENT, GAP, PRESENT, States, Surveys, as_numbers
from ecoagents.data.web_arrays import trait_rows
from ecoagents.ponds.process import PondProcess
from ecoagents.ponds.record import PondRecord, PondResult, occupancy
from ecoagents.ponds.rules import Rule, as_rule
from ecoagents.ponds.state import Ground
from ecoagents.ponds.synchronous import Synchronous

_CHANCES = ("colonization_chance", "extinction_chance")  # by the state that they end


class Pond(Patch):
    """A site of a `PondModel`. Subclass it to depart from the rule, as management would.

    An override is asked at every step, for each species that it can affect. It may read the model,
    which shows the states that the step starts from.
    """

    def colonization_chance(self, species: Species) -> float:
        """The chance that the species, absent now, is here after this step."""
        return self._ask("chance", species, ABSENT)

    def extinction_chance(self, species: Species) -> float:
        """The chance that the species, present now, is gone after this step."""
        return self._ask("chance", species, PRESENT)


class PondModel(Landscape):
    """Steps from survey to survey under one rule, and then onward (Skelly & Meir 1997).

    Time counts steps: survey i is at time i. A step to a survey uses the rates of that interval,
    and is one run of `compare_rules`. Later steps use the rates of all intervals together. The rule
    sorts the ponds anew at each step, so it follows the populations and any change to
    `pond.traits`. A pond is of unknown state until some survey has covered it.

    Args:
        restart: Whether a step from a survey's time starts from what that survey found, apart from
            what has just been introduced or removed. If False, the model goes its own way from the
            first survey on.
        species_class, patch_class: In place of the class attributes of those names.

    >>> import ecoagents as eco
    >>> model = PondModel(eco.examples.synthetic_ponds(), eco.ByTrait("canopy"), rng=1)
    >>> model.step()
    >>> model.survey
    '1992'
    """

    patch_class: type[Patch] = Pond
    _schedulers = ("Synchronous",)
    _declarations = ("on_colonize", "on_extinction")

    def __init__(
        self,
        surveys: Surveys,
        rule: Rule,
        *,
        restart: bool = True,
        species_class: type[Species] | Mapping[str, type[Species]] | None = None,
        patch_class: type[Patch] | None = None,
        scheduler: Scheduler | None = None,
        rng: Seed = None,
    ) -> None:
        super().__init__(scheduler=Synchronous() if scheduler is None else scheduler, rng=rng)
        checks.instance(surveys, Surveys, "surveys", "For a file, use read_surveys.")
        restart = checks.instance(restart, bool, "restart")
        self._ponds = PondProcess(surveys, as_rule(rule, "rule"), restart, self)
        self._traits = trait_rows(surveys.arrays.sites)
        self._known_ground = Ground(surveys.arrays.sites, surveys.arrays.species)
        self._offer: Floats | None = None  # the rule's chances, while the ponds are asked
        if species_class is not None:
            self.species_class = species_class
        if patch_class is not None:
            self.patch_class = patch_class
        self._attach(self._ponds)
        self._make_agents(
            {name: {} for name in surveys.species},
            dict(zip(surveys.arrays.sites.index, self._traits, strict=True)),
        )

    @property
    def surveys(self) -> Surveys:
        """The surveys that the model was built with."""
        return self._ponds.surveys

    @property
    def rule(self) -> Rule:
        """The rule that it follows."""
        return self._ponds.rule

    @property
    def survey(self) -> str | None:
        """The name of the survey that the model has reached, or None once it is past the last."""
        names, steps = self.surveys.names, self._ponds.steps
        return names[steps] if steps < len(names) else None

    @property
    def presence(self) -> pd.DataFrame:
        """The present pond × species table of 1, 0, and NaN where no survey has told."""
        surveys = self.surveys
        return pd.DataFrame(
            as_numbers(self._ponds.states.T), surveys.arrays.sites.index, surveys.arrays.species
        )

    @property
    def mistakes(self) -> pd.Series:
        """For each species, how many ponds differ from the survey just reached; else NaN."""
        counted, wrong = self._ponds.mistakes()
        counts = np.where(counted.any(axis=1), wrong.sum(axis=1), np.nan)
        return pd.Series(counts, self.surveys.arrays.species, name="mistakes")

    def pond_table(self, species: Species | str) -> pd.DataFrame:
        """A row for each pond, as one species stands there now.

        The columns are `class` (in the last step, or in the first survey before any), `present`,
        `observed` (in the survey just reached) and `mistake`. The last three are 1, 0, or NaN
        where there is nothing to tell.
        """
        row, ponds = self.species[species]._position, self._ponds
        counted, wrong = ponds.mistakes()
        seen = (
            np.nan
            if self.survey is None
            else as_numbers(self.surveys.arrays.states[ponds.steps, row])
        )
        columns = {"class": ponds.named_classes(row), "present": as_numbers(ponds.states[row])}
        columns |= {"observed": seen, "mistake": np.where(counted[row], wrong[row], np.nan)}
        return pd.DataFrame(columns, self.surveys.arrays.sites.index)

    def run(
        self,
        *,
        events: int | None = None,
        time: float | None = None,
        burn_in: float = 0,
        progress: Progress = False,
    ) -> PondResult:
        """Make `time` steps on a fresh record, and return it. By default, go to the last survey."""
        if events is None and time is None:
            left = len(self.surveys.names) - 1 - self._clock.time
            time = left - checks.number(burn_in, "burn_in")
            if time <= 0:
                raise InputError("No survey lies ahead. Say how many steps to project, with time=.")
        return super().run(events=events, time=time, burn_in=burn_in, progress=progress)

    def result(self) -> PondResult:
        """The result of the current record so far."""
        return self._record.result()  # type: ignore[return-value]

    # What the process asks

    def _ground(self) -> Ground:
        """The table of sites, with any change that was made to the ponds' traits."""
        self._warn_of_uneven_steps()
        traits = [pond.traits for pond in self.patches._in_order]
        if traits != self._traits:
            self._traits = [dict(row) for row in traits]
            table = pd.DataFrame(self._traits, self.surveys.arrays.sites.index)
            self._known_ground = Ground(table, self.surveys.arrays.species)
        return self._known_ground

    def _warn_of_uneven_steps(self) -> None:
        times = self.surveys.times
        if times and self._ponds.steps == len(times) - 1:
            lengths = np.diff(times)
            if lengths.max() > 1.5 * lengths.min():
                warn(
                    f"The intervals last from {lengths.min():.4g} to {lengths.max():.4g}, so a "
                    "projected step, which pools their rates, has no one length. Select evenly "
                    "spaced surveys, or use fit_rates."
                )

    def _adjusted(self, chances: Floats, states: States, live: Flags) -> Floats:
        """The chances, after asking each pond that has its own."""
        own = [
            (pond, state, getattr(pond, method))
            for pond in self.patches._in_order
            for state, method in enumerate(_CHANCES)
            if method in vars(pond)
            or getattr(type(pond), method, None) not in (None, getattr(Pond, method))
        ]
        answers, before = chances.copy(), self._ponds.states
        self._offer, self._ponds.states = chances, states
        try:
            for pond, state, ask in own:
                site = pond._position
                for row in np.flatnonzero(live[:, site] & (states[:, site] == state)):
                    species = self.species._in_order[row]
                    what = f"{_CHANCES[state]} of {species.name!r} in {pond.name!r}"
                    answers[row, site] = checks.number(ask(species), what, high=1.0)
        finally:
            self._offer, self._ponds.states = None, before
        return answers

    # What the agents ask

    def _chance(self, pond: Patch, species: Species, state: int) -> float:
        at = self.species[species]._position, pond._position
        if self._offer is None or self._ponds.states[at] != state:
            raise InputError(
                f"{_CHANCES[state]} is known only while a step asks for it. For the rates of each "
                "class, see compare_rules(...).class_rates."
            )
        return float(self._offer[at])

    def _community(self, pond: Patch) -> tuple[str, ...]:
        rows = np.flatnonzero(self._ponds.states[:, pond._position] == PRESENT)
        return tuple(self.surveys.species[row] for row in rows)

    def _occupies(self, species: Species, patch: Place) -> bool | None:
        state = self._ponds.states[species._position, self._site(patch)]
        return None if state == GAP else bool(state)

    def _occupancy(self, species: Species) -> float:
        return float(occupancy(self._ponds.states[species._position]))

    def _destroyed(self, pond: Patch) -> bool:
        return bool(self._ponds.destroyed[pond._position])

    def _destroy(self, pond: Patch) -> None:
        self._before_change()
        self._ponds.destroyed[pond._position] = True
        self._set(slice(None), pond._position, "destroyed")

    def _restore(self, pond: Patch) -> None:
        self._before_change()
        if self._destroyed(pond):
            self._ponds.destroyed[pond._position] = False
            self._set(slice(None), pond._position, "destroyed")  # no survey is to refill it

    def _introduce(self, species: Species, patch: Place) -> bool:
        row, site, ponds = species._position, self._site(patch), self._ponds
        self._before_change()
        self._refuse_if_eradicated(species)
        if not ponds.destroyed[site]:
            # Its wait ends now, but a survey of this very time is not to bring it back everywhere.
            now = math.nextafter(self._clock.time, math.inf)
            ponds.barred_until[row] = min(ponds.barred_until[row], now)
            self._set(row, site, None)
        return bool(ponds.states[row, site] == PRESENT)

    def _extirpate(self, species: Species, patch: Place) -> None:
        self._before_change()
        self._set(species._position, self._site(patch), "removed")

    def _eradicate(self, species: Species) -> None:
        self._bar(species, math.inf)

    def _arrive_from(self, species: Species, time: float) -> None:
        self._refuse_if_eradicated(species)
        self._bar(species, self._future(time, "The time of arrival"))

    def _bar(self, species: Species, time: float) -> None:
        self._before_change()
        row = species._position
        self._ponds.barred_until[row] = time
        if time == math.inf:
            self._eradicated.add(row)
        self._set(row, slice(None), "removed")

    def _site(self, patch: Place) -> int:
        if patch is None and len(self.patches) > 1:
            raise InputError(f"Say which of the {len(self.patches):,} ponds is meant.")
        return 0 if patch is None else self.patches[patch]._position

    def _set(self, species: int | slice, site: int | slice, cause: str | None) -> None:
        moved = self._ponds.set(species, site, PRESENT if cause is None else ABSENT)
        self._hooks.due.extend((*pair, cause) for pair in moved)
        self._tell_news()

    # What Landscape asks

    def _before_change(self) -> None:
        if self._offer is not None:
            raise InputError("A pond's chance may not change the model. Use a hook or an event.")
        super()._before_change()

    def _collect_news(self) -> None:
        ponds, everyone = self._ponds, self.species._in_order
        ponds.has_news = False
        self._record.note_step()  # type: ignore[attr-defined]
        for hook, moved, cause in (
            ("on_extinction", ponds.lost, "background"),
            ("on_colonize", ponds.colonized, None),
        ):
            for row in (agent._position for agent in everyone if overrides(agent, hook)):
                sites = np.flatnonzero(moved[row]).tolist()
                self._hooks.due.extend((row, site, cause) for site in sites)

    def _new_record(self, *, burning_in: bool = False) -> PondRecord:
        return PondRecord(self)

    def _state(self) -> Any:
        ponds = self._ponds
        return ponds.rule, ponds.states, ponds.set_by_hand, ponds.barred_until, ponds.destroyed

    def _inputs(self) -> dict[str, Any]:
        return {
            "surveys": self.surveys.arrays.description,
            "rule": repr(self.rule),
            "restart": self._ponds.restart,
        }
