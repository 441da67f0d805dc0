"""Solutions from real Level-2 fields, held against JPL's published mascons."""

import numpy as np

from ... import ScriptError
from ...mascon.configs import EARLY_YEARS, level2
from ...mascon.result import DAYS_PER_YEAR, GT_PER_MM_OF_SEA_LEVEL, Result, fit, rms
from ...session import CORES, Session
from .geography import basin_means, open_ocean

# Annual amplitude in mm and trend in mm/yr of JPL's mascons, 2003 to 2010.
_JPL_BASINS = {"Amazonas": (198.0, 5.8), "Mississippi River": (58.0, 6.6), "Zambezi": (149.0, 24.2)}
_EARLY_END_DAYS = 9 * DAYS_PER_YEAR


def csr_whole(session: Session) -> None:
    """All CSR months with default settings: ice sheets and ocean mass."""
    _score(session, _solve(session, "CSR", early=False))


def csr_early(session: Session) -> None:
    """CSR, 2003 to 2010: ice sheets, open-ocean noise and river basins."""
    _score(session, _solve(session, "CSR", early=True))


def jpl_early(session: Session) -> None:
    """JPL's Level-2 fields, 2003 to 2010: the same."""
    _score(session, _solve(session, "JPL", early=True))


def itsg_early(session: Session) -> None:
    """ITSG-Grace2018, 2003 to 2010: the same."""
    _score(session, _solve(session, "ITSG", early=True))


def score(session: Session) -> None:
    """Scores the file given as --result, by the limits for 2003 to 2010 if it ends then."""
    if session.result is None:
        raise ScriptError("this part needs --result FILE")
    _score(session, Result(session.result))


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
    path = session.data(f"grace/published/jpl_mascon/{sheet}_mass_200204_202408.txt")
    years, mass = np.loadtxt(path, comments="HDR", usecols=(0, 1), unpack=True)
    gaps = np.abs(result.years[:, None] - years)
    shared = gaps.min(axis=1) < 16 / DAYS_PER_YEAR
    theirs = gaps.argmin(axis=1)[shared]
    ours = result.mass_gt(result.cells_of(lambda name: region in name))
    return float(fit(result.years[shared], ours[shared]).trend), float(fit(years[theirs], mass[theirs]).trend)


def _score_basins(session: Session, result: Result) -> None:
    means = basin_means(result, session.data("grace/masks/gravis/basins_rivbas.json.gz"), list(_JPL_BASINS))
    fitted = fit(result.years, means)
    amplitudes, trends = np.array(list(_JPL_BASINS.values())).T
    for index, name in enumerate(_JPL_BASINS):
        session.note(f"{name}, annual amplitude (JPL {amplitudes[index]:.0f})", abs(fitted.annual[index]), "mm")
        session.note(f"{name}, trend (JPL {trends[index]:.1f})", fitted.trend[index], "mm/yr")
    misfit = 100 * float(np.median(np.abs(np.abs(fitted.annual) / amplitudes - 1)))
    session.target("these basins' annual amplitude off JPL's, median", misfit, "%", at_most=8)
    session.target("these basins' trend off JPL's, rms", rms(fitted.trend - trends), "mm/yr", at_most=3)
