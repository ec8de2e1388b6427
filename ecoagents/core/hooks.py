"""Calling the species' hooks, one after another."""

from collections import deque
from typing import TYPE_CHECKING

from ecoagents.data.errors import InputError

if TYPE_CHECKING:
    from ecoagents.core.landscape import Landscape

_LONGEST_CHAIN = 100_000


class Hooks:
    """The calls that are due: the positions of a species and a patch, and the cause of a loss.

    A hook that intervenes adds to the end of the line, so hooks never nest. If one raises, the rest
    stay due.
    """

    def __init__(self) -> None:
        self.due: deque[tuple[int, int, str | None]] = deque()
        self.is_calling = False

    def call_due(self, model: "Landscape") -> None:
        """Call them all, unless that is already under way."""
        if self.is_calling or not self.due:
            return
        due, species, patches = self.due, model.species._in_order, model.patches._in_order
        self.is_calling = True
        try:
            for _ in range(_LONGEST_CHAIN + 10 * len(species) * len(patches)):
                s, p, cause = due.popleft()
                if cause is None:
                    species[s].on_colonize(patches[p])
                else:
                    species[s].on_extinction(patches[p], cause)
                if not due:
                    return
            due.clear()
            raise InputError(
                f"The hooks of {species[s].name!r} keep setting each other off at one instant. "
                "Let one of them act later, with schedule_event."
            )
        finally:
            self.is_calling = False
