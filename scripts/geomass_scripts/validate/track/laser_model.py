"""The two real days of laser data, modelled without geomass: SciPy's filter, and partials by finite differences."""

import functools
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal

from ...daily.files import degrees_of
from ...mascon.harmonics import REFERENCE_RADIUS_M, Coefficients, legendre, stokes_per_cm
from ...mascon.level2_files import read_field
from ...mascon.result import DAYS_PER_YEAR, EARTH_RADIUS_KM, Array
from ...mascon.water_map import LAT, LON, days_of
from ..mascon.outlines import globe_land

MAX_DEGREE = 60
BAND_HZ = (0.002, 0.011)
# Of the observations that are scored: every 30 s, without the first and the last 3,000 s of the day.
SECONDS = np.arange(3000, 86400 - 3000, 30)

_GM = 3.986004415e14
_DATA_STEP_S, _DESIGN_STEP_S = 2, 10
# The climatology comes from the months of GRACE-FO that lie further than this from the day.
_FIRST_MONTH, _LEAST_DAYS_AWAY = days_of("2018-06-01"), 75
_GAUSSIAN_KM = 400
_DEGREES = degrees_of(MAX_DEGREE)
_SLOTS = np.arange(len(_DEGREES)) + 4 - _DEGREES**2
_ORDERS, _IS_SINE = (_SLOTS + 1) // 2, (_SLOTS > 0) & (_SLOTS % 2 == 0)


@dataclass(frozen=True)
class LaserDay:
    """Fields run C20, C21, S21, ... Gravity differences are in nm/s², filtered, at `SECONDS`."""

    path: Path
    observed: Array
    design: Array
    static: Array
    # The files to which the climatology is fitted. It and the monthly field are relative to the static one.
    months: list[Path]
    climatology: Array
    monthly: Array

    @property
    def date(self) -> str:
        return self.path.name[:10]

    def left_by(self, field: Array) -> Array:
        return self.observed - self.design @ field

    def agreement(self, anomaly: Array) -> float:
        """The correlation on land with the monthly field less the climatology, from degree 4, both smoothed."""
        ours, theirs = _smoothed_map(anomaly), _smoothed_map(self.monthly - self.climatology)
        weights = np.cos(np.radians(LAT))[:, None] * globe_land()
        return float((weights * ours * theirs).sum() / np.sqrt((weights * ours**2).sum() * (weights * theirs**2).sum()))


def icgem_field(text: str) -> Array:
    coefficients = np.zeros((MAX_DEGREE + 1, MAX_DEGREE + 1), dtype=complex)
    for words in (line.replace("D", "E").split() for line in text.splitlines() if line.startswith("gfc")):
        if int(words[1]) <= MAX_DEGREE:
            coefficients[int(words[1]), int(words[2])] = complex(float(words[3]), float(words[4]))
    return _as_vector(coefficients)


def _as_vector(coefficients: Coefficients) -> Array:
    chosen = coefficients[_DEGREES, _ORDERS]
    return np.where(_IS_SINE, chosen.imag, chosen.real)


@functools.cache
def laser_day(path: Path, static_file: Path, level2_folder: Path) -> LaserDay:
    table = np.genfromtxt(path, delimiter=",", skip_header=1, usecols=range(1, 8), filling_values=0.0)
    pairs = table[:: _DESIGN_STEP_S // _DATA_STEP_S, :6]
    design = np.hstack([_partials(block[:, :3], block[:, 3:]) for block in np.split(pairs, 24)])
    static, noon = _static_field(static_file), days_of(path.name[:10]) + 0.5
    files, days, fields = _months(level2_folder)
    far = np.abs(days - noon) > _LEAST_DAYS_AWAY
    terms = _seasonal_terms(np.r_[days[far], noon])
    return LaserDay(
        path,
        observed=_filtered(1e9 * table[:, 6], _DATA_STEP_S),
        design=_filtered(design, _DESIGN_STEP_S).T,
        static=static,
        months=[file for file, is_far in zip(files, far, strict=True) if is_far],
        climatology=terms[-1] @ np.linalg.lstsq(terms[:-1], fields[far] - static)[0],
        monthly=np.array([np.interp(noon, days, series) for series in fields.T]) - static,
    )


def _filtered(values: Array, step_s: int) -> Array:
    sections = signal.butter(4, BAND_HZ, "bandpass", fs=1 / step_s, output="sos")
    return np.asarray(signal.sosfiltfilt(sections, values)[..., SECONDS // step_s])


def _potentials(positions: Array) -> Array:
    """Of each coefficient, by position."""
    radii = np.linalg.norm(positions, axis=1)
    functions = legendre(MAX_DEGREE, np.degrees(np.arcsin(positions[:, 2] / radii)))
    functions *= _GM / radii * (REFERENCE_RADIUS_M / radii) ** np.arange(MAX_DEGREE + 1)[:, None]
    angles = np.outer(np.arange(MAX_DEGREE + 1), np.arctan2(positions[:, 1], positions[:, 0]))
    return functions[_ORDERS, _DEGREES] * np.stack([np.cos(angles), np.sin(angles)])[_IS_SINE.astype(int), _ORDERS]


def _partials(first: Array, second: Array) -> Array:
    """By central differences over 1 km along the line of sight."""
    half = 500 * (second - first) / np.linalg.norm(second - first, axis=1)[:, None]
    slopes = [(_potentials(position + half) - _potentials(position - half)) / 1000 for position in (first, second)]
    return 1e9 * (slopes[1] - slopes[0])


def _seasonal_terms(days: Array) -> Array:
    angles = 2 * np.pi * days / DAYS_PER_YEAR
    waves = [wave(cycles * angles) for cycles in (1, 2) for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones_like(days), angles - angles.mean(), *waves])


@functools.cache
def _months(folder: Path) -> tuple[list[Path], Array, Array]:
    read = [(path, read_field(path, MAX_DEGREE)) for path in sorted(folder.glob("*_GRFO_*"))]
    read = [(path, field) for path, field in read if np.mean(field.span) > _FIRST_MONTH]
    days = np.array([np.mean(field.span) for _, field in read])
    return [path for path, _ in read], days, np.array([_as_vector(field.coefficients) for _, field in read])


@functools.cache
def _static_field(path: Path) -> Array:
    with zipfile.ZipFile(path) as archive:
        return icgem_field(archive.read(path.stem).decode("latin1"))


def _smoothed_map(field: Array) -> Array:
    """Water height on the cells of `LAT` and `LON`."""
    gains = np.exp(-_DEGREES * (_DEGREES + 1) * (_GAUSSIAN_KM / EARTH_RADIUS_KM) ** 2 / (4 * np.log(2)))
    water = field * gains * (_DEGREES > 3) / stokes_per_cm(MAX_DEGREE)[_DEGREES]
    by_order = np.zeros((MAX_DEGREE + 1, MAX_DEGREE + 1), dtype=complex)
    np.add.at(by_order, (_ORDERS, _DEGREES), np.where(_IS_SINE, -1j, 1) * water)
    rings = np.einsum("mn,mnl->lm", by_order, legendre(MAX_DEGREE, LAT))
    return np.asarray((rings @ np.exp(1j * np.outer(np.arange(MAX_DEGREE + 1), np.radians(LON)))).real)
