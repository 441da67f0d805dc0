"""The open ocean and the river basins, as weights on mascons."""

import functools
import gzip
import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ...mascon.polygons import builtin_rings
from ...mascon.result import EARTH_RADIUS_KM, Array, Mask, Result, unit_vectors

_SAMPLE_STEP_DEG = 0.125


def open_ocean(result: Result, smallest_island_km2: float = 0.0) -> Mask:
    """The mascons over 600 km from land and within 60° of the equator."""
    shores = []
    for ring in builtin_rings("coastline", "land"):
        lon, lat = ring.T
        steps = np.diff(lon, append=lon[0])
        height = np.sin(np.radians(lat))
        area_km2 = abs(np.radians(steps) @ (height + np.roll(height, -1))) / 2 * EARTH_RADIUS_KM**2
        if area_km2 >= smallest_island_km2:
            # Straight stretches of coast have few corners.
            along = np.arange(0, len(lon) - 1, 0.25)
            shores.append(unit_vectors(*(np.interp(along, np.arange(len(lon)), part) for part in (lat, lon))))
    chord = KDTree(np.vstack(shores)).query(unit_vectors(result.lat, result.lon))[0]
    return result.ocean & (2 * EARTH_RADIUS_KM * np.arcsin(chord / 2) > 600) & (np.abs(result.lat) < 60)


class Basin:
    """An outline, as the points of a fine regular grid that lie in it. Means are in mm, by epoch."""

    def __init__(self, geometry: dict[str, Any]) -> None:
        polygons = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
        self.lat, self.lon = _points_inside([np.array(ring) for polygon in polygons for ring in polygon])
        self.areas_km2 = np.cos(np.radians(self.lat)) * (np.radians(_SAMPLE_STEP_DEG) * EARTH_RADIUS_KM) ** 2

    def mean_of_mascons(self, result: Result) -> Array:
        return self._mean(result.heights, result.cells_at(self.lat, self.lon))

    def mean_of_grid(self, heights: Array) -> Array:
        """`heights` are by epoch, latitude from the south and longitude from 0."""
        epochs, rows, columns = heights.shape
        row, column = ((self.lat + 90) / 180 * rows).astype(int), (self.lon % 360 / 360 * columns).astype(int)
        return self._mean(heights.reshape(epochs, -1), row * columns + column)

    def _mean(self, heights: Array, cells: NDArray[np.intp]) -> Array:
        return 10 * (heights @ np.bincount(cells, self.areas_km2, heights.shape[1])) / self.areas_km2.sum()


@functools.cache
def read_basins(path: Path) -> dict[str, Basin]:
    features = json.loads(gzip.decompress(path.read_bytes()))["features"]
    return {feature["properties"]["name"]: Basin(feature["geometry"]) for feature in features}


def _points_inside(rings: list[Array]) -> tuple[Array, Array]:
    """Latitudes and longitudes of a fine regular grid, by the even-odd rule."""
    (west, south), (east, north) = np.vstack(rings).min(axis=0), np.vstack(rings).max(axis=0)
    step = _SAMPLE_STEP_DEG
    lon, lat = np.meshgrid(np.arange(west + step / 2, east, step), np.arange(south + step / 2, north, step))
    inside = np.zeros(lon.shape, dtype=bool)
    for ring in rings:
        for (x0, y0), (x1, y1) in zip(ring, np.roll(ring, -1, axis=0), strict=True):
            rows = (lat[:, 0] < y0) != (lat[:, 0] < y1)
            inside[rows] ^= lon[rows] < x0 + (lat[rows] - y0) / (y1 - y0) * (x1 - x0)
    return lat[inside], lon[inside]
