"""Simulated cells in the paper's own notation, written as the files that a user would give."""

from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

STORES = ["snow", "surface_water", "top_soil", "shallow_soil", "deep_soil", "groundwater"]
FACTORS = len(STORES) + 1
MONTH_DAYS = 365.25 / 12
# Purcell et al. (2011) and Wahr et al. (1998) at degree 30, whose load Love number is -0.0404.
WATER_PER_UPLIFT = 5.517 / 3 * 61 / (1 - 0.040392105) / (1.1677 * 30 - 0.5233)
PRIOR_UPLIFT = 4.0
# The square root of the diagonal of the paper's Σ₀. The last is the default 2 mm/yr over the prior's rate.
FACTOR_SIGMAS = np.array([0.4, 0.5, 0.2, 0.2, 0.25, 0.3, 0.5])
GNSS_SIGMA = 0.6
COLUMNS = 4


def read(path: Path, name: str) -> Array:
    with netCDF4.Dataset(path) as file:
        return np.ma.filled(file[name][:].astype(float), np.nan)


def by_cell(path: Path, name: str) -> Array:
    """A variable with its last two dimensions, latitude and longitude, joined."""
    values = read(path, name)
    return values.reshape(*values.shape[:-2], -1)


def rms(values: Array) -> float:
    return float(np.sqrt(np.nanmean(values**2)))


def years(months: int) -> Array:
    return (np.arange(months) - (months - 1) / 2) / 12


def trend(series: Array) -> Array:
    """Per year, along the first axis."""
    tau = years(len(series))
    return np.tensordot(tau, series, 1) / (tau @ tau)


def prior_signals(months: int, cells: int, random: np.random.Generator) -> Array:
    """Z and X of the paper, in mm, by month, cell and factor."""
    tau = years(months)[:, None, None]
    shape = (cells, len(STORES))
    season = np.cos(2 * np.pi * (tau - random.uniform(0.1, 0.4, shape)))
    weather = np.exp(0.15 * random.standard_normal((months, *shape)))
    stores = np.array([20, 5, 15, 60, 120, 150]) * (1 + np.array([0.9, 0.6, 0.4, 0.5, 0.2, 0.15]) * season) * weather
    return np.concatenate([stores, np.broadcast_to(WATER_PER_UPLIFT * PRIOR_UPLIFT * tau, (months, cells, 1))], axis=2)


@dataclass
class Cells:
    signals: Array
    # By month and cell, in mm; NaN where missing.
    storage: Array
    storage_sigma: float
    # By cell, in mm/yr of uplift.
    gnss: Array

    def write(self, folder: Path, name: str) -> dict[str, object]:
        """Writes the input files, and gives the settings that name them."""
        paths = {kind: folder / f"{name}-{kind}.nc" for kind in ["storage", "stores", "rebound", "gnss"]}
        self._grid(paths["storage"], "mm", lwe_thickness=self.storage)
        self._grid(paths["stores"], "mm", **{store: self.signals[:, :, k] for k, store in enumerate(STORES)})
        ones = np.ones_like(self.gnss)
        self._grid(paths["rebound"], "mm/yr", uplift_rate=PRIOR_UPLIFT * ones)
        self._grid(paths["gnss"], "mm/yr", uplift_rate=self.gnss, uplift_rate_sigma=GNSS_SIGMA * ones)
        settings: dict[str, object] = {f"input.{kind}": path.name for kind, path in paths.items()}
        settings |= {f"stores.{store}.relative_sigma": float(FACTOR_SIGMAS[k]) for k, store in enumerate(STORES)}
        return settings | {"errors.storage_mm": self.storage_sigma, "sampler.extendable": False}

    def _grid(self, path: Path, units: str, **variables: Array) -> None:
        months, cells = self.storage.shape
        axes = {
            "time": ("days since 2003-01-01", MONTH_DAYS * (np.arange(months) + 0.5)),
            "lat": ("degrees_north", 0.125 * np.arange(cells // COLUMNS)),
            "lon": ("degrees_east", 0.125 * np.arange(COLUMNS)),
        }
        with netCDF4.Dataset(path, "w") as file:
            for axis, (axis_units, centres) in axes.items():
                file.createDimension(axis, len(centres))
                file.createVariable(axis, "f8", axis)[:] = centres
                file[axis].units = axis_units
            file.createDimension("bounds", 2)
            bounds = axes["time"][1][:, None] + MONTH_DAYS * np.array([-0.5, 0.5])
            file.createVariable("time_bounds", "f8", ("time", "bounds"))[:] = bounds
            file["time"].bounds = "time_bounds"
            for name, values in variables.items():
                variable = file.createVariable(name, "f8", ("time", "lat", "lon")[2 - values.ndim :])
                variable[:] = values.reshape(*values.shape[:-1], -1, COLUMNS)
                variable.units = units


def drifting_cells(months: int, cells: int, seed: int) -> Cells:
    """Cells whose factors walk, the groundwater's most of all."""
    random = np.random.default_rng(seed)
    signals = prior_signals(months, cells, random)
    steps = np.array([0.03] * 5 + [0.15, 0.0]) * random.standard_normal(signals.shape)
    factors = 1 + FACTOR_SIGMAS * (random.standard_normal((cells, FACTORS)) + steps.cumsum(axis=0))
    storage = (signals * factors).sum(axis=2) + 15 * random.standard_normal((months, cells))
    return Cells(signals, storage, 15.0, PRIOR_UPLIFT * factors[0, :, -1] + GNSS_SIGMA * random.standard_normal(cells))
