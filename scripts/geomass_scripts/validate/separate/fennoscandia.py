"""Fennoscandia from 2003 to 2019, with real GRACE and GNSS, and a stand-in for a land model."""

from pathlib import Path

import numpy as np

from ...session import Session
from . import real
from .cells import Array, read

YEARS = range(2003, 2020)
LATS, LONS = np.arange(56.5, 70), np.arange(7.5, 31)
GROUNDWATER_MM = 300.0


def make_stores(session: Session, storage: Path) -> Path:
    """We have no weather here. GRACE's own mean seasonal cycle stands in for snow and soil, beside steady groundwater.

    So the stand-in has no trend and no weather, and the fit to GRACE is no test of it.
    """

    def design(days: Array) -> Array:
        angles = 2 * np.pi * days / 365.25
        return np.column_stack(
            [wave(turns * angles) for turns in (1, 2) for wave in (np.cos, np.sin)] + [days**0, days]
        )

    rows, columns = np.searchsorted(read(storage, "lat"), LATS), np.searchsorted(read(storage, "lon"), LONS)
    heights = 10 * read(storage, "lwe_thickness")[:, rows][:, :, columns]
    days = real.month_middles(YEARS)
    seasons = np.tensordot(design(days)[:, :4] @ np.linalg.pinv(design(read(storage, "time")))[:4], heights, 1)
    stores = {"seasons": seasons - seasons.min(axis=0), "groundwater": np.full_like(seasons, GROUNDWATER_MM)}
    return real.write_stores(session.work / "stand-in.nc", days, LATS, LONS, **stores)


def make_settings(session: Session) -> dict[str, object]:
    storage = real.make_storage(session, "grace-north", YEARS, 300, 1)
    return real.recommended(session) | {
        "input.storage": [storage],
        "input.stores": make_stores(session, storage),
        "input.gnss": session.data(real.OLDER_MIDAS),
        "input.gnss_positions": session.data(real.POSITIONS),
        "stores.seasons.smoothed": True,
        "stores.groundwater.smoothed": True,
    }


def fennoscandia(session: Session) -> None:
    """The older MIDAS table within the default length; and the water trend that the paper's model gives."""
    settings = make_settings(session)
    summary = real.run_until_mixed(session, "fennoscandia", settings)
    real.describe(session, summary)
    real.judge_mixing(session, "Fennoscandia", summary.output, least=99)
    uplift = read(summary.output, "uplift_rate")
    row, column = np.unravel_index(np.argmax(uplift), uplift.shape)
    session.note(f"fastest uplift, at {LATS[row]}°N {LONS[column]}°E", uplift.max(), "mm/yr")
    plain = real.run(session, "unsmoothed", settings | {"resolution.filter": "none"}, 1000, chains=1)
    for label, result in [("at one resolution", summary.output), ("with nothing smoothed", plain.output)]:
        water = real.trends(result, read(result, "tws"))
        session.note(f"water trend {label}, from {water.min():.1f} to {water.max():.1f}; mean", water.mean(), "mm/yr")


def fennoscandia_few_sites(session: Session) -> None:
    """Nine sites in ten withheld: the joint result against collocation alone."""
    real.few_sites(session, make_settings(session))
