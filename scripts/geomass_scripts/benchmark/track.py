"""`geomass track` at degree 60, from simulated files to normal equations, against faer's matrix product."""

import json
import shutil

from .. import program
from ..daily.files import variable
from ..program import Settings, Summary
from ..session import Session


def level1b(session: Session) -> None:
    """Level-1B at 5 s. Times are the whole command's, and only the normal matrix's operations count."""
    folder = _simulate(session, "level1b", 4)
    config = {"input.level1b": [f"{folder}/*1B_*"], "background.static": f"{folder}/static.gfc"}
    one, two = (_run(session, config, ranks) for ranks in (1, 2))
    session.ratio("matmul_share", "share of the matrix product's rate", _share(session, one), at_least=0.6)
    session.ratio("two_ranks", "one rank's time over that of two", one.seconds() / two.seconds(), at_least=1.8)
    session.target("peak memory of a rank", _gib_a_rank(two), "GiB", at_most=1)


def lgd(session: Session) -> None:
    """Gravity differences at 5 s, which the filter thins to 30 s. That leaves a sixth of the operations."""
    config = {"input.lgd": [f"{_simulate(session, 'lgd', 16)}/*.csv"]}
    one, two = (_run(session, config, ranks) for ranks in (1, 2))
    session.ratio("lgd_matmul_share", "share of the matrix product's rate", _share(session, one), at_least=0.6)
    session.ratio("lgd_two_ranks", "one rank's time over that of two", one.seconds() / two.seconds(), at_least=1.8)
    session.target("peak memory of a rank", _gib_a_rank(two), "GiB", at_most=1)


def long_run(session: Session) -> None:
    """The memory of a rank over 20 and over 1,000 simulated days of gravity differences, at degree 20."""
    days = (4, 40) if session.quick else (20, 1000)
    short, long = (_run(session, {"simulate.days": count, "input.max_degree": 20}, 2) for count in days)
    session.note(f"{days[0]} days", 1024 * _gib_a_rank(short), "MiB")
    session.note(f"{days[1]} days", 1024 * _gib_a_rank(long), "MiB")


def _simulate(session: Session, observations: str, days: int) -> str:
    """The folder of the files. Their own normal equations are not wanted, and so are of a low degree."""
    config: dict[str, object] = {"simulate.observations": observations, "simulate.save": observations}
    config |= {"simulate.days": 2 if session.quick else days, "input.max_degree": 20}
    if observations == "level1b":
        config["simulate.level1b.max_degree"] = 30 if session.quick else 80
    _run(session, config, 2)
    return observations


def _run(session: Session, config: Settings, ranks: int) -> Summary:
    shutil.rmtree(session.work / "normals", ignore_errors=True)
    path = session.work / "track.toml"
    settings = {"input.max_degree": 20 if session.quick else 60, **config}
    path.write_text("".join(f"{key} = {program.toml_value(value)}\n" for key, value in settings.items()))
    summary = program.run_job("track", path, session.work / "normals/track.nc", {}, ranks, threads=1)
    if summary["days_failed"]:
        session.require("every day is reduced", False)
    return summary


def _share(session: Session, run: Summary) -> float:
    size, days = run["sizes"]["coefficients"], run["sizes"]["days"]
    gigaflops = float(variable(run.output, "observations").sum()) * size * (size + 1) / 1e9
    limit = float(json.loads(program.execute([program.example("limits"), 1]))["matmul_f64_gflops"])
    session.note("faer's matrix product", limit, "Gflop/s")
    session.note("a day's normal matrix", gigaflops / days, "Gflop")
    session.note("a day on one core", run.seconds() / days, "s")
    session.note("of which writing its file", run["seconds_within"]["keep"] / days, "s")
    return gigaflops / run.seconds() / limit


def _gib_a_rank(run: Summary) -> float:
    return float(max(rank["peak_memory_bytes"] for rank in run["by_rank"])) / 2**30


PARTS = [level1b, lgd, long_run]
