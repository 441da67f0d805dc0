"""The paper's state-space model, written out in full for statsmodels."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import block_diag
from scipy.special import softmax

from ... import install
from ...session import Session
from .files import Array, Gauges, write_models

LEVELS = {
    "rate_mm_per_year": 0.08,
    "height_mm": 3.0,
    "local_height_mm": 1.5,
    "land_motion_mm_per_year": 0.7,
    "autoregressive": 0.7,
    "local_autoregressive": 0.3,
    "white": 0.5,
    "local_white": 0.2,
}
# The defaults of noise.correlation_km, noise.height_km and noise.initial_rate_mm_per_year.
LENGTH_KM = 1500.0
INITIAL_RATE = 1.0


def gauges_of(result: xr.Dataset) -> Gauges:
    return Gauges(*(result[name].values for name in ["gauge_id", "gauge_lat", "gauge_lon", "year", "height"]))


def smoother(result: xr.Dataset, heights: Array, forcing: Array, datum_variance: float | None = None) -> Any:
    """statsmodels' smoother with the fingerprints and noise of `result`, for first-order autoregressions.

    The state is heights, noise, rates and, if they are in use, land rates. `forcing` is what the rebound and ocean
    models add to the heights from each year to the next. Datums are exactly diffuse unless given a variance.
    """
    install.python_packages(statsmodels="statsmodels")
    from statsmodels.tsa.statespace.initialization import Initialization
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    variance = dict(zip(result["noise_name"].values, result["noise_level"].values ** 2, strict=True))
    sources, count = result["fingerprint"].shape
    lands = count if variance["land_motion_mm_per_year"] > 0 else 0
    size, rates = 2 * count + sources + lands, slice(2 * count, 2 * count + sources)
    shared, own = gauges_of(result).correlation(LENGTH_KM), np.eye(count)
    sigma, rho = result["gauge_sigma"].values, result["gauge_autoregression"].values[:, 0]
    innovation = sigma * np.sqrt(1 - rho**2)
    red = np.outer(innovation, innovation)
    red *= variance["autoregressive"] * shared + variance["local_autoregressive"] * own
    walk = variance["height_mm"] * shared + variance["local_height_mm"] * own

    transition = block_diag(own, np.diag(rho), np.eye(sources + lands))
    transition[:count, rates] = result["fingerprint"].values.T
    transition[:lands, rates.stop :] = np.eye(lands)
    model = KalmanSmoother(count, size, rates.stop)
    model.bind(np.ascontiguousarray(heights))
    model["transition"] = transition
    model["design"] = np.eye(count, size) + np.eye(count, size, count)
    model["obs_cov"] = np.outer(sigma, sigma) * (variance["white"] * shared + variance["local_white"] * own)
    model["selection"] = np.eye(size, rates.stop)
    model["state_cov"] = block_diag(walk, red, variance["rate_mm_per_year"] * np.eye(sources))
    model["state_intercept"] = np.vstack([forcing.T, np.zeros((size - count, len(forcing)))])

    land = variance["land_motion_mm_per_year"] * np.eye(lands)
    known = block_diag(red / (1 - np.outer(rho, rho)), INITIAL_RATE**2 * np.eye(sources), land)
    start = Initialization(size)
    start.set((count, size), "known", stationary_cov=known)
    if datum_variance is None:
        start.set((0, count), "diffuse")
    else:
        start.set((0, count), "known", stationary_cov=datum_variance * own)
    model.initialize(start)
    model.set_smoother_output(0, smoother_state=True, smoother_state_cov=True)
    return model


def small_case(session: Session) -> tuple[Gauges, Array, Array, dict[str, object]]:
    """24 simulated gauges over 45 years with late starts and gaps, 3 rebound and 2 ocean models, and the settings."""
    random, count, years = np.random.default_rng(1), 24, np.arange(1960, 2005)
    gia = random.normal(0, 0.4, (3, count))
    ocean = random.normal(0, 1.0, (2, len(years), count)).cumsum(axis=1)
    heights = 7000 + np.outer(years - years[0], 1.6 + gia[0]) + ocean[0] + random.normal(0, 25, ocean[0].shape)
    heights[(random.random(heights.shape) < 0.1) | (years[:, None] < random.integers(1950, 1975, count))] = np.nan
    heights[20] = np.nan
    sites = random.uniform(-55, 70, count), random.uniform(-90, 30, count)
    gauges = Gauges(np.arange(1, count + 1), *sites, years, heights)
    settings = write_models(session.work / "small", gauges, gia, ocean) | {"model.resolution_deg": 2}
    return gauges, gia, ocean, settings | {"input.gauges": gauges.write(session.work / "small.zip")}


def statsmodels(session: Session) -> None:
    """Means, variances and likelihoods against statsmodels' smoother, run for each of six models."""
    gauges, gia, ocean, settings = small_case(session)
    settings |= {f"noise.{key}": level for key, level in LEVELS.items()} | {"screening.rounds": 0}
    settings |= {"model.errors": "plain"}
    result = xr.load_dataset(session.run("sealevel", settings, name="small").output)
    count, sources = len(gauges.ids), result.sizes["source"]
    steps = np.diff(ocean, axis=1, append=ocean[:, -1:])
    runs = [smoother(result, gauges.heights, rates + step).smooth() for rates in gia for step in steps]

    # statsmodels counts the 2π of each value that only fixes a datum.
    likelihoods = np.array([run.llf_obs.sum() for run in runs]) + count / 2 * np.log(2 * np.pi)
    weights = softmax(likelihoods)
    means = np.array([run.smoothed_state.T for run in runs])
    mean = np.tensordot(weights, means, 1)
    variances = np.array([np.einsum("iik->ki", run.smoothed_state_cov) for run in runs])
    variance = np.tensordot(weights, variances + (means - mean) ** 2, 1)
    rates, lands = slice(2 * count, 2 * count + sources), slice(2 * count + sources, None)
    for name, ours, theirs, unit in [
        ("log-likelihoods", result["model_log_likelihood"].values.ravel(), likelihoods, ""),
        ("model probabilities", result["model_probability"].values.ravel(), weights, ""),
        ("smoothed rates", result["rate"].values, mean[:, rates], "mm/yr"),
        ("their variances", result["rate_sigma"].values ** 2, variance[:, rates], "mm²/yr²"),
        ("land rates", result["land_motion"].values, mean[-1, lands], "mm/yr"),
        ("their variances", result["land_motion_sigma"].values ** 2, variance[-1, lands], "mm²/yr²"),
    ]:
        session.check(f"largest difference in {name}", np.abs(ours - theirs).max(), unit, at_most=1e-6)
    differences = (result["height_smoothed"].values - mean[:, :count])[np.isfinite(gauges.heights)]
    session.check("largest difference in smoothed heights", np.abs(differences).max(), "mm", at_most=1e-4)


def datums(session: Session) -> None:
    """A constant of up to 50 m added to each record, with noise levels estimated and screening on."""
    gauges, _, _, settings = small_case(session)
    offsets = np.random.default_rng(2).integers(-50_000, 50_000, len(gauges.ids))
    shifted = replace(gauges, heights=gauges.heights + offsets).write(session.work / "shifted.zip")
    before = xr.load_dataset(session.run("sealevel", settings, name="plain").output)
    after = xr.load_dataset(session.run("sealevel", settings, {"input.gauges": shifted}, name="shifted").output)
    change = np.abs(before["rate"].values - after["rate"].values).max()
    session.check("largest change of a rate", change, "mm/yr", at_most=1e-7)
