"""Mesa's `step`, on a model whose time is continuous."""

import functools
from collections.abc import Callable
from typing import Any


def counted(step: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a class's `step`, so that the outermost call counts once and moves the clock.

    As in Mesa, a step that doesn't run the model itself still takes one time unit.
    """

    @functools.wraps(step)
    def wrapper(model: Any, *args: Any, **kwargs: Any) -> Any:
        if model._is_stepping:
            return step(model, *args, **kwargs)
        model._is_stepping, runs = True, model._runs
        model.steps += 1
        try:
            answer = step(model, *args, **kwargs)
            if model._runs == runs and model.running:
                model.run_for(1)
            return answer
        finally:
            model._is_stepping = False

    return wrapper


def stands_alone(step: Callable[..., Any]) -> bool:
    """Whether a `step` is written as for plain Mesa, which would call it from `run_for`."""
    code = getattr(getattr(step, "__wrapped__", step), "__code__", None)
    return code is not None and {"step", "run", "run_for", "run_until"}.isdisjoint(code.co_names)
