"""Synthetic ponds, and the files that a GIS would save them as."""

import json

import numpy as np
import pandas as pd
import pyogrio.raw
import pyproj
import shapely

NAMES = ["Mörby", "007", "=east"]
SHAPES = np.array(
    [
        shapely.box(19.930, 60.100, 19.934, 60.102).difference(
            shapely.box(19.931, 60.1005, 19.933, 60.1015)
        ),
        shapely.Polygon([(19.95, 60.10), (19.956, 60.10), (19.95, 60.103)]),
        shapely.union(
            shapely.box(19.93, 60.12, 19.932, 60.121), shapely.box(19.934, 60.12, 19.936, 60.121)
        ),
    ]
)
CENTRES = np.array([(19.932, 60.101), (19.952, 60.101), (19.933, 60.1205)])
DEPTHS = [1.234, 2.0, np.nan]


def moved(shapes, crs):
    change = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    return shapely.transform(shapes, lambda xy: np.column_stack(change.transform(*xy.T)))


def save(path, crs="EPSG:4326", shapes=SHAPES, fields=None, **options):
    fields = fields or {"name": np.array(NAMES, dtype=object), "depth": np.array(DEPTHS)}
    wkb = shapely.to_wkb(moved(shapes, crs))
    kind = "Unknown" if path.suffix != ".shp" else shapes[0].geom_type
    pyogrio.raw.write(
        str(path), wkb, list(fields.values()), list(fields), crs=crs, geometry_type=kind, **options
    )
    return path


def geojson(shapes, properties=None, **members):
    features = [
        {"type": "Feature", "properties": row, "geometry": shape and shape.__geo_interface__}
        for shape, row in zip(shapes, properties or [None] * len(shapes), strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def hectares(shape):
    """By geodesics on the ellipsoid, which the package doesn't use."""
    parts = [shapely.geometry.polygon.orient(part) for part in shapely.get_parts(shape)]
    return sum(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(p)[0] for p in parts) / 1e4


def written(path):
    meta, _, wkb, columns = pyogrio.raw.read(path)
    return (
        meta,
        shapely.from_wkb(wkb),
        pd.DataFrame(dict(zip(meta["fields"], columns, strict=True))),
    )
