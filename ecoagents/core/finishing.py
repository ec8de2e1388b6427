"""The step that ends the building of every model."""

import abc
import inspect
from typing import Any

from ecoagents.data.errors import InputError


class Finishing(abc.ABCMeta):
    """Asks for the rates after a subclass's `__init__`, so they can use what that has set."""

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        model = super().__call__(*args, **kwargs)
        if "_agenda" not in vars(model):
            raise InputError(f"{cls.__name__}.__init__ must call super().__init__().")
        model._finish_building()
        return model

    @property
    def __signature__(cls: Any) -> inspect.Signature:
        """That of `__init__`, which `__call__` would hide from Jupyter's help and from the app."""
        return inspect.signature(cls.__init__.__get__(cls))
