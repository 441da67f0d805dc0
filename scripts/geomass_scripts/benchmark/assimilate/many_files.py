"""Forcing in one file a step, as GLDAS ships it, against Python's netCDF4 reading the same files."""

import time
from pathlib import Path

import netCDF4
import numpy as np

from ...session import Session

WEATHER = {
    "pr": (3e-5, "kg m-2 s-1"),
    "tas": (285.0, "K"),
    "rsds": (200.0, "W m-2"),
    "ps": (95_000.0, "Pa"),
    "sfcWind": (3.0, "m s-1"),
}
# GLDAS Noah has 36 variables in a file.
VARIABLES = WEATHER | {f"other{number}": (1.0, "1") for number in range(31)}


def write_step(path: Path, hour: int) -> None:
    axes: list[tuple[str, list[float], str]] = [
        ("time", [hour], "hours since 2020-01-01"),
        ("lat", [46, 46.25], "degrees_north"),
        ("lon", [9, 9.25], "degrees_east"),
    ]
    with netCDF4.Dataset(path, "w") as file:
        for name, values, units in axes:
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "f8", (name,))
            axis[:], axis.units = values, units
        for name, (value, units) in VARIABLES.items():
            variable = file.createVariable(name, "f4", ("time", "lat", "lon"), zlib=True)
            variable[:], variable.units = value, units


def python_seconds(paths: list[Path]) -> float:
    """Opens each file once, and reads its time and its weather."""
    start = time.perf_counter()
    for path in paths:
        with netCDF4.Dataset(path) as file:
            for name in ["time", *WEATHER]:
                file[name][:]
    return time.perf_counter() - start


def one_file_a_step(session: Session) -> None:
    """A whole run on three-hourly files of 36 variables, against netCDF4 reading the five that it needs."""
    folder = session.work / "steps"
    folder.mkdir(exist_ok=True)
    paths = [folder / f"step_{step:04}.nc4" for step in range(16 if session.quick else 480)]
    for step, path in enumerate(paths):
        write_step(path, 3 * step)
    settings = {"forcing.files": ["steps/*.nc4"], "model.spinup_years": 0, "ensemble.members": 1}
    rounds = [(session.run("assimilate", settings, threads=1).seconds(), python_seconds(paths)) for _ in range(3)]
    ours, python = np.min(rounds, axis=0) / len(paths)
    session.note("geomass, a whole run", 1e3 * ours, "ms a file")
    session.note("netCDF4, reading alone", 1e3 * python, "ms a file")
    session.ratio("one_file_a_step", "netCDF4's time over ours", python / ours, at_least=1)
