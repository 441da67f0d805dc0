"""Global mean sea level from the real gauges, beside the published reconstructions."""

from pathlib import Path

import numpy as np
import xarray as xr

from ... import install
from ...session import Session
from .files import Array

TARGETS = {(1901, 1990): (1.1, 1.6), (1993, 2010): (2.4, 3.4)}
# The file and its column of heights.
PUBLISHED = {
    "Hay et al. 2015": ("hay2015_ks.csv", 1),
    "Dangendorf et al. 2019": ("dangendorf2019.csv", 1),
    "Frederikse et al. 2020": ("frederikse2020_global.csv", 2),
    "Church and White 2011": ("CSIRO_Recons_gmsl_yr_2011.csv", 1),
}
NOISE_CHANGES: list[dict[str, object]] = [
    {"rate_mm_per_year": 0.05},
    {"rate_mm_per_year": 0.3},
    {"height_mm": 2.0},
    {"height_km": 500.0},
    {"correlation_km": 500.0},
    {"land_motion_mm_per_year": 0.0},
    {"initial_rate_mm_per_year": 5.0},
]
OTHER_CHANGES: dict[str, dict[str, object]] = {
    "no ocean model": {"input.ocean": []},
    "ocean models year by year": {"model.ocean": "annual"},
    "no screening": {"screening.rounds": 0},
    "five sources": {"model.sources": ["uniform", "greenland", "west_antarctica", "east_antarctica", "alaska"]},
    "data to 2022": {"input.last_year": 2022},
}


def inputs(session: Session) -> dict[str, object]:
    data = session.data("sealevel")
    settings: dict[str, object] = {
        "input.gauges": data / "psmsl/rlr_annual.zip",
        "input.gia": [data / "gia/*.txt"],
        "input.ocean": [data / "ocean/zos/*.txt.gz"],
    }
    return settings | ({"selection.min_years": 50} if session.quick else {})


def main_result(session: Session) -> xr.Dataset:
    path = session.result or session.work / "real.nc"
    if not session.result and not path.exists():
        summary = session.run("sealevel", inputs(session), name="real")
        session.note("time", summary.seconds(), "s")
        session.note("memory", summary.memory_gib, "GiB")
    return xr.load_dataset(path)


def spans_of(result: xr.Dataset) -> list[tuple[int, int]]:
    return list(zip(result["span_first_year"].values.tolist(), result["span_last_year"].values.tolist(), strict=True))


def published_curve(path: Path, column: int, years: Array) -> Array:
    times, heights = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, column), unpack=True)
    return np.array([heights[np.floor(times) == year].mean() if year in np.floor(times) else np.nan for year in years])


def plot(session: Session, result: xr.Dataset) -> None:
    install.python_packages(matplotlib="matplotlib")
    from matplotlib.figure import Figure

    years, gmsl, sigma = (result[name].values for name in ["year", "gmsl", "gmsl_sigma"])
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    for name, (file, column) in PUBLISHED.items():
        curve = published_curve(session.data(f"sealevel/gmsl/{file}"), column, years)
        curve -= np.nanmean(curve[-20:])
        axes.plot(years, curve, linewidth=1, label=name)
        session.note(f"rms from {name}", np.nanstd(curve - gmsl), "mm")
    axes.fill_between(years, gmsl - sigma, gmsl + sigma, color="black", alpha=0.15, linewidth=0)
    axes.plot(years, gmsl, color="black", linewidth=2, label="geomass sealevel, ±1σ")
    axes.set(xlabel="year", ylabel=f"global mean sea level above {years[-20]}-{years[-1]}, mm")
    axes.legend(frameon=False)
    figure.savefig(session.work / "sealevel.png", dpi=100)
    session.say("the plot is sealevel.png in the folder that --keep names")


def real(session: Session) -> None:
    """The PSMSL set with two rebound and eleven ocean models, at the default settings."""
    result = main_result(session)
    session.note("gauges", result.sizes["gauge"])
    for index, (first, last) in enumerate(spans_of(result)):
        low, high = TARGETS.get((first, last), (-np.inf, np.inf))
        session.target(f"trend {first}-{last}", float(result["trend"][index]), "mm/yr", at_least=low, at_most=high)
        trends = result["model_trend"].values[..., index]
        session.say(f"± {float(result['trend_sigma'][index]):.2f}; by pair {trends.min():.2f} to {trends.max():.2f}")
    session.note("acceleration", float(result["acceleration"][0]), "mm/yr²")
    session.note("its sigma", float(result["acceleration_sigma"][0]), "mm/yr²")
    for name, level in zip(result["noise_name"].values, result["noise_level"].values, strict=True):
        session.note(f"noise.{name}", level)
    plot(session, result)


def sensitivity(session: Session) -> None:
    """The real trends with one setting changed at a time, and the other noise levels held at their estimates."""
    main = main_result(session)
    levels = zip(main["noise_name"].values, main["noise_level"].values.tolist(), strict=True)
    spans = [f"{first}-{last}" for first, last in spans_of(main)]
    # The spans are named, so that a run over other years fills the same columns.
    defaults = inputs(session) | {"trends.spans": spans}
    settings = defaults | {f"noise.{name}": level for name, level in levels}

    def row(name: object, result: xr.Dataset, prefix: str = "") -> None:
        pairs = zip(result[f"{prefix}trend"].values, result[f"{prefix}trend_sigma"].values, strict=True)
        cells = " | ".join(f"{trend:.2f} ± {sigma:.2f}" for trend, sigma in pairs)
        session.say(f"| {name} | {cells} |")

    session.say(f"| | {' | '.join(spans)} |")
    row("defaults", main)
    more = {"runs.noise": NOISE_CHANGES, "runs.leave_out_sectors": 4}
    runs = xr.load_dataset(session.run("sealevel", settings, more, name="sensitivity").output)
    for run, name in enumerate(runs["run_name"].values):
        row(name, runs.isel(run=run), "run_")
    grids: dict[str, object] = {"input.gia": [session.data("sealevel/gia") / "*.nc"]}
    for name, change in {**OTHER_CHANGES, "rebound from the grids": grids}.items():
        row(name, xr.load_dataset(session.run("sealevel", settings, change, name="changed").output))
    longer = session.run("sealevel", defaults, OTHER_CHANGES["data to 2022"], name="changed")
    row("data to 2022, with the noise levels estimated again", xr.load_dataset(longer.output))
