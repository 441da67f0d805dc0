"""The paper's experiments, on simulated ten-day normals whose truth is known."""

import numpy as np

from ... import ROOT
from ...mascon.result import Array, Result, fit, rms
from ...program import Settings, Summary
from ...session import CORES, Session
from .geography import open_ocean

_PAPER_CONFIG = ROOT / "configs/paper.toml"
_PAPER: Settings = {"constraint.weights": "uniform", "constraint.lambda": 1e-4}


def _solve(session: Session, name: str, settings: Settings) -> tuple[Result, Summary]:
    degree, resolution_deg, epochs = (18, 8, 40) if session.quick else (40, 3, 73)
    config = {
        "simulate.epochs": epochs,
        "input.max_degree": degree,
        "grid.resolution_deg": resolution_deg,
        # About the size of a cell, as in the paper.
        "constraint.distance_km": 100 * resolution_deg,
        "solver.tolerance": 1e-4,
        "output.grid": False,
        **settings,
    }
    summary = session.run("mascon", config, name=name, ranks=min(CORES, 2))
    return Result(summary.output), summary


def _errors(result: Result) -> Array:
    return result.heights - result.variable("truth_lwe")


def forward_model(session: Session) -> None:
    """Simulated: removing a hydrology model that is 30 % wrong lowers what leaks into the ocean."""
    without, _ = _solve(session, "plain", _PAPER)
    modelled, _ = _solve(session, "modelled", {**_PAPER, "simulate.model_error": 0.3})
    session.require(
        "both runs have one truth", np.array_equal(without.variable("truth_lwe"), modelled.variable("truth_lwe"))
    )
    for name, cells in [("coastal ocean", without.ocean & ~open_ocean(without)), ("whole ocean", without.ocean)]:
        before, after = (rms(np.abs(fit(run.years, _errors(run)[:, cells]).annual)) for run in (without, modelled))
        session.note(f"{name}: false annual cycle without the model", before, "cm")
        session.check(f"{name}: false annual cycle with it", after, "cm", at_most=before)
    before, after = (rms(_errors(run)[:, run.ocean]) for run in (without, modelled))
    session.note("ocean: error without the model", before, "cm")
    session.check("ocean: error with it", after, "cm", at_most=before)


def time_constraints(session: Session) -> None:
    """Simulated: the paper's table 1, for continuous (C) and intramonthly (IM) constraints in time."""
    # The table is of the solution without a forward model, which has T = 10 days (paragraphs 56 and 57). Each
    # constraint has its own lambda (paragraph 30), and the lambdas hold for the paper's cells and degree alone.
    small = {"input.max_degree": 18, "grid.resolution_deg": 8, "simulate.epochs": 40, "constraint.distance_km": 800}
    shared: Settings = {"output.grid": False, **(small if session.quick else {})}
    variants: dict[str, Settings] = {
        "continuous": {},
        "monthly": {"constraint.time": "intramonthly", "constraint.lambda": 2e-4},
    }
    continuous, monthly = (
        Result(session.run("mascon", _PAPER_CONFIG, {**shared, **own}, name=name, ranks=min(CORES, 2)).output)
        for name, own in variants.items()
    )
    lat, lon, truth = continuous.lat, continuous.lon % 360, continuous.variable("truth_lwe")
    regions = {
        "all land": ~continuous.ocean,
        "Amazon": ~continuous.ocean & (lat > -20) & (lat < 5) & (lon > 280) & (lon < 310),
        "Greenland": continuous.cells_of(lambda name: "greenland" in name),
        "ocean": continuous.ocean,
    }
    columns = ["trend, cm/yr", "annual, cm", "jump, cm", "fit, cm", "error, cm"]
    session.say(f"{'rms over':10}{'cells':>6}" + "".join(f"{column:>23}" for column in columns))
    session.say(" " * 16 + f"{'C':>9}{'IM':>7}{'truth':>7}" * len(columns))
    fields = (continuous.heights, monthly.heights, truth)
    tables = {
        name: np.transpose([_row(continuous.years, field[:, cells], truth[:, cells]) for field in fields])
        for name, cells in regions.items()
    }
    for name, table in tables.items():
        figures = "".join("{:9.2f}{:7.2f}{:7.2f}".format(*column) for column in table)
        session.say(f"{name:10}{regions[name].sum():6}{figures}")
    for name, (_, annual, jumps, _, errors) in tables.items():
        if name != "ocean":
            session.target(f"{name}: annual amplitude, C over IM", annual[0] / annual[1], at_least=1)
        session.target(f"{name}: jump, C over IM", jumps[0] / jumps[1], at_most=1)
        session.target(f"{name}: error against the truth, C over IM", errors[0] / errors[1], at_most=1)


def _row(years: Array, heights: Array, truth: Array) -> list[float]:
    """As paragraph 50 defines them: the fit has no semi-annual term, and a cell's jump is its largest."""
    fitted = fit(years, heights, cycles=1)
    jumps = np.abs(np.diff(heights, axis=0)).max(axis=0)
    return [rms(part) for part in (fitted.trend, np.abs(fitted.annual), jumps, fitted.residuals, heights - truth)]


def auto_lambda(session: Session) -> None:
    """Simulated: the automatic lambda against the one with the least error."""
    for weights in ("uniform", "adaptive"):
        automatic, summary = _solve(session, "auto", {"constraint.weights": weights})
        chosen = summary["lambda"]
        # Errors by the power of two that multiplies the chosen lambda; the scan goes on until it has a valley.
        errors = {0: rms(_errors(automatic))}
        for direction in (1, -1):
            while len(errors) < 12 and (best := min(errors, key=errors.__getitem__)) + direction not in errors:
                settings = {"constraint.weights": weights, "constraint.lambda": chosen * 2.0 ** (best + direction)}
                errors[best + direction] = rms(_errors(_solve(session, "fixed", settings)[0]))
        session.say(
            f"{weights}: " + ", ".join(f"{chosen * 2.0**at:.2g} leaves {errors[at]:.3f} cm" for at in sorted(errors))
        )
        nearest = sorted(errors, key=lambda at: abs(at - min(errors, key=errors.__getitem__)))[:3]
        curve = np.polyfit(nearest, [errors[at] for at in nearest], 2)
        session.check(
            f"{weights}: automatic over best lambda", 2 ** (curve[1] / (2 * curve[0])), at_least=0.5, at_most=2
        )
