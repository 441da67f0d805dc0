"""The matrices of Sabaka et al. (2010), formed densely and independently of geomass."""

import numpy as np
from scipy.special import sph_legendre_p

from .result import EARTH_RADIUS_KM, Array, Result, unit_vectors

# Stokes coefficients for each cm of water, before the degree's own factor: 0.01 · 3 ρw / (ρe a).
_PER_CM = 0.01 * 3 * 1000 / (5517 * 6378136.3)


def harmonics(max_degree: int) -> list[tuple[int, int, bool]]:
    """Degree, order and whether it is a sine: C20, C21, S21, C22, ..."""
    return [
        (degree, order, sine)
        for degree in range(2, max_degree + 1)
        for order in range(degree + 1)
        for sine in (False, True)
        if order > 0 or not sine
    ]


def loading_matrix(grid: Result, max_degree: int) -> Array:
    """L: the Stokes coefficients, from degree 2, of one cm of water on each mascon."""
    love = grid.variable("love_k")
    edges, ring = np.unique(np.radians(np.sort(grid.lat_bounds)), axis=0, return_inverse=True)
    nodes, weights = np.polynomial.legendre.leggauss(16)
    half_height = np.diff(edges) / 2
    lat = edges.mean(axis=1, keepdims=True) + half_height * nodes
    west, east = np.radians(np.sort(grid.lon_bounds)).T
    rows = []
    for degree, order, sine in harmonics(max_degree):
        # From SciPy's orthonormal functions with the Condon-Shortley sign to geodesy's normalisation.
        norm = (-1) ** order * np.sqrt(8 * np.pi if order else 4 * np.pi)
        legendre = norm * np.reshape(sph_legendre_p(degree, order, np.pi / 2 - lat), lat.shape)
        over_lat = (legendre * np.cos(lat) * half_height) @ weights
        wave = (np.sin if sine else np.cos)(order * (west + east) / 2)
        over_lon = (east - west) * np.sinc(order * (east - west) / (2 * np.pi)) * wave
        rows.append(_PER_CM * (1 + love[degree]) / (2 * degree + 1) / (4 * np.pi) * over_lat[ring.ravel()] * over_lon)
    return np.array(rows)


def spatial_weights(grid: Result, distance_km: float) -> Array:
    """S: exp(1 − d / D) between mascons of one region."""
    centres = unit_vectors(grid.lat, grid.lon)
    cosines = np.clip(centres @ centres.T, -1, 1)
    np.fill_diagonal(cosines, 1)
    return np.exp(1 - EARTH_RADIUS_KM * np.arccos(cosines) / distance_km) * (grid.region[:, None] == grid.region)


def temporal_weights(days: Array, time_days: float) -> Array:
    """Z: exp(1 − |t − t'| / T)."""
    return np.exp(1 - np.abs(days[:, None] - days) / time_days)
