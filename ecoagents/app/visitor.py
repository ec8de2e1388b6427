"""What belongs to one visitor, whom the browser's cookie tells from the others."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import solara
import solara.scope

_Value = TypeVar("_Value")
GRACE = 1800.0  # seconds from the closing of a visitor's last page until all of theirs is dropped


@dataclass
class _Visitor:
    memory: dict[str, Any] = field(default_factory=dict)
    pages: int = 0
    departures: int = 0


_visitors: dict[str, _Visitor] = {}
_lock = threading.Lock()


def memory() -> dict[str, Any]:
    """This visitor's own objects, which outlast a change of tab and a reload."""
    return _visitors.setdefault(solara.get_session_id(), _Visitor()).memory


def kept(key: str, default: _Value) -> "solara.Reactive[_Value]":
    """A value in the visitor's `memory` that a page follows. It is no hook, so ask at any time."""
    followed = solara.scope.connection.setdefault("ecoagents", {})
    if key not in followed:
        own = memory()
        followed[key] = solara.reactive(own.get(key, default))
        followed[key].subscribe(lambda value: own.update({key: value}))
    return followed[key]


def catch_up() -> None:
    """Let `kept` read anew, as another window of the same visitor may have changed the values."""
    solara.scope.connection["ecoagents"] = {}


def arrive(session: str) -> Callable[[], None]:
    """Note that a page has opened, and return the call for when it closes."""
    with _lock:
        visitor = _visitors.setdefault(session, _Visitor())
        visitor.pages += 1

    def forget(departures: int) -> None:
        with _lock:
            if not visitor.pages and visitor.departures == departures:
                _visitors.pop(session).memory.clear()

    def leave() -> None:
        with _lock:
            visitor.pages -= 1
            visitor.departures += 1
            timer = threading.Timer(GRACE, forget, [visitor.departures])
        timer.daemon = True
        timer.start()

    return leave
