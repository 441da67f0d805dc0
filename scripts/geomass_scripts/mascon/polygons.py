"""Outlines in longitude and latitude, and the cells of a regular grid that lie in them."""

from collections.abc import Iterable

import numpy as np

from .. import ROOT, install
from .result import Array, Mask
from .water_map import CELL_LAT, CELL_LON


def builtin_rings(table: str, kind: str) -> list[Array]:
    """Longitudes and latitudes of Natural Earth's outlines, from `coastline`, `glaciers` or `lakes`."""
    lines = (ROOT / f"src/earth/data/{table}.txt").read_text().splitlines()
    steps = (np.array(line.split()[1:], dtype=float).reshape(-1, 2) for line in lines if line.startswith(kind))
    return [ring.cumsum(axis=0) / 100 for ring in steps]


def inside(rings: Iterable[Array], lat: Array = CELL_LAT, lon: Array = CELL_LON) -> Mask:
    """Whether each point of a regular grid is in an odd number of the rings. One about the South Pole holds it."""
    install.python_packages(shapely="shapely")
    import shapely

    found = np.zeros(lat.shape, dtype=bool)
    for ring in (ring for ring in rings if len(ring) > 2):
        if ring[:, 1].max() < -60 and abs(ring[0, 0] - ring[-1, 0]) > 180:
            ring = np.vstack([ring, [ring[-1, 0], -90], [ring[0, 0], -90]])
        (west, south), (east, north) = ring.min(axis=0), ring.max(axis=0)
        shifted = (lon[0] - west) % 360 + west
        rows, columns = (lat[:, 0] >= south) & (lat[:, 0] <= north), shifted <= east
        found[np.ix_(rows, columns)] ^= shapely.contains_xy(shapely.Polygon(ring), shifted[columns], lat[rows, :1])
    return found
