"""The learnt prior on real Level-2 fields, with one set of defaults for every centre."""

import math
from pathlib import Path

from ...mascon.configs import learnt, learnt_early
from ...mascon.result import GT_PER_MM_OF_SEA_LEVEL, Array, fit
from ...mascon.water_map import WaterMap
from ...program import Settings
from ...session import Session
from .earthquakes import score_earthquakes
from .evidence import gnss_removed, score_caspian, score_open_ocean, score_river_basins
from .ice import note_glaciers, score_ice_sheet, score_weak_month
from .runs import series, solve


def scorecard(session: Session) -> None:
    """All CSR months, or --result: river basins, the ocean, the Caspian, GNSS, ice and earthquakes."""
    _score(session, "csr", learnt(session, "CSR"))


def scorecard_jpl(session: Session) -> None:
    """JPL's Level-2 fields of 2003 to 2010, or --result: the same."""
    _score(session, "jpl-early", learnt_early(session, "JPL"))


def scorecard_itsg(session: Session) -> None:
    """ITSG's fields of 2003 to 2022, or --result: the same."""
    _score(session, "itsg", learnt(session, "ITSG"))


def scorecard_degree_96(session: Session) -> None:
    """All CSR months at degree 96, or --result: the same."""
    _score(session, "csr-96", {**learnt(session, "CSR"), "input.max_degree": 40 if session.quick else 96})


def _score(session: Session, name: str, config: Settings) -> None:
    result: Path = session.result or solve(session, name, config)
    whole = WaterMap.read(result)
    water = whole.at(whole.observed)
    monthly = water.calendar_months()

    def mass_gt(region: str) -> Array:
        return series(result, region).mass_gt.to_numpy()[whole.observed]

    score_river_basins(session, monthly)
    score_open_ocean(session, monthly, water)
    # These two figures grow with the signal, and the years to 2010 have too little: all centres get about 0.8 and 0 %.
    correlation, removed = (0.94, 20.8) if water.years[-1] > 2011 else (-math.inf, -math.inf)
    score_caspian(session, monthly, correlation)
    session.target("GNSS in the western US, rms removed", gnss_removed(session, monthly), "%", at_least=removed)
    for sheet in ("greenland", "antarctica"):
        score_ice_sheet(session, water, sheet, mass_gt(sheet))
    ocean = fit(water.years, mass_gt("ocean")).trend / GT_PER_MM_OF_SEA_LEVEL
    session.note("ocean mass by `series`", float(ocean), "mm/yr")
    score_earthquakes(session, water)
    note_glaciers(session, water)
    score_weak_month(session, water)
