"""The scheduler of models that move in discrete steps."""

import math

import numpy as np

from ecoagents._ext.runners import Clock, Outcome
from ecoagents.core.schedulers import CompiledScheduler
from ecoagents.ponds.process import PondProcess


class Synchronous(CompiledScheduler):
    """At each whole unit of time, every patch changes at once, by the state that all had before.

    A step counts as one event. An action that is scheduled for a whole time follows its step.
    """


class StepRunner:
    """Makes a step of the ponds at each whole time."""

    def __init__(self, process: PondProcess, clock: Clock, rng: np.random.Generator) -> None:
        self.process, self.clock, self.rng = process, clock, rng

    def advance(self, until: float, last_event: int) -> Outcome:
        clock = self.clock
        due = math.floor(clock.time) + 1
        if due > until:
            clock.time = until
            return Outcome.REACHED
        self.process.step(self.rng)
        clock.time, clock.events = due, clock.events + 1
        return Outcome.PAUSED
