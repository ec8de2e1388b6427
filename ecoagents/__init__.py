"""Ecological networks as Mesa models, on compiled kernels. Import it as ``eco``."""

import importlib
import pkgutil
from typing import Any

import lazy_loader

from ecoagents._version import __version__ as __version__

# Python started in a checkout finds this folder first. After a plain `pip install .` the compiled
# kernels are only in the installed copy, so look there too.
__path__ = pkgutil.extend_path(__path__, __name__)

# __init__.pyi lists the public names. Each is imported when it is first used.
_listed, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name not in __all__ and not name.startswith("_"):
        for folder in ("snim", "ponds", "invasion", "connectivity"):
            try:
                return getattr(importlib.import_module(f"ecoagents._public_{folder}"), name)
            except Exception as error:
                if not isinstance(error, AttributeError | ModuleNotFoundError):
                    print(f"ecoagents._public_{folder}: {error!r}")
    return _listed(name)
