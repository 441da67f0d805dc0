"""The filter and the smoother against the exact Kalman answer, with parameters that make W3 linear."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ...session import Session

Array = NDArray[np.float64]

DAYS = pd.date_range("2010-01-01", "2010-03-31")
RAIN, DRAINAGE, CAPACITY, RECESSION = 10.0, 0.1, 1000.0, 0.1
# Open water is at its largest share while the streams hold over 0.64 mm.
OPEN_WATER = 0.005
WETNESS_SIGMA, STORAGE_SIGMA = 0.004, 3.0
NAMES = ["top_soil", "shallow_soil", "deep_soil", "groundwater", "surface_water"]

# No uptake, evaporation, runoff or capillary rise, and so no leaves: five linear reservoirs in a row.
LINEAR_MODEL = {
    **dict.fromkeys(["Us0", "Ud0", "FsoilEmax", "FwaterE", "Fgw_conn", "beta"], 0),
    **dict.fromkeys(["S0FC", "SsFC", "SdFC", "InitLoss"], CAPACITY),
    **dict.fromkeys(["K_gw", "K_rout"], RECESSION),
    "FdrainFC": DRAINAGE,
    "Sgref": 1e6,
    "Tsenc": 1,
}


@dataclass
class Observation:
    """A linear function of the days' rain, plus a constant."""

    last_day: int
    operator: Array
    constant: float
    sigma: float
    value: float = 0.0


def responses() -> Array:
    """Each store on each day of the run, for 1 mm of rain on each day from a year before it."""
    length = 365 + len(DAYS)
    shares = [DRAINAGE] * 3 + [1 - np.exp(-RECESSION)] * 2
    stores, history = np.zeros((5, length)), []
    for inflow in np.eye(length):
        for store, share in zip(stores, shares, strict=True):
            store += inflow
            inflow = share * store
            store -= inflow
        history.append(stores.copy())
    return np.array(history[365:])


def observations(response: Array) -> tuple[list[Observation], list[Observation]]:
    """Wetness every third day, and storage over spans that are not the calendar's months."""
    wetness = [
        Observation(day, (1 - OPEN_WATER) / CAPACITY * response[day, 0], OPEN_WATER, WETNESS_SIGMA)
        for day in range(0, len(DAYS), 3)
    ]
    storage = [
        Observation(end - 1, response[start:end].sum(axis=1).mean(axis=0), 0.0, STORAGE_SIGMA)
        for start, end in [(4, 25), (31, 59), (62, 88)]
    ]
    random = np.random.default_rng(1)
    rain = RAIN * random.uniform(0.4, 1.6, response.shape[2])
    for seen in wetness + storage:
        seen.value = float(seen.operator @ rain + seen.constant + random.normal(0, seen.sigma))
    return wetness, storage


def exact(response: Array, seen: list[Observation], last_day: int, day: int) -> tuple[Array, Array]:
    """The stores' means and sigmas on `day`, given all that was seen up to `last_day`."""
    known = [one for one in seen if one.last_day <= last_day]
    operator, variance = np.array([one.operator for one in known]), (0.6 * RAIN) ** 2 / 3
    innovations = np.array([one.value - one.constant for one in known]) - RAIN * operator.sum(axis=1)
    cross = variance * response[day] @ operator.T
    gain = cross @ np.linalg.inv(variance * operator @ operator.T + np.diag([one.sigma**2 for one in known]))
    variances = variance * (response[day] ** 2).sum(axis=1) - (gain * cross).sum(axis=1)
    return RAIN * response[day].sum(axis=1) + gain @ innovations, np.sqrt(variances)


def kalman(session: Session) -> None:
    """With a linear model, the analysis tends to the exact filter and smoother as members are added."""
    response = responses()
    wetness, storage = observations(response)
    weather = pd.DataFrame({"date": DAYS, "precipitation": RAIN, "tmin": 15, "tmax": 30, "shortwave": 300})
    weather.to_csv(session.work / "steady.csv", index=False)
    rows = {"date": DAYS[::3], "value": [one.value for one in wetness], "sigma": WETNESS_SIGMA}
    pd.DataFrame(rows).to_csv(session.work / "wetness.csv", index=False)
    rows = {"start": DAYS[[4, 31, 62]], "end": DAYS[[25, 59, 88]], "value": [one.value for one in storage]}
    pd.DataFrame(rows).to_csv(session.work / "storage.csv", index=False)
    common = {
        "forcing": {"files": ["steady.csv"], "latitude": 0},
        "model": {"spinup_years": 1, "values": LINEAR_MODEL},
        "observations.soil_moisture": {"files": ["wetness.csv"], "rescale": False, "updates": NAMES},
        "analysis.minimum_spread": 0,
    }
    with_storage = {"observations.storage": {"files": ["storage.csv"], "baseline": False, "sigma": STORAGE_SIGMA}}
    month_ends = np.arange(len(DAYS)) + (DAYS.days_in_month - DAYS.day).to_numpy()
    for method, extra, seen, last_days in [
        ("enkf", {}, wetness, np.arange(len(DAYS))),
        ("enks", with_storage, wetness + storage, month_ends),
    ]:
        answers = np.array([exact(response, seen, int(last), day) for day, last in enumerate(last_days)])
        means, sigmas = answers[:, 0], answers[:, 1]
        for members in [100, 1000, 10_000] + [40_000] * (not session.quick):
            settings = {"analysis.method": method, "ensemble.members": members}
            result = xr.load_dataset(session.run("assimilate", common | extra, settings, name="linear").output)
            found, spreads = (np.hstack([result[name + end] for name in NAMES]) for end in ["", "_sigma"])
            # Sampling errors fall as one over the root of the number of members.
            label, limit = f"{method}, {members} members: rms miss of the", members**-0.5
            miss = np.sqrt(np.mean(((found - means) / sigmas) ** 2))
            session.check(f"{label} mean", miss, "exact sigmas", at_most=6 * limit)
            session.check(f"{label} spread", np.sqrt(np.mean((spreads / sigmas - 1) ** 2)), at_most=2 * limit)
