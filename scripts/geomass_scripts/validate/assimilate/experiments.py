"""The paper's experiments, and ours, on a simulated truth."""

import numpy as np
import xarray as xr

from ...program import Settings
from ...session import Session
from .real import listed
from .reference import STORES, imbalance

QUANTITIES = ["tws", "wetness", "groundwater"]
WETNESS_ONLY = {"simulate.sources": ["soil_moisture"]}
STORAGE_ONLY = {"simulate.sources": ["storage"]}

EXPERIMENTS: dict[str, Settings] = {
    "open loop": {"analysis.method": "none"},
    "EnKF, soil moisture": {**WETNESS_ONLY, "analysis.method": "enkf"},
    "EnKS, soil moisture": WETNESS_ONLY,
    "EnKS, storage": STORAGE_ONLY,
    "joint": {},
    "joint, soil moisture errors x 2": {"observations.soil_moisture.error_scale": 2},
    "joint, storage errors x 0.5": {"observations.storage.error_scale": 0.5},
    "joint, without inflation": {"analysis.minimum_spread": 0},
    "joint, storage as anomalies": {"simulate.anomalies": True},
}


def run(session: Session, settings: Settings, ranks: int = 1, threads: int | None = None) -> xr.Dataset:
    """The `init` config with the paper's ensemble, whose members and truth differ in their daily weather alone."""
    settings = {"ensemble.errors": "weather", "model.spinup": "last", **settings}
    small = {"simulate.years": 2, "model.spinup_years": 2} if session.quick else {}
    config = session.template("assimilate")
    return xr.load_dataset(
        session.run("assimilate", config, small | dict(settings), ranks=ranks, threads=threads).output
    )


def error(result: xr.Dataset, name: str) -> float:
    """The rms miss of daily means in single cells."""
    return rms(result[name] - result[f"truth_{name}"])


def rms(values: xr.DataArray) -> float:
    return float(np.sqrt((values**2).mean()))


def table(session: Session, results: dict[str, xr.Dataset]) -> dict[str, dict[str, float]]:
    """Prints the errors, and returns them as shares of the first run's."""
    first, shares = next(iter(results.values())), {}
    session.say(f"{'':33}{'error, and share of the open loop':^54}{'anomalies':>11}{'spread / error':^27}")
    names = "".join(f"{name:>18}" for name in QUANTITIES)
    session.say(f"{'':33}{names}{'tws':>11}{''.join(f'{name[:7]:>9}' for name in QUANTITIES)}")
    for label, result in results.items():
        shares[label] = {name: error(result, name) / error(first, name) for name in QUANTITIES}
        errors = "".join(f"{error(result, name):12.4f}{shares[label][name]:6.0%}" for name in QUANTITIES)
        ratios = "".join(f"{rms(result[name + '_sigma']) / error(result, name):9.2f}" for name in QUANTITIES)
        misses = result["tws"] - result["truth_tws"]
        session.say(f"{label:33}{errors}{rms(misses - misses.mean('time')):11.2f}{ratios}")
    return shares


def experiments(session: Session) -> None:
    """The paper's seven experiments: storage good to 5 mm monthly, and wetness to 0.03 every third day."""
    results = {label: run(session, settings) for label, settings in EXPERIMENTS.items()}
    shares = table(session, results)
    for label, name in [
        ("EnKF, soil moisture", "wetness"),
        ("EnKS, soil moisture", "wetness"),
        ("EnKS, storage", "tws"),
    ]:
        session.check(f"{label}: share of the error in {name} that is left", shares[label][name], at_most=0.999)
    session.target("joint: share of the error in storage that is left", shares["joint"]["tws"], at_most=0.35)
    session.target("joint: share of the error in wetness that is left", shares["joint"]["wetness"], at_most=0.55)
    session.note("joint: share of the error in groundwater that is left", shares["joint"]["groundwater"])
    anomalies = "joint, storage as anomalies"
    session.target(f"{anomalies}: share of the error in storage that is left", shares[anomalies]["tws"], at_most=0.999)
    worst = np.max([imbalance(result) for result in results.values()])
    session.check("largest daily miss of the balance with the water added", worst, "mm", at_most=1e-9)
    lowest = np.min([result[name].values.min() for result in results.values() for name in STORES])
    session.check("lowest value of any store", lowest, "mm", at_least=0)


def snowy(session: Session) -> None:
    """A simulated truth under the real weather of Wisconsin, with snow, groundwater and the global parameters."""
    common = {
        "forcing.files": listed(session.data("land/great-lakes/weather_2014_2023.nc")),
        "forcing.bounds": [44, 46, -91, -89],
        "forcing.end": "2018-01-01",
        "model.parameters": "global",
        "model.spinup_years": 4,
        "model.maps": listed(session.data("land/great-lakes/w3ra-maps/w3ra_0p5deg.csv")),
    }
    variants = {
        **{label: EXPERIMENTS[label] for label in ["open loop", "joint"]},
        "joint, EnKF": {"analysis.method": "enkf"},
    }
    shares = table(session, {label: run(session, common | dict(settings)) for label, settings in variants.items()})
    for label in list(variants)[1:]:
        session.check(f"{label}: largest share of an error that is left", max(shares[label].values()), at_most=0.999)


def footprints(session: Session) -> None:
    """Storage as means over 1.5° squares, with correlated errors of rain and of storage, and localisation."""
    common = {
        **STORAGE_ONLY,
        "simulate.rows": 9,
        "simulate.columns": 9,
        "model.spinup_years": 3,
        "ensemble.perturbations.precipitation_correlation_km": 150,
        "observations.storage.footprint": 1.5,
    }
    local = {"analysis.localisation_km": 600}
    variants: dict[str, Settings] = {
        "open loop": {"analysis.method": "none"},
        "own footprint": {},
        "neighbours too": local,
        "neighbours, correlated errors": {**local, "observations.storage.correlation_km": 200},
    }
    results = {label: run(session, common | dict(settings)) for label, settings in variants.items()}
    shares = table(session, results)
    for label in list(variants)[1:]:
        session.target(f"{label}: share of the error in storage that is left", shares[label]["tws"], at_most=0.8)
        ratio = results[label].attrs["storage_innovation_ratio"]
        session.target(f"{label}: innovations over their expected size", ratio, at_least=0.8, at_most=1.25)


def like_grace(session: Session) -> None:
    """Joint runs in which storage becomes, step by step, what GRACE gives: anomalies, over 3°, good to 20 mm."""
    common = {
        "simulate.rows": 12,
        "simulate.columns": 12,
        "ensemble.perturbations.precipitation_correlation_km": 150,
    }
    anomalies, mascons = {"simulate.anomalies": True}, {"observations.storage.footprint": 3}
    variants: dict[str, Settings] = {
        "open loop": {"analysis.method": "none"},
        "absolute, each cell, 5 mm": {},
        "anomalies, each cell, 5 mm": anomalies,
        "absolute, 3°, 5 mm": mascons,
        "anomalies, 3°, 5 mm": {**anomalies, **mascons},
        "anomalies, 3°, 20 mm": {**anomalies, **mascons, "simulate.storage_sigma": 20},
        "soil moisture alone": WETNESS_ONLY,
    }
    shares = table(session, {label: run(session, common | dict(settings)) for label, settings in variants.items()})
    for label in list(variants)[1:]:
        session.target(f"{label}: share of the error in storage that is left", shares[label]["tws"], at_most=0.999)


def ranks(session: Session) -> None:
    """The same bits on any number of ranks and threads, whether they share out cells or members."""
    settings = {
        "simulate.years": 1,
        "simulate.rows": 3,
        "model.spinup_years": 1,
        "ensemble.perturbations.precipitation_correlation_km": 150,
        "observations.storage.footprint": 1,
        "analysis.localisation_km": 300,
    }
    alone = run(session, settings, threads=1)
    for count, threads, split in [(1, 3, "cells"), (2, 1, "cells"), (2, 2, "members"), (5, 1, "members")]:
        other = run(session, {**settings, "ensemble.split": split}, count, threads)
        session.require(f"{count} ranks of {threads} threads, by {split}, equal one of one", other.equals(alone))
