"""Speed and memory of `geomass assimilate`, on simulated weather and observations."""

import time

import numpy as np
import pandas as pd
import xarray as xr

from ...program import Settings, Summary
from ...session import CORES, Session
from .calibration import calibration
from .many_files import one_file_a_step
from .numpy_w3 import Model, Weather

MEMBERS = 100
PAPER_CELLS = 2800


def run(session: Session, cells: int, settings: Settings, ranks: int = 1, threads: int = 1) -> Summary:
    """The joint smoother over four years, unless `settings` say otherwise. Its result is removed."""
    columns = 70 if cells <= PAPER_CELLS else 350
    size = {"simulate.rows": cells // columns, "simulate.columns": columns, "ensemble.members": MEMBERS}
    summary = session.run("assimilate", size, settings, ranks=ranks, threads=threads)
    summary.output.unlink()
    return summary


def numpy_weather(days: int, count: int) -> list[Weather]:
    """Two seasons, one with snow, on the equator."""
    random = np.random.default_rng(1)
    rain = random.exponential(8, days) * (random.random(days) < 0.3)
    tmin = 6 + 14 * np.cos(np.arange(days) / 58) + random.normal(0, 3, days)
    ones = np.ones(count)
    return [
        Weather(rain[day] * ones, tmin[day] * ones, (tmin[day] + 10) * ones, 200 * ones, 0.5) for day in range(days)
    ]


def check_the_baseline(session: Session) -> None:
    weather, model = numpy_weather(365, 1), Model(1)
    expected = np.array([model.step(day) for day in weather])[:, :, 0]
    rows = [(day.rain[0], day.tmin[0], day.tmax[0], day.shortwave[0]) for day in weather]
    table = pd.DataFrame(rows, pd.date_range("2010-01-01", periods=365), ["precipitation", "tmin", "tmax", "shortwave"])
    table.to_csv(session.work / "weather.csv", index_label="date")
    settings = {"forcing": {"files": ["weather.csv"], "latitude": 0}, "model.spinup_years": 0, "ensemble.members": 1}
    result = xr.load_dataset(session.run("assimilate", settings).output)
    found = np.hstack([result[name] for name in ["tws", "evaporation", "streamflow"]])
    session.check("the NumPy model is the same: largest miss", np.abs(found - expected).max(), "mm", at_most=1e-8)


def numpy_rate(count: int) -> float:
    """Cell-days a second with `count` cells and members in each array."""
    weather, model, random = numpy_weather(max(4, 1_000_000 // count), count), Model(count), np.random.default_rng(2)
    start = time.perf_counter()
    for day in weather:
        model.step(day.perturbed(random))
    return len(weather) * count / (time.perf_counter() - start)


def model_step(session: Session) -> None:
    """Cell-days a second on one core, against the same model in NumPy. Both draw their perturbations."""
    check_the_baseline(session)
    settings = {"simulate.years": 1, "simulate.sources": [], "model.spinup_years": 1 if session.quick else 5}
    ours, rates = 0.0, dict.fromkeys([1000, 2000, 4000, 8000, 16_000, PAPER_CELLS * MEMBERS], 0.0)
    for _ in range(2):
        summary = run(session, 280, settings)
        ours = max(ours, 280 * MEMBERS * summary["sizes"]["spinup_days"] / summary.seconds("spinup"))
        rates = {count: max(rate, numpy_rate(count)) for count, rate in rates.items()}
    best, whole = max(rates, key=rates.__getitem__), rates[PAPER_CELLS * MEMBERS]
    session.note("geomass, with its forcing", ours / 1e6, "million cell-days/s")
    session.note(f"NumPy, in pieces of {best}, its best", rates[best] / 1e6, "million cell-days/s")
    session.note("NumPy, the paper's ensemble in one array", whole / 1e6, "million cell-days/s")
    session.ratio("model_step", "ours over NumPy at its best", ours / rates[best], at_least=15)
    session.note("ours over NumPy in one array", ours / whole)


def two_ranks(session: Session) -> None:
    """A whole run of 280 cells, with its spin-up and daily output, on one rank and on two."""
    settings = {"simulate.years": 1, "model.spinup_years": 1} if session.quick else {}
    rounds = [[run(session, 280, settings, ranks).seconds() for ranks in [1, 2]] for _ in range(2)]
    one, two = np.min(rounds, axis=0)
    session.note("one rank", one, "s")
    session.ratio("two_ranks", "one rank over two", one / two, at_least=1.7)


def members_two_ranks(session: Session) -> None:
    """The same run with its members shared out, and one of four cells with 4,000 members."""
    settings = {"ensemble.split": "members"} | ({"simulate.years": 1, "model.spinup_years": 1} if session.quick else {})

    def ratio(size: Settings) -> float:
        rounds = [[run(session, 280, {**settings, **size}, ranks).seconds() for ranks in [1, 2]] for _ in range(2)]
        one, two = np.min(rounds, axis=0)
        session.note("one rank", one, "s")
        return float(one / two)

    session.ratio("members_two_ranks", "280 cells of 100 members: one rank over two", ratio({}), at_least=1.6)
    few_cells = {"simulate.rows": 2, "simulate.columns": 2, "ensemble.members": 4000}
    session.note("4 cells of 4,000 members: one rank over two", ratio(few_cells))


def paper(session: Session) -> None:
    """2,800 cells x 100 members x 4 years, with 10 years of spin-up and daily output, on all cores."""
    summary = run(session, 70 if session.quick else PAPER_CELLS, {}, ranks=CORES)
    for phase in ["simulate", "spinup", "open_loop", "analysis", "write", "total"]:
        session.note(phase.replace("_", " "), summary.seconds(phase), "s")
    session.target("peak memory", summary.memory_gib, "GiB", at_most=4)


def linearity(session: Session) -> None:
    """The paper's cells and ten times as many, for three months after a cold start."""
    settings = {"forcing.end": "2010-04-01", "model.spinup_years": 0}
    sizes = [70, 700] if session.quick else [PAPER_CELLS, 10 * PAPER_CELLS]
    small, large = (run(session, cells, settings, ranks=CORES) for cells in sizes)
    session.note(f"{sizes[1]} cells: peak memory", large.memory_gib, "GiB")
    session.ratio("ten_times_the_cells", "time", large.seconds() / small.seconds(), at_least=7, at_most=13)


PARTS = [model_step, calibration, two_ranks, members_two_ranks, paper, linearity, one_file_a_step]
