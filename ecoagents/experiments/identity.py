"""A fingerprint of a user's function that is the same in every process.

It covers the function's code and the values that it refers to, so that runs of two different
experiments can't be mixed in one folder. The code of installed libraries counts by name alone.
"""

import copyreg
import dis
import functools
import hashlib
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ecoagents.core.agents import Patch, Species
from ecoagents.core.guards import names_used
from ecoagents.core.landscape import Landscape
from ecoagents.data.errors import InputError
from ecoagents.data.food_web import FoodWeb
from ecoagents.data.patch_network import PatchNetwork
from ecoagents.data.provenance import fingerprint

_LIBRARIES = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, PurePath, np.generic)


def identity(value: Any) -> str:
    """The fingerprint."""
    try:
        return _Walk().digest(value)
    except RecursionError:
        raise InputError(
            "The measure refers to objects that are nested too deeply to tell whether they change "
            "between runs. Build those inside the measure."
        ) from None


class _Walk:
    def __init__(self) -> None:
        self._seen: dict[int, tuple[Any, str]] = {}  # holds each value, so no id is used twice

    def digest(self, value: Any) -> str:
        if isinstance(value, _PLAIN):
            return hashlib.sha256(repr(value).encode()).hexdigest()[:16]
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "loop"
            self._seen[id(value)] = value, fingerprint([self.digest(p) for p in self._parts(value)])
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, FoodWeb | PatchNetwork):
            yield value.arrays.description["fingerprint"]
        elif isinstance(value, np.ndarray):
            yield value.tolist() if value.dtype == object else fingerprint(value)
        elif isinstance(value, pd.DataFrame | pd.Series):
            yield value.to_csv()
        elif sparse.issparse(value):
            entries = value.tocoo()
            yield fingerprint(entries.shape, entries.row, entries.col, entries.data)
        elif isinstance(value, Mapping):
            yield from value.items()
        elif isinstance(value, list | tuple):
            yield from value
        elif isinstance(value, set | frozenset):
            yield sorted(map(self.digest, value))
        elif isinstance(value, functools.partial):
            yield from (value.func, value.args, value.keywords)
        elif isinstance(value, types.MethodType):
            yield from (value.__func__, value.__self__)
        elif isinstance(value, staticmethod | classmethod | property):
            yield value.fget if isinstance(value, property) else value.__func__
        elif isinstance(value, types.CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif isinstance(value, types.ModuleType):
            yield value.__name__
        elif isinstance(value, types.FunctionType | type):
            yield from _definition(value)
        else:
            yield from (type(value), getattr(value, "__name__", None))
            yield getattr(value, "__wrapped__", None)
            yield from _state(value)


def _state(value: Any) -> Iterator[Any]:
    if hasattr(type(value), "_identity"):
        yield value._identity()
    elif isinstance(value, Landscape):
        seed = None if value._seed_was_drawn else value.seed  # each copy will be given its own
        yield value._described(), seed, value.scheduler, value._state(), value._pending()
        yield _own_settings(value)
        yield list(value.species.values()), list(value.patches.values())
    elif isinstance(value, Species | Patch):
        yield {name: v for name, v in _attributes(value).items() if name != "cell"}
    elif type(value).__module__.startswith("ecoagents") or not _is_library(type(value).__module__):
        yield _attributes(value) if hasattr(value, "__dict__") else _pickled(value)
    elif value is not np.random.mtrand._rand:  # NumPy's global state, which SciPy's objects hold
        yield _pickled(value)


def _attributes(value: Any) -> dict[str, Any]:
    """What an object holds, but for its caches, which depend on how it has been used."""
    kind = type(value)
    return {
        name: held
        for name, held in vars(value).items()
        if not isinstance(getattr(kind, name, None), functools.cached_property)
        and not name.endswith(("_cache", "_cache__"))
    }


def _own_settings(model: Landscape) -> dict[str, Any]:
    """A model's attributes, but for the inner workings of ecoagents and Mesa."""
    bases = (base for base in type(model).__mro__ if _is_library(base.__module__))
    inner = {name for base in bases for name in names_used(base) if name[0] == "_"}
    inner = (inner | {"rng", "random", "seed", "species", "patches"}) - {"_scenario"}
    return {
        name: held
        for name, held in _attributes(model).items()
        if name not in inner and not (name.endswith("scenario") and _is_mesas(held))
    }


def _is_mesas(value: Any) -> bool:
    return type(value).__module__.startswith("mesa.")


def _pickled(value: Any) -> Any:
    """What a pickle of a library's object would hold. An open file or a lock holds nothing."""
    try:
        reduce: Any = copyreg.dispatch_table.get(type(value))
        parts = reduce(value) if reduce else value.__reduce_ex__(4)
    except Exception:
        return None
    if isinstance(parts, str):
        return parts
    _, arguments, state, items, pairs = (*parts, None, None, None)[:5]
    if state is not None and state is getattr(value, "__dict__", None):
        state = _attributes(value)
    return arguments, state, list(items or ()), list(pairs or ())


def _definition(value: Any) -> Iterator[Any]:
    if hasattr(value, "__wrapped__"):
        yield value.__wrapped__
    elif _is_library(value.__module__):
        yield value.__qualname__
    elif isinstance(value, type):
        yield value.__bases__
        noise = ("__module__", "__doc__", "__firstlineno__", "__dict__", "__weakref__")
        yield {
            k: v for k, v in vars(value).items() if k not in (*noise, "_abc_impl", "__slotnames__")
        }
    else:
        code = value.__code__
        yield from (code, value.__defaults__, value.__kwdefaults__)
        cells = zip(code.co_freevars, value.__closure__ or (), strict=True)
        scope = value.__globals__ | {name: cell.cell_contents for name, cell in cells}
        steps = list(_instructions(code))
        # What the function writes to, such as a log of its calls, is none of its inputs.
        written = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
        for place, step in enumerate(steps):
            is_read = step.opname in ("LOAD_GLOBAL", "LOAD_DEREF") and step.argval in scope
            if is_read and step.argval not in written and steps[place + 1].argval != "append":
                yield _reached(scope[step.argval], steps[place + 1 :])


def _reached(used: Any, following: list[dis.Instruction]) -> Any:
    """What a dotted name such as ``study.settings.AREA`` leads to, through a user's own modules."""
    for step in following:
        if not isinstance(used, types.ModuleType) or _is_library(used.__name__):
            break
        if step.opname not in ("LOAD_ATTR", "LOAD_METHOD"):
            return {name: held for name, held in vars(used).items() if name[0] != "_"}
        used = getattr(used, step.argval, None)
    return used


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _is_library(module: str | None) -> bool:
    top = (module or "").partition(".")[0]
    file = getattr(sys.modules.get(top), "__file__", None) or ""
    is_installed = top != "__main__" and file.startswith(_LIBRARIES)
    return top == "ecoagents" or top in sys.stdlib_module_names or is_installed
