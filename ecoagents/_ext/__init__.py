"""The compiled kernels, built from the Cython sources in ext/."""

import pkgutil

__path__ = pkgutil.extend_path(__path__, __name__)  # see ecoagents/__init__.py
