"""Ecological networks as Mesa models, on compiled kernels. Import it as ``eco``."""

import pkgutil

import lazy_loader

from ecoagents._version import __version__ as __version__

# Python started in a checkout finds this folder first. After a plain `pip install .` the compiled
# kernels are only in the installed copy, so look there too.
__path__ = pkgutil.extend_path(__path__, __name__)

# __init__.pyi lists the public names. Each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
