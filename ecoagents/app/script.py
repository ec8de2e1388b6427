"""Calls that write themselves down, so the Python that a page shows is what it really ran."""

from collections.abc import Callable
from typing import Any

import ecoagents
from ecoagents.app.uploads import Upload
from ecoagents.core.schedulers import Scheduler
from ecoagents.data.kernels import Kernel
from ecoagents.ponds.rules import Rule


class Script:
    """The lines of a program, written as its calls are made."""

    def __init__(self) -> None:
        self.lines = ["import ecoagents as eco", ""]
        self._names: list[tuple[Any, str]] = []

    def let(self, name: str, function: Callable[..., Any], /, *args: Any, **options: Any) -> Any:
        """Call a function, and write ``name = function(...)``. `progress` isn't written."""
        shown = [self._show(value) for value in args]
        shown += [
            f"{key}={self._show(value)}" for key, value in options.items() if key != "progress"
        ]
        call = f"{self._show_function(function)}({', '.join(shown)})"
        value = function(*map(_real, args), **{key: _real(value) for key, value in options.items()})
        self.lines.append(f"{name} = {call}")
        names = name.split(", ")
        self._names += zip(value if len(names) > 1 else [value], names, strict=True)
        return value

    def _show_function(self, function: Any) -> str:
        name, owner = function.__name__, getattr(function, "__self__", None)
        if owner is not None:
            show = self._show_function if isinstance(owner, type) else self._show
            return f"{show(owner)}.{name}"
        for prefix, module in (("eco", ecoagents), ("eco.examples", ecoagents.examples)):
            if name in dir(module) and getattr(module, name) is function:
                return f"{prefix}.{name}"
        if function.__module__ != "__main__":
            self.lines.insert(1, f"from {function.__module__} import {name}")
        return name

    def _show(self, value: Any) -> str:
        for known, name in reversed(self._names):
            if known is value:
                return name
        if isinstance(value, Upload):
            return repr(value.name)
        if isinstance(value, dict):
            return (
                "{"
                + ", ".join(f"{key!r}: {self._show(entry)}" for key, entry in value.items())
                + "}"
            )
        if isinstance(value, list):
            return f"[{', '.join(map(self._show, value))}]"
        return f"eco.{value!r}" if isinstance(value, Scheduler | Kernel | Rule) else repr(value)


def _real(value: Any) -> Any:
    return value.path if isinstance(value, Upload) else value
