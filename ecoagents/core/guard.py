"""What a model may not do at the moment, as the result would be silently wrong."""

import contextlib
import secrets
from collections.abc import Iterator
from contextvars import ContextVar

from ecoagents.core.agenda import Rewind
from ecoagents.data.errors import InputError

# The guards of the models that are running in this thread, innermost last.
_running: ContextVar[tuple["Guard", ...]] = ContextVar("running", default=())


class Guard:
    """Knows whether its model is running or being asked for rates, and what was done to it.

    Attributes:
        asker: What is being asked, such as "A rate method", or None.
        time_was_read: Set by whoever reads the model's time, and cleared by whoever wants to know.
        interventions: How often the model was changed from outside.
    """

    def __init__(self) -> None:
        self.asker: str | None = None
        self.time_was_read = False
        self.interventions = 0
        self._lineage: tuple[int, ...] = (secrets.randbits(64),)  # the originals, and then itself

    @contextlib.contextmanager
    def asking(self, asker: str) -> Iterator[None]:
        """While the user's code is asked a question, it may not change the model."""
        self.asker, self.time_was_read = asker, False
        try:
            yield
        finally:
            self.asker = None

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """While a model runs, it can't be run again."""
        others = _running.get()
        if self in others:
            raise InputError(
                "A hook or an action can't run its own model. Run a copy, or schedule it."
            )
        token = _running.set((*others, self))
        try:
            yield
        finally:
            _running.reset(token)

    def before_change(self) -> None:
        """Count an intervention, or refuse it."""
        if self.asker:
            raise InputError(f"{self.asker} may not change the model. Use a hook or an event.")
        running = _running.get()
        if running and self._lineage[-1] in running[-1]._lineage[:-1]:
            raise InputError(
                "An action of a copy is changing the original, which it finds in a global "
                "variable. Let the action take the model as its argument."
            )
        self.interventions += 1

    def became_copy(self) -> None:
        self._lineage = (*self._lineage, secrets.randbits(64))

    def checkpoint(self) -> Rewind:
        count = self.interventions
        return lambda: setattr(self, "interventions", count)
