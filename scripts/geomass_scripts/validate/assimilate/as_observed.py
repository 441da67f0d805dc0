"""The paper's experiments with its kind of observations, on a simulated truth whose parameters no member has."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ...program import Settings
from ...session import Session
from .experiments import STORAGE_ONLY, WETNESS_ONLY, rms
from .reference import imbalance

SEEDS = 16
QUANTITIES = ["tws", "groundwater", "deep_soil", "shallow_soil", "wetness"]

# The 6 x 6 cells of the `init` config are one footprint, and each seed gives it new weather and a new truth.
AS_GRACE: Settings = {
    "simulate.anomalies": True,
    "simulate.storage_sigma": 20,
    "observations.storage.footprint": 3,
    "ensemble.perturbations.precipitation_correlation_km": 150,
    "model.spinup_years": 5,
}
WETNESS_HALF_WEIGHT = {"observations.soil_moisture.error_scale": 2}
BEST = "joint, both scalings"
EXPERIMENTS: dict[str, Settings] = {
    "open loop": {"analysis.method": "none"},
    "EnKF, soil moisture": {**WETNESS_ONLY, "analysis.method": "enkf"},
    "EnKS, soil moisture": WETNESS_ONLY,
    "EnKS, storage": STORAGE_ONLY,
    "joint": {},
    "joint, soil moisture errors x 2": WETNESS_HALF_WEIGHT,
    BEST: {**WETNESS_HALF_WEIGHT, "observations.storage.error_scale": 0.5},
}
VARIANTS: dict[str, Settings] = {
    "joint": {},
    "updating the parameters": {"analysis.update_parameters": True},
    "truth's parameters twice as far off": {"simulate.parameter_errors": 1},
    "members with errors of weather alone": {"ensemble.errors": "weather", "simulate.parameter_errors": 0.5},
}


@dataclass
class Errors:
    """Of one quantity's daily ensemble means in single cells. Each array has one value for each seed."""

    absolute: np.ndarray
    about_mean: np.ndarray
    spread: np.ndarray
    correlation: np.ndarray

    def spread_over_error(self) -> float:
        return pooled(self.spread) / pooled(self.absolute)


@dataclass
class Experiment:
    errors: dict[str, Errors]
    anomaly_spread: float
    innovations: dict[str, float]
    imbalance: float


def pooled(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def scores(result: xr.Dataset, name: str) -> list[float]:
    """The fields of `Errors`. The correlation is that of monthly means, as the paper has it for groundwater."""
    found, truth = result[name].values, result[f"truth_{name}"].values
    misses = found - truth
    first, second = (
        monthly - monthly.mean(axis=0)
        for monthly in (
            days[: len(days) // 30 * 30].reshape(-1, 30, days[0].size).mean(axis=1) for days in (found, truth)
        )
    )
    correlation = (first * second).sum(axis=0) / np.sqrt((first**2).sum(axis=0) * (second**2).sum(axis=0))
    return [pooled(misses), pooled(misses - misses.mean(axis=0)), rms(result[f"{name}_sigma"]), correlation.mean()]


def run_seeds(session: Session, settings: Settings, seeds: int) -> Experiment:
    config, small = session.template("assimilate"), {"simulate.years": 2} if session.quick else {}
    rows: dict[str, list[list[float]]] = {}
    ratios: dict[str, list[float]] = {}
    anomaly_spreads, imbalances = [], []
    for seed in range(1, 1 + (2 if session.quick else seeds)):
        seeded = {**AS_GRACE, **small, **settings, "simulate.seed": seed, "ensemble.seed": seed}
        summary = session.run("assimilate", config, seeded, threads=1)
        result = xr.load_dataset(summary.output)
        summary.output.unlink()
        for name in QUANTITIES:
            if f"truth_{name}" in result:
                rows.setdefault(name, []).append(scores(result, name))
        for source in ["soil_moisture", "storage"]:
            if f"{source}_innovation_ratio" in result.attrs:
                ratios.setdefault(source, []).append(result.attrs[f"{source}_innovation_ratio"])
        anomaly_spreads.append(rms(result["tws_anomaly_sigma"]) if "tws_anomaly_sigma" in result else np.nan)
        imbalances.append(imbalance(result))
    return Experiment(
        {name: Errors(*np.transpose(values)) for name, values in rows.items()},
        pooled(np.array(anomaly_spreads)),
        {source: pooled(np.array(values)) for source, values in ratios.items()},
        max(imbalances),
    )


def table(session: Session, experiments: dict[str, Experiment]) -> None:
    columns = {
        "error about each cell's mean": lambda errors: pooled(errors.about_mean),
        "whole error": lambda errors: pooled(errors.absolute),
        "correlation of monthly means": lambda errors: errors.correlation.mean(),
        "spread / whole error": Errors.spread_over_error,
    }
    for title, score in columns.items():
        session.say(f"{title:38}{''.join(f'{name:>14}' for name in QUANTITIES)}")
        for label, experiment in experiments.items():
            values = [score(experiment.errors[name]) if name in experiment.errors else np.nan for name in QUANTITIES]
            session.say(f"  {label:36}{''.join(f'{value:14.3f}' for value in values)}")
    for label, experiment in experiments.items():
        for source, ratio in experiment.innovations.items():
            session.note(f"{label}: innovations of {source} over their expected size", ratio)


def as_observed(session: Session) -> None:
    """The paper's seven experiments: anomalies of storage over 3° to 20 mm, and wetness to 0.03 every third day."""
    experiments = {label: run_seeds(session, settings, SEEDS) for label, settings in EXPERIMENTS.items()}
    table(session, experiments)
    before = experiments["open loop"].errors
    for label in ["joint", BEST]:
        experiment = experiments[label]
        for name, errors in experiment.errors.items():
            left = pooled(errors.about_mean) / pooled(before[name].about_mean)
            session.target(f"{label}: share of the error in anomalies of {name} that is left", left, at_most=0.999)
            ratio = errors.spread_over_error()
            session.target(f"{label}: spread over error of {name}", ratio, at_least=0.8, at_most=1.25)
        storage = experiment.errors["tws"]
        ratio = experiment.anomaly_spread / pooled(storage.about_mean)
        session.target(f"{label}: spread over error of anomalies of tws", ratio, at_least=0.8, at_most=1.25)
        for name, by_seed in [
            ("spread over error", storage.spread / storage.absolute),
            ("share left", storage.about_mean / before["tws"].about_mean),
        ]:
            session.say(f"{label}: {name} of tws in single seeds, {by_seed.min():.2f} to {by_seed.max():.2f}")
    worst = max(experiment.imbalance for experiment in experiments.values())
    session.check("largest daily miss of the balance with the water added", worst, "mm", at_most=1e-9)


def other_ensembles(session: Session) -> None:
    """The joint run with updated parameters, and with members that underrate the errors of the truth."""
    experiments = {label: run_seeds(session, settings, SEEDS // 2) for label, settings in VARIANTS.items()}
    table(session, experiments)
    ours, *_, weather_alone = (experiment.errors["tws"] for experiment in experiments.values())
    gain = ours.spread_over_error() / weather_alone.spread_over_error()
    session.check("spread over error of tws, over that with errors of weather alone", gain, at_least=2)
