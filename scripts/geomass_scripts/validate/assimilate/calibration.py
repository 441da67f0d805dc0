"""Calibration on some years of real flow, scored on others, and on a simulated truth."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...program import Settings
from ...session import Session
from .real import MUTTAMA_KM2, listed

CAMELS_GAUGES = ["01022500", "02064000"]
SALMON_KM2 = 4250.6


def split_sample(session: Session, name: str, config: Settings, settings: Settings | None = None) -> dict[str, Any]:
    """Prints the fit, and returns the ensemble's scores on the days that were not fitted."""
    quick = {"calibration.generations": 10, "model.spinup_years": 2} if session.quick else {}
    summary = session.run("assimilate", config, quick | dict(settings or {}), name="calibrated")
    gauge, scores = summary["calibration"]["gauges"][0], summary["skill"][0]["open_loop"]
    session.say(
        f"{name:26}KGE {gauge['uncalibrated']['kge']:5.2f} -> {gauge['calibrated']['kge']:.2f} in "
        f"{summary.seconds('calibration'):4.1f} s; on {summary['skill'][0]['count']} other days "
        f"KGE {scores['kge']:.2f}, NSE {scores['nse']:.2f}, bias {scores['percent_bias']:+.0f} %, "
        f"{scores['within_two_sigmas'] or np.nan:.0%} within two sigmas"
    )
    return dict(scores)


def camels_config(session: Session, gauge: str) -> Settings:
    folder = session.data("samples/camels")
    flow = folder / f"{gauge}_streamflow_qc.txt"
    return {
        "forcing.files": listed(folder / f"{gauge}_lump_cida_forcing_leap.txt"),
        "calibration": {"file": flow, "start": date(2000, 1, 1), "end": date(2002, 1, 1)},
    }


def camels(session: Session) -> None:
    """Two CAMELS catchments as shipped, fitted on 2000 and 2001 with the defaults, and scored on 2002."""
    for gauge in CAMELS_GAUGES:
        config = camels_config(session, gauge)
        scores = split_sample(session, gauge, config)
        session.target(f"{gauge}: KGE in 2002", scores["kge"], at_least=0.75)
        session.target(f"{gauge}: bias in 2002", scores["percent_bias"], "%", at_least=-15, at_most=15)
        session.target(f"{gauge}: share of 2002's flows within two sigmas", scores["within_two_sigmas"], at_least=0.8)
        for seed in [] if session.quick else [2, 3]:
            split_sample(session, f"with seed {seed}", config, {"calibration.seed": seed, "ensemble.seed": seed})
        split_sample(session, "the best set alone", config, {"calibration.sets": 1, "ensemble.members": 1})


def climates(session: Session) -> None:
    """The same defaults in a snowy, a tropical and a dry catchment."""
    salmon = session.data("samples/weather/Salmon-River-Near-Prince-George_meteo_daily.nc")
    queensland, muttama = session.data("land/australia/catchments"), session.data("land/australia/hrs-catchments")
    configs: dict[str, Settings] = {
        "Salmon River": {
            "forcing": {"files": listed(salmon), "start": date(1990, 1, 1), "end": date(1999, 1, 1)},
            "calibration": {"file": salmon, "area_km2": SALMON_KM2, "end": date(1993, 1, 1)},
        },
        "catchment 105001": {
            "forcing": {"files": listed(queensland / "forcing_105001.csv"), "latitude": -15.42, "fill": "interpolate"},
            "calibration": {"file": queensland / "q_obs.csv", "column": "105001", "end": date(2008, 1, 1)},
        },
        "Muttama Creek": {
            "forcing": {"files": listed(muttama / "410044.csv"), "latitude": -34.7, "end": date(2001, 1, 1)},
            "calibration": {"file": muttama / "410044.csv", "column": "Flow_ML", "end": date(1995, 1, 1)},
        },
    }
    further: dict[str, Settings] = {
        "catchment 105001": {"forcing.variables.shortwave": {"name": "solar_mj_m2", "units": "MJ m-2"}},
        "Muttama Creek": {"calibration.scale": 1 / MUTTAMA_KM2},
    }
    for name, config in configs.items():
        scores = split_sample(session, name, config, further.get(name))
        session.note(f"{name}: KGE on other days", scores["kge"])


def known_parameters(session: Session) -> None:
    """Whether the sets cover a simulated truth: known parameters under real weather, and flow with a lasting error."""
    forcing = {"forcing.files": camels_config(session, CAMELS_GAUGES[0])["forcing.files"], "model.spinup_years": 3}
    random, covered = np.random.default_rng(1), []
    first = session.run("assimilate", camels_config(session, CAMELS_GAUGES[0]), {"calibration.generations": 1}).output
    ranges = xr.load_dataset(first)
    names, (least, most) = ranges["parameter_name"].values, ranges["parameter_bounds"].values.T
    for _ in range(1 if session.quick else 5):
        # Within the middle of each range, on the scale of its logarithm where it has one.
        along, is_positive = random.uniform(0.2, 0.8, len(names)), least > 0
        truth = np.where(
            is_positive, least * (most / np.where(is_positive, least, 1)) ** along, least + (most - least) * along
        )
        settings = {"model.values": dict(zip(names, truth.tolist(), strict=True)), "ensemble.members": 1}
        run = session.run("assimilate", forcing, settings | {"model.spinup": "typical"}, name="truth")
        flow = xr.load_dataset(run.output)["streamflow"].isel(site=0).to_series()
        error = pd.Series(random.normal(size=len(flow))).ewm(alpha=0.2).mean().to_numpy()
        (flow * np.exp(0.25 * error / error.std())).to_csv(session.work / "flow.csv", index_label="date")
        search = {"calibration.file": "flow.csv", **({"calibration.generations": 10} if session.quick else {})}
        sets = xr.load_dataset(session.run("assimilate", forcing, search, name="fit").output)["parameter_value"].values[
            0
        ]
        low, high = np.quantile(sets, [0.05, 0.95], axis=0)
        covered.extend((low <= truth) & (truth <= high))
    session.target("share of the true parameters within the middle 90 % of the sets", np.mean(covered), at_least=0.8)
