"""Every job on up to 256 ranks, by replay of its traces on a simulated cluster."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from .. import ROOT, program
from ..mascon import configs
from ..program import Settings
from ..replay import simgrid
from ..replay.traces import Replay, trace_and_replay
from ..session import Session

# Making simulated input is no part of a user's run.
_SIMULATE = ["simulate"]
_PAPER = ROOT / "configs/paper.toml"


def simulator(session: Session) -> None:
    """Traces whose time on the simulated cluster is known in closed form."""
    size, ranks = 10**8, 2 * simgrid.CORES_PER_NODE
    crossing = size / simgrid.NETWORK_BYTES_PER_SECOND

    def between_nodes(pairs: int, length: int) -> list[str]:
        cores, idle = range(pairs), ["compute 0"] * (simgrid.CORES_PER_NODE - pairs)
        receives = [f"recv {simgrid.CORES_PER_NODE + core} 0 {length}" for core in cores]
        return [*receives, *idle, *(f"send {core} 0 {length}" for core in cores), *idle]

    for name, actions, expected in [
        ("every rank has a core", ["compute 1000000000"] * ranks, 1.0),
        ("a byte between nodes", between_nodes(1, 1), simgrid.LATENCY_SECONDS),
        ("eight messages share a node's link", between_nodes(8, size), 8 * crossing),
        (
            "readers and writers share the file system",
            [f"read {size}", f"write {size}"] * (ranks // 2),
            ranks * size / simgrid.FILE_SYSTEM_BYTES_PER_SECOND,
        ),
    ]:
        traces = session.work / "closed-form"
        traces.mkdir(exist_ok=True)
        for rank, action in enumerate(actions):
            lines = ["init", "phase only", action, "phase end", "finalize"]
            simgrid.trace_of(traces, rank).write_text("".join(f"{rank} {line}\n" for line in lines))
        found = simgrid.replay(traces, ranks)["only"]
        session.check(f"{name}: replayed over expected", found / expected, at_least=0.99, at_most=1.01)


def paper(session: Session) -> None:
    """The paper's problem, under its constraint, on 16 and 64 ranks."""
    small = {"input.max_degree": 24, "grid.resolution_deg": 5, "simulate.epochs": 40} if session.quick else {}
    efficiencies = _measure(session, "mascon", _PAPER, small, [16, 64])
    for ranks, target in [(16, 0.85), (64, 0.65)]:
        if ranks in efficiencies:
            session.ratio(f"replay_{ranks}", f"efficiency of {ranks} ranks", efficiencies[ranks], at_least=target)


def paper_256(session: Session) -> None:
    """The same on 256 ranks, at the largest size that fits in 23 GiB."""
    size = {"input.max_degree": 20 if session.quick else 40, "grid.resolution_deg": 6 if session.quick else 3}
    for efficiency in _measure(session, "mascon", _PAPER, size, [256], checks_two_ranks=False).values():
        session.ratio("replay_256", "efficiency of 256 ranks", efficiency)


def learnt(session: Session) -> None:
    """The learnt prior on all CSR months at degree 60 and 2°, without errors."""
    settings = {"uncertainty.samples": 0} | ({} if session.quick else {"grid.resolution_deg": 2})
    _measure(session, "mascon", configs.learnt(session, "CSR"), settings)


def track(session: Session) -> None:
    """256 simulated days of gravity differences, at degree 30."""
    _measure(session, "track", {"simulate.days": 16 if session.quick else 256, "input.max_degree": 30}, {})


def daily(session: Session) -> None:
    """512 simulated days at degree 20, with sigmas."""
    settings = {"simulate.days": 32 if session.quick else 512, "input.max_degree": 20}
    _measure(session, "daily", ROOT / "configs/daily.toml", settings)


def assimilate(session: Session) -> None:
    """512 simulated cells with 100 members, for two years after two of spin-up."""
    config = {"simulate.rows": 2 if session.quick else 16, "simulate.columns": 32, "ensemble.members": 100}
    _measure(session, "assimilate", config, {"simulate.years": 2, "model.spinup_years": 2})


def separate(session: Session) -> None:
    """512 simulated cells with 4 chains of 120 iterations."""
    config = {"simulate.rows": 2 if session.quick else 16, "simulate.columns": 32}
    _measure(session, "separate", config, {"sampler.iterations": 120, "sampler.burn_in": 40})


def _measure(
    session: Session,
    job: str,
    config: Path | Settings,
    settings: Settings,
    counts: Sequence[int] = (16, 64, 256),
    checks_two_ranks: bool = True,
) -> dict[int, float]:
    """The efficiency of each count of ranks, from all phases but the simulation. --quick stops at 16 ranks."""
    output = session.work / "scaling/result.nc"
    arguments = program.job_arguments(job, session.config_file(config, "scaling"), output, settings)

    def clear() -> None:
        shutil.rmtree(output.parent, ignore_errors=True)
        output.parent.mkdir()

    def replay(ranks: int) -> Replay:
        clear()
        done = trace_and_replay(arguments, ranks, session.work)
        for line in done.table():
            session.say(line)
        return done

    if checks_two_ranks:
        replayed = replay(2).total(_SIMULATE)
        clear()
        real = program.run_job(job, session.config_file(config, "scaling"), output, settings, ranks=2, threads=1)
        session.note("a real run on two ranks, without the trace", real.seconds_but_simulate, "s")
        session.target("the replay's time over that", replayed / real.seconds_but_simulate, at_least=0.9, at_most=1.1)
    one_rank, efficiencies = replay(1), {}
    for ranks in (count for count in counts if count <= 16 or not session.quick):
        many = replay(ranks)
        efficiencies[ranks] = many.efficiency(one_rank, _SIMULATE)
        session.note(f"{ranks} ranks: {many.total(_SIMULATE):.3f} s; efficiency", efficiencies[ranks])
        if set(_SIMULATE) <= set(many.seconds):
            session.note("the same with the simulation", many.efficiency(one_rank))
    return efficiencies


PARTS = [simulator, paper, paper_256, learnt, track, daily, assimilate, separate]
