"""Good and bad periods, which all patches share."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ecoagents.core.agenda import Rewind, Timed
from ecoagents.core.engine import Engine
from ecoagents.data.checks import Floats
from ecoagents.data.seeds import generator
from ecoagents.seno.packed_rates import PackedRates


class Periods:
    """Multiplies each species' gains, and its background losses, by exp(spread × a normal draw).

    A period's draws are made just after it begins, so a copy that is taken at its beginning and
    given another seed has its own.

    Attributes:
        spread: The standard deviations, in a row for gains and one for losses. None if all are 0.
        length: That of a period. They begin at its multiples.
    """

    def __init__(self, engine: Engine, size: int, on_turn: Callable[[], None]) -> None:
        self.spread: Floats | None = None
        self.length = 1.0
        self._engine, self._on_turn = engine, on_turn
        self._draws = np.zeros((2, size))
        self._next: Timed | None = None
        self._rng: np.random.Generator | None = None

    def reseed(self) -> None:
        """Draw the coming periods from the engine's present seed."""
        self._rng = None

    def follow(self, spread: Floats, length: float) -> None:
        """Take the model's variation. A period that is under way keeps its luck."""
        is_new = self.spread is None or length != self.length
        self.spread, self.length = spread if spread.any() else None, length
        if self._next is not None and (is_new or self.spread is None):
            self._next.cancel()
        if is_new and self.spread is not None:
            self._schedule(self._engine.clock.time)

    def applied(self, table: PackedRates) -> PackedRates:
        """The rates of the present period."""
        if self.spread is None:
            return table
        gain, loss = np.exp(self.spread * self._draws)
        factors = np.column_stack([gain, gain, loss, np.ones(len(loss))])
        return replace(table, rates=table.rates * factors)

    def checkpoint(self) -> Rewind:
        held = dict(vars(self))
        return lambda: vars(self).update(held)

    def _schedule(self, time: float) -> None:
        entry = Timed(self._turn, math.nextafter(time, math.inf))
        entry.is_users = False
        self._next = self._engine.agenda.add(entry, 0)

    def _turn(self) -> None:
        self._rng = self._rng or generator(self._engine.seed, 3)
        self._draws = self._rng.standard_normal(self._draws.shape)
        passed = math.floor(self._engine.clock.time / self.length + 1e-9)
        self._schedule(float(f"{(passed + 1) * self.length:.15g}"))
        self._on_turn()
