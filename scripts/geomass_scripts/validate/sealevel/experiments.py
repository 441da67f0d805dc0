"""The two simulated experiments of Hay et al. (2013), and seeded trials of the errors' calibration."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.polynomial import Polynomial

from ...program import Settings
from ...session import Session
from .files import Array, Gauges, fingerprints_at, read_psmsl, read_zos, write_models

YEARS = np.arange(1861, 2009)
SOURCES = ["greenland", "west_antarctica", "uniform"]
RATES = np.array([0.3, 0.5, 0.8])
PAPER_SIGMAS = [0.25, 0.36, 0.53]
REBOUND_GRIDS = ["dsea250.1grid.ICE5Gv1.3_VM2_L90_2012.nc", "dsea.1grid_O512.nc"]
OCEAN_MODELS = ["mpi-esm-mr", "ccsm4", "noresm1-m"]
# A blend and a scale from the middle of the family, so that it has neighbours on every side.
TRUE_GIA, TRUE_OCEAN = 28, 1
TRIAL_GAUGES = 120


@dataclass(frozen=True)
class World:
    # The real records less their trends.
    noise: Gauges
    # By source and gauge; by model and gauge; by model, year and gauge.
    fingerprints: Array
    gia: Array
    ocean: Array

    def take(self, chosen: Array) -> "World":
        return World(
            self.noise.take(chosen), self.fingerprints[:, chosen], self.gia[:, chosen], self.ocean[..., chosen]
        )

    def records(self, rates: Array, gia: int, ocean: int) -> Gauges:
        """`rates` are by year and source."""
        steps = rates @ self.fingerprints + self.gia[gia]
        return replace(self.noise, heights=7000 + steps.cumsum(axis=0) - steps + self.ocean[ocean] + self.noise.heights)


def detrended(record: Array) -> Array:
    known = np.isfinite(record)
    return record - Polynomial.fit(YEARS[known], record[known], 2 if known.sum() > 50 else 1)(YEARS)


def smooth_field(random: np.random.Generator, gauges: Gauges) -> Array:
    """Unit variance, correlated over some 2,000 km."""
    phases = gauges.directions() @ random.normal(0, 3.0, (3, 100)) + random.uniform(0, 2 * np.pi, 100)
    return np.cos(phases).sum(axis=1) / np.sqrt(50)


def published_rebound(folder: Path, gauges: Gauges) -> Array:
    """ICE-5G and ICE-6G, by model and gauge."""
    at_gauges = {"Lat": xr.DataArray(gauges.lat), "Lon": xr.DataArray(gauges.lon % 360)}
    grids = (xr.load_dataset(folder / name)["Dsea_250"] for name in REBOUND_GRIDS)
    return np.array([grid.sel(at_gauges, method="nearest").values for grid in grids])


def rebound_family(folder: Path, gauges: Gauges) -> Array:
    """72 simulated fields: 6 blends of ICE-5G and ICE-6G, 4 scales, and 3 smooth perturbations of each."""
    older, newer = published_rebound(folder, gauges)
    random, fields = np.random.default_rng(72), []
    for blend, scale, _ in itertools.product(np.linspace(0, 1, 6), [0.85, 0.95, 1.05, 1.15], range(3)):
        field = scale * ((1 - blend) * older + blend * newer)
        fields.append(field * (1 + 0.1 * smooth_field(random, gauges)) + 0.1 * smooth_field(random, gauges))
    return np.array(fields)


@functools.cache
def build_world(data: Path, work: Path) -> World:
    gauges = read_psmsl(data / "psmsl/rlr_annual.zip", YEARS)
    paths = [data / f"ocean/zos/zos_oann_{model}_rcp85_r1i1p1_1861-2100.txt.gz" for model in OCEAN_MODELS]
    series = np.array([read_zos(path, gauges) for path in paths])
    covered = np.isfinite(series).all(axis=(0, 1))
    gauges, series = gauges.take(covered), series[..., covered]
    # As in the paper: each model's parabola up to 2000, and no change after that.
    powers = np.vander(np.minimum(YEARS, 2000) - 1930.0, 3)
    ocean = powers @ np.linalg.pinv(powers[YEARS <= 2000]) @ series[:, YEARS <= 2000]
    table = fingerprints_at(gauges.write(work / "sites.zip"), SOURCES)
    noise = replace(gauges, heights=np.apply_along_axis(detrended, 0, gauges.heights))
    return World(noise, np.array([table[source] for source in SOURCES]), rebound_family(data / "gia", gauges), ocean)


def world_of(session: Session) -> World:
    world = build_world(session.data("sealevel"), session.work)
    return world.take(np.arange(0, len(world.noise.ids), 8 if session.quick else 1))


def solve(session: Session, name: str, world: World, records: Gauges, more: Settings) -> xr.Dataset:
    """With the paper's plain model, which is right for its experiments, unless `more` says otherwise."""
    settings = write_models(session.work / name, records, world.gia, world.ocean) | {"model.errors": "plain"}
    settings |= {"input.gauges": records.write(session.work / f"{name}.zip"), "model.sources": SOURCES}
    return xr.load_dataset(session.run("sealevel", {**settings, **more}, name=name).output)


def constant(session: Session) -> None:
    """The paper's first experiment: constant rates, the real records' gaps and noise, and 216 models."""
    world = world_of(session)
    records = world.records(np.tile(RATES, (len(YEARS), 1)), TRUE_GIA, TRUE_OCEAN)
    result = solve(session, "constant", world, records, {"runs.regions": True})
    last = result.isel(year=-1)
    rows = [last.isel(run=run) for run in range(result.sizes["run"])]
    names = ["run_name", "run_gauges", "run_rate", "run_rate_sigma", "run_model_probability"]
    table: list[list[Any]] = [[row[name].values for name in names] for row in rows]
    table.append(["all", result.sizes["gauge"], *(last[name[4:]].values for name in names[2:])])
    session.say(f"| | gauges | {' | '.join(SOURCES)} | probability of the true pair | its rank |")
    for name, count, rates, sigmas, probabilities in table:
        cells = " | ".join(f"{rate:.2f} ± {sigma:.2f}" for rate, sigma in zip(rates, sigmas, strict=True))
        true_pair = probabilities[TRUE_GIA, TRUE_OCEAN]
        session.say(f"| {name} | {count} | {cells} | {true_pair:.2f} | {np.sum(probabilities >= true_pair)} |")
    for index, source in enumerate(SOURCES):
        rate, sigma = float(last["rate"][index]), float(last["rate_sigma"][index])
        session.target(f"{source}: miss in sigmas", abs(rate - RATES[index]) / sigma, at_most=2)
        session.target(f"{source}: sigma", sigma, "mm/yr", at_most=PAPER_SIGMAS[index])
    probabilities = result["model_probability"].values
    session.target("rank of the true pair", np.sum(probabilities >= probabilities[TRUE_GIA, TRUE_OCEAN]), at_most=1)


def accelerating(session: Session) -> None:
    """The paper's second experiment: rates that jump and accelerate."""
    greenland = 0.1 * (YEARS >= 1910) + 0.009 * np.maximum(YEARS - 1960, 0)
    antarctica = 0.3 * (YEARS >= 1920) + 0.7 * (YEARS >= 1935)
    truth = np.column_stack([greenland, antarctica, np.linspace(0, 1, len(YEARS))])
    world = world_of(session)
    result = solve(session, "accelerating", world, world.records(truth, TRUE_GIA, TRUE_OCEAN), {})
    rates, sigmas = result["rate"].values, result["rate_sigma"].values
    for index, source in enumerate(SOURCES):
        misses = rates[:, index] - truth[:, index]
        session.note(f"{source}: rms miss", np.sqrt(np.mean(misses**2)), "mm/yr")
        session.note(f"{source}: mean sigma", sigmas[:, index].mean(), "mm/yr")
        session.target(
            f"{source}: years within two sigma", np.mean(np.abs(misses) < 2 * sigmas[:, index]), at_least=0.9
        )
        # A constant rate with wide errors would pass the check above, but not this one.
        correlation = np.corrcoef(rates[:, index], truth[:, index])[0, 1]
        session.target(f"{source}: correlation with the truth", correlation, at_least=0.7)
    probabilities = result["model_probability"].values
    session.target("rank of the true pair", np.sum(probabilities >= probabilities[TRUE_GIA, TRUE_OCEAN]), at_most=1)


def fresh_noise(random: np.random.Generator, real: Gauges) -> Gauges:
    """Noise with the real records' gaps, variances, lag-one autocorrelations and correlations with one another.

    The detrended records themselves lack the chance trends that make an estimate err, and would flatter it.
    Each gauge's land also moves, by 0.5 mm/yr rms.
    """
    filled = np.nan_to_num(real.heights)
    units = filled / np.linalg.norm(filled, axis=0)
    memory = np.sum(units[1:] * units[:-1], axis=0)
    noise = random.normal(size=(len(YEARS), len(YEARS))) @ units
    for year in range(1, len(YEARS)):
        noise[year] = memory * noise[year - 1] + np.sqrt(1 - memory**2) * noise[year]
    land = np.outer(YEARS - YEARS[0], random.normal(0, 0.5, len(real.ids)))
    return replace(real, heights=0 * real.heights + np.nanstd(real.heights, axis=0) * noise + land)


def run_trials(session: Session, draw_rates: Callable[[np.random.Generator], Array]) -> None:
    """Each has 120 of the gauges, new noise, new rates, another true pair, and noise levels estimated anew."""
    whole, scores, trend_scores = build_world(session.data("sealevel"), session.work), [], []
    for seed in range(3 if session.quick else 50):
        random = np.random.default_rng([50, seed])
        world = whole.take(random.choice(len(whole.noise.ids), TRIAL_GAUGES, replace=False))
        world = replace(world, noise=fresh_noise(random, world.noise))
        rates = draw_rates(random)
        pair = int(random.integers(len(world.gia))), int(random.integers(len(world.ocean)))
        records = world.records(np.tile(rates, (len(YEARS), 1)), *pair)
        result = solve(session, "trial", world, records, {"model.resolution_deg": 1})
        scores.append((result["rate"].values[-1] - rates) / result["rate_sigma"].values[-1])
        trend_scores.append((result["trend"].values[0] - rates.sum()) / result["trend_sigma"].values[0])
    # The rms of 50 standard normal values lies between 0.75 and 1.26 in 99 of 100 cases.
    for name, values in zip([*SOURCES, "global trend"], [*np.transpose(scores), trend_scores], strict=True):
        rms = np.sqrt(np.mean(np.square(values)))
        session.target(f"{name}: rms of misses over sigmas", rms, at_least=0.75, at_most=1.26)
    session.target("share of rates within two sigma", float(np.mean(np.abs(scores) < 2)), at_least=0.9)


def trials(session: Session) -> None:
    """50 trials with true rates drawn from the prior, 0 ± 1 mm/yr, which is what the errors assume."""
    run_trials(session, lambda random: random.normal(0, 1, len(SOURCES)))


def trials_with_small_rates(session: Session) -> None:
    """50 trials with true rates between 0 and 1 mm/yr. The prior is wider than that, and so are the errors."""
    run_trials(session, lambda random: random.uniform(0, 1, len(SOURCES)))
