"""Two real days of GRACE-FO's laser gravity differences, through `track` and then `mascon` or `daily`."""

import gzip
import shutil
from pathlib import Path

import h5py
import numpy as np

from ... import program
from ...daily.files import fields, variable
from ...mascon import configs
from ...mascon.result import Array, rms
from ...session import Session
from .laser_model import BAND_HZ, MAX_DEGREE, SECONDS, LaserDay, icgem_field, laser_day

# The most that may be left on withheld revolutions, in nm/s².
_MOST_LEFT = {"2020-07-02": 0.52, "2020-08-01": 0.60}
_LEAST_AGREEMENT = 0.55
_STATIC = "tracking/background/GGM05C.gfc.zip"
_REVOLUTION_S = 5670
# The files lack their first and last 1,052 s, so this reach of the filter gives the observations at `SECONDS`.
_TRIM_S = 1940
_MASCONS = {"input.max_degree": MAX_DEGREE, "grid.resolution_deg": 2, **configs.LEARNT_PRIOR}


def laser_maps(session: Session) -> None:
    """Real: each day's residuals and equations against NumPy's, and its mascons against the monthly anomaly."""
    for day in _days(session):
        left = day.left_by(day.climatology)
        session.note(f"{day.date}: left by the climatology", rms(left), "nm/s²")
        session.note(f"{day.date}: left by the monthly fields", rms(day.left_by(day.monthly)), "nm/s²")
        normals = _track(session, day, day.path, day.date)
        seconds, residuals, sigma = (
            variable(normals.with_name("track.nc"), name)[0] for name in ("residual_seconds", "residual", "sigma")
        )
        session.note(f"{day.date}: noise by which it is weighted", 1e9 * sigma, "nm/s²")
        # NumPy fills the gaps with zeros, where geomass leaves out the observations around them.
        ours, used = 1e9 * residuals[np.isin(seconds, SECONDS)], np.isin(SECONDS, seconds)
        session.note(f"{day.date}: share of NumPy's observations that geomass uses", used.mean())
        session.check(f"{day.date}: residuals less NumPy's", rms(ours - left[used]), "nm/s²", at_most=0.03)
        with h5py.File(normals) as file:
            apriori, right_side = file["apriori"][:], file["right_side"][:]
        unlike = rms(apriori - day.static - day.climatology) / rms(day.climatology)
        session.check(f"{day.date}: relative difference of the climatology", unlike, at_most=1e-6)
        expected = day.design[used].T @ left[used] / (1e9 * sigma) ** 2
        session.check(f"{day.date}: that of the right side", rms(right_side - expected) / rms(expected), at_most=0.05)
        agreement = day.agreement(_mascon_field(session, normals))
        session.check(f"{day.date}: correlation on land with the monthly anomaly", agreement, at_least=_LEAST_AGREEMENT)


def laser_withheld(session: Session) -> None:
    """Real: what is left on each revolution by mascons from the day's other revolutions."""
    revolutions = (SECONDS - SECONDS[0]) // _REVOLUTION_S
    for day in _days(session):
        left = []
        for revolution in np.unique(revolutions)[:: 8 if session.quick else 1]:
            withheld = SECONDS[revolutions == revolution]
            normals = _track(session, day, _without(session, day, withheld), "withheld")
            used = variable(normals.with_name("track.nc"), "residual_seconds")[0]
            if np.isin(withheld, used).any():
                session.require(f"{day.date}: revolution {revolution} is withheld", False)
            left.append(day.left_by(day.climatology + _mascon_field(session, normals))[revolutions == revolution])
        name = f"{day.date}: left on withheld revolutions"
        session.target(name, rms(np.concatenate(left)), "nm/s²", at_most=_MOST_LEFT[day.date])


def laser_daily(session: Session) -> None:
    """Real: `daily` from the first day to the second, with the monthly mascons' prior as its process model."""
    days = _days(session)
    config = {
        "input.normals": [_track(session, day, day.path, day.date) for day in days],
        "input.max_degree": 30 if session.quick else MAX_DEGREE,
        "input.cut": "drop",
        "input.baseline": False,
        "process.file": _monthly_prior(session),
        "solver.sigmas": False,
    }
    run = session.run("daily", config, name="daily")
    estimates, has_data = fields(run.output), variable(run.output, "has_data")
    session.require("31 days, of which the first and the last have data", list(has_data) == [1, *[0] * 29, 1])
    for name in ("data_ratio", "process_ratio"):
        session.note(f"innovations: {name.replace('_', ' ')}", run["innovations"][name])
    session.require("no warning", not run["warnings"])
    for day, estimate in zip(days, estimates[[0, -1]], strict=True):
        anomaly = np.zeros_like(day.static)
        anomaly[: len(estimate)] = estimate - (day.static + day.climatology)[: len(estimate)]
        session.note(f"{day.date}: left by its own field", rms(day.left_by(day.climatology + anomaly)), "nm/s²")
        session.note(f"{day.date}: correlation on land with the monthly anomaly", day.agreement(anomaly))


def _days(session: Session) -> list[LaserDay]:
    paths = [session.data(f"tracking/lgd/{date}.csv.gz") for date in _MOST_LEFT]
    return [laser_day(path, session.data(_STATIC), session.data("grace/level2/CSR")) for path in paths]


def _track(session: Session, day: LaserDay, data: Path, folder: str) -> Path:
    """The day's normal equations."""
    config = {
        "input.lgd": [data],
        "input.max_degree": MAX_DEGREE,
        "background.static": session.data(_STATIC),
        "background.climatology": day.months,
        "noise.band_mhz": [1000 * edge for edge in BAND_HZ],
        "noise.trim_s": _TRIM_S,
    }
    (session.work / folder).mkdir(exist_ok=True)
    return session.run("track", config, name=f"{folder}/track").output.with_name(f"{day.date}.h5")


def _without(session: Session, day: LaserDay, withheld: Array) -> Path:
    """The day's file with the shortest gap that the filters of all the withheld observations would reach."""
    header, *rows = gzip.decompress(day.path.read_bytes()).decode().splitlines()
    ends = withheld[0] + _TRIM_S, max(withheld[-1] - _TRIM_S, withheld[0] + _TRIM_S)
    path = session.work / "withheld.csv"
    path.write_text("\n".join([header, *(row for at, row in enumerate(rows) if not ends[0] <= 2 * at <= ends[1])]))
    return path


def _monthly_prior(session: Session) -> Path:
    path = session.work / "monthly.nc"
    if not path.exists():
        session.run("mascon", {**configs.level2(session, "CSR"), **_MASCONS}, name=path.stem)
    return path


def _mascon_field(session: Session, normals: Path) -> Array:
    """The Stokes coefficients of the day's mascons, which are relative to its a-priori field."""
    config = {"input.normals": [normals], "input.baseline": False, "prior.file": _monthly_prior(session), **_MASCONS}
    result, folder = session.run("mascon", config, name="day").output, session.work / "day-fields"
    shutil.rmtree(folder, ignore_errors=True)
    program.tool("convert", result, "--max-degree", MAX_DEGREE, "-o", folder)
    return icgem_field(next(folder.glob("*.gfc")).read_text())
