"""The 0.5 degree map of a mascon result, read as a user would: with plain area weights and no mask of ours."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import netCDF4
import numpy as np
from numpy.typing import NDArray

from .. import ScriptError
from .result import DAYS_PER_YEAR, EARTH_RADIUS_KM, Array, Mask, unit_vectors

STEP_DEG = 0.5
LAT = np.arange(STEP_DEG / 2 - 90, 90, STEP_DEG)
LON = np.arange(STEP_DEG / 2, 360, STEP_DEG)
# The centre of each cell, with longitudes from -180 to 180 as outlines have them.
CELL_LAT, CELL_LON = np.meshgrid(LAT, (LON + 180) % 360 - 180, indexing="ij")
CELL_KM2 = np.cos(np.radians(CELL_LAT)) * (np.radians(STEP_DEG) * EARTH_RADIUS_KM) ** 2
CELL_VECTORS = unit_vectors(CELL_LAT.ravel(), CELL_LON.ravel()).reshape(*CELL_LAT.shape, 3)
ORIGIN = np.datetime64("2002-01-01")


def days_of(date: str) -> float:
    return float((np.datetime64(date) - ORIGIN) / np.timedelta64(1, "D"))


def kilometres_from(lat_deg: float, lon_deg: float) -> Array:
    """The distance of each cell."""
    cosines = CELL_VECTORS @ unit_vectors(np.array([lat_deg]), np.array([lon_deg]))[0]
    return EARTH_RADIUS_KM * np.arccos(np.clip(cosines, -1, 1))


@dataclass(frozen=True)
class WaterMap:
    # In cm, by epoch, latitude and longitude.
    heights: NDArray[np.float32]
    days: Array
    # False where an epoch is filled in.
    observed: Mask

    @classmethod
    def read(cls, path: Path) -> Self:
        if not path.is_file():
            raise ScriptError(f"{path} is absent")
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            if "lwe_thickness" not in file.variables:
                raise ScriptError(f"{path} has no map, lwe_thickness")
            if not (np.array_equal(file["lat"][:], LAT) and np.array_equal(file["lon"][:], LON)):
                raise ScriptError(f"the map of {path} does not run from 89.75 S and 0.25 E in steps of 0.5 degrees")
            days = file["time"][:]
            observed = file["observed"][:] == 1 if "observed" in file.variables else np.ones(len(days), dtype=bool)
            return cls(file["lwe_thickness"][:], days, observed)

    @property
    def years(self) -> Array:
        return 2002 + self.days / DAYS_PER_YEAR

    @property
    def dates(self) -> NDArray[np.datetime64]:
        return ORIGIN + np.floor(self.days).astype("timedelta64[D]")

    @property
    def months(self) -> NDArray[np.str_]:
        """Such as 2015-02."""
        return np.datetime_as_string(self.dates, unit="M")

    def at(self, epochs: Mask) -> Self:
        if epochs.all():
            return self
        return replace(self, heights=self.heights[epochs], days=self.days[epochs], observed=self.observed[epochs])

    def calendar_months(self) -> Self:
        """The epochs that monthly records can be held against: a month's first, if centred on the 13th to 19th."""
        day = (self.dates - self.dates.astype("datetime64[M]")).astype(int) + 1
        is_first = np.r_[True, self.months[1:] != self.months[:-1]]
        return self.at(is_first & (np.abs(day - 16) <= 3))

    def mass_gt(self, cells: Mask) -> Array:
        return self.heights[:, cells] @ CELL_KM2[cells] * 1e-5

    def mean_mm(self, cells: Mask) -> Array:
        return 1e6 * self.mass_gt(cells) / CELL_KM2[cells].sum()
