"""A mascon result, read without geomass, and the seasonal fit that its figures rest on."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import ScriptError

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

EARTH_RADIUS_KM = 6371.0
DAYS_PER_YEAR = 365.25
GT_PER_MM_OF_SEA_LEVEL = 361.8
# The Caspian has no outlet, so it is not among them.
_SEAS = {"ocean", "mediterranean_sea", "black_sea", "baltic_sea", "red_sea", "hudson_bay"}


class Result:
    """Water heights are in cm, by epoch and mascon."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise ScriptError(f"{path} is absent")
        self.path = path
        self.heights = self.variable("mascon_lwe")
        self.spans = self.variable("time_bounds")
        self.days: Array = self.spans.mean(axis=1)
        self.years: Array = 2002 + self.days / DAYS_PER_YEAR
        self.lat, self.lon = self.variable("mascon_lat"), self.variable("mascon_lon")
        self.lat_bounds, self.lon_bounds = self.variable("mascon_lat_bounds"), self.variable("mascon_lon_bounds")
        self.area_m2 = self.variable("mascon_area")
        self.region = self.variable("mascon_region").astype(int)
        with self.open() as file:
            self.region_names = [name.decode() if isinstance(name, bytes) else name for name in file.region_name.values]

    def open(self) -> xr.Dataset:
        return xr.open_dataset(self.path, decode_times=False)

    def variable(self, name: str) -> Array:
        with self.open() as file:
            return np.asarray(file[name].values, dtype=np.float64)

    def cells_of(self, is_wanted: Callable[[str], bool]) -> Mask:
        return np.array([is_wanted(name) for name in self.region_names])[self.region]

    @property
    def ocean(self) -> Mask:
        return self.cells_of(lambda name: name in _SEAS)

    def mass_gt(self, cells: Mask) -> Array:
        return self.heights[:, cells] @ self.area_m2[cells] * 1e-11

    def cells_at(self, lat: Array, lon: Array) -> NDArray[np.intp]:
        """The mascon that holds each point. Rings run from south to north, and are cut evenly from longitude 0."""
        south, first, count = np.unique(self.lat_bounds.min(axis=1), return_index=True, return_counts=True)
        ring = np.searchsorted(south, lat, side="right") - 1
        return first[ring] + (lon % 360 / 360 * count[ring]).astype(np.intp)


@dataclass(frozen=True)
class Fit:
    """An offset, a trend, and annual and semi-annual cycles, fitted to each column."""

    trend: Array
    # The cosine's amplitude, and the sine's as the imaginary part.
    annual: NDArray[np.complex128]
    residuals: Array


def seasonal_terms(years: Array, cycles: int = 2) -> Array:
    waves = [wave(2 * np.pi * harmonic * years) for harmonic in range(1, cycles + 1) for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones_like(years), years - years.mean(), *waves])


def fit(years: Array, values: Array, cycles: int = 2) -> Fit:
    design = seasonal_terms(years, cycles)
    terms = np.linalg.pinv(design) @ values
    return Fit(terms[1], terms[2] + 1j * terms[3], values - design @ terms)


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def relative_difference(found: Array, expected: Array) -> float:
    return rms(found - expected) / rms(expected)


def unit_vectors(lat_deg: Array, lon_deg: Array) -> Array:
    lat, lon = np.radians(lat_deg), np.radians(lon_deg)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
