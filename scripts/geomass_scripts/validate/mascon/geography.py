"""The open ocean and the river basins, as weights on mascons."""

import gzip
import json
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ... import ROOT
from ...mascon.result import EARTH_RADIUS_KM, Array, Mask, Result, unit_vectors

_SAMPLE_STEP_DEG = 0.125


def open_ocean(result: Result, smallest_island_km2: float = 0.0) -> Mask:
    """The mascons over 600 km from land and within 60° of the equator."""
    shores = []
    for line in (ROOT / "src/earth/data/coastline.txt").read_text().splitlines():
        if line.startswith("land"):
            lon, lat = np.array(line.split()[1:], dtype=float).reshape(-1, 2).cumsum(axis=0).T / 100
            steps = np.diff(lon, append=lon[0])
            height = np.sin(np.radians(lat))
            area_km2 = abs(np.radians(steps) @ (height + np.roll(height, -1))) / 2 * EARTH_RADIUS_KM**2
            if area_km2 >= smallest_island_km2:
                # Straight stretches of coast have few corners.
                along = np.arange(0, len(lon) - 1, 0.25)
                shores.append(unit_vectors(*(np.interp(along, np.arange(len(lon)), part) for part in (lat, lon))))
    chord = KDTree(np.vstack(shores)).query(unit_vectors(result.lat, result.lon))[0]
    return result.ocean & (2 * EARTH_RADIUS_KM * np.arcsin(chord / 2) > 600) & (np.abs(result.lat) < 60)


def basin_means(result: Result, outlines: Path, names: list[str]) -> Array:
    """The mean water height in mm, by epoch and basin. Mascons count by the area that they share with it."""
    features = json.loads(gzip.decompress(outlines.read_bytes()))["features"]
    geometries = {feature["properties"]["name"]: feature["geometry"] for feature in features}
    means = []
    for geometry in (geometries[name] for name in names):
        polygons = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
        lat, lon = _points_inside([np.array(ring) for polygon in polygons for ring in polygon])
        weights = np.bincount(result.cells_at(lat, lon), np.cos(np.radians(lat)), len(result.lat))
        means.append(10 * result.heights @ weights / weights.sum())
    return np.column_stack(means)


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
