"""How far a cell's storage is from that of the land around it, which gives `observations.storage.outside` its size."""

import numpy as np
import xarray as xr

from ...session import Session
from .real import listed

RADIUS_KM = 300
KM_PER_DEGREE = 111.2


def surroundings(session: Session) -> None:
    """The unperturbed model under ten years of real weather around the Great Lakes, on cells of 0.5°."""
    config = {
        "forcing.files": listed(session.data("land/great-lakes/weather_2014_2023.nc")),
        "model.parameters": "global",
        "model.spinup_years": 3,
        "model.maps": listed(session.data("land/great-lakes/w3ra-maps/w3ra_0p5deg.csv")),
        "ensemble.members": 1,
        "output.step": "monthly",
    }
    tws = xr.load_dataset(session.run("assimilate", config, name="surroundings").output)["tws"]
    cells = (tws - tws.mean("time")).stack(cell=["lat", "lon"]).dropna("cell")
    lat, lon = cells["lat"].values, cells["lon"].values
    degrees = np.hypot(lat[:, None] - lat, (lon[:, None] - lon) * np.cos(np.radians(lat)))
    is_near = KM_PER_DEGREE * degrees < RADIUS_KM
    around = cells.values @ (is_near / is_near.sum(axis=0))
    difference = around - cells.values
    shares = difference.std(axis=0) / around.std(axis=0)
    session.note("size of the difference over that of the mean", np.sqrt(np.mean(shares**2)))
    for months in (1, 2, 3):
        products = (difference[months:] * difference[:-months]).mean(axis=0)
        session.note(f"its correlation after {months} month(s)", np.median(products / difference.var(axis=0)))
