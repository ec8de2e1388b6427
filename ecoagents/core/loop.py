"""The loop that merges a kernel's events with those in Python, in the order of their times."""

import math
from contextvars import ContextVar
from typing import TYPE_CHECKING

from ecoagents._ext.runners import Outcome
from ecoagents.core.progress import Report
from ecoagents.core.records import NEVER
from ecoagents.data.errors import InputError

if TYPE_CHECKING:
    from ecoagents.core.landscape import Landscape

# The models that are running in this thread, innermost last.
running_models: ContextVar[tuple["Landscape", ...]] = ContextVar("running_models", default=())

# A run by events gives up after this many Python calls in a row while no event could happen.
_PATIENCE = 100_000
_PAUSED, _STILL = Outcome.PAUSED, Outcome.STILL


def advance(
    model: "Landscape", until: float, last_event: int = NEVER, report: Report | None = None
) -> str | None:
    """Run to the time `until` or to the event `last_event`. Return the reason if it ends sooner."""
    others = running_models.get()
    if model in others:
        raise InputError("A hook or an action can't run its own model. Run a copy, or schedule it.")
    token = running_models.set((*others, model))
    try:
        return _advance(model, until, last_event, report)
    finally:
        running_models.reset(token)


def _advance(
    model: "Landscape", until: float, last_event: int, report: Report | None
) -> str | None:
    clock, agenda, own, process = model._clock, model._agenda, model._random_events, model._process
    start, first_event = clock.time, clock.events
    idle, seen = 0, clock.events
    model._tell_news()
    while True:
        if not model.running:
            return "model.running was set to False"
        timed = agenda.next_time()
        if timed <= clock.time:
            agenda.call_next(model)
            continue
        record = model._record
        while clock.time >= record.due_time or clock.events >= record.due_events:
            record.update()
        if clock.time >= until or clock.events >= last_event:
            return None
        if report is not None:
            by_time = (clock.time - start) / (until - start)
            report(max(by_time, (clock.events - first_event) / (last_event - first_event)))

        drawn = own.next_time(model) if own.kinds else math.inf
        horizon = min(until, timed, drawn)
        stop = min(horizon, record.due_time)
        most = clock.events + 1 if own.follow_state else min(last_event, record.due_events)
        outcome = model._runner.advance(stop, most)
        if process.has_news:
            model._tell_news()
            continue
        if outcome is _PAUSED:
            continue
        if outcome is _STILL:
            if horizon == math.inf:
                return "no further event is possible"
            idle, seen = (idle if seen == clock.events else 0) + (stop == horizon), clock.events
            if until == math.inf and idle > _PATIENCE:
                return f"no event happened in {_PATIENCE:,} calls of scheduled actions or rates"
            clock.time = stop
        if drawn <= clock.time:
            own.call_next(model)
