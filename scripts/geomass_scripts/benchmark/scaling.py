"""The jobs on up to 256 ranks, by replay of its traces on a simulated cluster."""

import json
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .. import ROOT, program
from ..mascon import configs
from ..program import Settings, Summary
from ..replay import simgrid
from ..replay.traces import Replay, trace_and_replay
from ..session import Session

# Making simulated input is no part of a user's run.
_SIMULATE = {"simulate"}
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


@dataclass(frozen=True)
class Problem:
    job: str
    config: Path | Settings
    settings: Settings

    def arguments(self, session: Session) -> list[object]:
        """They name an empty folder for the result."""
        folder = session.work / "scaling"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        config = session.config_file(self.config, "scaling")
        return program.job_arguments(self.job, config, folder / "result.nc", self.settings)

    def replay(self, session: Session, ranks: int) -> Replay:
        replay = trace_and_replay(self.arguments(session), ranks, session.work)
        for line in replay.table():
            session.say(line)
        return replay

    def efficiencies(self, session: Session, counts: Sequence[int] = (16, 64, 256)) -> dict[int, float]:
        """Of all phases but the simulation. --quick stops at 16 ranks."""
        one, efficiencies = self.replay(session, 1), {}
        longest = max(one.seconds.keys() - _SIMULATE, key=one.seconds.__getitem__)
        for ranks in (count for count in counts if count <= 16 or not session.quick):
            many = self.replay(session, ranks)
            efficiencies[ranks] = many.efficiency(one, _SIMULATE)
            session.note(f"{ranks} ranks, {many.total(_SIMULATE):.3f} s: efficiency", efficiencies[ranks])
            session.note("with any simulation", many.efficiency(one))
            session.note(f"of the phase {longest} alone", many.efficiency(one, one.seconds.keys() - {longest}))
        return efficiencies

    def check_two_ranks(self, session: Session, name: str) -> None:
        replayed = self.replay(session, 2).total(_SIMULATE)
        summary = program.execute([program.binary(), *self.arguments(session), "--threads", 1], ranks=2)
        real = Summary(json.loads(summary), Path()).seconds_but_simulate
        label = f"{name}: the replay's {replayed:.2f} s over the {real:.2f} s of a run without a trace"
        session.target(label, replayed / real, at_least=0.9, at_most=1.1)


def _paper(session: Session) -> Problem:
    small = {"input.max_degree": 24, "grid.resolution_deg": 5, "simulate.epochs": 40}
    return Problem("mascon", _PAPER, small if session.quick else {})


def _learnt(session: Session) -> Problem:
    size = {} if session.quick else {"input.max_degree": 40, "grid.resolution_deg": 3}
    return Problem("mascon", configs.learnt(session, "CSR"), {**size, "uncertainty.samples": 0})


_TRACK = Problem("track", {"simulate.days": 256, "input.max_degree": 16}, {})
_DAILY = Problem(
    "daily", ROOT / "configs/daily.toml", {"simulate.days": 1024, "simulate.series_days": 1000, "input.max_degree": 14}
)
_ASSIMILATE = Problem(
    "assimilate",
    {"simulate.rows": 16, "simulate.columns": 32, "simulate.years": 2},
    {"ensemble.members": 100, "model.spinup_years": 2},
)
_SEPARATE = Problem(
    "separate", {"simulate.rows": 8, "simulate.columns": 16}, {"sampler.iterations": 500, "sampler.burn_in": 100}
)


def paper(session: Session) -> None:
    """The paper's problem, under its constraint, on 16 and 64 ranks."""
    for ranks, efficiency in _paper(session).efficiencies(session, [16, 64]).items():
        target = {16: 0.85, 64: 0.65}[ranks]
        session.ratio(f"replay_{ranks}", f"efficiency of {ranks} ranks", efficiency, at_least=target)


def paper_256(session: Session) -> None:
    """The same at degree 40 and 3° on 256 ranks, whose 16 nodes each need their own shared matrices."""
    problem = Problem("mascon", _PAPER, {"input.max_degree": 40, "grid.resolution_deg": 3})
    for efficiency in problem.efficiencies(session, [256]).values():
        session.ratio("replay_256", "efficiency of 256 ranks", efficiency)


def paper_two_ranks(session: Session) -> None:
    """The replay of the paper's problem on two ranks, against a real run."""
    _paper(session).check_two_ranks(session, "the paper's problem")


def learnt(session: Session) -> None:
    """The learnt prior on all CSR months at degree 40 and 3°, without errors."""
    _learnt(session).efficiencies(session)


def learnt_two_ranks(session: Session) -> None:
    """The replay of that on two ranks, against a real run."""
    _learnt(session).check_two_ranks(session, "the learnt prior")


def track(session: Session) -> None:
    """256 simulated days of gravity differences, at degree 16."""
    _TRACK.efficiencies(session)


def daily(session: Session) -> None:
    """1,024 simulated days at degree 14, with sigmas."""
    _DAILY.efficiencies(session)


def assimilate(session: Session) -> None:
    """512 simulated cells with 100 members, for two years after two of spin-up."""
    _ASSIMILATE.efficiencies(session)


def separate(session: Session) -> None:
    """128 simulated cells with 4 chains of 500 iterations."""
    _SEPARATE.efficiencies(session)


def two_ranks(session: Session) -> None:
    """The replays of these four jobs on two ranks, against real runs."""
    for problem in [_TRACK, _DAILY, _ASSIMILATE, _SEPARATE]:
        problem.check_two_ranks(session, problem.job)


PARTS = [
    simulator,
    paper,
    paper_256,
    paper_two_ranks,
    learnt,
    learnt_two_ranks,
    track,
    daily,
    assimilate,
    separate,
    two_ranks,
]
