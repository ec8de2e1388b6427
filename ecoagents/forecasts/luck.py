"""Which random numbers a scenario has drawn, by the generators' states before and after."""

import contextlib
import random
from functools import partial
from types import FunctionType, MethodType, ModuleType
from typing import Any

import mesa
import numpy as np

from ecoagents.forecasts.course import Model
from ecoagents.forecasts.plain import instructions

_MAKERS = frozenset({"default_rng", "RandomState", "Random", "SystemRandom"})


def of_model(model: Model) -> object:
    bits = model.rng.bit_generator
    return bits.state, getattr(bits.seed_seq, "n_children_spawned", 0), model.random.getstate()


def of_modules() -> object:
    state: Any = np.random.get_state()  # noqa: NPY002 (it is only looked at)
    return random.getstate(), state[1].tobytes(), state[2]


def held_by(value: object, depth: int = 3) -> list[str]:
    """The states of the generators that a function holds or names."""
    if isinstance(value, np.random.Generator):
        return [str(value.bit_generator.state)]
    if isinstance(value, np.random.RandomState):
        return [str(value.get_state())]
    if isinstance(value, random.Random):
        return [str(value.getstate())]
    if not depth or isinstance(value, mesa.Model | mesa.Agent | ModuleType | type):
        return []
    if isinstance(value, FunctionType):
        names = {s.argval for s in instructions(value.__code__) if s.opname == "LOAD_GLOBAL"}
        parts = [value.__globals__.get(name) for name in sorted(names)]
        parts += [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
        with contextlib.suppress(ValueError):  # a cell that is still empty
            parts += [cell.cell_contents for cell in value.__closure__ or ()]
    elif isinstance(value, partial):
        parts = [value.func, *value.args, *value.keywords.values()]
    elif isinstance(value, MethodType):
        parts = [value.__self__, value.__func__]
    else:
        parts = [*getattr(value, "__dict__", {}).values()]
    return [state for part in parts for state in held_by(part, depth - 1)]


def makes_generator(function: object) -> bool:
    return not _MAKERS.isdisjoint(getattr(getattr(function, "__code__", None), "co_names", ()))
