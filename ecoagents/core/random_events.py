"""Kinds of random event that users write in Python."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ecoagents.core.agenda import Action, Pending
from ecoagents.data import checks
from ecoagents.data.errors import InputError

if TYPE_CHECKING:
    from ecoagents.core.landscape import Landscape

Rate = float | Callable[[Any], float]


class RandomEvent(Pending):
    """An action that happens at a rate."""

    def __init__(
        self,
        action: Action,
        rate: Rate | None,
        rate_at: Callable[[float], float] | None,
        bound: float | None,
    ) -> None:
        super().__init__(action)
        self._name = f"the event {getattr(action, '__name__', type(action).__name__)!r}"
        if (rate is None) == (rate_at is None):
            raise InputError("add_event needs either rate=, or rate_at= with bound=.")
        if (rate_at is None) != (bound is None):
            raise InputError("rate_at= and bound= go together: bound is the highest rate possible.")
        if rate_at is not None and not callable(rate_at):
            raise InputError("rate_at must be a function of the time. For a constant, use rate=.")
        if callable(rate) and _first_argument(rate) in ("t", "time"):
            raise InputError(
                "rate= is called with the model. Give a function of the time as rate_at=, with "
                "bound=."
            )
        self._rate_at, self._follows_time = rate_at, rate_at is not None
        self._rate: Rate
        if bound is not None:
            self._rate = checks.number(bound, f"The bound of {self._name}")
        else:
            self._rate = (
                rate if callable(rate) else checks.number(rate, f"The rate of {self._name}")
            )

    def _candidate_rate(self, model: "Landscape") -> float:
        if self._cancelled:
            return 0.0
        if not callable(self._rate):
            return self._rate
        model._time_was_read = False
        rate = self._rate(model)
        if model._time_was_read:
            raise InputError(
                f"The rate of {self._name} reads the time, so it would be stale between events. "
                "Give it as rate_at=, with bound=."
            )
        if isinstance(rate, bool | np.bool_):
            return float(rate)
        return checks.number(rate, f"The rate of {self._name}")

    def _survives_thinning(self, time: float, rng: np.random.Generator) -> bool:
        if self._rate_at is None or callable(self._rate):
            return True
        rate = checks.number(self._rate_at(time), f"The rate of {self._name} at time {time:g}")
        if rate > self._rate * (1 + 1e-12):
            raise InputError(
                f"The rate of {self._name} is {rate:g} at time {time:g}, above its bound of "
                f"{self._rate:g}. Raise bound=, and run again from the start."
            )
        return rng.random() * self._rate < rate


def _first_argument(function: Any) -> str | None:
    code = getattr(function, "__code__", None)
    return code.co_varnames[0] if code is not None and code.co_argcount == 1 else None


class RandomEvents:
    """A model's own kinds of event, as a second process that races its kernel."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.kinds: list[RandomEvent] = []
        self.follow_state = False  # whether some rate must be read after every event
        self.reseed(rng)

    def reseed(self, rng: np.random.Generator) -> None:
        """Forget the event that was drawn, and go on with another generator."""
        self._rng = rng
        self._rates: list[float] | None = None
        self._due, self._kind = math.inf, 0

    def add(self, kind: RandomEvent) -> None:
        """Add a kind of event."""
        self.kinds = [*(other for other in self.kinds if not other._cancelled), kind]
        self._rates = None

    def next_time(self, model: "Landscape") -> float:
        """When the next candidate is due. It is drawn anew only if a rate has changed."""
        rates = [kind._candidate_rate(model) for kind in self.kinds]
        if rates != self._rates:
            wait, self._kind = model.scheduler._draw(np.array(rates), self._rng)
            self._due, self._rates = model._clock.time + wait, rates
            self.follow_state = any(callable(k._rate) and not k._cancelled for k in self.kinds)
        return self._due

    def call_next(self, model: "Landscape") -> None:
        """Carry out the candidate that is due, unless it is thinned away."""
        self._rates = None
        kind = self.kinds[self._kind]
        if kind._survives_thinning(self._due, self._rng):
            model._clock.events += 1
            kind._call(model)
