"""Outlines as GDAL writes them, against the same polygons as PROJ turns them into degrees."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ... import install, program
from ...session import Session

# A longitude and latitude at which each system is in use.
SYSTEMS = {
    "EPSG:3031": (100, -88),
    "EPSG:3032": (70, -70),
    "EPSG:3413": (-42, 72),
    "EPSG:3976": (180, -78),
    "EPSG:3995": (20, 89),
    "EPSG:3996": (-100, 78),
    "EPSG:6931": (170, 70),
    "EPSG:6932": (0, -87),
    "EPSG:6933": (25, -5),
    "EPSG:3857": (10, 55),
    "EPSG:3035": (15, 48),
    "EPSG:3338": (-150, 63),
    "EPSG:3577": (140, -30),
    "EPSG:5070": (-110, 40),
    "EPSG:25832": (10, 50),
    "EPSG:26911": (-117, 38),
    "EPSG:32644": (80, 28),
    "EPSG:32719": (-70, -33),
}
# These are known by their definitions alone, which GeoJSON does not hold. One counts in feet.
DEFINED_SYSTEMS = {
    "EPSG:2154": (2, 47),
    "EPSG:2229": (-118, 34),
    "EPSG:3411": (-42, 72),
    "EPSG:3978": (-90, 60),
    "EPSG:5041": (0, 86),
    "EPSG:8857": (-60, -5),
    "ESRI:54009": (30, 10),
    "ESRI:102003": (-100, 40),
}


def _noise(session: Session) -> Path:
    """A grid whose mean over a region changes with any shift of the region."""
    lat, lon = np.arange(-89.75, 90, 0.5), np.arange(0.25, 360, 0.5)
    values = np.random.default_rng(1).uniform(0, 2, (1, len(lat), len(lon)))
    axes = {"time": pd.to_datetime(["2010-01-16"]), "lat": lat, "lon": lon}
    xr.Dataset({"tws": (("time", "lat", "lon"), values, {"units": "m"})}, axes).to_netcdf(session.work / "noise.nc")
    return session.work / "noise.nc"


def _mass(grid: Path, outline: Path) -> float:
    header, row = program.tool("series", grid, "--region", outline).splitlines()
    return float(dict(zip(header.split(","), row.split(","), strict=True))["mass_gt"])


def _in_degrees(polygon: Any, system: Any, longest_edge: float) -> Any:
    import pyproj
    import shapely

    crs = pyproj.CRS(system)
    inverse = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    return shapely.transform(shapely.segmentize(polygon, longest_edge), inverse.transform, interleaved=False)


def _write(path: Path, polygon: Any, system: str) -> Path:
    from pyogrio import raw

    path.unlink(missing_ok=True)
    driver = {".kml": "KML", ".kmz": "LIBKML"}.get(path.suffix)
    geometry, names = np.array([polygon.wkb], dtype=object), np.array(["basin"], dtype=object)
    raw.write(str(path), geometry, [names], ["name"], crs=system, geometry_type="Polygon", driver=driver)
    return path


def projections(session: Session) -> None:
    """A polygon of 900 km with a hole, in each projection and format, holds the mass that it does in PROJ's degrees."""
    install.python_packages(pyproj="pyproj", pyogrio="pyogrio", shapely="shapely")
    import pyproj
    import shapely

    grid, worst = _noise(session), dict.fromkeys(["shp", "gpkg", "geojson", "kml"], 0.0)
    shell = 1e5 * np.array([[-4, -5], [5, -3], [3, 4], [-4, 4.5]])
    for system, centre in (SYSTEMS | DEFINED_SYSTEMS).items():
        middle = np.array(pyproj.Transformer.from_crs("OGC:CRS84", system, always_xy=True).transform(*centre))
        polygon = shapely.Polygon(middle + shell, [middle + 0.1 * shell])
        degrees = _in_degrees(polygon, system, 200)
        (session.work / "peer.json").write_text(shapely.to_geojson(degrees))
        expected = _mass(grid, session.work / "peer.json")
        endings = ["shp", "gpkg", *(["geojson"] if system in SYSTEMS else [])]
        files = [_write(session.work / f"basin.{ending}", polygon, system) for ending in endings]
        for path in [*files, _write(session.work / "basin.kml", degrees, "OGC:CRS84")]:
            error = abs(_mass(grid, path) / expected - 1)
            worst[path.suffix[1:]] = max(worst[path.suffix[1:]], error)
            if error > 1e-4:
                session.say(f"{system} as {path.suffix} is off by {error:.1e}")
    for ending, error in worst.items():
        session.check(f"{ending}: largest relative difference", error, at_most=1e-4)


def imbie_basins(session: Session) -> None:
    """The areas of IMBIE's basins and of the Chad basin are those that GDAL and PROJ give on the same sphere."""
    install.python_packages(pyproj="pyproj", pyogrio="pyogrio", shapely="shapely")
    import pyproj
    import shapely
    from pyogrio import raw

    sphere = pyproj.Geod(a=6371e3, b=6371e3)
    for name, key, regions in [
        ("ANT_Basins_IMBIE2_v1.6", "Regions", ["East", "West", "Peninsula", "Islands"]),
        ("GRE_Basins_IMBIE2_v1.3", "SUBREGION1", ["ICE_CAP", "NW", "SE"]),
        ("Chad_basin", "NOM_AQUIF", ["Lake Chad Basin"]),
    ]:
        path = session.data(f"samples/outlines/{name}.zip")
        facts, _, shapes, (labels,) = raw.read(path, columns=[key])
        longest_edge = 1000 if pyproj.CRS(facts["crs"]).is_projected else 0.01
        for region in regions:
            whole = shapely.union_all(shapely.make_valid(shapely.from_wkb(shapes[labels == region])))
            degrees = _in_degrees(shapely.orient_polygons(whole), facts["crs"], longest_edge)
            expected = 1e-6 * abs(sphere.geometry_area_perimeter(degrees)[0])
            ours = json.loads(program.tool("series", _noise(session), "--region", f"{path}#{region}", "--json"))
            session.check(f"{region}, of {expected:.0f} km²", abs(ours["area_km2"] / expected - 1), at_most=1e-4)
