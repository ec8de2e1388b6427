"""Several chains, side by side, for as long as they need."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ecoagents.core.parallel import seeded_map
from ecoagents.data.checks import Floats
from ecoagents.data.convergence import has_converged, summarise
from ecoagents.data.errors import InputError
from ecoagents.data.seeds import generator
from ecoagents.fitting.inference import Running
from ecoagents.fitting.posterior.chain import Chain, Kept, Place, first_place
from ecoagents.fitting.posterior.sampler import Sampler

FEWEST_SWEEPS, FIRST_SWEEPS, MOST_SWEEPS = 80, 800, 20_000
_TUNING = 200  # sweeps, all within the first quarter, which is dropped
# In seconds of a laptop's core, as `_cost` reckons them, so that no clock decides a result.
_TASK, _PATIENCE, _ENDURANCE = 5.0, 50, 3600


@dataclass(frozen=True, eq=False)
class Chains:
    """Where each chain stands, and what it has kept of its last three quarters."""

    seed: int
    places: Sequence[Place]
    kept: Sequence[Kept]

    @property
    def sweeps(self) -> int:
        return self.places[0].sweeps

    @property
    def trace(self) -> Floats:
        """Chain × draw × what `Kept` traces."""
        return np.array([list(kept.trace.values()) for kept in self.kept])


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the `chains` as they stood, and their `fit` if they had drawn enough for one."""

    fit: Any = None

    def __init__(self, chains: Chains) -> None:
        self.chains = chains


def start_chains(sampler: Sampler, count: int, seed: int) -> Chains:
    """Chains that have yet to run."""
    places = [first_place(sampler, chain, generator(seed, 0, chain)) for chain in range(count)]
    return Chains(seed, places, [Kept() for _ in places])


def run_chains(sampler: Sampler, chains: Chains, how: Running) -> Chains:
    """The same chains, further on. Those that were given stay as they are."""
    begin, spent, done = chains.sweeps, 0.0, 0.0
    goal = begin + (how.sweeps or max(FIRST_SWEEPS, begin // 3))
    tuning = min(_TUNING, goal // 4)
    while True:
        # Unless their number is given, the bar leaves room for the sweeps that may follow.
        since, room = chains.sweeps, (1 - done) * (1 if how.sweeps else 0.3)
        while chains.sweeps < goal:
            cost = _cost(sampler, chains)
            count = min(goal - chains.sweeps, max(math.ceil(_TASK / cost), 100))
            try:
                chains = _advance(
                    sampler, chains, (count, tuning, _strides(sampler, goal)), goal, how
                )
            except KeyboardInterrupt:
                raise Interrupted(chains) from None
            spent += cost * count * len(chains.places)
            how.report(done + room * (chains.sweeps - since) / (goal - since))
        done += room
        if all(kept.is_impossible for kept in chains.kept):
            raise InputError(
                "The records can't happen with the values that are fixed, as when a species turns "
                "up where colonization is 0 and no held patch is in reach. Let those be "
                "estimated, or put a known start earlier."
            )
        table = summarise(chains.trace[..., : len(sampler.coefficients.keys)])
        is_ample = (table["r_hat"] <= 1.02).all() and (table["ess"] >= 400).all()
        is_enough = has_converged(table) and spent > _PATIENCE
        if how.sweeps or is_ample or is_enough or spent > _ENDURANCE or goal - begin >= MOST_SWEEPS:
            how.report(1)
            return chains
        goal += goal // 3


def _advance(sampler: Sampler, chains: Chains, plan: Any, goal: int, how: Running) -> Chains:
    seed = int(generator(chains.seed, 1, chains.sweeps).integers(2**63))
    work = partial(_segment, sampler, plan)
    answers = seeded_map(work, chains.places, seed=seed, workers=how.workers, executor=how.executor)
    places, kept = [], []
    for old, (place, new) in zip(chains.kept, answers, strict=True):
        trace = _thinned(old.trace | new.trace, goal, plan[2][0])
        places.append(place)
        kept.append(
            Kept(trace, _thinned(old.states | new.states, goal, plan[2][1]), new.is_impossible)
        )
    return Chains(chains.seed, places, kept)


def _thinned(rows: dict[int, Any], goal: int, stride: int) -> dict[int, Any]:
    return {sweep: row for sweep, row in rows.items() if sweep > goal // 4 and sweep % stride == 0}


def _segment(sampler: Sampler, plan: Any, place: Place, rng: Any) -> tuple[Place, Kept]:
    chain = Chain(sampler, place, rng)
    kept = chain.run(*plan)
    return chain.place, kept


def _strides(sampler: Sampler, goal: int) -> tuple[int, int]:
    """Powers of two, so that a longer run can thin what a shorter one kept."""
    size = sampler.coefficients.size + np.prod(sampler.shape) / 16
    most = np.clip([1e6 / (sampler.coefficients.traced + 1), 1e6 / size], [250, 100], [1000, 400])
    first, second = (2 ** max(math.ceil(math.log2(0.75 * goal / own)), 0) for own in most)
    return first, second


def _cost(sampler: Sampler, chains: Chains) -> float:
    """Of one sweep of one chain."""
    place, events = chains.places[0], np.zeros(sampler.shape[0])
    seconds = 1e-3 + 2.5e-4 * len(sampler.parts) + 7e-7 * int(np.prod(sampler.shape))
    for part, history in zip(sampler.parts, place.histories, strict=True):
        seconds += len(history.times) * 2.5e-7 * (2 + len(part.species) * (1 + part.blocks.any()))
        events[part.species] = np.bincount(history.species, minlength=len(part.species))
    for sender in sampler.senders:  # each event is read by every neighbour
        links = sampler.neighbours.counts @ (sampler.way(sender, place.values)[0][1:] > 0)
        seconds += 1e-3 + 8e-8 * links * events[sender.members].sum()
    return float(seconds)
