"""The paper's own algorithm on OpenBLAS: each epoch's dense N x N block is formed and factored.

The blocks only precondition, so they may be factored in single precision, as geomass factors its own. That is the
like-for-like baseline; the one in double precision is what a plain implementation would do.
"""

import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.linalg import blas, lapack

from ... import ScriptError
from ...session import Session
from .paper import RANKS, paper_run, size
from .reading import reading_seconds

_TIMED_EPOCHS = 2
_TYPES = {"f64": "float64", "f32": "float32"}


def dense_blocks(session: Session) -> None:
    """Against the paper's algorithm on the same cores, whose time is scaled up from a few epochs."""
    ours, problem = paper_run(session), size(session)
    coefficients = (problem.degree + 1) ** 2 - 4
    rings = round(180 / problem.resolution_deg)
    cells = int(2 * np.ceil(rings * np.sin(np.pi * (np.arange(rings) + 0.5) / rings) - 1e-9).sum())
    session.say(f"all {problem.epochs} factors would take {problem.epochs * 4 * cells**2 / 1e9:.3g} GB in f64, so the")
    session.say(f"best of {_TIMED_EPOCHS} epochs on each core is scaled up; products with L and P count as free")
    session.note(f"geomass, in {ours['iterations']} iterations", ours.seconds_but_simulate, "s")
    reading = reading_seconds(session)
    session.note("reading the normals, scaled, which is added to both sides", reading, "s")
    flops = coefficients**3 / 3 + coefficients**2 * cells + coefficients * cells**2 + cells**3 / 3
    for precision, key in [("f64", "dense_blocks"), ("f32", "dense_blocks_f32")]:
        # One process a core, each with its own epochs, suits OpenBLAS better than threads on one block.
        with ProcessPoolExecutor(RANKS) as pool:
            timings = [pool.submit(_time_epoch, coefficients, cells, _TYPES[precision]) for _ in range(RANKS)]
            factor, sweep = np.mean([timing.result() for timing in timings], axis=0)
        session.note(f"{precision}: forming and factoring a block, at {flops / factor / 1e9:.1f} GFLOP/s", factor, "s")
        session.note(f"{precision}: one block in one iteration", sweep, "s")
        baseline = problem.epochs / RANKS * (factor + ours["iterations"] * sweep)
        session.note(f"{precision}: the baseline, scaled, with as few iterations as geomass", baseline, "s")
        speed_up = baseline / ours.seconds_but_simulate
        session.ratio(key, "speed-up without reading", speed_up, at_least=20 if precision == "f64" else -np.inf)
        with_reading = (baseline + reading) / (ours.seconds_but_simulate + reading)
        session.ratio(f"{key}_with_reading", "speed-up with reading", with_reading)


def _time_epoch(coefficients: int, cells: int, dtype: str) -> tuple[float, float]:
    """Seconds to form and factor one block, and to use it once. Dense kernels take as long on any numbers.

    The block and its factor are of `dtype`. The product with the normals is in double precision, as in geomass.
    """
    random = np.random.default_rng(1)
    loading = random.standard_normal((cells, coefficients)).T.astype(dtype)
    normals, stokes = random.random((coefficients, coefficients)).T, np.ones(coefficients)
    np.fill_diagonal(normals, coefficients)
    weighed, block = np.ones_like(loading), np.ones((cells, cells), dtype, order="F")
    trmm, syrk, trsv = blas.get_blas_funcs(["trmm", "syrk", "trsv"], [block])
    (potrf,) = lapack.get_lapack_funcs(["potrf"], [block])
    factor_seconds, sweep_seconds = [], []
    for _ in range(_TIMED_EPOCHS):
        # The constraint's part of the block, and the copy of L that trmm overwrites, are not timed.
        block.fill(0)
        np.fill_diagonal(block, coefficients)
        weighed[:] = loading
        started = time.perf_counter()
        root, first_status = potrf(normals, lower=True, clean=False)
        trmm(1.0, root, weighed, lower=True, trans_a=True, overwrite_b=True)
        syrk(1.0, weighed, beta=1.0, c=block, trans=True, lower=True, overwrite_c=True)
        factor, second_status = potrf(block, lower=True, clean=False, overwrite_a=True)
        factored = time.perf_counter()
        trsv(factor, trsv(factor, loading[0], lower=True), lower=True, trans=True)
        blas.dsymv(1.0, normals, stokes, lower=True)
        factor_seconds.append(factored - started)
        sweep_seconds.append(time.perf_counter() - factored)
        if first_status or second_status:
            raise ScriptError("the baseline's factorisation failed")
    return min(factor_seconds), min(sweep_seconds)
