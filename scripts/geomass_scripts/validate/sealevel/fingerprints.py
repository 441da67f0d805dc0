"""Fingerprints against the conservation of mass and two published sets."""

import numpy as np
import xarray as xr

from ...session import Session
from .files import fingerprints_at

SOURCES = {"greenland": "gis", "west_antarctica": "wais", "east_antarctica": "eais"}


def fingerprints(session: Session) -> None:
    """The ice sheets' fingerprints conserve mass, and match Mitrovica's at the gauges where his are positive."""
    table, output = session.data("sealevel/fingerprints/fingerprints_at_gauges.csv"), session.work / "fingerprints.nc"
    published = np.genfromtxt(table, delimiter=",", names=True)
    ours = fingerprints_at(table, list(SOURCES), "-o", output, "--force")
    maps = xr.load_dataset(output).drop_vars(["source_name", "gauge_name"]).astype(float)
    areas = np.cos(np.radians(maps["lat"]))
    sea = (maps["fingerprint_map"] * maps["ocean_fraction"] * areas).sum(["lat", "lon"])
    ice = (maps["melt_map"] * areas).sum(["lat", "lon"])
    session.check("water gained over ice lost, less 1", float(np.abs(sea / ice - 1).max()), at_most=1e-6)
    for source, code in SOURCES.items():
        his, hers = published[f"mitrovica_{code}"], published[f"slangen_{code}"]
        rms = np.sqrt(np.mean((ours[source] - his)[his > 0] ** 2))
        session.check(f"{source}: rms from Mitrovica's at {np.sum(his > 0)} gauges", rms, at_most=0.04)
        session.note(f"{source}: rms of Slangen's from his", np.sqrt(np.nanmean((hers - his)[his > 0] ** 2)))
