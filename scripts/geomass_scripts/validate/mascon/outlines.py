"""Coasts, ice sheets, glacier regions and river basins as masks on the 0.5 degree map. A cell's centre decides."""

import functools
import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ... import install
from ...mascon.polygons import builtin_rings, inside
from ...mascon.result import EARTH_RADIUS_KM, Mask
from ...mascon.water_map import CELL_LAT, CELL_LON, CELL_VECTORS, STEP_DEG
from ...session import Session


@functools.cache
def globe_land() -> Mask:
    """Land by NOAA's GLOBE elevations, which geomass does not use."""
    install.python_packages(global_land_mask="global-land-mask")
    from global_land_mask import globe

    return np.asarray(globe.is_land(CELL_LAT, CELL_LON))


def within_km(cells: Mask, distance_km: float, among: Mask) -> Mask:
    """Those of `among` that lie within a chord of this length from any of `cells`."""
    limit = distance_km / EARTH_RADIUS_KM
    near = np.zeros_like(among)
    near[among] = KDTree(CELL_VECTORS[cells]).query(CELL_VECTORS[among], distance_upper_bound=limit)[0] <= limit
    return near


def coastline(session: Session, sheet: str) -> Mask:
    """Natural Earth's Greenland or Antarctica, with their islands and without ice shelves."""
    rings = builtin_rings("coastline", "land")
    if sheet == "antarctica":
        return inside(ring for ring in rings if ring[:, 1].max() < -60)
    near = inside([np.loadtxt(session.data("grace/masks/outlines/greenland_buff0.5.bln"), skiprows=1)])
    return inside(ring for ring in rings if near[cell_at(ring[:, 1].mean(), ring[:, 0].mean())])


def cell_at(lat_deg: float, lon_deg: float) -> tuple[int, int]:
    return int((lat_deg + 90) // STEP_DEG), int(lon_deg % 360 // STEP_DEG)


@functools.cache
def gravis_basins(path: Path) -> list[Mask]:
    basins = []
    for feature in json.loads(gzip.decompress(path.read_bytes()))["features"]:
        kind, coordinates = feature["geometry"]["type"], feature["geometry"]["coordinates"]
        polygons = [coordinates] if kind == "Polygon" else coordinates
        basins.append(inside(np.array(ring) for polygon in polygons for ring in polygon))
    return basins


def glacier_region(session: Session, number: int) -> Mask:
    """The bounds of a first-order region of the GTN-G, which take in the sea about it."""
    install.python_packages(shapefile="pyshp")
    import shapefile

    with shapefile.Reader(session.data("evidence/masks/GTN-G_202307_o1regions.shp")) as regions:
        shapes = [found.shape for found in regions.iterShapeRecords() if int(found.record["o1region"]) == number]
    return inside(ring for shape in shapes for ring in np.split(np.array(shape.points), shape.parts[1:]))


@functools.cache
def river_basins(path: Path) -> dict[str, Mask]:
    basins = {}
    for name, cells in pd.read_csv(path).groupby("basin"):
        basins[str(name)] = mask = np.zeros(CELL_LAT.shape, dtype=bool)
        mask[((cells.lat + 90) // STEP_DEG).astype(int), (cells.lon % 360 // STEP_DEG).astype(int)] = True
    return basins
