"""Actions at set times."""

import heapq
import inspect
import math
from collections.abc import Callable
from typing import Any

from ecoagents.data.errors import InputError

Action = Callable[..., Any]


class Pending:
    """An action that waits to be called. `cancel` withdraws it."""

    _follows_time = True  # whether it may do at one time what it doesn't at another

    def __init__(self, action: Action) -> None:
        if not callable(action):
            raise InputError(
                f"The action must be a function; got {action!r}. "
                "Write fox.eradicate or lambda: fox.introduce(patch), without calling it."
            )
        self._action = action
        self._takes_model = _takes_model(action)
        self._cancelled = False
        self._calls = 0

    def cancel(self) -> None:
        """Withdraw the action, so that it isn't called again."""
        self._cancelled = True

    stop = cancel  # Mesa's name, for a recurring action

    def _call(self, model: Any) -> None:
        self._calls += 1
        if self._takes_model:
            self._action(model)
        else:
            self._action()


class Timed(Pending):
    """An action at `start`, and then every `interval` until `end` or for `count` calls."""

    def __init__(
        self, action: Action, start: float, interval: float, end: float, count: float
    ) -> None:
        super().__init__(action)
        self._start, self._interval, self._end, self._count = start, interval, end, count

    def _time_of(self, call: int) -> float:
        """When a call is due, or infinity. It is a product, as a running sum would drift."""
        time = self._start + call * self._interval
        if call:
            time = max(self._start, float(f"{time:.15g}"))  # so that 3 × 0.1 is due at 0.3
        return time if call < self._count and time <= self._end else math.inf


class Agenda:
    """Timed actions, by time, then by priority (lowest first), then in the order of scheduling."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, int, Timed]] = []
        self._added = 0

    def add(self, entry: Timed, priority: int) -> None:
        """Put an action on the agenda."""
        self._added += 1
        self._push(entry._time_of(0), priority, self._added, entry)

    def next_time(self) -> float:
        """When the next action is due, or infinity."""
        heap = self._heap
        while heap and heap[0][3]._cancelled:
            heapq.heappop(heap)
        return heap[0][0] if heap else math.inf

    def call_next(self, model: Any) -> None:
        """Call the next action. It is off the agenda, or due again, even if it raises."""
        _, priority, order, entry = heapq.heappop(self._heap)
        self._push(entry._time_of(entry._calls + 1), priority, order, entry)
        entry._call(model)

    def entries(self) -> list[Timed]:
        """The actions that are still to come."""
        return [entry for *_, entry in self._heap if not entry._cancelled]

    def _push(self, time: float, priority: int, order: int, entry: Timed) -> None:
        if time < math.inf:
            heapq.heappush(self._heap, (time, priority, order, entry))


def _takes_model(action: Action) -> bool:
    try:
        signature = inspect.signature(action)
    except (TypeError, ValueError):
        return False
    for arguments in ((), (None,)):
        try:
            signature.bind(*arguments)
        except TypeError:
            continue
        return bool(arguments)
    raise InputError(f"An action takes no argument, or the model alone; this takes {signature}.")
