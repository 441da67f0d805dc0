"""Makes simulated input files, and reads them and the results without geomass."""

from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import h5py
import netCDF4
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from ..session import CORES, Session

Array = NDArray[np.float64]
START = date(2008, 1, 1)


@dataclass(frozen=True)
class Problem:
    """A process model and a folder of daily normal equations."""

    process: Path
    folder: Path
    degree: int

    @staticmethod
    def simulate(session: Session, degree: int, days: int) -> "Problem":
        problem = Problem(session.work / f"process-{degree}.h5", session.work / f"days-{degree}", degree)
        config = {
            "input.max_degree": degree,
            "input.baseline": False,
            "simulate.start": START,
            "simulate.days": days,
            "simulate.save_normals": problem.folder,
            "process.save": problem.process,
            "solver.sigmas": False,
            "output.grid": False,
        }
        session.run("daily", config, name="simulated", ranks=min(CORES, 2), threads=1)
        return problem

    def day(self, number: int) -> Path:
        return self.folder / f"simulated_{START + timedelta(number)}.h5"

    def config(self, days: int) -> dict[str, object]:
        """The first `days` days, about a prior mean of zero as in the textbook."""
        return {
            "input.normals": [self.day(day) for day in range(days) if self.day(day).exists()],
            "input.max_degree": self.degree,
            "input.start": START,
            "input.end": START + timedelta(days),
            "input.baseline": False,
            "process.file": self.process,
            "process.restore": [],
        }

    def matrices(self) -> tuple[Array, Array, Array]:
        with h5py.File(self.process) as file:
            return file["transition"][:], file["noise"][:], file["initial"][:]

    def equations(self, day: int) -> tuple[Array, Array] | None:
        """A day's matrix, of which only the lower triangle is filled, and its right side."""
        if not self.day(day).exists():
            return None
        with h5py.File(self.day(day)) as file:
            right_side = file["right_side"][:]
            # A lower triangle by rows is LAPACK's upper triangle by columns.
            return lapack.dtpttr(len(right_side), file["matrix"][:], uplo="U")[0].T, right_side


def degrees_of(max_degree: int) -> NDArray[np.int64]:
    """The degree of each coefficient, in the order C20, C21, S21, C22, ..."""
    degrees = np.arange(2, max_degree + 1)
    return np.repeat(degrees, 2 * degrees + 1)


def variable(path: Path, name: str) -> Array:
    with netCDF4.Dataset(path) as file:
        return np.asarray(file[name][:], dtype=np.float64)


def fields(path: Path, prefix: str = "", suffix: str = "") -> Array:
    """A result's coefficients with a row a day."""
    cosines, sines = (variable(path, f"{prefix}{name}{suffix}") for name in ("clm", "slm"))
    degrees = degrees_of(cosines.shape[1] - 1)
    slots = np.arange(len(degrees)) + 4 - degrees**2
    orders = (slots + 1) // 2
    return np.where((slots > 0) & (slots % 2 == 0), sines[:, degrees, orders], cosines[:, degrees, orders])


def largest_error(found: Array, expected: Array, sigmas: Array) -> float:
    """In units of each coefficient's own sigma."""
    return float(np.max(np.abs(found - expected) / sigmas))
