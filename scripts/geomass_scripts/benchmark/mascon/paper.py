"""Runs of configs/paper.toml. Times count everything but the making of the simulated normals."""

import json
from dataclasses import dataclass

from ... import ROOT, program
from ...program import Settings, Summary
from ...session import Session

RANKS = 2
# Each kernel's limit, and the share of it that is demanded.
_LIMITS = {
    "factorisation": ("matmul_f32_gflops", 0.75),
    "gram_product": ("matmul_f64_gflops", 0.75),
    "constraint_product": ("matmul_f64_gflops", 0.75),
    "transforms": ("matmul_f64_gflops", 0.75),
    "tile_solves": ("matmul_f64_gflops", 0.75),
    "normals_sweep": ("memory_gb_per_second", 0.70),
    "factor_sweep": ("memory_gb_per_second", 0.70),
}
_runs: dict[str, Summary] = {}


@dataclass(frozen=True)
class Size:
    degree: int
    resolution_deg: int
    epochs: int


def size(session: Session) -> Size:
    return Size(24, 5, 40) if session.quick else Size(60, 2, 197)


def paper_run(session: Session, ranks: int = RANKS, settings: Settings | None = None) -> Summary:
    """One thread a rank. Parts that ask for the same run share it, and its file lasts until the next run."""
    small = size(session)
    quick = {
        "input.max_degree": small.degree,
        "grid.resolution_deg": small.resolution_deg,
        "simulate.epochs": small.epochs,
    }
    settings = {**(quick if session.quick else {}), **(settings or {})}
    key = f"{ranks} {settings}"
    if key not in _runs:
        _runs[key] = session.run("mascon", ROOT / "configs/paper.toml", settings, name="paper", ranks=ranks, threads=1)
    return _runs[key]


def describe(session: Session, summary: Summary) -> None:
    phases = ", ".join(f"{phase} {seconds:.1f}" for phase, seconds in summary["seconds"].items())
    session.say(
        f"{summary['ranks']} x {summary['threads']} threads, {summary['iterations']} iterations; seconds: {phases}"
    )


def paper(session: Session) -> None:
    """The paper's problem, simulated: 197 dense normal matrices of degree 60 and two million mascons."""
    summary = paper_run(session)
    describe(session, summary)
    session.note("time", summary.seconds_but_simulate, "s")
    session.target("iterations", summary["iterations"], at_most=35)
    session.target("memory over all ranks", summary.memory_gib, "GiB", at_most=12)


def two_ranks(session: Session) -> None:
    """Two ranks against one rank of one thread."""
    two, one = paper_run(session), paper_run(session, ranks=1)
    describe(session, one)
    session.ratio("two_ranks", "speed-up", one.seconds_but_simulate / two.seconds_but_simulate, at_least=1.7)


def limits(session: Session) -> None:
    """Each kernel's rate on one core beside the machine's limit, both with two cores busy."""
    work = paper_run(session)["work"]
    machine = json.loads(program.execute([program.example("limits"), RANKS]))
    for name, rate in machine.items():
        session.note(name, rate)
    for kernel, done in sorted(work.items(), key=lambda item: -item[1]["seconds"]):
        limit, share = _LIMITS.get(kernel, ("matmul_f64_gflops", None))
        amount, unit = (done["bytes"], "GB/s") if limit.startswith("memory") else (done["flops"], "GFLOP/s")
        rate = amount / done["seconds"] / 1e9 if amount else 0.0
        name = f"{kernel}, {done['seconds'] / RANKS:.1f} s"
        # A kernel may have had nothing to do, as when no epoch needs a factor of its own.
        if share is not None and amount:
            session.ratio(
                kernel, f"{name} at {rate:.1f} {unit}, share of {limit}", rate / machine[limit], at_least=share
            )
        else:
            session.say(f"{name} at {rate:.1f} {unit}" if amount else name)


def linearity(session: Session) -> None:
    """Time and memory from 20 to 200 epochs: later epochs cost no more than earlier ones."""
    counts = [10, 25, 50] if session.quick else [20, 100, 200]
    runs = [paper_run(session, settings={"simulate.epochs": count}) for count in counts]
    for count, run in zip(counts, runs, strict=True):
        cost = f"{run.seconds_but_simulate:.1f} s, {run.memory_gib:.2f} GiB, {run['iterations']} iterations"
        session.say(f"{count} epochs: {cost}")
    for name, costs in [
        ("time", [run.seconds_but_simulate for run in runs]),
        ("memory", [run.memory_gib for run in runs]),
    ]:
        early, late = ((costs[i + 1] - costs[i]) / (counts[i + 1] - counts[i]) for i in (0, 1))
        label = f"{name} of an added epoch, above {counts[1]} against below"
        session.ratio(f"{name}_growth", label, late / early, at_most=1.25)


def samples(session: Session) -> None:
    """Thirty posterior samples against one solve, at the paper's size."""
    one, thirty = paper_run(session), paper_run(session, settings={"uncertainty.samples": 30})
    describe(session, thirty)
    session.note("memory", thirty.memory_gib, "GiB")
    session.ratio("thirty_samples", "cost", thirty.seconds_but_simulate / one.seconds_but_simulate, at_most=12)
