"""The Kalman filter and the Rauch-Tung-Striebel smoother in covariance form, and one dense solve of all days."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import blas, lapack

from .files import Array, Problem

# What the backward pass forms: smoothed covariances and gains, gains alone, or only the gains' products with vectors.
Forms = Literal["covariances", "gains", "vectors"]


@dataclass
class Estimates:
    """A row a day. The smoother's sigmas are the filter's unless its covariances were formed."""

    filtered: Array
    filtered_sigmas: Array
    smoothed: Array
    smoothed_sigmas: Array


def inverse(matrix: Array) -> Array:
    """By Cholesky's method, from the lower triangle."""
    factor, failed = lapack.dpotrf(matrix.T)
    if failed:
        raise np.linalg.LinAlgError("a covariance is not positive definite")
    half = lapack.dpotri(factor, overwrite_c=True)[0]
    whole = np.add(half, half.T, order="C")
    np.fill_diagonal(whole, half.diagonal())
    return whole


def smooth(problem: Problem, days: int, forms: Forms = "covariances") -> Estimates:
    """No product or inverse is computed twice: 12, 8 or 6 n³ operations a day, by `forms`."""
    transition, noise, covariance = problem.matrices()
    mean = np.zeros(len(noise))
    means, variances, steps = [], [], []
    for day in range(days):
        if day > 0:
            spread, earlier = transition @ covariance, covariance
            mean, covariance = transition @ mean, spread @ transition.T + noise
        weights = inverse(covariance)
        if day > 0:
            gain = [spread.T, weights] if forms == "vectors" else [spread.T @ weights]
            steps.append((mean, gain, (earlier, covariance) if forms == "covariances" else None))
        if equations := problem.equations(day):
            matrix, right_side = equations
            covariance = inverse(weights + matrix)
            mean = mean + covariance @ (right_side - blas.dsymv(1.0, matrix.T, mean))
        means.append(mean)
        variances.append(covariance.diagonal().copy())

    result = Estimates(np.array(means), np.sqrt(variances), np.array(means), np.sqrt(variances))
    for day in reversed(range(days - 1)):
        predicted, gain, covariances = steps.pop()
        change = result.smoothed[day + 1] - predicted
        for factor in reversed(gain):
            change = factor @ change
        result.smoothed[day] += change
        if covariances:
            covariance = covariances[0] + gain[0] @ (covariance - covariances[1]) @ gain[0].T
            result.smoothed_sigmas[day] = np.sqrt(covariance.diagonal())
    return result


def batch(problem: Problem, days: int) -> tuple[Array, Array]:
    """Fields and sigmas by least squares, with the process model as pseudo-observations."""
    transition, noise, initial = problem.matrices()
    size = len(noise)
    design = np.eye(days * size) - np.kron(np.eye(days, k=-1), transition)
    weights = np.kron(np.eye(days), inverse(noise))
    weights[:size, :size] = inverse(initial)
    normal, right_side = design.T @ weights @ design, np.zeros(days * size)
    for day in range(days):
        if equations := problem.equations(day):
            place = slice(day * size, (day + 1) * size)
            normal[place, place] += equations[0]
            right_side[place] = equations[1]
    covariance = inverse(normal)
    return (covariance @ right_side).reshape(days, size), np.sqrt(covariance.diagonal()).reshape(days, size)
