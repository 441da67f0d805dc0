"""Calibration on a simulated catchment, against the same search on the NumPy model."""

import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ...program import Summary
from ...session import Session
from .numpy_w3 import Array, Model, Weather

DAYS = pd.date_range("2010-01-01", "2011-12-31")
TRUTH = {"SsFC": 120.0, "FdrainFC": 0.1, "PrefR": 600.0, "Sgref": 400.0, "K_gw": 0.03, "K_rout": 0.4, "TT": 0.5}
LINEAR = {"InitLoss", "FsoilEmax", "ER_frac_ref_1", "TT", "Fhru"}
# The default, and a population so large that NumPy's cost for each call no longer counts.
POPULATIONS = 64, 2048
GENERATIONS = 360


def kge(modelled: Array, observed: Array) -> Array:
    """For each column of `modelled`."""
    anomalies = modelled - modelled.mean(axis=0)
    spread = anomalies.std(axis=0)
    correlation = (observed - observed.mean()) @ anomalies / (len(observed) * observed.std() * spread)
    ratios = np.array([correlation, spread / observed.std(), modelled.mean(axis=0) / observed.mean()])
    return np.asarray(1 - np.linalg.norm(ratios - 1, axis=0))


@dataclass
class Catchment:
    """Two years on the equator. All candidates share the weather, so NumPy gets it as single numbers."""

    table: pd.DataFrame
    spinup_years: int

    def flow(self, model: Model) -> Array:
        """By day and candidate, after a spin-up that ends in the median of its last two years."""
        weather = [Weather(rain, tmin, tmax, sun, 0.5) for rain, tmin, tmax, sun in self.table.to_numpy()[:, :4]]
        ends = []
        for year in range(self.spinup_years):
            for day in weather[365 * (year % 2) :][:365]:
                model.step(day)
            ends.append([getattr(model, name).copy() for name in Model.STATES])
        for name, *states in zip(Model.STATES, *ends[-2:], strict=True):
            setattr(model, name, np.median(states, axis=0))
        return np.array([model.step(day)[2] for day in weather])

    def misfits(self, bounds: dict[str, Array], positions: Array) -> Array:
        values = {
            name: least + (most - least) * along if name in LINEAR else least * (most / least) ** along
            for (name, (least, most)), along in zip(bounds.items(), positions.T, strict=True)
        }
        flow, observed = self.flow(Model(len(positions), values)), self.table["streamflow"].to_numpy()
        return np.asarray(np.square(flow - observed[:, None]).mean(axis=0) / observed.var())


def simulated_catchment(spinup_years: int) -> Catchment:
    random, count = np.random.default_rng(1), len(DAYS)
    tmin = 6 + 14 * np.cos(np.arange(count) / 58) + random.normal(0, 3, count)
    rain = random.exponential(10, count) * (random.random(count) < 0.35)
    table = pd.DataFrame({"precipitation": rain, "tmin": tmin, "tmax": tmin + 10, "shortwave": 200.0}, DAYS)
    catchment = Catchment(table, spinup_years)
    table["streamflow"] = catchment.flow(Model(1, TRUTH))[:, 0] * random.lognormal(0, 0.15, count)
    return catchment


def numpy_rate(catchment: Catchment, bounds: dict[str, Array], size: int, generations: int) -> float:
    """Runs a second of the first generations of the search, in which each candidate does a DDS of its own.

    The later stages differ only in how they draw their trials, which takes none of the time.
    """
    random, began = np.random.default_rng(2), time.perf_counter()
    positions = random.random((size, len(bounds)))
    misfits = catchment.misfits(bounds, positions)
    for done in range(1, generations):
        moves = random.random(positions.shape) < 1 - np.log(done) / np.log(GENERATIONS)
        trials = 1 - np.abs(1 - np.abs(positions + moves * random.normal(0, 0.2, positions.shape)))
        found = catchment.misfits(bounds, trials)
        positions, misfits = np.where((found <= misfits)[:, None], trials, positions), np.fmin(found, misfits)
    return size * generations / (time.perf_counter() - began)


def rate(summary: Summary) -> float:
    return float(summary["calibration"]["runs"] / summary.seconds("calibration"))


def calibration(session: Session) -> None:
    """Model runs a second on one core, with 21 parameters, two years of flow and ten of spin-up."""
    catchment = simulated_catchment(4 if session.quick else 10)
    catchment.table.to_csv(session.work / "catchment.csv", index_label="date")
    config = {
        "forcing": {"files": ["catchment.csv"], "latitude": 0},
        "model.spinup_years": catchment.spinup_years,
        "calibration": {"file": "catchment.csv", "column": "streamflow"},
    }
    summary = session.run("assimilate", config, {"calibration.generations": 5} if session.quick else {}, threads=1)
    gauge, result = summary["calibration"]["gauges"][0], xr.load_dataset(summary.output)
    bounds = dict(zip(result["parameter_name"].values, result["parameter_bounds"].values, strict=True))
    again = kge(catchment.flow(Model(1, gauge["parameters"])), catchment.table["streamflow"].to_numpy())[0]
    session.check(
        "NumPy finds the same KGE for the best set: miss", abs(again - gauge["calibrated"]["kge"]), at_most=1e-8
    )

    usual, large = POPULATIONS
    baseline = numpy_rate(catchment, bounds, usual, 1 if session.quick else 3)
    session.note(f"geomass, {summary['calibration']['runs']} runs", summary.seconds("calibration"), "s")
    session.note("geomass", rate(summary), "runs/s")
    session.note("NumPy", baseline, "runs/s")
    session.ratio("calibration", "ours over NumPy", rate(summary) / baseline, at_least=30)
    if not session.quick:
        settings = {"calibration.population": large, "calibration.generations": 8, "calibration.sets": 1}
        ours, baseline = (
            rate(session.run("assimilate", config, settings, threads=1)),
            numpy_rate(catchment, bounds, large, 2),
        )
        session.note(f"NumPy with {large} candidates", baseline, "runs/s")
        session.note(f"ours over NumPy with {large} candidates", ours / baseline)
        two_ranks = session.run("assimilate", config, ranks=2, threads=1)
        session.note("two ranks over one", rate(two_ranks) / rate(summary))
