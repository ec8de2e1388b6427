"""The master equation of an occupancy model."""

import copy
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ecoagents._ext.states import explore
from ecoagents.core.stepping import stands_alone
from ecoagents.data import checks, limits
from ecoagents.data.checks import Integers
from ecoagents.data.errors import InputError, warn
from ecoagents.data.provenance import Provenance, fingerprint
from ecoagents.data.seeds import generator
from ecoagents.seno import markov, packing, starting
from ecoagents.seno.results import ExactResult

if TYPE_CHECKING:
    from ecoagents.seno.occupancy_model import OccupancyModel

_MOST_WORDS = 80  # in one state: 5,000 species in one patch, or 40 patches


def solve_model(model: "OccupancyModel", time: float | None, initial: Any) -> ExactResult:
    """What `model.exact` returns."""
    time = None if time is None else checks.number(time, "time")
    found = reachable(model, limits.EXACT_STATES, initial)
    if found is None:
        raise InputError(
            f"This model has more than the {limits.EXACT_STATES:,} states, or the 40 patches, that "
            "can be solved exactly. Use simulation: model.run(events=1_000_000)."
        )
    if has_python_dynamics(model):
        warn("exact() leaves out this model's hooks, scheduled actions, added events and step.")
    states, moves = found
    patches, size = len(model.patches), len(model.web)
    states = states.reshape(len(states), patches, -1)
    marks = packing.to_flags(states, size).reshape(len(states), -1)
    chances = markov.long_run(moves, marks) if time is None else markov.at_time(moves, time, marks)
    occupancy = np.array([chances[there].sum() for there in marks.T]).reshape(patches, size)
    inputs = {**model._described(), "time": time, "from": fingerprint(marks[0])}
    return ExactResult(
        occupancy=model._labelled(np.clip(occupancy, 0, 1), "occupancy"),
        richness=float(occupancy.sum() / patches),
        states=len(states),
        time=time,
        residual=markov.residual(moves, chances) if time is None else 0.0,
        web=model.web,
        provenance=Provenance(f"{type(model).__name__}.exact", inputs),
        _bits=states,
        _chances=chances,
    )


def reachable(
    model: "OccupancyModel", limit: int, initial: Any = None
) -> tuple[Integers, sparse.csr_array] | None:
    """The states that can be reached and the rates between them, or None past the `limit`."""
    if model._process.state["present"].size > _MOST_WORDS:
        return None
    process = copy.deepcopy(model._process)
    if initial is not None:
        suited = model._suitability
        allowed = (suited.rows > 0)[suited.kinds]
        allowed[:, sorted(model._eradicated)] = False
        allowed[[patch.destroyed for patch in model.patches.values()]] = False
        names, random = list(model.patches), generator(model.seed, 2)
        flags = starting.starting_state(initial, model.web, names, allowed, process.support, random)
        process.state["present"][:] = packing.to_bits(flags)
    found = explore(process, limit)
    if found is None:
        return None
    states, arrays = found
    moves = sparse.csr_array(arrays, shape=(len(states), len(states)))
    moves.sum_duplicates()
    return states, moves


def has_python_dynamics(model: "OccupancyModel") -> bool:
    """Whether hooks or events in Python may change what the kernel's rates say."""
    model._watch()
    return any(model._hooked) or bool(model._pending()) or stands_alone(type(model).step)
