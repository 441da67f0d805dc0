"""The experiments of Sabaka et al. and of Kurtenbach et al., from simulated Level-1B on."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ... import program
from ...daily.files import Array, fields, variable
from ...program import Settings
from ...session import CORES, Session
from . import simulated_world as world

_START = "2020-07-01"
_EPOCH_DAYS = 10
_SIMULATED = {"simulate.observations": "level1b", "simulate.start": _START}


@dataclass(frozen=True)
class Campaign:
    """The same Level-1B, reduced with and without the hydrology model in the background."""

    degree: int
    static: Path
    model: Path
    modelled: list[Path]
    plain: list[Path]
    # The mean of each day, less the static field.
    truth: Array


def formal_errors(session: Session) -> None:
    """Simulated: with instrument noise alone, the errors of a solution over those that its equations promise."""
    sizes = {"input.max_degree": 12 if session.quick else 20, "simulate.days": 2 if session.quick else 4}
    config = {**_SIMULATED, **sizes, "simulate.level1b.signal": 0, "simulate.level1b.max_degree": 20}
    session.target("errors over formal errors", _spread(session, config), at_least=0.85, at_most=1.15)
    variants: list[tuple[str, Settings]] = [
        ("the noise taken to be white", {"dynamic.filter_order": 0}),
        ("arcs of 3 hours", {"dynamic.arc_hours": 3}),
        ("no accelerometers", {"dynamic.accelerometers": False}),
        ("water that the background lacks", {"simulate.level1b.signal": 1}),
    ]
    for name, settings in variants:
        session.note(f"the same with {name}", _spread(session, {**config, **settings}))


def _spread(session: Session, config: Settings) -> float:
    days = _track(session, "noise", config)
    matrix, solution = world.summed(days)
    return world.spread(matrix, solution - fields(days[0].with_name("track.nc"), "truth_").mean(axis=0))


def ten_day_mascons(session: Session) -> None:
    """Simulated: the paper's variants of ten-day mascons, by their errors in water height up to the top degree."""
    campaign = _campaign(session)
    truth = campaign.truth.reshape(-1, _EPOCH_DAYS, campaign.truth.shape[1]).mean(axis=1)
    _score(session, "signal", truth)
    modelled = {"input.normals": campaign.modelled, "forward.model": [campaign.model]}
    variants: dict[str, Settings] = {
        "continuous": {},
        "intramonthly": {"constraint.time": "intramonthly"},
        "with the hydrology model": modelled,
        "hybrid": {**modelled, "hybrid.land.forward_model": False, "hybrid.ocean.time_days": 20},
    }
    errors = {name: _score(session, name, _mascons(session, campaign, keys) - truth) for name, keys in variants.items()}
    continuous = np.array(errors["continuous"])
    ratios = errors["with the hydrology model"] / continuous
    session.target("with the hydrology model over without, the worse side", max(ratios), at_most=1)
    session.target("continuous over intramonthly, the worse side", max(continuous / errors["intramonthly"]), at_most=1)
    _residuals(session, "without the model", campaign.plain[0].with_name("track.nc"))
    _residuals(session, "with the model", campaign.modelled[0].with_name("track.nc"))


def _residuals(session: Session, name: str, result: Path) -> None:
    frequencies, power = variable(result, "frequency"), variable(result, "spectrum").mean(axis=0)
    inside = (frequencies > 1e-3) & (frequencies < 6e-3)
    in_band = float(np.sqrt((power * np.gradient(frequencies))[inside].sum()))
    session.note(f"{name}: residual range rates", 1e6 * variable(result, "residual_rms").mean(), "µm/s")
    session.note(f"{name}: those from 1 to 6 mHz", 1e6 * in_band, "µm/s")


def daily_fields(session: Session) -> None:
    """Simulated: daily fields against monthly means, by their errors on each day."""
    campaign = _campaign(session)
    # Other years of a world that has the size of the true one, but not its spectrum or its time scales.
    series = world.random_water(400 if session.quick else 2000, 2, slow_cm=10, fast_cm=4, sea_cm=1)
    config = {
        "input.normals": campaign.plain,
        "input.max_degree": campaign.degree,
        "input.baseline": False,
        "process.series": [world.write_grid(session.work / "series.nc", "2010-01-01", series)],
        "process.restore": [],
        "output.grid": False,
    }
    result = session.run("daily", config, name="daily-from-level1b").output
    errors = fields(result) - world.stored(campaign.plain[0], "apriori") - campaign.truth
    months = np.array([path.name[:7] for path in campaign.plain])
    perfect, solved = np.empty_like(errors), np.empty_like(errors)
    for month in np.unique(months):
        matrix, solved[months == month] = world.summed([day for day in campaign.plain if day.name.startswith(month)])
        perfect[months == month] = campaign.truth[months == month].mean(axis=0)
        spread = world.spread(matrix, (solved - perfect)[months == month][0])
        session.note(f"{month}: the monthly solution's errors over its formal errors", spread)
    daily = np.array(_score(session, "daily fields", errors))
    monthly = _score(session, "monthly solutions", solved - campaign.truth)
    _score(session, "perfect monthly means", perfect - campaign.truth)
    session.target("daily over monthly solutions, the worse side", max(daily / monthly), at_most=1)
    session.note("daily errors over their sigmas", float(np.std(errors / fields(result, suffix="_sigma"))))


def _score(session: Session, name: str, values: Array) -> tuple[float, float]:
    land, sea = world.rms_on_land_and_sea(values)
    session.note(f"{name}: rms on land", land, "cm")
    session.note(f"{name}: rms at sea", sea, "cm")
    return land, sea


def _track(session: Session, folder: str, config: Settings) -> list[Path]:
    shutil.rmtree(session.work / folder, ignore_errors=True)
    (session.work / folder).mkdir()
    session.run("track", config, name=f"{folder}/track", ranks=min(CORES, 2), threads=1)
    return sorted((session.work / folder).glob("*.h5"))


def _campaign(session: Session) -> Campaign:
    """The truth is the hydrology model plus the simulation's own water, which no model knows."""
    degree, days = (12, 20) if session.quick else (30, 60)
    static, model, saved = (session.work / name for name in ("static.gfc", "hydrology.nc", "level1b"))
    if not (session.work / "plain/track.nc").exists():
        water = world.without_ice(world.random_water(days + 4, 1, slow_cm=9, fast_cm=4, sea_cm=0))
        world.write_grid(model, str(np.datetime64(_START) - 2), water)
        sizes = {"input.max_degree": degree, "simulate.level1b.interval_s": 15, "simulate.level1b.signal": 0.6}
        simulated = {**_SIMULATED, **sizes, "simulate.save": saved}
        _track(session, "modelled", {**simulated, "simulate.days": 1})
        shutil.copy(saved / static.name, static)
        known = {"input.max_degree": degree, "background.static": static}
        _track(session, "modelled", {**simulated, **known, "simulate.days": days, "background.hydrology": [model]})
        _track(session, "plain", {**known, "input.level1b": [saved / "*1B_*"]})
        shutil.rmtree(saved)
    modelled, plain = (sorted((session.work / name).glob("*.h5")) for name in ("modelled", "plain"))
    hydrology = [world.stored(day, "apriori") - world.stored(plain[0], "apriori") for day in modelled]
    return Campaign(
        degree, static, model, modelled, plain, fields(modelled[0].with_name("track.nc"), "truth_") + hydrology
    )


def _mascons(session: Session, campaign: Campaign, settings: Settings) -> Array:
    """The Stokes coefficients of the mascons, under the paper's uniform weights with λ from the data."""
    config = {
        "input.normals": campaign.plain,
        "input.epoch_days": _EPOCH_DAYS,
        "input.max_degree": campaign.degree,
        "input.apriori": campaign.static,
        "input.baseline": False,
        "grid.resolution_deg": 8 if session.quick else 4,
        "constraint.weights": "uniform",
        "constraint.distance_km": 400,
        "output.grid": False,
        **settings,
    }
    result, folder = session.run("mascon", config, name="ten-day").output, session.work / "ten-day-fields"
    shutil.rmtree(folder, ignore_errors=True)
    program.tool("convert", result, "--max-degree", campaign.degree, "-o", folder)
    return np.array([world.read_icgem(path) for path in sorted(folder.glob("*.gfc"))])
