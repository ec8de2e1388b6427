"""A model's future as data: its present state, its rates, and the interventions that are due."""

import contextlib
import dis
import sys
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ecoagents._ext.lanes import STEP, Deed
from ecoagents.core import agenda
from ecoagents.core.slips import NEVER_REFRESHED
from ecoagents.core.stepping import stands_alone
from ecoagents.data import limits
from ecoagents.data.checks import Flags, Integers
from ecoagents.data.errors import warn
from ecoagents.forecasts.plain import Proof
from ecoagents.seno.dynamics import OccupancyDynamics
from ecoagents.seno.occupancy_model import OccupancyModel, dynamics_of
from ecoagents.seno.packed_rates import PackedRates
from ecoagents.seno.periods import Ahead

Model: TypeAlias = OccupancyModel[Any]
Steps: TypeAlias = NDArray[np.void]  # of `STEP`, with times counted from the model's present
_MOST_CALLS = 1_000_000


@dataclass(frozen=True, eq=False)
class Course:
    """All that the lanes need of one scenario.

    Attributes:
        present: Patch × species.
        is_open: Whether each species may arrive.
        values: The states, as the kernel holds them.
    """

    present: Flags
    intact: Flags
    is_open: Flags
    values: Integers
    table: PackedRates
    periods: Ahead | None
    steps: Steps

    def is_like(self, other: "Course") -> bool:
        """Whether the two have the same start and steps, and the very same rates."""
        names = "present", "intact", "is_open", "values", "steps"
        return self.table is other.table and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in names
        )


class NotPlain(Exception):
    """A model that Python takes part in. The message completes "The model ..."."""


def state_names(model: Model) -> frozenset[str]:
    return frozenset(dynamics_of(model).layout.names)


def steps_of(deed: Deed, patches: Any = 0, species: Any = 0) -> Steps:
    """Steps at time 0, for one position or for an array of them."""
    patches, species = np.broadcast_arrays(np.atleast_1d(patches), species)
    steps = np.zeros(len(patches), STEP)
    steps["deed"], steps["row"], steps["subject"] = deed, patches, species
    return steps


def course_of(model: Model, horizon: float) -> Course:
    """The course up to a horizon, or `NotPlain`. The model is left as it was, but for its seed."""
    dynamics = dynamics_of(model)
    dynamics.before_running()
    engine, state = dynamics.engine, dynamics.process.state
    if any(dynamics.hooked):
        raise NotPlain("has hooks")
    if engine.added.entries():
        raise NotPlain("has added events")
    if stands_alone(model) or not model.running:
        raise NotPlain("has a step of its own" if model.running else "is not running")
    steps = _rehearse(model, horizon)
    if dynamics.rates_follow_time:  # and a plain action never refreshes them
        warn(NEVER_REFRESHED)
    return Course(
        dynamics.flags(),
        state["sites"][: len(model.patches), 2] > 0,
        state["is_open"] > 0,
        state["values"].copy(),
        dynamics.table,
        dynamics.periods.ahead(),
        steps,
    )


def _rehearse(model: Model, horizon: float) -> Steps:
    """Call the actions that are due, with the interventions noted down in place of being done."""
    dynamics = dynamics_of(model)
    engine, notes = dynamics.engine, _Notes(dynamics)
    end = engine.clock.time + horizon
    if not (calls := engine.agenda.calls_by(end)):
        return np.zeros(0, STEP)
    proof, reset = Proof(model, state_names(model)), engine.checkpoint()
    for call in calls:
        ends_wait = isinstance(call, partial) and call.func == dynamics.let_in
        if not (ends_wait or proof.is_plain(call)):
            name = getattr(getattr(call, "func", call), "__name__", type(call).__name__)
            raise NotPlain(f"has a scheduled action, {name!r}, that may do more than intervene")
    try:
        for entry in engine.agenda.entries():
            if not entry.is_users:  # the turn of a period
                entry.cancel()
        with notes.taken(), engine.guard.running():
            for count in range(_MOST_CALLS + 2):
                limits.check_limit(count, _MOST_CALLS, "scheduled actions", "Schedule fewer.")
                if (time := engine.agenda.next_time()) > end:
                    break
                engine.clock.time = time
                notes.time = min(time - notes.start, horizon)
                engine.agenda.call_next()
    finally:
        reset(engine.seed)
    return np.array(notes.steps, STEP)


class _Notes:
    """Stands in for the methods of the dynamics through which agents intervene."""

    def __init__(self, dynamics: OccupancyDynamics) -> None:
        self.dynamics, self.start, self.time = dynamics, dynamics.engine.clock.time, 0.0
        self.steps: list[tuple[float, int, int, int, int, int]] = []
        self._is_open = dynamics.process.state["is_open"] > 0

    @contextlib.contextmanager
    def taken(self) -> Iterator[None]:
        stand_ins = {
            "destroy": partial(self._note, Deed.DESTROY),
            "restore": partial(self._note, Deed.RESTORE),
            "extirpate": lambda s, p: self._note(Deed.EXTIRPATE, p, s),
            "assign": self._assign,
            "introduce": self._introduce,
            "occupies": self._occupies,
            "eradicate": self._eradicate,
            "arrive_from": self._arrive_from,
            "update_arrivals": self._update_arrivals,
        }
        vars(self.dynamics).update(stand_ins)
        try:
            yield
        finally:
            for name in stand_ins:
                del vars(self.dynamics)[name]

    def _note(self, deed: Deed, row: int, subject: int = 0, value: int = 0) -> None:
        self.steps.append((self.time, deed, row, subject, value, -1))

    def _assign(self, row: int, name: str, value: Hashable) -> None:
        layout = self.dynamics.layout
        state = layout.index[name]
        self._note(Deed.ASSIGN, row, state, layout.values[state].index(value))

    def _introduce(self, s: int, p: int) -> None:
        group = self.dynamics.groups[s]
        for member in group:
            self.dynamics.refuse_if_eradicated(member)
        if len(group) > 1 and not self._is_open[s]:
            raise NotPlain("introduces a group that is held back")
        self._note(Deed.INTRODUCE, p, s)

    def _occupies(self, s: int, p: int) -> bool:
        """`Species.introduce` returns this, which is harmless only if its caller drops it."""
        caller = sys._getframe(2)
        if caller.f_globals is not vars(agenda):
            steps = dis.get_instructions(caller.f_code)
            following = next(step.opname for step in steps if step.offset > caller.f_lasti)
            is_outermost = caller.f_back and caller.f_back.f_globals is vars(agenda)
            if not (following == "POP_TOP" or (following == "RETURN_VALUE" and is_outermost)):
                raise NotPlain("has a scheduled action that reads whether an introduction worked")
        return True

    def _eradicate(self, s: int) -> None:
        self.dynamics.eradicated.add(s)
        self._update_arrivals()
        self._note(Deed.SHUT_OUT, 0, s)

    def _arrive_from(self, s: int, time: float) -> None:
        self.dynamics.hold_back(s, time)
        self._note(Deed.SHUT_OUT, 0, s)

    def _update_arrivals(self) -> None:
        was_open, self._is_open = self._is_open, np.ones_like(self._is_open)
        for s in (*self.dynamics.eradicated, *self.dynamics.held_back):
            self._is_open[self.dynamics.groups[s]] = False
        for s in np.flatnonzero(self._is_open & ~was_open).tolist():
            self._note(Deed.LET_IN, 0, s)
