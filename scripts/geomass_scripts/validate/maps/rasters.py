"""Regridded mascons, as GDAL reads them."""

import numpy as np
import xarray as xr

from ... import install, program
from ...session import Session
from .mascons import csr_mascons


def geotiff(session: Session) -> None:
    """GDAL finds the mascons' maps, dates and units in the GeoTIFF, and a coarser grid keeps each region's mass."""
    install.python_packages(rasterio="rasterio", pyproj="pyproj")
    import pyproj
    import rasterio

    result, path = csr_mascons(session), session.work / "mascons.tif"
    maps = xr.open_dataset(result).sel(time=slice("2010-01-01", "2010-12-31"))
    year = ["--start", "2010-01-01", "--end", "2011-01-01", "--force", "-o", path]
    program.tool("convert", result, *year)
    with rasterio.open(path) as file:
        dates = tuple(maps["time"].dt.strftime("%Y-%m-%d").values)
        session.require("dates and units", file.descriptions == dates and set(file.units) == {"cm"})
        session.require("EPSG:4326, with NaN as nodata", file.crs.to_epsg() == 4326 and np.isnan(file.nodata))
        session.require("format_version", file.tags()["format_version"] == "1")
        session.require("the config, letter for letter", file.tags()["source_config"] == maps.attrs["config"])
        lon, _ = file.xy(np.zeros(file.width), np.arange(file.width))
        _, lat = file.xy(np.arange(file.height), np.zeros(file.height))
        expected = maps["lwe_thickness"].sel(lat=lat, lon=np.mod(lon, 360)).values
        session.check(
            "largest difference from the maps", float(np.abs(file.read() - expected).max()), "cm", at_most=1e-4
        )

    # An equal-area projection of the ellipsoid gives the cells' areas another way.
    northing = pyproj.Proj("EPSG:6933")
    heights = np.diff(northing(np.zeros_like(maps["lat_bounds"]), maps["lat_bounds"].values)[1])[:, 0]
    inside = (maps["lat"] > 59) & (maps["lat"] < 87) & (maps["lon"] > 285) & (maps["lon"] < 348)
    expected = (maps["lwe_thickness"].where(inside).sum("lon", dtype=float).values @ heights) * northing(0.5, 0)[0]
    program.tool("convert", result, "--resolution-deg", 0.7, "--bounds", "59,87,-75,-12", *year)
    with rasterio.open(path) as file:
        edges = file.bounds.top - file.res[1] * np.arange(file.height + 1)
        areas = -np.diff(northing(np.zeros_like(edges), edges)[1]) * northing(file.res[0], 0)[0]
        error = np.abs(file.read().sum(axis=2, dtype=float) @ areas - expected).max() / np.abs(expected).max()
    session.check("mass around Greenland on cells of 0.7°, relative", float(error), at_most=1e-6)
