"""What the great earthquakes leave in the water.

Each cell near a rupture is fitted with a trend, the seasons, a step and a logarithm. Over the whole series a drought
that begins near the date passes for a step, as central Chile's of 2010 does. So that fit is judged at sea alone, where
there is no hydrology. Land is judged by a fit to the three years on either side, and the same fit at dates without an
earthquake shows what hydrology and noise give by themselves.
"""

import numpy as np

from ...mascon.result import DAYS_PER_YEAR, Array, seasonal_terms
from ...mascon.water_map import CELL_LAT, CELL_LON, WaterMap, days_of, kilometres_from
from ...session import Session
from .outlines import globe_land

# The date, and the latitude and longitude of the middle of the rupture (model-labelled).
_EARTHQUAKES = {
    "Sumatra 2004": ("2004-12-26", 7.0, 93.5),
    "Maule 2010": ("2010-02-27", -36.0, -72.5),
    "Tohoku 2011": ("2011-03-11", 38.0, 142.5),
    "Sumatra 2012": ("2012-04-11", 2.0, 92.5),
}
_REACH_KM = 1000
_RELAXATION_DAYS = 180
_WINDOW_DAYS = 3 * DAYS_PER_YEAR
_FEWEST_MONTHS = 6
_LIMIT_CM = 15


def score_earthquakes(session: Session, water: WaterMap) -> None:
    for name, (date, lat, lon) in _EARTHQUAKES.items():
        day, distances = days_of(date), kilometres_from(lat, lon)
        if not _is_covered(water.days, day):
            continue
        near = distances < _REACH_KM
        heights, land = water.heights[:, near].astype(float), globe_land()[near]
        nearby = [days_of(when) for when, *place in _EARTHQUAKES.values() if kilometres_from(*place)[near].min() < 100]
        others = [other for other in nearby if other != day and _is_covered(water.days, other)]
        whole, local = _steps(water, heights, [day, *others], np.inf), _steps(water, heights, [day], _WINDOW_DAYS)
        quiet = [
            _steps(water, heights, [trial], _WINDOW_DAYS).max()
            for trial in np.arange(water.days[0] + DAYS_PER_YEAR, water.days[-1], 150)
            if _is_covered(water.days, trial) and min(abs(trial - other) for other in nearby) > _WINDOW_DAYS
        ]
        usual = f" (median at other dates {np.median(quiet):.1f})" if quiet else ""
        label = f"{name}, largest step within {_REACH_KM} km"
        session.target(
            f"{label}: whole series, at sea (land {whole[land].max():.1f})", whole[~land].max(), "cm", at_most=_LIMIT_CM
        )
        place = f"{CELL_LAT[near][local.argmax()]}°N {CELL_LON[near][local.argmax()]}°E"
        session.target(f"{label}: six years, land and sea, at {place}{usual}", local.max(), "cm", at_most=_LIMIT_CM)


def _is_covered(days: Array, day: float) -> bool:
    """Whether the year before the day and the year after it both have enough months."""
    return all(np.sum((lag > 0) & (lag < DAYS_PER_YEAR)) >= _FEWEST_MONTHS for lag in (days - day, day - days))


def _steps(water: WaterMap, heights: Array, days: list[float], window_days: float) -> Array:
    """The size of each cell's step at the first of `days`. The month that holds one of them is left out."""
    lags = water.days[:, None] - days
    used = (np.abs(lags[:, 0]) < window_days) & (np.abs(lags).min(axis=1) > 15)
    design = np.column_stack([lags > 0, np.log1p(np.maximum(lags, 0) / _RELAXATION_DAYS), seasonal_terms(water.years)])
    return np.abs(np.linalg.pinv(design[used])[0] @ heights[used])
