"""Global mean sea level from the real gauges, beside the published reconstructions."""

from pathlib import Path

import numpy as np
import xarray as xr

from ... import install
from ...program import Settings
from ...session import Session
from ..mascon.runs import solve
from .files import Array, read_psmsl, slope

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
SPANS = [(1900, 2022), (1901, 1990), (1993, 2010), (2003, 2018), (1993, 2022)]
ALL_ICE = ["uniform", "greenland", "antarctica", "glaciers"]
# The columns of Frederikse's table whose sum is each source.
FREDERIKSE = {"greenland": [14], "antarctica": [17], "west_antarctica": [17], "glaciers": [11], "uniform": [8, 20]}
# The selection of a config that lacks the keys which `init` writes.
STRICT: dict[str, object] = {"selection.missing_in_model": "drop", "selection.long_record_years": 500}
TO_2010: dict[str, object] = {"input.last_year": 2010, "trends.spans": ["1993-2010"]}
LONG_YEARS = 60


def inputs(session: Session) -> dict[str, object]:
    data = session.data("sealevel")
    settings: dict[str, object] = {
        "input.gauges": data / "psmsl/rlr_annual.zip",
        "input.gia": [data / "gia/*.txt"],
        "input.ocean": [data / "ocean/zos/*.txt.gz"],
        "input.last_year": 2022,
        "selection.missing_in_model": "fill",
        "selection.long_record_years": LONG_YEARS,
        "trends.spans": [f"{first}-{last}" for first, last in SPANS],
    }
    return settings | ({"selection.min_years": 50, "selection.long_record_years": 120} if session.quick else {})


def solved(session: Session, name: str, settings: Settings) -> xr.Dataset:
    return xr.load_dataset(solve(session, name, settings, job="sealevel"))


def main_result(session: Session) -> xr.Dataset:
    return solved(session, "real", inputs(session))


def held_levels(result: xr.Dataset) -> dict[str, object]:
    """The settings that keep a result's noise levels. That of the rates is still averaged over."""
    levels = zip(result["noise_name"].values, result["noise_level"].values.tolist(), strict=True)
    return {f"noise.{name}": level for name, level in levels if name != "rate_mm_per_year"}


def trend(result: xr.Dataset, span: tuple[int, int]) -> tuple[float, float]:
    at = result.isel(span=spans_of(result).index(span))
    return float(at["trend"]), float(at["trend_sigma"])


def source_trend(result: xr.Dataset, source: str, span: tuple[int, int]) -> tuple[float, float]:
    at = result.isel(span=spans_of(result).index(span), source=list(result["source_name"].values).index(source))
    return float(at["source_trend"]), float(at["source_trend_sigma"])


def frederikse(session: Session, source: str, span: tuple[int, int]) -> float:
    """The trend of Frederikse et al. (2020), who give Antarctica whole."""
    table = np.genfromtxt(session.data("sealevel/gmsl/frederikse2020_global.csv"), delimiter=",", skip_header=1)
    return float(slope(table[:, 0], table[:, FREDERIKSE[source]].sum(axis=1), span))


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
        curve -= np.nanmean((curve - gmsl)[(years > 1990) & (years <= 2010)])
        axes.plot(years, curve, linewidth=1, label=name)
        session.note(f"rms from {name}", np.nanstd(curve - gmsl), "mm")
    axes.fill_between(years, gmsl - sigma, gmsl + sigma, color="black", alpha=0.15, linewidth=0)
    axes.plot(years, gmsl, color="black", linewidth=2, label="geomass sealevel, ±1σ")
    axes.set(xlabel="year", ylabel=f"global mean sea level above {years[-20]}-{years[-1]}, mm")
    axes.legend(frameon=False)
    figure.savefig(session.work / "sealevel.png", dpi=100)
    session.say("the plot is sealevel.png in the folder that --keep names")


def real(session: Session) -> None:
    """The PSMSL set with two rebound and eleven ocean models, as in the manual's worked example."""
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


def coverage(session: Session) -> None:
    """The share of the records of 60 years or more that the worked example uses."""
    result, path = main_result(session), session.data("sealevel/psmsl/rlr_annual.zip")
    years, used = result["year"].values, result["gauge_id"].values
    unflagged, every = (read_psmsl(path, years, LONG_YEARS, len(years), flags).ids for flags in ["N", "NY"])
    session.target(f"of the {len(unflagged)} that PSMSL does not flag", np.isin(unflagged, used).mean(), at_least=0.95)
    session.note(f"of all {len(every)}", np.isin(every, used).mean())
    session.note("gauges at which some model is filled in", int((result["gauge_filled_models"] > 0).sum()))


def sources(session: Session) -> None:
    """Each source's trend from the gauges alone, against Frederikse's, for three spans and two lists of sources."""
    main = main_result(session)
    runs = {
        "three sources": main,
        "strict selection": solved(session, "strict", inputs(session) | STRICT),
        "all ice": solved(session, "all-ice", inputs(session) | held_levels(main) | {"model.sources": ALL_ICE}),
    }
    for name, result in runs.items():
        names = list(result["source_name"].values)
        # With fewer sources, the uniform rise holds the other ice too.
        for source in names if names == ALL_ICE else names[1:]:
            for span in SPANS[1:4]:
                (rate, sigma), theirs = source_trend(result, source, span), frederikse(session, source, span)
                about = f"{name}, {source}, {span[0]}-{span[1]} ({rate:.2f} ± {sigma:.2f}; theirs {theirs:.2f})"
                session.target(f"{about}: miss in sigmas", abs(rate - theirs) / sigma, at_most=2)
    # Errors that were merely the prior's would pass those checks, and say nothing.
    level = float(main["noise_level"][0])
    ratio = source_trend(main, "greenland", (1993, 2010))[1] / np.sqrt(1 + level**2 * (2001 - 1900))
    session.target("Greenland's error for 1993-2010 over that of the prior", ratio, at_most=0.5)


def end_year(session: Session) -> None:
    """The trend of 1993-2010 from runs that end in 2010 and in 2022, each with its own noise levels."""
    for name, stem, selection in [("worked example", "real", {}), ("strict selection", "strict", STRICT)]:
        longer = solved(session, stem, inputs(session) | selection)
        shorter = solved(session, f"{stem}-2010", inputs(session) | selection | TO_2010)
        (early, early_sigma), (late, late_sigma) = trend(shorter, (1993, 2010)), trend(longer, (1993, 2010))
        session.say(f"{name}: {early:.2f} ± {early_sigma:.2f} to 2010, {late:.2f} ± {late_sigma:.2f} to 2022")
        combined = np.hypot(early_sigma, late_sigma)
        session.target("difference over the two errors combined", abs(late - early) / combined, at_most=1)


def end_year_nested(session: Session) -> None:
    """A harder test: with the same noise levels, the variance of the difference is the difference of the variances."""
    longer = solved(session, "strict", inputs(session) | STRICT)
    shorter = solved(session, "strict-held", inputs(session) | STRICT | TO_2010 | held_levels(longer))
    (early, early_sigma), (late, late_sigma) = trend(shorter, (1993, 2010)), trend(longer, (1993, 2010))
    nested = np.sqrt(early_sigma**2 - late_sigma**2)
    session.say(f"{early:.2f} ± {early_sigma:.2f} to 2010, {late:.2f} ± {late_sigma:.2f} to 2022")
    session.target(f"difference over its own error, {nested:.2f}", abs(late - early) / nested, at_most=2)


def sensitivity(session: Session) -> None:
    """The plain model to 2010, with one setting changed at a time and the other noise levels held."""
    spans = ["1901-1990", "1993-2010"]
    defaults = inputs(session) | STRICT | {"model.errors": "plain", "input.last_year": 2010, "trends.spans": spans}
    main = solved(session, "plain", defaults)
    levels = zip(main["noise_name"].values, main["noise_level"].values.tolist(), strict=True)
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
