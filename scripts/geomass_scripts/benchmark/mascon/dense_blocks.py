"""The paper's own algorithm on OpenBLAS: each epoch's dense N x N block is formed and factored."""

import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.linalg import blas, lapack

from ... import ScriptError
from ...session import Session
from .paper import RANKS, paper_run, size

_TIMED_EPOCHS = 2


def dense_blocks(session: Session) -> None:
    """Against the paper's algorithm on the same cores, whose time is scaled up from a few epochs."""
    ours, problem = paper_run(session), size(session)
    coefficients = (problem.degree + 1) ** 2 - 4
    rings = round(180 / problem.resolution_deg)
    cells = int(2 * np.ceil(rings * np.sin(np.pi * (np.arange(rings) + 0.5) / rings) - 1e-9).sum())
    # One process a core, each with its own epochs, suits OpenBLAS better than threads on one block.
    with ProcessPoolExecutor(RANKS) as pool:
        factor, sweep = np.mean(list(pool.map(_time_epoch, [coefficients] * RANKS, [cells] * RANKS)), axis=0)
    flops = coefficients**3 / 3 + coefficients**2 * cells + coefficients * cells**2 + cells**3 / 3
    session.say(f"all {problem.epochs} factors would take {problem.epochs * 4 * cells**2 / 1e9:.3g} GB, so the best of")
    session.say(f"{_TIMED_EPOCHS} epochs on each core is scaled up; the baseline's products with L and P count as free")
    session.note(f"baseline: forming and factoring one block, at {flops / factor / 1e9:.1f} GFLOP/s", factor, "s")
    session.note("baseline: one block in one iteration", sweep, "s")
    baseline = problem.epochs / RANKS * (factor + ours["iterations"] * sweep)
    session.note(f"baseline, scaled, with as few iterations as geomass ({ours['iterations']})", baseline, "s")
    session.note("geomass", ours.seconds_but_simulate, "s")
    session.ratio("dense_blocks", "speed-up", baseline / ours.seconds_but_simulate, at_least=20)


def _time_epoch(coefficients: int, cells: int) -> tuple[float, float]:
    """Seconds to form and factor one block, and to use it once. Dense kernels take as long on any numbers."""
    random = np.random.default_rng(1)
    loading = random.standard_normal((cells, coefficients)).T
    normals = random.random((coefficients, coefficients)).T
    np.fill_diagonal(normals, coefficients)
    weighed, block = np.ones_like(loading), np.ones((cells, cells), order="F")
    factor_seconds, sweep_seconds = [], []
    for _ in range(_TIMED_EPOCHS):
        # The constraint's part of the block, and the copy of L that trmm overwrites, are not timed.
        block.fill(0)
        np.fill_diagonal(block, coefficients)
        weighed[:] = loading
        started = time.perf_counter()
        root, first_status = lapack.dpotrf(normals, lower=True, clean=False)
        blas.dtrmm(1.0, root, weighed, lower=True, trans_a=True, overwrite_b=True)
        blas.dsyrk(1.0, weighed, beta=1.0, c=block, trans=True, lower=True, overwrite_c=True)
        factor, second_status = lapack.dpotrf(block, lower=True, clean=False, overwrite_a=True)
        factored = time.perf_counter()
        blas.dtrsv(factor, blas.dtrsv(factor, loading[0], lower=True), lower=True, trans=True)
        blas.dsymv(1.0, normals, loading[:, 0], lower=True)
        factor_seconds.append(factored - started)
        sweep_seconds.append(time.perf_counter() - factored)
        if first_status or second_status:
            raise ScriptError("the baseline's factorisation failed")
    return min(factor_seconds), min(sweep_seconds)
