"""Guards against results that would be silently wrong."""

import contextlib
import difflib
import functools
import inspect
import re
from collections.abc import Iterator
from typing import Any

from ecoagents.core import loop, stepping
from ecoagents.core.agents import DECLARATIONS, Species, overrides
from ecoagents.data.errors import InputError, listing, warn

_HOOKS = {"on_colonize": "on_?coloni[sz]", "on_extinction": "on_?extinct"}


class Guards:
    """The part of `Landscape` that notices when its use would give a silently wrong result."""

    _is_built = _is_stepping = _is_asking = False
    _time_was_read = _rates_follow_time = _warned_of_step = False
    _runs = _interventions = 0
    _own_settings: frozenset[str] = frozenset()

    @contextlib.contextmanager
    def _asking(self: Any) -> Iterator[None]:
        self._is_asking, self._time_was_read = True, False
        try:
            yield
        finally:
            self._is_asking = False

    def _before_reading_state(self: Any) -> None:
        if self._is_asking:
            pairwise = "effect_on" if "effect_on" in self._declarations else "interaction_rate"
            raise InputError(
                "A rate method reads the state of the model, but is asked only when the model is "
                "built and at refresh_rates, so its answer would go stale. For a rate that depends "
                f"on another species use {pairwise}, and for anything else add_event."
            )

    def _before_change(self: Any) -> None:
        if self._is_asking:
            raise InputError("A rate method may not change the model. Use a hook or an event.")
        running = loop.running_models.get()
        if running and self._lineage[-1] in running[-1]._lineage[:-1]:
            raise InputError(
                "An action of a copy is changing the original, which it finds in a global "
                "variable. Let the action take the model as its argument."
            )
        self._interventions += 1

    def _before_running(self: Any) -> None:
        if self._hooks.is_calling:
            raise InputError("A hook can't run its own model. Run a copy, or schedule the work.")
        self._finish_building()
        self._runs += 1
        if self._is_stepping:
            return
        if not self.running:
            warn("The model doesn't run while model.running is False. Set it to True to go on.")
        self._warn_of_step()

    def _warn_of_step(self: Any) -> None:
        if not self._warned_of_step and stepping.stands_alone(type(self).step):
            self._warned_of_step = True
            warn(
                f"{type(self).__name__}.step isn't called by run, run_for, run_until or an "
                "analysis. Call step() in a loop, or hand its work to schedule_recurring."
            )

    def _after_running(self: Any) -> None:
        if not self._rates_follow_time or self._is_stepping:
            return
        if all(entry._calls for entry in self._pending()):  # none of them is going to refresh
            self._rates_follow_time = False
            warn(
                "A rate method reads the time, but the rates were never refreshed, so they are "
                "those of the start. Add schedule_recurring(model.refresh_rates, interval=...)."
            )

    def _check_classes(self: Any) -> None:
        """Warn of methods of the agents that the model won't call."""
        agents = (*self.species._in_order, *self.patches._in_order)
        classes: dict[type, Any] = {type(agent): agent for agent in agents}
        for kind, agent in classes.items():
            for written, meant in _near_misses(kind).items():
                warn(f"{kind.__name__}.{written} is never called. Did you mean {meant}?")
            if isinstance(agent, Species):
                foreign = (method for method in DECLARATIONS if method not in self._declarations)
                if unused := [method for method in foreign if overrides(agent, method)]:
                    warn(f"{type(self).__name__} never calls {listing(unused)} of {kind.__name__}.")

    def _named_like_options(self) -> frozenset[str]:
        kind: type = type(self)
        return _options(kind).intersection(vars(self))

    def _check_settings(self) -> None:
        """Warn of an attribute that was set on a built model, as if to change an option."""
        for name in sorted(self._named_like_options() - self._own_settings):
            self._own_settings |= {name}
            if isinstance(vars(self)[name], list):
                continue  # more likely a log of the user's own
            cure = "set model.patch.area" if name == "area" else f"build a new model with {name}="
            warn(f"The model doesn't read model.{name}. To change its {name}, {cure}.")


def names_used(kind: type) -> set[str]:
    """The attributes and globals that a class's own methods refer to, each but for itself."""
    functions = (inspect.unwrap(getattr(value, "fget", value)) for value in vars(kind).values())
    codes = [function.__code__ for function in functions if inspect.isfunction(function)]
    return {name for code in codes for name in code.co_names if name != code.co_name}


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("ecoagents.")


@functools.lru_cache(maxsize=256)
def _options(kind: type) -> frozenset[str]:
    built_in: Any = next(filter(_is_ours, kind.__mro__))
    return frozenset([*inspect.signature(built_in.__init__).parameters, "patch_class"])


@functools.lru_cache(maxsize=256)
def _near_misses(kind: type) -> dict[str, str]:
    """The class's own names that are a slip away from a method that it doesn't override."""
    written = {name for base in kind.__mro__ if not _is_ours(base) for name in vars(base)}
    ours = {name for base in filter(_is_ours, kind.__mro__) for name in vars(base)}
    open_to = [name for name in ours - written if name in DECLARATIONS or name.endswith("_chance")]
    called = {name for base in kind.__mro__ if not _is_ours(base) for name in names_used(base)}
    found = {}
    for name in sorted(written - ours - called):
        hooks = [hook for hook in open_to if hook in _HOOKS and re.match(_HOOKS[hook], name)]
        close = hooks or difflib.get_close_matches(name.lower(), open_to, 1, 0.92)
        if close and name[0] != "_":
            found[name] = close[0]
    return found
