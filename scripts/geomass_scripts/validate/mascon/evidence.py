"""A map against the centres' mascons over river basins, the quiet ocean, altimetry and GNSS.

A residual is what an offset, a trend, and annual and semi-annual cycles leave.
"""

import numpy as np
import pandas as pd

from ...mascon.harmonics import analyse, legendre, love_numbers
from ...mascon.result import Array, Mask, fit
from ...mascon.water_map import CELL_KM2, CELL_LAT, CELL_LON, LAT, LON, WaterMap
from ...session import Session
from .outlines import globe_land, river_basins, within_km

BASIN_CELLS = "evidence/basins/cells.csv.gz"
_SMALL_BASIN_KM2 = 200_000
_CASPIAN_KM2 = 371_000
_LOADING_DEGREE = 90


def size_classes(basins: list[Mask]) -> dict[str, Mask]:
    small = np.array([CELL_KM2[cells].sum() < _SMALL_BASIN_KM2 for cells in basins])
    return {"small": small, "large": ~small}


def score_river_basins(session: Session, monthly: WaterMap) -> None:
    """Medians of our differences from JPL's mascons. Those of CSR's mascons from JPL's set the limits."""
    jpl, csr = (pd.read_csv(session.data(f"evidence/basins/{centre}.csv"), index_col=0) for centre in ("jpl", "csr"))
    basins = [river_basins(session.data(BASIN_CELLS))[name] for name in jpl]
    shared = np.isin(monthly.months, jpl.index.intersection(csr.index))
    months, years = monthly.months[shared], monthly.years[shared]

    def misses(means_mm: Array) -> Array:
        found = fit(years, means_mm - jpl.loc[months].to_numpy())
        return np.array([np.abs(found.trend), np.abs(found.annual), found.residuals.std(axis=0)])

    ours = misses(np.column_stack([monthly.mean_mm(cells)[shared] for cells in basins]))
    theirs = misses(csr.loc[months, jpl.columns].to_numpy())
    figures = [("trend", "mm/yr"), ("annual cycle", "mm"), ("residual", "mm")]
    factors = {"small": [np.inf, np.inf, 1.05], "large": [1.25, 1.25, 1.05]}
    for size, chosen in size_classes(basins).items():
        medians = np.median(ours[:, chosen], axis=1), np.median(theirs[:, chosen], axis=1)
        for (figure, unit), factor, own, centres in zip(figures, factors[size], *medians, strict=True):
            name = f"{chosen.sum()} {size} basins, {figure} off JPL's (CSR's mascons {centres:.3g})"
            session.target(name, own, unit, at_most=factor * centres)


def score_open_ocean(session: Session, monthly: WaterMap, every_epoch: WaterMap) -> None:
    """The rms residual over 600 km from land and within 60° of the equator, at every other row and column."""
    sampled = np.zeros(CELL_LAT.shape, dtype=bool)
    sampled[::2, ::2] = np.abs(CELL_LAT[::2, ::2]) < 60
    far = sampled & ~within_km(globe_land(), 600, sampled)
    for name, water in [("calendar months", monthly), ("epochs", every_epoch)]:
        variances = fit(water.years, water.heights[:, far].astype(float)).residuals.var(axis=0)
        noise = np.sqrt(np.average(variances, weights=CELL_KM2[far]))
        session.target(f"open-ocean noise, all {len(water.days)} {name}", noise, "cm", at_most=1.15)


def score_caspian(session: Session, monthly: WaterMap, least_correlation: float) -> None:
    """Residuals of all water in a box about the lake, as a height over the lake, against those of altimetry."""
    levels = pd.read_csv(session.data("evidence/caspian_dahiti.csv"))
    level_cm = 100 * levels.groupby(levels.date.str[:7])["water level"].mean().reindex(monthly.months).to_numpy()
    box = (CELL_LAT > 36) & (CELL_LAT < 47.5) & (CELL_LON > 46.5) & (CELL_LON < 54.5)
    both = np.column_stack([level_cm, 1e5 * monthly.mass_gt(box) / _CASPIAN_KM2])
    known = np.isfinite(level_cm)
    theirs, ours = fit(monthly.years[known], both[known]).residuals.T
    session.target("Caspian, correlation with altimetry", np.corrcoef(theirs, ours)[0, 1], at_least=least_correlation)
    session.target("Caspian, gain", theirs @ ours / (theirs @ theirs), at_least=0.9, at_most=1.1)


def gnss_removed(session: Session, monthly: WaterMap) -> float:
    """The median over the sites of the share of the rms residual height that the map's loading removes, in %."""
    sites = pd.read_csv(session.data("evidence/gnss/sites.csv"))
    table = pd.read_csv(session.data("evidence/gnss/up.csv.gz"), index_col=0)
    seen = table[sites.site].reindex(monthly.months).to_numpy()
    left = seen - _uplift_mm(monthly, sites.lat.to_numpy(), sites.lon.to_numpy())
    shares = []
    for heights in np.stack([seen.T, left.T], axis=-1):
        known = np.isfinite(heights[:, 0])
        # The fit has six terms, so it leaves nothing of a site with no more months than that.
        if known.sum() > 6:
            before, after = fit(monthly.years[known], heights[known]).residuals.std(axis=0)
            shares.append(1 - after / before)
    return 100 * float(np.median(shares)) if shares else np.nan


def _uplift_mm(water: WaterMap, lat: Array, lon: Array) -> Array:
    """Elastic uplift by epoch and site: 3 ρw / ρe · h / (2n + 1) times each degree of the load."""
    degrees = np.arange(_LOADING_DEGREE + 1)
    load_cm = analyse(water.heights, LON, legendre(_LOADING_DEGREE, LAT) * CELL_KM2[:, 0] / CELL_KM2.sum())
    uplift = load_cm * (10 * 3 / 5.517 * love_numbers(_LOADING_DEGREE)[0] / (2 * degrees + 1))[:, None]
    at_sites = legendre(_LOADING_DEGREE, lat) * np.exp(-1j * np.outer(degrees, np.radians(lon)))[:, None]
    return np.tensordot(uplift, at_sites, axes=([2, 1], [0, 1])).real
