"""Published grids, read by geomass and by xarray."""

import glob

import numpy as np
import pandas as pd
import xarray as xr

from ...session import Session
from .real import listed
from .reference import imbalance

UNPERTURBED = {"ensemble.members": 1, "model.spinup_years": 0}


def grids(session: Session) -> None:
    """Continental AWAP files with 65 cells filled, against one of those cells as a table; and the Great Lakes."""
    folder = session.data("land/australia/awap-grids")
    forcing = {"forcing.files": [glob.escape(str(folder)) + "/*.nc"]}
    summary = session.run("assimilate", forcing, {**UNPERTURBED, "output.step": "monthly"}, name="awap")
    session.check("AWAP: cells run", summary["sizes"]["cells"], at_least=65, at_most=65)
    session.check("AWAP: peak memory", summary.memory_gib, "GiB", at_most=0.5)
    grid = xr.load_dataset(summary.output)["tws"]
    cell = grid.stack(cell=["lat", "lon"]).dropna("cell").isel(cell=30)
    columns = {}
    names = ["rain_day", "temp_min_day", "temp_max_day", "solar_exposure_day"]
    for name, header in zip(names, ["precipitation", "tmin", "tmax", "shortwave (MJ/m2)"], strict=True):
        with xr.open_dataset(folder / f"{name}_2010.nc") as file:
            columns[header] = file[name].sel(latitude=cell["lat"].item(), longitude=cell["lon"].item()).to_series()
    pd.DataFrame(columns).astype(float).to_csv(session.work / "cell.csv", index_label="date")
    table = {"forcing.files": ["cell.csv"], "forcing.latitude": cell["lat"].item(), "output.step": "monthly"}
    site = xr.load_dataset(session.run("assimilate", table, UNPERTURBED, name="cell").output)["tws"]
    session.check("AWAP: grid against table", np.abs(site.values[:, 0] - cell.values).max(), "mm", at_most=1e-9)

    lakes = {
        "forcing.files": listed(session.data("land/great-lakes/weather_2014_2023.nc")),
        "forcing.end": "2016-01-01",
        "model.parameters": "global",
        "model.maps": listed(session.data("land/great-lakes/w3ra-maps/w3ra_0p5deg.csv")),
    }
    result = xr.load_dataset(session.run("assimilate", lakes, UNPERTURBED, name="lakes").output)
    session.check("Great Lakes: cells with values", int(result["tws"].notnull().all("time").sum()), at_least=700)
    session.check("Great Lakes: largest daily miss of the water balance", imbalance(result), "mm", at_most=1e-10)


def smos(session: Session) -> None:
    """Three days of SMOS over Europe, averaged onto 0.5° cells under simulated weather."""
    paths = sorted(session.data("land/smos/l3-daily").glob("*.nc"))
    days, lat, lon = pd.date_range("2015-05-01", "2015-05-10"), np.arange(40.25, 52, 0.5), np.arange(4.25, 20, 0.5)
    ones = xr.DataArray(np.ones((len(days), len(lat), len(lon))), {"time": days, "lat": lat, "lon": lon})
    levels = {"pr": (3, "mm"), "tmin": (8, "degC"), "tmax": (20, "degC")}
    weather = xr.Dataset({name: (level * ones).assign_attrs(units=units) for name, (level, units) in levels.items()})
    weather.to_netcdf(session.work / "europe.nc")
    settings = {
        "forcing.files": ["europe.nc"],
        "model.spinup_years": 0,
        # So large an error leaves the forecast as it was, and the innovation gives the observation back.
        "observations.soil_moisture": {"files": [listed(path)[0] for path in paths], "rescale": False, "sigma": 1e6},
        "analysis.minimum_spread": 0,
    }
    result = xr.load_dataset(session.run("assimilate", settings, name="smos").output)
    found = (result["wetness"] + result["soil_moisture_innovation"]).values[5:8]
    expected = []
    for path in paths:
        pixels = xr.load_dataset(path, decode_timedelta=False)["Soil_Moisture"].to_dataframe().reset_index()
        pixels = pixels[pixels["Soil_Moisture"] >= 0]
        means = pixels.groupby([pixels[axis] // 0.5 * 0.5 + 0.25 for axis in ["lat", "lon"]])["Soil_Moisture"].mean()
        expected.append(means.unstack().reindex(index=lat, columns=lon).to_numpy())
    session.check("SMOS: values assimilated", np.isfinite(found).sum(), at_least=100)
    session.require(
        "SMOS: on the days and cells that have retrievals", np.array_equal(np.isnan(found), np.isnan(expected))
    )
    session.check("SMOS: largest miss of the cells' means", np.nanmax(np.abs(found - expected)), at_most=1e-6)
