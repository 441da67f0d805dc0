"""The error budget on real Level-2 fields: its size, and two tests that it owes nothing to."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ... import program
from ...mascon.configs import learnt, level2
from ...mascon.result import Array, Mask, fit
from ...mascon.water_map import LAT, LON, STEP_DEG
from ...program import Settings
from ...session import Session
from .evidence import BASIN_CELLS, size_classes
from .outlines import river_basins
from .runs import solve

_CARON_2018 = "grace/aux/gia/GIA.Caron_et_al_2018.txt.gz"
_CARON_2019 = "evidence/gia/GIA.Caron_Ivins_2019.txt.gz"
_ICE_6G_C = "evidence/gia/GIA.ICE-6G_C.txt.gz"
# The region, the form of its JSON keys, its unit, and the range of the errors that the centres and IMBIE publish.
_PUBLISHED = [
    ("greenland", "trend_{}gt_per_year", "Gt/yr", 5, 25),
    ("antarctica", "trend_{}gt_per_year", "Gt/yr", 10, 50),
    ("ocean", "trend_sea_level_equivalent_{}mm_per_year", "mm/yr", 0.1, 0.35),
]


def with_budget(session: Session) -> Path:
    """All CSR months, with every other rebound model and table in the budget."""
    return solve(session, "csr-budget", {**learnt(session, "CSR"), **_alternatives(session)})


def budget(session: Session) -> None:
    """All CSR months: total trend errors with one rebound model and one table of each kind, and with all there are."""
    _note_budget(session, "one of each", solve(session, "csr", learnt(session, "CSR")))
    _note_budget(session, "all", with_budget(session))


def alaska(session: Session) -> None:
    """The manual's worked example, beside GlaMBIE's rate. Its figures go to the folder of --keep."""
    result = with_budget(session)
    found = json.loads(program.tool("series", result, "--region=alaska", "--json"))
    session.note("trend", found["trend_gt_per_year"], "Gt/yr")
    for name, sigma in {"total": found["trend_total_sigma_gt_per_year"], **found["trend_budget_gt_per_year"]}.items():
        session.note(f"its error, {name}", sigma, "Gt/yr")
    session.note("its error from the residuals", found["trend_residual_sigma_gt_per_year"], "Gt/yr")
    years = pd.read_csv(session.data("evidence/glambie/1_alaska.csv")).query("start_dates >= 2002")
    mass = np.cumsum([0, *years.combined_gt])
    session.note(f"GlaMBIE, 2002 to {years.end_dates.max():.0f}", np.polyfit(range(len(mass)), mass, 1)[0], "Gt/yr")
    page = session.work / "alaska.html"
    program.tool("report", result, "--region=alaska", "-o", page, "--figures", session.work / "alaska", "--force")


def draws_against_whole_solves(session: Session) -> None:
    """Four draws of the CSR series at the default tolerance, against the same four at a tenth of it."""
    config = {**learnt(session, "CSR"), "uncertainty.samples": 4, "output.grid": False}
    config["prior.file"] = solve(session, "csr", learnt(session, "CSR"))
    regions = ["greenland", "antarctica", "ocean", "alaska", "caspian_sea", _write_basins(session)]

    def sigmas(name: str, tolerance: float) -> pd.Series:
        result = solve(session, name, {**config, "solver.tolerance": tolerance})
        table = pd.read_csv(io.StringIO(program.tool("series", result, *(f"--region={region}" for region in regions))))
        return (table.water_sigma_mm**2).groupby(table.region, sort=False).mean() ** 0.5

    excess = 100 * (sigmas("csr-rough", 1e-3) / sigmas("csr-whole", 1e-4) - 1)
    for region in regions[:-1]:
        session.note(f"{region}: monthly errors are larger by", excess[region], "%")
    session.note("river basins, median", excess.iloc[len(regions) - 1 :].median(), "%")
    session.note("river basins, most", excess.iloc[len(regions) - 1 :].max(), "%")


def budget_of_the_constraint(session: Session) -> None:
    """The same under the paper's constraint, with all models and tables."""
    config = {**level2(session, "CSR"), **_alternatives(session), "uncertainty.samples": 4}
    _note_budget(session, "all", solve(session, "csr-constraint-budget", config))


def other_rebound_model(session: Session) -> None:
    """River basins' trends under Caron's 2018 model against those under ICE-6G_D, whose budget knows nothing of it."""
    config, outlines = learnt(session, "CSR"), _write_basins(session)
    caron = solve(session, "csr-caron", {**config, "input.gia": session.data(_CARON_2018), "uncertainty.samples": 0})
    theirs = np.array([basin["trend_mm_per_year"] for basin in _summaries(caron, outlines)])
    budgets = {
        "ICE-6G_D alone": ("csr", {}),
        "with ICE-6G_C": ("csr-6gc", {"uncertainty.gia": [session.data(_ICE_6G_C)]}),
    }
    for words, (name, settings) in budgets.items():
        basins = _summaries(solve(session, name, {**config, **settings}), outlines)
        keys = ["trend_mm_per_year", "trend_total_sigma_mm_per_year", "trend_sigma_mm_per_year"]
        ours, total, own = np.array([[basin[key] for key in keys] for basin in basins]).T
        changes = np.abs(theirs - ours)
        within = 100 * float(np.mean(changes < 2 * total))
        session.target(f"{words}: of {len(basins)} basins, within two total sigmas", within, "%", at_least=90)
        session.note(f"{words}: within one total sigma", 100 * float(np.mean(changes < total)), "%")
        session.note(f"{words}: within two of the solution's own", 100 * float(np.mean(changes < 2 * own)), "%")


def three_cornered_hat(session: Session) -> None:
    """ITSG's fields: monthly errors of river basins against the hat of our solution and JPL's and CSR's mascons."""
    result = solve(session, "itsg", learnt(session, "ITSG"))
    table = pd.read_csv(io.StringIO(program.tool("series", result, "--region", _write_basins(session))))
    table = table.assign(month=table.date.str[:7]).drop_duplicates(["region", "month"], keep=False)
    jpl, csr = (pd.read_csv(session.data(f"evidence/basins/{centre}.csv"), index_col=0) for centre in ("jpl", "csr"))
    months = sorted(set(table.month) & set(jpl.index) & set(csr.index))

    def column(name: str) -> Array:
        return np.asarray(table.pivot(index="month", columns="region", values=name).loc[months, jpl.columns])

    years, ours = column("decimal_year")[:, 0], column("water_mm")
    differences = [ours - np.asarray(centre.loc[months, jpl.columns]) for centre in (jpl, csr)]
    classes = size_classes([river_basins(session.data(BASIN_CELLS))[name] for name in jpl])
    stated = np.sqrt(np.mean(column("water_sigma_mm") ** 2, axis=0))
    versions = {
        "anomalies": [each - each.mean(axis=0) for each in differences],
        "without trend and seasons": [fit(years, each).residuals for each in differences],
    }
    for words, (from_jpl, from_csr) in versions.items():
        # What our differences from the two have in common is our own error.
        hat = np.sqrt(np.maximum(np.mean(from_jpl * from_csr, axis=0), 0))
        for size, chosen in classes.items():
            ours_mm, hat_mm = float(np.median(stated[chosen])), float(np.median(hat[chosen]))
            name = f"{chosen.sum()} {size} basins, {words}: median sigma {ours_mm:.1f} mm over the hat's {hat_mm:.1f}"
            session.target(name, ours_mm / hat_mm, at_least=1 / 1.5, at_most=1.5)


def _alternatives(session: Session) -> Settings:
    tables = "grace/aux/low_degree"
    return {
        "uncertainty.gia": [session.data(model) for model in (_CARON_2018, _CARON_2019, _ICE_6G_C)],
        "uncertainty.degree1": [
            session.data(f"{tables}/TN-13_GEOC_{name}.txt") for name in ("GFZ_RL06_3", "JPL_RL06.3")
        ],
        "uncertainty.low_degrees": [session.data(f"{tables}/TN-11_C20_SLR.txt")],
    }


def _note_budget(session: Session, words: str, result: Path) -> None:
    found = _summaries(result, *(region for region, *_ in _PUBLISHED))
    for summary, (region, key, unit, least, most) in zip(found, _PUBLISHED, strict=True):
        parts = ", ".join(f"{name} {value:.3g}" for name, value in summary[key.format("budget_")].items())
        name = f"{words}: {region}, {summary[key.format('')]:.4g}; {parts}; total"
        session.target(name, summary[key.format("total_sigma_")], unit, at_least=least, at_most=most)


def _summaries(result: Path, *regions: str | Path) -> list[dict[str, Any]]:
    flags = [f"--region={region}" for region in regions]
    return [json.loads(line) for line in program.tool("series", result, *flags, "--json").splitlines()]


def _write_basins(session: Session) -> Path:
    """The river basins as outlines, each a box for every run of cells in a row."""
    names = pd.read_csv(session.data("evidence/basins/jpl.csv"), index_col=0, nrows=1).columns
    basins = river_basins(session.data(BASIN_CELLS))
    features = [{"type": "Feature", "properties": {"name": name}, "geometry": _boxes(basins[name])} for name in names]
    path = session.work / "basins.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def _boxes(cells: Mask) -> dict[str, Any]:
    steps = np.diff(np.pad(cells.astype(int), [(0, 0), (1, 1)]), axis=1)
    boxes = []
    for (row, first), (_, end) in zip(np.argwhere(steps == 1), np.argwhere(steps == -1), strict=True):
        south, west = float(LAT[row]) - STEP_DEG / 2, float(LON[first]) - STEP_DEG / 2
        north, east = south + STEP_DEG, west + STEP_DEG * float(end - first)
        boxes.append([[[west, south], [east, south], [east, north], [west, north], [west, south]]])
    return {"type": "MultiPolygon", "coordinates": boxes}
