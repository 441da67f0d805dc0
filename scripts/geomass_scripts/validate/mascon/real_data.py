"""Solutions from real Level-2 fields, held against JPL's published mascons."""

import numpy as np
import xarray as xr

from ... import ScriptError, program
from ...mascon.configs import EARLY_YEARS, level2
from ...mascon.result import DAYS_PER_YEAR, GT_PER_MM_OF_SEA_LEVEL, Result, fit, rms
from ...session import CORES, Session
from .geography import open_ocean, read_basins
from .ice import jpl_series

# Annual amplitude in mm and trend in mm/yr of JPL's mascons, 2003 to 2010.
_JPL_BASINS = {"Amazonas": (198.0, 5.8), "Mississippi River": (58.0, 6.6), "Zambezi": (149.0, 24.2)}
_BASINS = "grace/masks/gravis/basins_rivbas.json.gz"
_LARGE_BASIN_KM2 = 500_000
_EARLY_END_DAYS = 9 * DAYS_PER_YEAR


def csr_whole(session: Session) -> None:
    """All CSR months with default settings: ice sheets and ocean mass."""
    _score(session, _solve(session, "CSR", early=False))


def csr_early(session: Session) -> None:
    """CSR, 2003 to 2010: ice sheets, open-ocean noise and river basins."""
    _early_years(session, "CSR")


def jpl_early(session: Session) -> None:
    """JPL's Level-2 fields, 2003 to 2010: the same."""
    _early_years(session, "JPL")


def itsg_early(session: Session) -> None:
    """ITSG-Grace2018, 2003 to 2010: the same."""
    _early_years(session, "ITSG")


def score(session: Session) -> None:
    """Scores the file given as --result, by the limits for 2003 to 2010 if it ends then."""
    _score(session, _given_result(session))


def score_large_basins(session: Session) -> None:
    """Holds --result, made from CSR's fields of 2003 to 2010, against those fields unsmoothed."""
    _compare_with_unsmoothed(session, _given_result(session), "CSR")


def _given_result(session: Session) -> Result:
    if session.result is None:
        raise ScriptError("this part needs --result FILE")
    return Result(session.result)


def _early_years(session: Session, centre: str) -> None:
    result = _solve(session, centre, early=True)
    _score(session, result)
    _compare_with_unsmoothed(session, result, centre)


def _solve(session: Session, centre: str, early: bool) -> Result:
    config = {**level2(session, centre), **(EARLY_YEARS if early else {})}
    summary = session.run("mascon", config, name=session.part, ranks=min(CORES, 2))
    session.say(f"{summary['iterations']} iterations, {summary.seconds():.0f} s, {summary.memory_gib:.1f} GiB")
    return Result(summary.output)


def _score(session: Session, result: Result) -> None:
    session.say(f"{len(result.days)} epochs of {len(result.lat)} mascons")
    ours, jpl = _ice_trends(session, result, "greenland", "greenland")
    session.target(f"Greenland (JPL {jpl:.1f})", ours, "Gt/yr", at_least=1.05 * jpl, at_most=0.95 * jpl)
    ours, jpl = _ice_trends(session, result, "antarctica", "antarctic")
    session.target(f"Antarctica (JPL {jpl:.1f})", ours, "Gt/yr", at_least=jpl - 20, at_most=jpl + 20)

    ocean = float(fit(result.years, result.mass_gt(result.ocean)).trend) / GT_PER_MM_OF_SEA_LEVEL
    residuals = fit(result.years, result.heights).residuals
    noises = {
        "open-ocean noise": rms(residuals[:, open_ocean(result)]),
        "the same if islands under 10,000 km² are not land": rms(residuals[:, open_ocean(result, 1e4)]),
    }
    if result.days[-1] > _EARLY_END_DAYS:
        session.target("ocean mass", ocean, "mm/yr", at_least=1.8, at_most=2.2)
        for name, noise in noises.items():
            session.note(name, noise, "cm")
    else:
        session.note("ocean mass", ocean, "mm/yr")
        for name, noise in noises.items():
            session.target(name, noise, "cm", at_most=1.2)
        _score_basins(session, result)


def _ice_trends(session: Session, result: Result, sheet: str, region: str) -> tuple[float, float]:
    """Our trend and JPL's, over the months that both have."""
    shared, years, mass = jpl_series(session, sheet, result.years)
    ours = result.mass_gt(result.cells_of(lambda name: region in name))
    return float(fit(result.years[shared], ours[shared]).trend), float(fit(years, mass).trend)


def _score_basins(session: Session, result: Result) -> None:
    basins = read_basins(session.data(_BASINS))
    fitted = fit(result.years, np.column_stack([basins[name].mean_of_mascons(result) for name in _JPL_BASINS]))
    amplitudes, trends = np.array(list(_JPL_BASINS.values())).T
    for index, name in enumerate(_JPL_BASINS):
        session.note(f"{name}, annual amplitude (JPL {amplitudes[index]:.0f})", abs(fitted.annual[index]), "mm")
        session.note(f"{name}, trend (JPL {trends[index]:.1f})", fitted.trend[index], "mm/yr")
    misfit = 100 * float(np.median(np.abs(np.abs(fitted.annual) / amplitudes - 1)))
    session.target("these basins' annual amplitude off JPL's, median", misfit, "%", at_most=8)
    session.target("these basins' trend off JPL's, rms", rms(fitted.trend - trends), "mm/yr", at_most=3)


def _compare_with_unsmoothed(session: Session, result: Result, centre: str) -> None:
    """JPL's figures are at hand for three basins only. Over a large one, stripes average out of unsmoothed fields,
    which lose a few per cent of the signal by ending at degree 60 and are otherwise undamped."""
    settings, grid = {**level2(session, centre), **EARLY_YEARS}, session.work / "unsmoothed.nc"
    keys = ["degree1", "low_degrees", "gia", "start", "end"]
    options = [f"--{key.replace('_', '-')}={settings[f'input.{key}']}" for key in keys]
    fields = sorted(session.data(f"grace/level2/{centre}").iterdir())
    program.tool("convert", *fields, *options, "--max-degree=60", "--gaussian=0", "--force", "-o", grid)
    with xr.open_dataset(grid, decode_times=False) as file:
        heights, years = file.lwe_thickness.values.astype(float), 2002 + file.time.values / DAYS_PER_YEAR
    large = [basin for basin in read_basins(session.data(_BASINS)).values() if basin.areas_km2.sum() > _LARGE_BASIN_KM2]
    ours = fit(result.years, np.column_stack([basin.mean_of_mascons(result) for basin in large]))
    theirs = fit(years, np.column_stack([basin.mean_of_grid(heights) for basin in large]))
    ratios = np.abs(ours.annual / theirs.annual)
    name = f"{len(large)} large basins against the unsmoothed fields"
    session.note(f"{name}: ratio of annual amplitudes, median", float(np.median(ratios)))
    session.note(f"{name}: annual amplitude off, median", 100 * float(np.median(np.abs(ratios - 1))), "%")
    session.note(f"{name}: trend off, rms", rms(ours.trend - theirs.trend), "mm/yr")
