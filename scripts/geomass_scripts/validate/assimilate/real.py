"""Two Australian catchments, calibrated on one period and assimilating in another, against withheld series."""

import glob
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...mascon.configs import learnt
from ...program import Settings, Summary
from ...session import Session
from ..mascon.runs import solve

MUTTAMA_KM2 = 1072
# What an analysis may cost a withheld series, and the least that it must take off the misfit to storage.
LOSS_OF_CORRELATION = 0.01
GROWTH_OF_RMSE = 0.02
FALL_OF_MISFIT = 1 / 3


@dataclass
class Catchment:
    name: str
    # The weather, the days of the run and the withheld series.
    config: Settings
    calibration: Settings


def listed(path: Path) -> list[str]:
    return [glob.escape(str(path))]


def muttama(session: Session) -> None:
    """Muttama Creek, calibrated on 1991 to 2002, with our mascons from 2003 to 2010."""
    folder = session.data("land/australia")
    record = folder / "hrs-catchments/410044.csv"
    flow = {"file": record, "column": "Flow_ML", "scale": 1 / MUTTAMA_KM2}
    days = {"start": date(2003, 1, 1), "end": date(2011, 1, 1)}
    config = {
        "forcing": {"files": listed(record), "latitude": -34.7, "longitude": 148.1, **days},
        "withheld": [
            {"name": "OzNet", "file": folder / "oznet/m3_daily.csv", "variable": "wetness"},
            {"name": "streamflow", "variable": "streamflow", **flow},
        ],
    }
    site = Catchment("muttama", config, {**flow, "start": date(1991, 1, 1), "end": days["start"]})
    _assimilate(session, site, {"storage": _storage(session)})


def catchment(session: Session) -> None:
    """Catchment 105001, calibrated on 2005 to 2007, with our mascons from 2008 to 2010, alone and with AMSR-E."""
    folder = session.data("land/australia/catchments")
    series = [
        ("ASCAT", "sm_ascat.csv", "wetness"),
        ("streamflow", "q_obs.csv", "streamflow"),
        ("CMRSET evaporation", "cmrset_obs.csv", "evaporation"),
    ]
    config = {
        "forcing": {
            "files": listed(folder / "forcing_105001.csv"),
            "latitude": -15.42,
            "longitude": 143.77,
            "start": date(2008, 1, 1),
            "fill": "interpolate",
            "variables": {"shortwave": {"name": "solar_mj_m2", "units": "MJ m-2"}},
        },
        "withheld": [
            {"name": name, "file": folder / file, "column": "105001", "variable": variable}
            for name, file, variable in series
        ],
    }
    flow = {"file": folder / "q_obs.csv", "column": "105001"}
    # Unlike Muttama's, this calibration lies within GRACE's years, so it fits storage too, as the manual advises.
    fit = {**flow, "start": date(2005, 1, 1), "end": date(2008, 1, 1), "storage_weight": 0.3}
    site = Catchment("105001", config, fit)
    amsr_e = {"files": listed(folder / "sm_amsre_obs.csv"), "variable": "105001", "sigma": 5}
    storage = _storage(session)
    _assimilate(session, site, {"storage": storage, "joint": {**storage, "observations.soil_moisture": amsr_e}})


def _storage(session: Session) -> Settings:
    """The mascons of --result, or else ours from all of CSR's fields."""
    mascons = session.result or solve(session, "csr", learnt(session, "CSR"))
    return {"observations.storage": {"files": listed(mascons.resolve()), "outside": "auto"}}


def _assimilate(session: Session, site: Catchment, experiments: dict[str, Settings]) -> None:
    """The first experiment calibrates, and the others read its parameters."""
    first = next(iter(experiments.values()))
    plain = session.run("assimilate", {**site.config, **first}, {"analysis.method": "none"}, name=f"{site.name}-plain")
    parameters: Settings = {"calibration": site.calibration}
    for label, observations in experiments.items():
        config = {**site.config, **observations, **parameters}
        summary = session.run("assimilate", config, name=f"{site.name}-{label}")
        parameters = {"model.calibration": summary.output.resolve()}
        session.say(f"{label}: scores of {summary['skill_period']}")
        rows = {
            name: [before["open_loop"], *_scores(summary)[name].values()] for name, before in _scores(plain).items()
        }
        _show(session, rows)
        _check(session, label, summary, rows)
        _explain_flow(session, label, summary)


def _scores(summary: Summary) -> dict[str, dict[str, Any]]:
    """By series and run. Soil moisture has units of its own, so it is given the open loop's mean and variance."""
    result, scores = xr.load_dataset(summary.output, decode_times=False), {}
    ends = np.cumsum(result["series_length"].values)
    for series, start, end in zip(summary["skill"], [0, *ends[:-1]], ends, strict=True):
        runs = {run: dict(series[run]) for run in ("open_loop", "analysis") if run in series}
        if series["variable"] == "wetness":
            observed, modelled = (
                result["sample_observed"].values[start:end],
                result["sample_modelled"].values[:, start:end],
            )
            matched = modelled[0].mean() + (observed - observed.mean()) * modelled[0].std() / observed.std()
            for run, values in zip(runs.values(), modelled, strict=True):
                run["unscaled_rmse"] = run["rmse"]
                run["rmse"] = float(np.sqrt(np.mean((values - matched) ** 2)))
        if series["variable"] in ("wetness", "tws"):
            for run in runs.values():
                run.update(kge=None, percent_bias=None, within_two_sigmas=None)
        scores[series["name"]] = runs
    return scores


def _show(session: Session, rows: dict[str, list[dict[str, Any]]]) -> None:
    session.say(f"{'':40}{'uncalibrated':>14}{'calibrated':>14}{'analysis':>14}")
    for name, runs in rows.items():
        for score in (
            "correlation",
            "anomaly_correlation",
            "rmse",
            "unscaled_rmse",
            "kge",
            "percent_bias",
            "within_two_sigmas",
        ):
            if all(run.get(score) is not None for run in runs):
                session.say(f"{name:20}{score:20}" + "".join(f"{run[score]:14.4f}" for run in runs))


def _check(session: Session, label: str, summary: Summary, rows: dict[str, list[dict[str, Any]]]) -> None:
    for name, (_, before, after) in rows.items():
        growth = after["rmse"] / before["rmse"] - 1
        if name == "storage":
            session.target(f"{label}: fall of the misfit to storage", -100 * growth, "%", at_least=100 * FALL_OF_MISFIT)
            continue
        change = after["correlation"] - before["correlation"]
        session.target(f"{label}: {name}, change of correlation", change, at_least=-LOSS_OF_CORRELATION)
        session.target(f"{label}: {name}, change of RMSE", 100 * growth, "%", at_most=100 * GROWTH_OF_RMSE)
    for source, innovations in summary["innovations"].items():
        name = f"{label}: innovations of {source} over their expected size"
        session.target(name, innovations["ratio"], at_least=0.7, at_most=1.4)
    session.note(f"{label}: lasting error of storage", summary["storage_lasting_error_mm"], "mm")
    session.note(f"{label}: water added by the updates", sum(summary["water_added_mm"].values()), "mm")
    session.note(f"{label}: misfit to storage of the model's own stores", _misfit_of_stores(summary), "mm")


def _misfit_of_stores(summary: Summary) -> float:
    """The analysis's RMSE without `unmodelled_storage`, which follows the observations and feeds no flux."""
    result = xr.load_dataset(summary.output, decode_times=False)
    count = int(result["series_length"][0])
    misfit = (result["sample_modelled"][-1] - result["sample_observed"]).values[:count]
    if "unmodelled_storage" in result:
        days, extra = result["time"].values, result["unmodelled_storage"].values[:, 0]
        misfit = misfit - [
            extra[np.abs(days - middle) < 15.3].mean() for middle in result["sample_time"].values[:count]
        ]
    return float(np.sqrt(np.mean(misfit**2)))


def _explain_flow(session: Session, label: str, summary: Summary) -> None:
    """A few floods rule the correlation and the RMSE of daily flow, so these figures tell what the other days do."""
    result = xr.load_dataset(summary.output, decode_times=False)
    lengths, series = result["series_length"].values, [entry["name"] for entry in summary["skill"]].index("streamflow")
    own = slice(lengths[:series].sum(), lengths[: series + 1].sum())
    observed, modelled = result["sample_observed"].values[own], result["sample_modelled"].values[:, own]
    squares = (modelled - observed) ** 2
    worst = np.argsort(squares.sum(axis=0))[-10:]
    session.note(f"{label}: share of the flow's squared error on ten days", squares[0, worst].sum() / squares[0].sum())
    before, after = np.sqrt(np.delete(squares, worst, axis=1).mean(axis=1))
    session.note(f"{label}: change of the flow's RMSE on the other days", 100 * (after / before - 1), "%")
    for run, flow in zip(["open loop", "analysis"], modelled, strict=True):
        session.note(
            f"{label}: correlation of the root of the flow, {run}", np.corrcoef(flow**0.5, observed**0.5)[0, 1]
        )
