"""The two schedulers that are made for SNIM."""

import numpy as np

from ecoagents._ext.process import Process
from ecoagents._ext.runners import Clock
from ecoagents._ext.snim_leap import LeapRunner
from ecoagents._ext.snim_process import Abundances
from ecoagents._ext.snim_rejection import RejectionRunner
from ecoagents.core.schedulers import CompiledScheduler, Runner, stream_from
from ecoagents.data import checks


class Rejection(CompiledScheduler):
    """The default for SNIM: exact and compiled, at a cost for each event that hardly grows with
    the number of species.

    It draws attempts from upper bounds of the rates, and accepts each with the chance rate / bound.
    """

    def _serves(self, process: Process) -> bool:
        return isinstance(process, Abundances)

    def _runner(self, process: Process, clock: Clock, rng: np.random.Generator) -> Runner:
        return RejectionRunner(process, clock, stream_from(rng))


class TauLeap(CompiledScheduler):
    """An approximation for SNIM, compiled, at a cost that hardly grows with the habitat.

    It holds the rates fixed for a leap, and draws a Poisson number of each kind of event. No count
    goes below 0, and the total is kept.

    Args:
        tau: The longest leap. Leaps are shortened so that they end on every record and action.
    """

    def __init__(self, tau: float = 0.01) -> None:
        self.tau = checks.number(tau, "tau", low=1e-9)

    def _serves(self, process: Process) -> bool:
        return isinstance(process, Abundances)

    def _runner(self, process: Process, clock: Clock, rng: np.random.Generator) -> Runner:
        return LeapRunner(process, clock, stream_from(rng), self.tau)
