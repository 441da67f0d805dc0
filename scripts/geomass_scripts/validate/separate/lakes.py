"""The outlines and the measured levels of the Great Lakes."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from ... import install
from ...mascon.polygons import builtin_rings
from ...session import Session
from .cells import Array

LEVELS = "land/great-lakes/lake-levels/GLHYD_data_metric.csv"
# Each column of the levels, the published area of its water in km², and the longitude and latitude of points on it.
LAKES = {
    "Superior": (82_100, [(-87.5, 47.5)]),
    "Michigan-Huron": (117_400, [(-87.0, 43.5), (-82.3, 44.8), (-80.8, 45.3)]),
    "Erie": (25_700, [(-81.2, 42.2)]),
    "Ontario": (19_000, [(-77.8, 43.6)]),
}


def write_outlines(path: Path) -> Path:
    """Takes the shores from Natural Earth's lakes as geomass has them built in."""
    install.python_packages(shapely="shapely")
    from shapely import MultiPoint, Polygon

    def with_islands(shore: Array) -> list[list[list[float]]]:
        islands = [ring for ring in builtin_rings("lakes", "land") if Polygon(shore).contains(MultiPoint(ring))]
        return [[*ring.tolist(), ring[0].tolist()] for ring in [shore, *islands]]

    features = []
    for name, (_, points) in LAKES.items():
        shores = [ring for ring in builtin_rings("lakes", "water") if Polygon(ring).intersects(MultiPoint(points))]
        geometry = {"type": "MultiPolygon", "coordinates": [with_islands(shore) for shore in shores]}
        features.append({"type": "Feature", "properties": {"name": name}, "geometry": geometry})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def volume_km3(session: Session, days: Array) -> Array:
    """The water of the four lakes at these days since 2002, less its mean, from their levels and published areas."""
    table = pd.read_csv(session.data(LEVELS))
    middles = pd.to_datetime(table["year"].astype(str) + table["month"] + "15", format="%Y%b%d")
    volume = sum(1e-3 * area * table[name].to_numpy() for name, (area, _) in LAKES.items())
    at_days = np.interp(days, (middles - pd.Timestamp("2002-01-01")).dt.days, volume)
    return np.asarray(at_days - at_days.mean())
