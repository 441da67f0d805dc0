"""Simulated gauges whose truth differs from the model as real data would, and the evidence for the errors' sizes."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.stats import chi2

from ...session import Session
from .experiments import (
    OCEAN_MODELS,
    RATES,
    SOURCES,
    TRIAL_GAUGES,
    TRUE_GIA,
    TRUE_OCEAN,
    YEARS,
    World,
    build_world,
    fresh_noise,
    published_rebound,
    solve,
    world_of,
)
from .files import Array, Gauges, read_zos, slope

FIRST_YEAR = 1909
RECENT = (1991, 2008)


def published_fingerprints(session: Session, gauges: Gauges, columns: list[str]) -> Array:
    """By column and gauge; NaN at a gauge that the table lacks."""
    table = np.genfromtxt(session.data("sealevel/fingerprints/fingerprints_at_gauges.csv"), delimiter=",", names=True)
    rows = {int(station): row for row, station in enumerate(table["id"])}
    return np.array([[table[name][rows[at]] if at in rows else np.nan for at in gauges.ids] for name in columns])


def with_published_fingerprints(session: Session, world: World) -> World:
    """The gauges at which both published sets have values."""
    values = published_fingerprints(session, world.noise, ["mitrovica_gis", "slangen_gis", "slangen_glac"])
    return world.take(np.flatnonzero(np.isfinite(values).all(axis=0)))


def ocean_years(session: Session, gauges: Gauges) -> Array:
    """The ocean models year by year, by model, year and gauge."""
    folder = session.data("sealevel/ocean/zos")
    return np.array(
        [read_zos(folder / f"zos_oann_{name}_rcp85_r1i1p1_1861-2100.txt.gz", gauges) for name in OCEAN_MODELS]
    )


def error_sizes(session: Session) -> None:
    """The spreads between published rebound models, fingerprints and ocean models, which size the model's errors."""
    world = with_published_fingerprints(session, world_of(session))
    rebound, near = published_rebound(session.data("sealevel/gia"), world.noise), world.noise.correlation(500)
    size = np.sqrt(near @ np.mean(rebound**2, axis=0) / near.sum(axis=1))
    # Two models that err alike differ by √2 times the error of each.
    share = np.sqrt(np.mean(((rebound[0] - rebound[1]) / size) ** 2) / 2)
    session.note("a rebound model's error over its local rms", share)
    for source, code in enumerate(["gis", "wais"]):
        ours = world.fingerprints[source]
        for maker in ["mitrovica", "slangen"]:
            theirs = published_fingerprints(session, world.noise, [f"{maker}_{code}"])[0]
            ratio = np.linalg.norm(theirs - ours) / np.linalg.norm(1 - ours)
            session.note(f"{SOURCES[source]}: {maker}'s less ours, over our departure from 1", float(ratio))
    heights = ocean_years(session, world.noise) - world.ocean
    starts = range(YEARS[0], 1983, 9)
    trends = [slope(YEARS, model, (first, first + 17)) for model in heights for first in starts]
    session.note("rms of the ocean models' 18-year trends about their parabolas", np.std(trends), "mm/yr")
    session.say("a random walk with steps of height_mm gives such trends an rms of 0.26 times that level")


def twin(session: Session) -> None:
    """The paper's first experiment, with the gauges made from Mitrovica's fingerprints and solved with ours."""
    world = with_published_fingerprints(session, world_of(session))
    his = published_fingerprints(session, world.noise, ["mitrovica_gis", "mitrovica_wais"])
    truth = replace(world, fingerprints=np.vstack([his, world.fingerprints[2]]))
    records = truth.records(np.tile(RATES, (len(YEARS), 1)), TRUE_GIA, TRUE_OCEAN)
    for errors in ["plain", "full"]:
        last = solve(session, f"twin-{errors}", world, records, {"model.errors": errors}).isel(year=-1)
        for source, rate, sigma, true in zip(
            SOURCES, last["rate"].values, last["rate_sigma"].values, RATES, strict=True
        ):
            name = f"{errors}, {source} ({rate:.2f} ± {sigma:.2f}, truth {true}): miss in sigmas"
            session.target(name, abs(rate - true) / sigma, at_most=2 if errors == "full" else np.inf)


def recent_trends(result: xr.Dataset) -> tuple[Array, Array]:
    """Those of the sources and of their sum, and their sigmas."""
    trends, sigmas = (
        np.append(result[f"source_trend{end}"].values[0], result[f"trend{end}"].values[0]) for end in ["", "_sigma"]
    )
    return trends, sigmas


def twin_trials(session: Session) -> None:
    """Trials in which none of the run's fingerprints and models is the true one, and glaciers melt too."""
    whole = with_published_fingerprints(session, build_world(session.data("sealevel"), session.work))
    rebound, ocean = published_rebound(session.data("sealevel/gia"), whole.noise), ocean_years(session, whole.noise)
    names = [[f"{maker}_gis", f"{maker}_wais", "slangen_glac"] for maker in ["mitrovica", "slangen"]]
    published = np.array([published_fingerprints(session, whole.noise, columns) for columns in names])
    count = 2 if session.quick else 30
    misses, sigmas = np.zeros((2, 2, count, len(SOURCES) + 1))
    for seed in range(count):
        random = np.random.default_rng([51, seed])
        chosen = random.choice(len(whole.noise.ids), TRIAL_GAUGES, replace=False)
        world, maker, gia, sea = whole.take(chosen), seed % 2, seed // 2 % 2, seed % len(ocean)
        # Greenland, West Antarctica, glaciers and the uniform rise, in mm/yr.
        rates = random.uniform(0, 1, 4) + random.normal(0, 0.08, (len(YEARS), 4)).cumsum(axis=0)
        fingerprints = np.vstack([published[maker][:, chosen], np.ones(TRIAL_GAUGES)])
        truth = World(fresh_noise(random, world.noise), fingerprints, rebound[:, chosen], ocean[..., chosen])
        given = replace(world, gia=rebound[[1 - gia]][:, chosen], ocean=np.delete(world.ocean, sea, axis=0))
        greenland, antarctica, glaciers, uniform = slope(YEARS, rates.cumsum(axis=0) - rates, RECENT)
        true = np.array([greenland, antarctica, glaciers + uniform, greenland + antarctica + glaciers + uniform])
        settings = {
            "model.resolution_deg": 1,
            "input.first_year": FIRST_YEAR,
            "trends.spans": ["{}-{}".format(*RECENT)],
        }
        for model, errors in enumerate(["plain", "full"]):
            result = solve(
                session, "twin-trial", given, truth.records(rates, gia, sea), settings | {"model.errors": errors}
            )
            trends, sigmas[model, seed] = recent_trends(result)
            misses[model, seed] = trends - true
    low, high = np.sqrt(chi2.ppf([0.005, 0.995], count) / count)
    for index, name in enumerate([*SOURCES, "global mean"]):
        plain, full = np.sqrt(np.mean((misses / sigmas)[..., index] ** 2, axis=1))
        session.target(f"{name}: rms of misses over sigmas (plain: {plain:.2f})", full, at_least=low, at_most=high)
        session.say(
            f"rms miss {np.sqrt(np.mean(misses[1, :, index] ** 2)):.2f}, mean sigma {sigmas[1, :, index].mean():.2f}"
        )
    plain, full = np.mean(np.abs(misses) < 2 * sigmas, axis=(1, 2))
    session.target(f"share within two sigmas (plain: {plain:.2f})", full, at_least=0.9)
