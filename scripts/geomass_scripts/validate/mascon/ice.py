"""Ice sheets against JPL's mascons, and glaciers beside GlaMBIE."""

import numpy as np
import pandas as pd

from ...mascon.result import DAYS_PER_YEAR, Array, Mask, fit, rms
from ...mascon.water_map import CELL_LAT, WaterMap, days_of
from ...session import Session
from .outlines import cell_at, coastline, glacier_region, globe_land, gravis_basins, within_km

_GRAVIS = {"greenland": "grace/masks/gravis/basins_GIS.json.gz", "antarctica": "grace/masks/gravis/basins_AIS.json.gz"}
_GLACIER_REGIONS = {
    1: "alaska",
    3: "arctic_canada_north",
    4: "arctic_canada_south",
    6: "iceland",
    7: "svalbard",
    9: "russian_arctic",
    17: "southern_andes",
}
_PINE_ISLAND_GLACIER = (-75.75, -97.0)


def jpl_series(session: Session, sheet: str, years: Array) -> tuple[Mask, Array, Array]:
    """Which of our epochs JPL has, and its dates and its mass in Gt for those."""
    path = session.data(f"grace/published/jpl_mascon/{sheet}_mass_200204_202408.txt")
    their_years, mass = np.loadtxt(path, comments="HDR", usecols=(0, 1), unpack=True)
    gaps = np.abs(years[:, None] - their_years)
    shared = gaps.min(axis=1) < 16 / DAYS_PER_YEAR
    nearest = gaps.argmin(axis=1)[shared]
    return shared, their_years[nearest], mass[nearest]


def score_ice_sheet(session: Session, water: WaterMap, sheet: str, series: Array) -> None:
    """Trends over the months that JPL has. `series` is the sheet's mass as `geomass series` gives it."""
    shared, their_years, their_mass = jpl_series(session, sheet, water.years)
    jpl, name = float(fit(their_years, their_mass).trend), sheet.title()

    def trend(mass: Array) -> float:
        return float(fit(water.years[shared], mass[shared]).trend)

    whole, margin = trend(series), 0.02 * abs(jpl) if sheet == "greenland" else 10
    session.target(f"{name} by `series` (JPL {jpl:.1f})", whole, "Gt/yr", at_least=jpl - margin, at_most=jpl + margin)
    land, basins = coastline(session, sheet), np.any(gravis_basins(session.data(_GRAVIS[sheet])), axis=0)
    for outline, cells, share in [("Natural Earth's coastline", land, 95), ("the GravIS basins", basins, 80)]:
        found = trend(water.mass_gt(cells))
        session.target(f"{name}, map inside {outline}: {found:.1f} Gt/yr", 100 * found / whole, "%", at_least=share)

    polar = CELL_LAT > 55 if sheet == "greenland" else CELL_LAT < -55
    # GLOBE counts Antarctica's ice shelves as land.
    sea = polar & ~land & ~basins & (~globe_land() | (sheet == "antarctica"))
    shore, offshore = (within_km(land, distance_km, sea) for distance_km in (60, 300))
    places = {"on land": land & ~basins, "at sea within 60 km": shore, "from there to 300 km": offshore & ~shore}
    rest = ", ".join(f"{trend(water.mass_gt(cells)):.1f} {place}" for place, cells in places.items())
    session.say(f"{name} outside those basins, in Gt/yr: {rest}")


def note_glaciers(session: Session, water: WaterMap) -> None:
    """Trends of all water in a region's bounds, and of GlaMBIE's glaciers alone, over the months that both have."""
    for number, name in _GLACIER_REGIONS.items():
        table = pd.read_csv(session.data(f"evidence/glambie/{number}_{name}.csv"))
        years, mass = np.r_[table.start_dates[0], table.end_dates], np.r_[0, table.combined_gt.cumsum()]
        shared = (water.years >= years[0]) & (water.years <= years[-1])
        both = np.column_stack([water.mass_gt(glacier_region(session, number)), np.interp(water.years, years, mass)])
        ours, theirs = fit(water.years[shared], both[shared]).trend
        session.note(f"{name.replace('_', ' ').title()} (GlaMBIE {theirs:.1f})", ours, "Gt/yr")


def score_weak_month(session: Session, water: WaterMap) -> None:
    """February 2015, when the ground track repeated every two days, against the mean of its neighbours."""
    epoch = int(np.abs(water.days - days_of("2015-02-15")).argmin())
    if water.months[epoch] != "2015-02" or epoch in (0, len(water.days) - 1):
        return
    basins = gravis_basins(session.data(_GRAVIS["antarctica"]))
    basin = next(cells for cells in basins if cells[cell_at(*_PINE_ISLAND_GLACIER)])
    residuals = fit(water.years, water.mass_gt(basin)).residuals
    jumps = residuals[1:-1] - (residuals[:-2] + residuals[2:]) / 2
    others = rms(np.delete(jumps, range(max(epoch - 2, 0), min(epoch + 1, len(jumps)))))
    name = f"Pine Island's basin, February 2015 off its neighbours (other months {others:.1f} rms)"
    session.target(name, abs(jumps[epoch - 1]), "Gt", at_most=3 * others)
