"""A simulated Earth whose water owes nothing to either prior, and its Stokes coefficients on the ellipsoid.

It has what a Gaussian field with a smooth map of sigmas lacks: catchments with sharp edges, floods that rise in a
month and drain slowly, small aquifers and reservoirs, and ice that thins at a few outlets. Its cells are 0.25° wide,
so much of this lies above any degree that GRACE gives. Its coasts, glaciated areas and natural lakes are Natural
Earth's, as the learnt prior's are, and as the real Earth's nearly are.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.signal import lfilter
from scipy.spatial import KDTree

from .harmonics import ECCENTRICITY_SQUARED, REFERENCE_RADIUS_M, Coefficients, analyse, legendre, stokes_per_cm
from .polygons import builtin_rings, inside
from .result import EARTH_RADIUS_KM, Array, Mask, unit_vectors

Maps = NDArray[np.float32]

_STEP_DEG = 0.25
_LAT, _LON = np.arange(_STEP_DEG / 2 - 90, 90, _STEP_DEG), np.arange(_STEP_DEG / 2, 360, _STEP_DEG)
# Sumatra: the year, and the latitude and longitude of the ends of the rupture.
_EARTHQUAKE_YEAR = 2004.984
_RUPTURE = ((2.5, 95.5), (12.5, 92.0))
RUPTURE_MIDDLE = (7.5, 93.75)


@dataclass(frozen=True)
class Truth:
    """Maps have cells of 0.5°, and no mean in time."""

    # In cm, without the earthquake.
    water: Maps
    land: Mask
    ice: Mask
    # Of the water and the earthquake.
    coefficients: Coefficients


def simulate(years: Array, max_degree: int, seed: int) -> Truth:
    earth = _Earth(years, np.random.default_rng(seed))
    water = np.zeros((len(years), len(earth.lat)), dtype=np.float32)
    soil = earth.land & ~earth.ice
    water[:, soil] = earth.hydrology(soil)
    water[:, earth.ice] = earth.glaciers()
    for lake in earth.lakes:
        water[:, lake] = earth.lake_level()[:, None]
    water[:, earth.ocean] = earth.currents()
    water -= water.mean(axis=0)

    radii, geocentric_deg, ring_shares = _rings()
    shares = np.repeat(ring_shares, len(_LON)).astype(np.float32)
    water[:, earth.ocean] -= (water @ shares / shares[earth.ocean].sum())[:, None]

    weights = legendre(max_degree, geocentric_deg) * radii ** np.arange(max_degree + 1)[:, None] * ring_shares
    maps = water.reshape(-1, len(_LAT), len(_LON))
    history, pattern = earth.earthquake(shares)
    loads = analyse(maps, _LON, weights) + history[:, None, None] * analyse(
        pattern.reshape(maps[:1].shape), _LON, weights
    )
    land, ice = (_halve(cells.reshape(maps.shape[1:]).astype(np.float32)) > 0 for cells in (~earth.ocean, earth.ice))
    return Truth(_halve(maps), land, ice, loads * stokes_per_cm(max_degree)[:, None])


def _rings() -> tuple[Array, Array, Array]:
    """Each ring's radius over a, its geocentric latitude, and the area of one of its cells over 4π a²."""
    sin, cos = np.sin(np.radians(_LAT)), np.cos(np.radians(_LAT))
    prime_vertical = 6378137 / REFERENCE_RADIUS_M / np.sqrt(1 - ECCENTRICITY_SQUARED * sin**2)
    meridian = prime_vertical * (1 - ECCENTRICITY_SQUARED) / (1 - ECCENTRICITY_SQUARED * sin**2)
    x, z = prime_vertical * cos, prime_vertical * (1 - ECCENTRICITY_SQUARED) * sin
    return np.hypot(x, z), np.degrees(np.arctan2(z, x)), x * meridian * np.radians(_STEP_DEG) ** 2 / (4 * np.pi)


def _halve(maps: Maps) -> Maps:
    return (maps[..., ::2, ::2] + maps[..., 1::2, ::2] + maps[..., ::2, 1::2] + maps[..., 1::2, 1::2]) / np.float32(4)


class _Earth:
    """Masks are over all cells, in one row. Heights are in cm, by epoch and by the cells of a mask."""

    def __init__(self, years: Array, random: np.random.Generator) -> None:
        self.years, self.elapsed, self.random = years, (years - years.mean())[:, None], random
        lat, lon = np.meshgrid(_LAT, _LON, indexing="ij")
        self.lat, self.vectors = lat.ravel(), unit_vectors(lat.ravel(), lon.ravel())

        def painted(table: str, kind: str) -> Mask:
            return inside(builtin_rings(table, kind), lat, lon).ravel()

        self.land = painted("coastline", "land")
        self.ocean = ~self.land
        self.ice = self.land & ((self.lat < -60) | (painted("glaciers", "land") & ~painted("glaciers", "water")))
        shores = [*builtin_rings("coastline", "water"), *builtin_rings("lakes", "water")]
        self.lakes = [np.flatnonzero(inside([shore], lat, lon)) for shore in shores]

    def hydrology(self, cells: Mask) -> Maps:
        """Climates of about 1,500 km, catchments of about 400 km in them, and floods, aquifers and reservoirs."""
        heights = self._storage(cells, 60, 1.0) + self._storage(cells, 800, 0.5)
        points = self.vectors[cells]
        for centre in self._places(cells, 150):
            lag = self.years - self.random.uniform(self.years[0], self.years[-1])
            flood = self.random.uniform(5, 25) * (lag > 0) * np.exp(-np.abs(lag) / self.random.uniform(0.1, 0.7))
            heights[:, _kilometres(points, centre) < self.random.uniform(100, 400)] += flood[:, None]
        for centre in self._places(cells, 15):
            heights[:, _kilometres(points, centre) < self.random.uniform(100, 300)] -= (
                self.random.uniform(1, 5) * self.elapsed
            )
        for centre in self._places(cells, 20):
            heights[:, _kilometres(points, centre) < 30] += 3 * self.lake_level()[:, None]
        return heights

    def glaciers(self) -> Maps:
        """Snow on all ice; ice caps that thin at their own rates; and the ice sheets' outlets, which speed up."""
        points, lat = self.vectors[self.ice], self.lat[self.ice]
        ice = self.ice.reshape(len(_LAT), -1)
        edge = (ice & ~ndimage.minimum_filter(ice, 3, mode=("nearest", "wrap"))).ravel()
        inland_km = EARTH_RADIUS_KM * KDTree(self.vectors[edge]).query(points)[0]
        margin = np.exp(-inland_km / 60) * np.where(lat < -60, 0.1, 1)
        groups = self._patches(self.ice, 300)
        winter = np.cos(2 * np.pi * (self.years[:, None] - np.where(lat > 0, 0.33, 0.83)))
        thinning = self.random.gamma(2, 20, 300)[groups] * self.elapsed
        heights = margin * (30 * winter - thinning) + (2 + 10 * margin) * self._weather(300, 0.9)[:, groups]
        sheets = edge & (
            (self.lat < -60) | (_kilometres(self.vectors, unit_vectors(np.array([72]), np.array([-40]))[0]) < 900)
        )
        for centre in self._places(sheets, 12):
            outlet = np.exp(-_kilometres(points, centre) / 50)
            heights -= self.random.uniform(50, 250) * (self.elapsed + 0.05 * self.elapsed**2) * outlet
        return heights.astype(np.float32)

    def lake_level(self) -> Array:
        seasons = np.cos(2 * np.pi * (self.years - self.random.random()))
        return self.random.uniform(5, 30) * seasons + self.random.uniform(5, 30) * self._weather(1, 0.95)[:, 0]

    def currents(self) -> Maps:
        """Bottom pressure in patches of about 1,500 km with soft edges, strongest at high latitudes."""
        coarse = np.zeros((len(_LAT), len(_LON)), dtype=bool)
        coarse[4::8, 4::8] = True
        seasons = 0.7 * np.cos(2 * np.pi * (self.years[:, None] - self.random.random(250)))
        patches = (self._weather(250, 0.3) + seasons)[:, self._patches(coarse.ravel(), 250)]
        smooth = ndimage.gaussian_filter(
            patches.reshape(len(self.years), 90, 180), (0, 1.5, 1.5), mode=("nearest", "nearest", "wrap")
        )
        rows, columns = np.divmod(np.flatnonzero(self.ocean), len(_LON))
        strength = 0.7 + 1.8 * np.sin(np.radians(self.lat[self.ocean])) ** 2
        return smooth.astype(np.float32)[:, rows // 8, columns // 8] * strength.astype(np.float32)

    def earthquake(self, shares: Maps) -> tuple[Array, Maps]:
        """A step with an exponential afterslip, and a dipole of no net mass that loses behind the arc."""
        lag = self.years - _EARTHQUAKE_YEAR
        history = (lag > 0) * (1.3 - 0.3 * np.exp(-np.abs(lag) / 0.6))
        lat, lon = np.linspace(*_RUPTURE, 20).T
        near = _kilometres(self.vectors, unit_vectors(lat, lon)[10]) < 1500
        pattern = np.zeros(len(self.lat), dtype=np.float32)
        lobes = [
            np.exp(
                -(
                    (EARTH_RADIUS_KM * KDTree(unit_vectors(lat, lon + east)).query(self.vectors[near])[0] / width_km)
                    ** 2
                )
            )
            for east, width_km in [(2.0, 150), (-1.5, 220)]
        ]
        pattern[near] = -70 * (lobes[0] - lobes[1] * (lobes[0] @ shares[near]) / (lobes[1] @ shares[near]))
        return history - history.mean(), pattern

    def _storage(self, cells: Mask, count: int, size: float) -> Maps:
        """Each patch fills slowly and drains quickly once a year, and has its own weather and trend."""
        wetness = size * self.random.lognormal(0, 0.7, count)
        season = (self.years[:, None] - 0.25 - self.random.normal(0, 0.1, count)) % 1
        cycle = np.interp(season, [0, 0.35, 1], [1, -1, 1])
        other = (
            2.5 * self._weather(count, self.random.uniform(0.7, 0.9))
            + 0.3 * self.random.standard_t(3, count) * self.elapsed
        )
        patches, lat = self._patches(cells, count), self.lat[cells]
        # The seasons are strongest in the tropics, and their rains follow the sun.
        strength = (5 + 9 * np.exp(-((lat / 18) ** 2))) * np.tanh((np.abs(lat - 12) - 13) / 4)
        return (wetness * cycle).astype(np.float32)[:, patches] * strength.astype(np.float32) + (
            wetness * other
        ).astype(np.float32)[:, patches]

    def _weather(self, count: int, memory: float) -> Array:
        """Series of about unit variance with heavy tails, which keep this share from one month to the next."""
        shocks = self.random.standard_t(4, (len(self.years) + 50, count)) * np.sqrt((1 - memory**2) / 2)
        return np.asarray(lfilter([1], [1, -memory], shocks, axis=0)[50:])

    def _places(self, cells: Mask, count: int) -> Array:
        areas = np.cos(np.radians(self.lat[cells]))
        return self.vectors[cells][self.random.choice(len(areas), count, replace=False, p=areas / areas.sum())]

    def _patches(self, cells: Mask, count: int) -> NDArray[np.intp]:
        """For each cell, the nearest of some random places."""
        return np.asarray(KDTree(self._places(cells, count)).query(self.vectors[cells])[1])


def _kilometres(points: Array, centre: Array) -> Array:
    return EARTH_RADIUS_KM * np.sqrt(np.maximum(2 - 2 * points @ centre, 0))
