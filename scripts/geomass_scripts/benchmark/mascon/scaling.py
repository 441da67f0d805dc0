"""A projection of the paper's problem to more ranks than this machine has, from one measured run."""

import math
from dataclasses import dataclass

from ...program import Summary
from ...session import Session
from .paper import RANKS, paper_run

# A slow network by the standards of a cluster: 10 Gbit/s Ethernet.
_BYTES_PER_SECOND = 1.0e9
_LATENCY_SECONDS = 20e-6
_SUMS_PER_ITERATION = 5
# Products with the matrices that all epochs share take eight epochs at a time.
_BUNDLE = 8
# Each kernel of an iteration: the power of the number of cells in its cost, and whether it bundles.
_KERNELS = {
    "normals_sweep": (0, False),
    "factor_sweep": (0, False),
    "transforms": (1, False),
    "time_recursion": (1, False),
    "gram_product": (0, True),
    "tile_solves": (1, True),
    "constraint_product": (2, True),
}
_EPOCH_SETUP = ["factor_memory", "coarse_setup"]
_SPLIT_SETUP = {"constraint_blocks": 2, "gram_rows": 1, "gram_factor": 0, "gram_inverse": 0}


@dataclass(frozen=True)
class Projection:
    serial: float
    parallel: float
    network: float

    @property
    def total(self) -> float:
        return self.serial + self.parallel + self.network


def project(run: Summary, ranks: int, epochs: int, refinement: float = 1.0) -> Projection:
    """Seconds on `ranks` cores, for `refinement` times the cells of `run` and as many iterations."""
    work = {kernel: done["seconds"] for kernel, done in run["work"].items()}
    measured, own = run["sizes"]["epochs"], math.ceil(epochs / ranks)

    def bundled(count: float) -> int:
        return _BUNDLE * math.ceil(count / _BUNDLE)

    parallel = sum(work[kernel] for kernel in ["factorisation", *_EPOCH_SETUP]) * own / measured
    for kernel, (power, bundles) in _KERNELS.items():
        share = bundled(own) / (RANKS * bundled(measured / RANKS)) if bundles else own / measured
        parallel += work[kernel] * share * refinement**power
    # The rest of the solve is sums of vectors, and waiting, which is counted as work here.
    rest = RANKS * run.seconds("solve") - sum(work[kernel] for kernel in _KERNELS)
    parallel += rest * own / measured * refinement
    parallel += sum(work[kernel] * refinement**power for kernel, power in _SPLIT_SETUP.items()) / ranks

    repeated_setup = run.seconds("setup") - sum(work[kernel] for kernel in [*_SPLIT_SETUP, *_EPOCH_SETUP]) / RANKS
    serial = run.seconds("prepare") + repeated_setup + run.seconds("write") * epochs / measured
    if ranks == 1:
        return Projection(serial, parallel, 0.0)

    field_bytes = 8 * run["sizes"]["mascons"] * refinement
    # The time recursion's carries go from rank to rank, once each way; sums take a tree.
    hops = 2 * (min(ranks, epochs) - 1)
    iteration = hops * (_LATENCY_SECONDS + field_bytes / _BYTES_PER_SECOND)
    iteration += _SUMS_PER_ITERATION * 2 * math.log2(ranks) * _LATENCY_SECONDS
    # Each node receives S, the factor of G and its inverse; rank 0 receives the solution, twice, and the truth.
    gram_bytes = 4 * (run["sizes"]["max_degree"] + 1) ** 4
    constraint_bytes = run["plan"]["shared_memory_bytes"] - gram_bytes
    gathered = 2 * gram_bytes + constraint_bytes * refinement**2 + 3 * epochs * field_bytes
    return Projection(serial, parallel, run["iterations"] * iteration + gathered / _BYTES_PER_SECOND)


def scaling(session: Session) -> None:
    """Strong and weak scaling to 256 ranks, projected from the measured phases: not a measurement."""
    run = paper_run(session)
    epochs = run["sizes"]["epochs"]
    sent = max(rank["phases"]["solve"]["bytes_sent"] for rank in run["by_rank"])
    session.note("measured: bytes that a rank sends in an iteration", sent / run["iterations"])
    session.say(f"measured on {RANKS} ranks: {run.seconds_but_simulate:.1f} s")
    for title, epochs_on, refinement in [
        ("this problem", lambda _: epochs, 1.0),
        ("twelve epochs a rank", lambda ranks: 12 * ranks, 1.0),
        ("four times the cells, 913 epochs", lambda _: 913, 4.0),
    ]:
        session.say(f"projected, {title}:")
        one = project(run, 1, epochs_on(1), refinement).total / epochs_on(1)
        for ranks in (1, 2, 4, 16, 64, 256):
            time = project(run, ranks, epochs_on(ranks), refinement)
            session.say(
                f"{ranks:5} ranks: {time.total:7.1f} s, efficiency {one * epochs_on(ranks) / ranks / time.total:4.0%}"
                f" (serial {time.serial:.1f} s, network {time.network:.1f} s)"
            )
    efficiency = project(run, 1, epochs).total / 16 / project(run, 16, epochs).total
    session.ratio("projected_16_ranks", "projected efficiency of 16 ranks", efficiency, at_least=0.7)
