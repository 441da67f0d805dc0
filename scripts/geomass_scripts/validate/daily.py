"""`geomass daily` against other solvers, and the poster's experiment against a simulated truth."""

from pathlib import Path

import numpy as np

from .. import ROOT
from ..daily import textbook
from ..daily.files import Array, Problem, degrees_of, fields, largest_error, variable
from ..program import Settings, Summary
from ..session import CORES, Session

RADIUS_M = 6378136.3
# Of the Earth, over that of water.
RELATIVE_DENSITY = 5.517


def exactness(session: Session) -> None:
    """Fields and sigmas against a textbook filter and smoother and a dense solve, with gaps, on 1, 2 and 3 ranks."""
    days = 24
    problem = Problem.simulate(session, 5 if session.quick else 10, days)
    for day in (0, 1, 11, 12, 13, 22, 23):
        problem.day(day).unlink()
    book, (batch, sigmas) = textbook.smooth(problem, days), textbook.batch(problem, days)
    for ranks in (1, 2, 3):
        both = session.run("daily", problem.config(days), {"solver.method": "both"}, ranks=ranks, threads=1).output
        alone = session.run("daily", problem.config(days), {"solver.sigmas": False}, name="fields", ranks=ranks)
        smoothed = [fields(both), fields(alone.output), fields(both, suffix="_sigma")]
        filtered = [fields(both, "filtered_"), fields(both, "filtered_", "_sigma")]
        for name, found, expected in [
            ("textbook filter", filtered, [book.filtered, book.filtered_sigmas]),
            ("textbook smoother", smoothed, [book.smoothed, book.smoothed, book.smoothed_sigmas]),
            ("dense solve", smoothed, [batch, batch, sigmas]),
        ]:
            error = largest_error(np.array(found), np.array(expected), sigmas)
            session.check(f"{ranks} rank(s): largest difference from the {name}", error, "sigmas", at_most=1e-8)


def _poster(session: Session, name: str, settings: Settings) -> Summary:
    small = {"input.max_degree": 12} if session.quick else {}
    config = ROOT / "configs/daily.toml"
    return session.run("daily", config, {**small, **settings}, name=name, ranks=min(CORES, 2), threads=1)


def without_data(session: Session) -> None:
    """The trace of the covariance over 1,000 days of the process model alone."""
    settings = {"simulate.gaps": 1000, "solver.method": "filter", "output.grid": False}
    walk, level = (
        variable(_poster(session, model, {**settings, "process.model": model}).output, "covariance_trace")
        for model in ("random-walk", "autoregressive")
    )
    session.check("random walk: last trace over first", walk[-1] / walk[0], at_least=10)
    growth = (walk[-1] - walk[-2]) / (walk[1] - walk[0])
    session.check("random walk: last day's growth over the first's", growth, at_least=0.999, at_most=1.001)
    session.check("autoregressive: largest relative change of the trace", np.ptp(level) / level[0], at_most=1e-6)


def _monthly_means(path: Path, values: Array) -> Array:
    months = (np.datetime64("2002-01-01") + variable(path, "time").astype(int)).astype("datetime64[M]")
    means = np.empty_like(values)
    for month in np.unique(months):
        means[months == month] = values[months == month].mean(axis=0)
    return means


def _score(session: Session, path: Path) -> None:
    """The truth's own monthly means are the closest that any monthly field can come to it."""
    truth, love_k = fields(path, "truth_"), variable(path, "love_k")
    degrees = degrees_of(len(love_k) - 1)
    geoid_mm = np.full(len(degrees), 1000 * RADIUS_M)
    water_cm = 100 * RADIUS_M * RELATIVE_DENSITY / 3 * (2 * degrees + 1) / (1 + love_k[degrees])
    estimates = [np.zeros_like(truth), _monthly_means(path, truth), fields(path, "filtered_"), fields(path)]
    for quantity, scale, unit in [("geoid", geoid_mm, "mm"), ("water height", water_cm, "cm")]:
        signal, monthly, filtered, smoothed = (
            float(np.sqrt(np.mean(np.sum(((estimate - truth) * scale) ** 2, axis=1)))) for estimate in estimates
        )
        session.note(f"{quantity}: signal", signal, unit)
        session.note(f"{quantity}: error of perfect monthly means", monthly, unit)
        session.check(f"{quantity}: error of the filter", filtered, unit, at_most=monthly)
        session.check(f"{quantity}: error of the smoother", smoothed, unit, at_most=filtered)


def _spread(path: Path, prefix: str = "") -> float:
    return float(np.std((fields(path, prefix) - fields(path, "truth_")) / fields(path, prefix, "_sigma")))


def with_data(session: Session) -> None:
    """Degree 40 over 1,000 days, with a process model learned from another realisation than the truth."""
    path = session.result
    if path is None:
        summary = _poster(session, "poster", {"simulate.days": 120} if session.quick else {})
        session.note("shrinkage", summary["shrinkage"])
        session.note("time", summary.seconds(), "s")
        session.check("peak memory", summary.memory_gib, "GiB", at_most=8)
        path = summary.output
    _score(session, path)
    session.note("learned model: spread of the smoother's errors over its sigmas", _spread(path))


def true_model(session: Session) -> None:
    """Errors over sigmas where the truth is drawn from the process model that the smoother uses."""
    for model in ("autoregressive", "random-walk"):
        settings = {"simulate.days": 40, "simulate.gaps": 4, "simulate.truth": "process", "process.model": model}
        path = _poster(session, f"true-{model}", settings).output
        for name, prefix in [("filter", "filtered_"), ("smoother", "")]:
            spread = _spread(path, prefix)
            session.check(f"{model} {name}: spread of errors over sigmas", spread, at_least=0.9, at_most=1.1)


PARTS = [exactness, without_data, with_data, true_model]
