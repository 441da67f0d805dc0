"""`geomass daily` at degree 40 against the textbook filter and smoother in NumPy, core for core."""

import time

from .. import ROOT
from ..daily import textbook
from ..daily.files import Problem, fields, largest_error
from ..program import Summary
from ..session import CORES, Session

# NumPy has no set-up to spread over a long run, and would need 68 MB a day for one.
NUMPY_DAYS = 14


def against_numpy(session: Session) -> None:
    """Seconds a day from the same files. Those of geomass are the whole command's, set-up and result included."""
    degree, days = (10, 20) if session.quick else (40, 120)
    problem = Problem.simulate(session, degree, days)

    def ours(days: int, sigmas: bool, ranks: int = 1) -> Summary:
        return session.run("daily", problem.config(days), {"solver.sigmas": sigmas}, ranks=ranks, threads=1)

    def theirs(forms: textbook.Forms) -> tuple[float, textbook.Estimates]:
        began = time.perf_counter()
        estimates = textbook.smooth(problem, NUMPY_DAYS, forms)
        seconds = (time.perf_counter() - began) / NUMPY_DAYS
        session.note(f"NumPy, forming {forms}", seconds, "s a day")
        return seconds, estimates

    numpy_seconds, book = theirs("covariances")
    path = ours(NUMPY_DAYS, True, min(CORES, 2)).output
    for name, suffix, expected in [("fields", "", book.smoothed), ("sigmas", "_sigma", book.smoothed_sigmas)]:
        error = largest_error(fields(path, suffix=suffix), expected, book.smoothed_sigmas)
        session.check(f"largest difference of the {name}", error, "sigmas", at_most=1e-8)

    refined = fields(ours(NUMPY_DAYS, False).output)
    error = largest_error(refined, book.smoothed, book.smoothed_sigmas)
    session.check("largest difference of the refined fields, without sigmas", error, "sigmas", at_most=1e-8)

    one_rank = ours(days, True).seconds() / days
    session.note("geomass with sigmas", one_rank, "s a day")
    session.ratio("with_sigmas", "NumPy's time over ours", numpy_seconds / one_rank, at_least=1.5)
    two_ranks = ours(days, True, 2).seconds() / days
    session.ratio("two_ranks", "one rank's time over that of two", one_rank / two_ranks, at_least=1.7)

    fields_only = ours(days, False).seconds() / days
    session.note("geomass without sigmas", fields_only, "s a day")
    session.ratio("fields_only", "NumPy's time over ours", theirs("gains")[0] / fields_only, at_least=4)
    session.note("the same if NumPy never forms a gain matrix", theirs("vectors")[0] / fields_only)


def long_run(session: Session) -> None:
    """Memory, and time a day, of 100 and of 1,000 simulated days. Sigmas would change the memory of neither."""
    settings = {"solver.sigmas": False, "solver.method": "smoother", "simulate.gaps": 0}
    settings["input.max_degree"] = 10 if session.quick else 40
    per_day = []
    for days in (100, 1000):
        config = ROOT / "configs/daily.toml"
        summary = session.run("daily", config, {**settings, "simulate.days": days}, ranks=min(CORES, 2), threads=1)
        per_day.append((summary.seconds("solve") + summary.seconds("write")) / days)
        session.note(f"{days} days: whole command", summary.seconds(), "s")
        session.check(f"{days} days: peak memory", summary.memory_gib, "GiB", at_most=8)
    session.target("time a day of 1,000 days over that of 100", per_day[1] / per_day[0], at_most=1.15)


PARTS = [against_numpy, long_run]
