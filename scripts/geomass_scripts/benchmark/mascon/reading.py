"""The time to read the paper's normal equations from files, which a simulated run is spared."""

import os
import shutil

import h5py
import numpy as np

from ... import program
from ...session import Session
from .paper import RANKS, size

_TIMED_EPOCHS = 16


def reading_seconds(session: Session) -> float:
    """The phase `read` of a run on packed HDF5 files that are not in the page cache, scaled up to all epochs."""
    problem, plain, packed = size(session), session.work / "plain", session.work / "packed"
    count = (problem.degree + 1) ** 2 - 4
    rows, columns = np.tril_indices(count)
    random = np.random.default_rng(1)
    plain.mkdir(exist_ok=True)
    for epoch in range(_TIMED_EPOCHS):
        with h5py.File(plain / f"{epoch:02}.h5", "w") as file:
            # Reading takes as long for any numbers. These are positive definite, and of about GRACE's size.
            file["matrix"] = 1e22 * (random.random(rows.size) / count + (rows == columns))
            file["right_side"] = 1e11 * random.standard_normal(count)
            file.attrs.update(min_degree=2, max_degree=problem.degree, format_version=1)
            file.attrs.update(start=10.0 * epoch, end=10.0 * (epoch + 1))
    program.tool("convert", *sorted(plain.iterdir()), "-o", packed, "--force")
    shutil.rmtree(plain)
    for path in packed.iterdir():
        with path.open("rb") as written:
            os.fsync(written.fileno())
            os.posix_fadvise(written.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    config = {
        "input.normals": "packed/*",
        "input.max_degree": problem.degree,
        "input.baseline": False,
        "grid.resolution_deg": problem.resolution_deg,
        "constraint": {"weights": "uniform", "lambda": 1e-4},
        "solver.tolerance": 0.5,
    }
    summary = session.run("mascon", config, name="reading", ranks=RANKS, threads=1)
    shutil.rmtree(packed)
    return summary.seconds("read") * problem.epochs / _TIMED_EPOCHS
