"""What the experiments on simulated Level-1B share: a hydrology model, sums of normal equations, and errors as maps."""

import functools
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage, signal
from scipy.linalg import lapack

from ...daily.files import Array, degrees_of
from ...mascon.harmonics import legendre, stokes_per_cm
from ...mascon.result import Mask
from ..mascon.outlines import globe_land

_STEP_DEG = 3
_LAT, _LON = np.arange(_STEP_DEG / 2 - 90, 90, _STEP_DEG), np.arange(_STEP_DEG / 2, 360, _STEP_DEG)
_WEIGHTS = np.cos(np.radians(_LAT))[:, None] * np.ones_like(_LON)


@functools.cache
def _land() -> Mask:
    return np.asarray(globe_land().reshape(len(_LAT), 2 * _STEP_DEG, len(_LON), -1).mean(axis=(1, 3)) > 0.5)


def random_water(days: int, seed: int, *, slow_cm: float, fast_cm: float, sea_cm: float) -> Array:
    """Daily maps in cm: on land parts that last 60 and 5 days, and at sea one that lasts 5 days."""
    generator = np.random.default_rng(seed)

    def layer(rms_cm: float, memory_days: float) -> Array:
        white = generator.standard_normal((days + 1, len(_LAT), len(_LON)))
        smooth = ndimage.gaussian_filter(white, (0, 1.5, 1.5), mode=("nearest", "reflect", "wrap"))
        kept = np.exp(-1 / memory_days)
        series, _ = signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], smooth[1:], axis=0, zi=kept * smooth[:1])
        return np.asarray(rms_cm * series / smooth.std())

    return np.where(_land(), layer(slow_cm, 60) + layer(fast_cm, 5), layer(sea_cm, 5))


def without_ice(water: Array) -> Array:
    """As a model of hydrology has it: nothing near the poles, and an even sea that closes the mass."""
    on_land = water * (_land() & (np.abs(_LAT) < 58)[:, None])
    surplus = (on_land * _WEIGHTS).sum(axis=(1, 2)) / _WEIGHTS[~_land()].sum()
    return np.asarray(on_land - surplus[:, None, None] * ~_land())


def write_grid(path: Path, first_day: str, water: Array) -> Path:
    times = pd.date_range(f"{first_day} 12:00", periods=len(water))
    axes = {
        "time": times,
        "lat": ("lat", _LAT, {"units": "degrees_north"}),
        "lon": ("lon", _LON, {"units": "degrees_east"}),
    }
    xr.Dataset({"tws": (("time", "lat", "lon"), water.astype(np.float32), {"units": "cm"})}, axes).to_netcdf(path)
    return path


def stored(path: Path, name: str) -> Array:
    with h5py.File(path) as file:
        return np.asarray(file[name][:])


def read_icgem(path: Path) -> Array:
    """In the order C20, C21, S21, ..., from a file that lists degree after degree."""
    rows = np.loadtxt([line for line in path.read_text().splitlines() if line.startswith("gfc ")], usecols=(1, 2, 3, 4))
    rows = rows[rows[:, 0] >= 2]
    return np.asarray(rows[:, 2:][np.column_stack([rows[:, 1] >= 0, rows[:, 1] > 0])])


def summed(days: list[Path]) -> tuple[Array, Array]:
    """The normal matrix of these days, and their least-squares increment to an a-priori field that they share."""
    right_side, packed = (sum(stored(day, name) for day in days) for name in ("right_side", "matrix"))
    upper = lapack.dtpttr(np.size(right_side), packed, uplo="U")[0]
    matrix = upper + np.triu(upper, 1).T
    return matrix, np.linalg.solve(matrix, right_side)


def spread(matrix: Array, error: Array) -> float:
    """The size of an error over that which the normal matrix promises."""
    return float(np.sqrt(error @ matrix @ error / len(error)))


def rms_on_land_and_sea(fields: Array) -> tuple[float, float]:
    """In cm of water, of fields that run C20, C21, S21, ..., with a row each."""
    max_degree = round(np.sqrt(fields.shape[1] + 4)) - 1
    degrees = degrees_of(max_degree)
    slots = np.arange(len(degrees)) + 4 - degrees**2
    orders = (slots + 1) // 2
    waves = np.cos(np.outer(orders, np.radians(_LON)) - np.pi / 2 * ((slots > 0) & (slots % 2 == 0))[:, None])
    functions = legendre(max_degree, _LAT)[orders, degrees] / stokes_per_cm(max_degree)[degrees, None]
    squares = np.mean([((functions.T * field) @ waves) ** 2 for field in fields], axis=0)
    land, sea = (float(np.sqrt(np.average(squares[side], weights=_WEIGHTS[side]))) for side in (_land(), ~_land()))
    return land, sea
