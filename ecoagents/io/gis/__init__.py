"""Patches from a GIS, and results back to it. Only this folder needs the extra ``gis``."""

from importlib.util import find_spec

from ecoagents.data.errors import InputError


def require_gis(what: str) -> None:
    """Refuse `what` if the libraries for it aren't installed."""
    if not all(map(find_spec, ("pyogrio", "pyproj", "shapely"))):
        raise InputError(f"{what} needs the extra gis: pip install 'ecoagents[gis]'")
