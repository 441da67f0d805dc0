"""Spherical harmonics of global maps, computed independently of geomass."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import sph_legendre_p_all

from .. import ROOT
from .result import Array

REFERENCE_RADIUS_M = 6378136.3
# Of GRS80.
ECCENTRICITY_SQUARED = 6.69438002290e-3

# By field, degree and order: the cosine's coefficient, and the sine's as the imaginary part.
Coefficients = NDArray[np.complex128]


def legendre(max_degree: int, lat_deg: Array) -> Array:
    """Fully normalised functions, by order, degree and latitude."""
    orders = np.arange(max_degree + 1)
    values = sph_legendre_p_all(max_degree, max_degree, np.radians(90 - lat_deg))[0, :, : max_degree + 1]
    # From SciPy's orthonormal functions with the Condon-Shortley sign to geodesy's normalisation.
    norms = (-1.0) ** orders * np.sqrt(np.where(orders, 8 * np.pi, 4 * np.pi))
    return np.ascontiguousarray(norms[:, None, None] * values.transpose(1, 0, 2))


def analyse(maps: NDArray[np.floating], lon_deg: Array, weights: Array) -> Coefficients:
    """Sums maps (field, latitude, longitude) against `weights` (order, degree, latitude) and each order's waves."""
    angles = np.outer(np.arange(len(weights)), np.radians(lon_deg))
    rings = maps.reshape(-1, len(lon_deg)).T
    cosines, sines = (
        (wave(angles).astype(maps.dtype) @ rings).reshape(len(weights), len(maps), -1) @ weights.transpose(0, 2, 1)
        for wave in (np.cos, np.sin)
    )
    return np.transpose(cosines + 1j * sines, (1, 2, 0))


def love_numbers(max_degree: int) -> tuple[Array, Array]:
    """The load Love numbers h and k from degree 0. Degree 1 is in the frame of the centre of figure."""
    _, h, _, k = np.loadtxt(ROOT / "src/earth/data/love_numbers.txt")[1:max_degree].T
    return np.r_[0, -0.26, h], np.r_[0, 0.021, k]


def stokes_per_cm(max_degree: int) -> Array:
    """By degree, the Stokes coefficient of a harmonic of water with an rms of 1 cm: 3 ρw (1 + k) / (ρe a (2n + 1))."""
    return (
        0.01
        * 3
        * 1000
        / (5517 * REFERENCE_RADIUS_M)
        * (1 + love_numbers(max_degree)[1])
        / (2 * np.arange(max_degree + 1) + 1)
    )
