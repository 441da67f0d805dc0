"""Displacement and sea level under real loads, against gravity-toolkit and GNSS."""

import io
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ... import install, program
from ...session import Session
from .mascons import csr_mascons

WANG_2012 = 2
RADIUS_MM = 6378136.3e3


def _toolkit() -> Any:
    install.python_packages(gravity_toolkit="gravity-toolkit")
    import gravity_toolkit

    return gravity_toolkit


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def displacement(session: Session) -> None:
    """One smoothed month of CSR moves 200 sites as gravity-toolkit's sums of harmonics say, in both frames."""
    toolkit, tables = _toolkit(), session.data("grace/aux/low_degree")
    month: list[object] = [session.data("grace/level2/CSR") / "GSM-2_2010*", "--max-degree", 60, "--force"]
    month += ["--degree1", tables / "TN-13_GEOC_CSR_RL06.3.txt", "--start", "2010-04-01", "--end", "2010-05-01"]
    month += ["--baseline", "2010-01-01", "2011-01-01"]
    program.tool("convert", *month, "--to", "icgem", "-o", session.work / "month")
    lines = next((session.work / "month").glob("*.gfc")).read_text().splitlines()
    rows = np.loadtxt([line[4:] for line in lines if line.startswith("gfc ")])
    stokes = np.zeros((2, 61, 61))
    stokes[:, rows[:, 0].astype(int), rows[:, 1].astype(int)] = rows[:, 2:4].T
    random = np.random.default_rng(1)
    lat, lon = np.degrees(np.arcsin(random.uniform(-1, 1, 200))), random.uniform(-180, 180, 200)
    pd.DataFrame({"name": range(200), "lat": lat, "lon": lon}).to_csv(session.work / "sites.csv", index=False)

    # The coefficients of degree 1 are in the centre of figure, whatever the frame of the displacement.
    load = stokes / (1 + toolkit.load_love_numbers(60, WANG_2012, "CF")[1][:, None])

    def summed(love: NDArray[np.float64], north: float = 0, east: float = 0) -> NDArray[np.float64]:
        clm, slm = RADIUS_MM * load * love[:, None]
        return toolkit.clenshaw_summation(clm, slm, lon + east, lat + north, UNITS=np.ones(61), LMAX=60).astype(float)

    for frame in ["cf", "cm"]:
        output, step = session.work / f"{frame}.csv", 1e-3
        program.tool("convert", *month, "--sites", session.work / "sites.csv", "--frame", frame, "-o", output)
        ours = pd.read_csv(output)
        vertical, _, horizontal = toolkit.load_love_numbers(60, WANG_2012, frame.upper())
        across = 2 * np.radians(step)
        theirs = {
            "up": summed(vertical),
            "east": (summed(horizontal, 0, step) - summed(horizontal, 0, -step)) / across / np.cos(np.radians(lat)),
            "north": (summed(horizontal, step) - summed(horizontal, -step)) / across,
        }
        for name, expected in theirs.items():
            label = f"{frame}, {name}: rms difference over the rms of {_rms(expected):.2f} mm"
            session.check(label, _rms(ours[f"{name}_mm"] - expected) / _rms(expected), at_most=0.01)


def gnss(session: Session) -> None:
    """The mascons' uplift follows the monthly heights of GNSS sites in the western United States."""
    output = session.work / "gnss.csv"
    program.tool(
        "convert", csr_mascons(session), "--sites", session.data("evidence/gnss/sites.csv"), "--force", "-o", output
    )
    rows = pd.read_csv(output, keep_default_na=False)
    ours = rows.assign(month=rows["date"].str[:7]).pivot_table("up_mm", "month", "site")
    observed = pd.read_csv(session.data("evidence/gnss/up.csv.gz"), index_col="month")
    correlations, reductions = [], []
    for site in observed:
        both = pd.concat([observed[site], ours[site]], axis=1).dropna()
        line = np.vander(pd.PeriodIndex(both.index, freq="M").asi8, 2)
        seen, modelled = (both.values - line @ np.linalg.lstsq(line, both.values)[0]).T
        correlations.append(np.corrcoef(seen, modelled)[0, 1])
        reductions.append(100 * (1 - _rms(seen - modelled) / _rms(seen)))
    session.note(f"median correlation at {len(correlations)} sites, without trends", float(np.median(correlations)))
    session.check("median reduction of the rms", float(np.median(reductions)), "%", at_least=0)


def sea_level(session: Session) -> None:
    """A month of the mascons' land water gives the sea level that gravity-toolkit finds for that load and ocean."""
    toolkit, degree = _toolkit(), 128
    april = ["--start", "2010-04-01", "--end", "2010-05-01", "--force"]
    maps = xr.open_dataset(csr_mascons(session)).sel(time=slice("2010-04-01", "2010-04-30"))
    land = maps["lwe_thickness"].where(maps["land_mask"] == 1).drop_encoding().coarsen(lat=2, lon=2).sum() / 4
    land.assign_attrs(units="cm").to_netcdf(session.work / "land.nc")
    program.tool("fingerprint", session.work / "land.nc", "--monthly", *april, "-o", session.work / "sea.nc")
    ours = xr.load_dataset(session.work / "sea.nc")
    lon, lat, ocean = ours["lon"].values, ours["lat"].values, ours["ocean_fraction"].values.astype(float)
    love = toolkit.load_love_numbers(degree, WANG_2012, "CF")
    load = toolkit.gen_stokes(land.values[0].T.astype(float), lon, lat, LMAX=degree, UNITS=1, LOVE=love)
    # The toolkit takes a mask of 0 and 1, and cuts its sums sharply where ours taper.
    mask, mine = 1.0 * (ocean.T < 0.5), ours["lwe_thickness"].values[0][ocean == 1]

    def difference(weights: Any) -> float:
        clm, slm = weights * load.clm, weights * load.slm
        expected = toolkit.sea_level_equation(clm, slm, lon, lat, mask, LMAX=degree, LOVE=love).T[ocean == 1]
        return _rms(mine - expected) / expected.std()

    session.check(f"rms difference over the pattern's own {10 * mine.std():.1f} mm", difference(1.0), at_most=0.05)
    taper = 0.5 + 0.5 * np.cos(np.pi * np.maximum(2 * np.arange(degree + 1) / (degree + 1) - 1, 0))
    session.note("the same with our taper on its load", difference(taper[:, None]))

    program.tool("fingerprint", csr_mascons(session), "--monthly", "--force", "-o", session.work / "sea.nc")
    sea, measured = (
        pd.read_csv(io.StringIO(program.tool("series", path, "--region", "ocean")))["mass_gt"]
        for path in [session.work / "sea.nc", csr_mascons(session)]
    )
    session.check("the ocean's mass less the mascons' own, rms", _rms(sea - measured) / 361.8, "mm", at_most=0.1)
