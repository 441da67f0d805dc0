"""The result file in other programs, and real normal equations in each of their forms."""

import gzip
import json
import subprocess
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from ... import install, program
from ...mascon.dense import harmonics, loading_matrix
from ...mascon.harmonics import ECCENTRICITY_SQUARED, REFERENCE_RADIUS_M
from ...mascon.result import EARTH_RADIUS_KM, Array, Result, relative_difference, rms
from ...session import Session

_GRAZ = "grace/dialects/sinex/normals_swarm1_2013-11.snx.txt.gz"
_GRAZ_GROOPS = "grace/dialects/groops_normals/normals_swarm1_2013-11.txt.gz"
_PRAGUE = "grace/dialects/sinex/GSWARM_NE_SABC_ASU_2014-08_01_IFG.snx.txt.gz"
# Tide-free C20 plus this is zero-tide (IERS Conventions 2010).
_TO_ZERO_TIDE = 0.30190 * 4.4228e-8 * -0.31460


def result_file(session: Session) -> None:
    """A result (--result, or else the simulated example's) in xarray, h5py, ncdump and a CF checker."""
    install.python_packages(h5netcdf="h5netcdf", compliance_checker="compliance-checker")
    install.system_packages("netcdf-bin")
    result = Result(session.result or session.run("mascon", session.template("mascon")).output)
    for engine in ("netcdf4", "h5netcdf"):
        with xr.open_dataset(result.path, engine=engine) as file:
            named = file.lwe_thickness.dims == ("time", "lat", "lon") and file.mascon_lwe.dims == ("time", "mascon")
            session.require(f"xarray ({engine}) finds named axes and dates", named and file.time.dtype.kind == "M")
    with h5py.File(result.path) as file:
        session.require("h5py reads the same mascons", np.array_equal(file["mascon_lwe"][:], result.heights))
        grid, lat = file["lwe_thickness"][-1], np.radians(file["lat"][:])
    session.require("ncdump lists them", "mascon_lwe(time, mascon)" in program.execute(["ncdump", "-h", result.path]))

    lost = grid.sum(axis=1, dtype=np.float64) @ _cell_areas_m2(result, lat) - result.heights[-1] @ result.area_m2
    share = abs(lost) / (np.abs(result.heights[-1]) @ result.area_m2)
    session.check("share of the mass that lwe_thickness loses", share, at_most=1e-6)

    faults = _cf_faults(session, result.path)
    for fault in faults:
        session.say(fault)
    session.check("errors and warnings of the CF checker", len(faults), at_most=0)


def _cell_areas_m2(result: Result, lat: Array) -> Array:
    """Of one cell in each row of the map, on the surface that the result names."""
    with result.open() as file:
        is_ellipsoid = file.attrs.get("shape") == "ellipsoid"
    step = lat[1] - lat[0]
    on_unit_sphere = step * 2 * np.sin(step / 2) * np.cos(lat)
    if not is_ellipsoid:
        return (1000 * EARTH_RADIUS_KM) ** 2 * on_unit_sphere
    curvatures = (1 - ECCENTRICITY_SQUARED) / (1 - ECCENTRICITY_SQUARED * np.sin(lat) ** 2) ** 2
    return REFERENCE_RADIUS_M**2 * curvatures * on_unit_sphere


def _cf_faults(session: Session, path: Path) -> list[str]:
    with xr.open_dataset(path, decode_times=False) as file:
        suite = "cf:" + file.attrs["Conventions"].split()[0].removeprefix("CF-").rstrip(",")
    report = session.work / "cf.json"
    # It exits with 1 when it finds a fault, which the report then names.
    command = ["compliance-checker", "--test", suite, "--format", "json", "--output", str(report), str(path)]
    subprocess.run(command, capture_output=True, check=False)
    found = json.loads(report.read_text())[suite]
    checks = found["high_priorities"] + found["medium_priorities"]
    return [message for check in checks for message in check["msgs"]]


def swarm(session: Session) -> None:
    """Two real Swarm systems solve back to their own estimates, and every form gives the same mascons."""
    graz, prague = session.data(_GRAZ), session.data(_PRAGUE)
    apriori = _sinex_block(graz, "APRIORI")
    field = session.work / "apriori.gfc"
    _write_icgem(field, apriori)
    config = {
        "input.max_degree": 20,
        "input.baseline": False,
        "input.apriori": field,
        "grid.resolution_deg": 6,
        "constraint.weights": "uniform",
        "constraint.lambda": 1e-4,
        "solver.tolerance": 1e-10,
    }

    def solve(path: Path, settings: program.Settings | None = None) -> Result:
        return Result(session.run("mascon", {**config, "input.normals": [path]}, settings).output)

    # TU Graz lists increments as its estimate; ASU lists full, tide-free coefficients.
    prague_increments = _sinex_block(prague, "ESTIMATE") - apriori
    prague_increments[0] += _TO_ZERO_TIDE
    for name, path, expected in [("TU Graz", graz, _sinex_block(graz, "ESTIMATE")), ("ASU", prague, prague_increments)]:
        free = solve(path, {"constraint.lambda": 1e-14, "solver.tolerance": 1e-7})
        found = loading_matrix(free, 20) @ free.heights[0]
        name = f"{name}: Stokes coefficients of barely constrained mascons off the file's estimate"
        session.check(name, relative_difference(found, expected), at_most=1e-4)

    sinex = solve(graz).heights
    session.check("rms of the mascons from SINEX", rms(sinex), "cm", at_least=0.1)
    groops = solve(session.data(_GRAZ_GROOPS)).heights
    session.check("GROOPS against SINEX", relative_difference(groops, sinex), at_most=1e-7)
    program.tool("convert", graz, "-o", session.work / "packed", "--force")
    packed = solve(next((session.work / "packed").iterdir())).heights
    session.check("packed HDF5 against SINEX", relative_difference(packed, sinex), at_most=1e-7)


def _sinex_block(path: Path, name: str) -> Array:
    """Both files list C20, C21, S21, C22, ..."""
    block = gzip.decompress(path.read_bytes()).decode().split(f"SOLUTION/{name}")[1]
    return np.array([float(line[47:68]) for line in block.splitlines() if line[7:9] in ("CN", "SN")])


def _write_icgem(path: Path, values: Array) -> None:
    value_of = dict(zip(harmonics(20), values, strict=True))
    lines = ["earth_gravity_constant 3.986004415e14", "radius 6378136.3", "max_degree 20"]
    lines += ["errors no", "tide_system zero_tide", "end_of_head"]
    for degree, order, sine in value_of:
        if not sine:
            lines.append(
                f"gfc {degree} {order} {value_of[degree, order, False]} {value_of.get((degree, order, True), 0)}"
            )
    path.write_text("\n".join(lines) + "\n")
