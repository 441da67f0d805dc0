"""The whole job against a simulated truth."""

from pathlib import Path

import numpy as np

from ...session import Session
from .cells import Array, read, rms


def uplift_errors(result: Path, name: str = "uplift_rate") -> Array:
    return read(result, name) - read(result, "truth_uplift_rate")


def groundwater_errors(result: Path, name: str = "groundwater") -> Array:
    """Less their mean over time, which GRACE cannot see."""
    errors = read(result, name) - read(result, "truth_groundwater")
    return errors - errors.mean(axis=0)


def coverage(result: Path) -> tuple[float, float]:
    """The percentage of the uplift rates, and of the monthly groundwater, within two sigmas of the truth."""
    uplift = np.abs(uplift_errors(result)) < 2 * read(result, "uplift_rate_sigma")
    groundwater = np.abs(groundwater_errors(result)) < 2 * read(result, "groundwater_anomaly_sigma")
    return 100 * uplift.mean(), 100 * groundwater.mean()


def wrong_prior(session: Session) -> None:
    """With the default priors and a wrong rebound model, GNSS lowers the errors of rebound and groundwater."""
    rows, columns = (2, 4) if session.quick else (5, 8)
    settings = {"simulate.rows": rows, "simulate.columns": columns, "sampler.iterations": 1200}
    figures = {}
    for constraint in ["none", "joint", "metropolis", "greedy"]:
        result = session.run("separate", settings | {"sampler.constraint": constraint}, name=constraint).output
        figures[constraint] = {
            "error of the uplift": (rms(uplift_errors(result)), "mm/yr"),
            "error of the rebound": (rms(read(result, "rebound_rate") - read(result, "truth_rebound_rate")), "mm/yr"),
            "error of the groundwater": (rms(groundwater_errors(result)), "mm"),
            "non-linear rebound": (float(read(result, "rebound_nonlinear_rms").mean()), "mm"),
        }
    result = session.work / "joint.nc"
    session.note("prior: error of the uplift", rms(uplift_errors(result, "prior_uplift_rate")), "mm/yr")
    session.note("prior: error of the groundwater", rms(groundwater_errors(result, "prior_groundwater")), "mm")
    for constraint, found in figures.items():
        for name, (value, unit) in found.items():
            without = figures["none"][name][0] / (3 if name == "non-linear rebound" else 1)
            judged = constraint in ["joint", "metropolis"]
            session.target(f"{constraint}: {name}", value, unit, at_most=without if judged else np.inf)
    for name, percent in zip(["uplift", "groundwater"], coverage(result), strict=True):
        session.note(f"joint: {name} within two sigmas of the truth", percent, "%")


def init_config(session: Session) -> None:
    """The config that `init` prints mixes, and its errors cover its truth."""
    summary = session.run("separate", session.template("separate"), name="init", threads=1)
    session.note("time on one core", summary.seconds(), "s")
    for name, variable in [("uplift rate", "r_hat"), ("groundwater trend", "groundwater_r_hat"), ("Q", "q_r_hat")]:
        session.check(f"largest R-hat of the {name}", read(summary.output, variable).max(), at_most=1.05)
    for name, percent in zip(["uplift", "groundwater"], coverage(summary.output), strict=True):
        session.check(f"{name} within two sigmas of the truth", percent, "%", at_least=85)
    in_sigmas = rms(uplift_errors(summary.output) / read(summary.output, "uplift_rate_sigma"))
    session.check("rms error of the uplift", in_sigmas, "sigmas", at_least=0.5, at_most=1.5)
