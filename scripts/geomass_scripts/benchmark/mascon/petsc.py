"""One problem, made here and small enough for dense blocks, solved by geomass and by PETSc."""

import json
from pathlib import Path

import h5py
import numpy as np

from ... import ScriptError, install, program
from ...mascon.dense import harmonics, loading_matrix, spatial_weights, temporal_weights
from ...mascon.result import Array, Result, relative_difference
from ...session import Session

_LAMBDA, _DISTANCE_KM, _TIME_DAYS = 1e-4, 200, 10
_TOLERANCE = 1e-10


def petsc(session: Session) -> None:
    """Against PETSc's CG with block Jacobi, end to end on one core, at a size where dense blocks fit."""
    install.system_packages("python3-petsc4py", "libopenblas0-serial")
    degree, resolution_deg, epochs = (16, 8, 8) if session.quick else (30, 4, 24)
    session.say(f"simulated normals: degree {degree}, {resolution_deg}°, {epochs} epochs")
    normals, right_sides = _write_normals(session.work, degree, epochs)
    config = {
        "input.normals": ["normals-*.h5"],
        "input.max_degree": degree,
        "input.baseline": False,
        "grid.resolution_deg": resolution_deg,
        "constraint.weights": "uniform",
        "constraint.lambda": _LAMBDA,
        "constraint.distance_km": _DISTANCE_KM,
        "constraint.time_days": _TIME_DAYS,
        "solver.tolerance": _TOLERANCE,
    }
    ours = session.run("mascon", config, threads=1)
    result = Result(ours.output)

    problem, solution = session.work / "problem.npz", session.work / "solution.npy"
    np.savez(
        problem,
        normals=normals,
        right_sides=right_sides,
        loading=loading_matrix(result, degree),
        spatial=spatial_weights(result, _DISTANCE_KM),
        temporal=temporal_weights(result.days, _TIME_DAYS),
        damping=_LAMBDA,
        tolerance=_TOLERANCE,
    )
    # Debian's petsc4py is built for Debian's own Python.
    folders = sorted(Path("/usr/lib/petscdir").glob("*/*-real"))
    if not folders:
        raise ScriptError("this part needs Debian's python3-petsc4py")
    command = ["/usr/bin/python3", "-I", Path(__file__).with_name("petsc_solve.py"), problem, solution]
    theirs = json.loads(program.execute(command, environment={"PETSC_DIR": str(folders[-1])}))

    session.note(
        f"PETSc, {theirs['iterations']} iterations, without making L and S or any file", theirs["seconds"], "s"
    )
    session.note(f"geomass, {ours['iterations']} iterations, everything counted", ours.seconds(), "s")
    session.check("difference of the answers", relative_difference(result.heights, np.load(solution)), at_most=1e-6)
    session.ratio("petsc", "speed-up", theirs["seconds"] / ours.seconds(), at_least=1)


def _write_normals(folder: Path, degree: int, epochs: int) -> tuple[Array, Array]:
    """Dense normals with errors of about GRACE's size, as packed HDF5, and their matrices and right-hand sides."""
    random = np.random.default_rng(1)
    degrees = np.array([harmonic[0] for harmonic in harmonics(degree)])
    count = len(degrees)
    matrices, right_sides = [], []
    for epoch in range(epochs):
        design = random.standard_normal((2 * count, count)) / np.sqrt(2 * count) / (2e-12 * np.exp(degrees / 20))
        truth = 2e-10 / degrees * random.standard_normal(count)
        matrices.append(design.T @ design)
        right_sides.append(design.T @ (design @ truth + random.standard_normal(2 * count)))
        with h5py.File(folder / f"normals-{epoch:03}.h5", "w") as file:
            file.attrs.update(min_degree=2, max_degree=degree, start=10.0 * epoch, end=10.0 * (epoch + 1))
            file["matrix"], file["right_side"] = matrices[-1][np.tril_indices(count)], right_sides[-1]
    return np.array(matrices), np.array(right_sides)
