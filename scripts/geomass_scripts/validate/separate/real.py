"""What the runs on real regions share: their storage and loads, and the scores of mixing and of withheld sites."""

from datetime import date
from pathlib import Path

import netCDF4
import numpy as np

from ... import program
from ...mascon import configs
from ...program import Settings, Summary
from ...session import CORES, Session
from ..mascon.runs import solve
from .cells import Array, read, rms

ICE_5G = "land/gia/GIA_n100_uplift_0km.txt.gz"
ICE_6G = "grace/aux/gia/ICE-6G_High_Res_Stokes_trend.txt.gz"
OLDER_MIDAS = "land/gnss/midas.IGS08.txt.gz"
POSITIONS = "samples/gnss/DataHoldings.txt.gz"
WITHHELD = 1
# With so few sites, the verdict depends on which are drawn.
SEEDS = range(1, 4)


def make_storage(session: Session, name: str, years: range, radius_km: float, step_deg: float) -> Path:
    """CSR's fields to degree 60 with the rebound left in."""
    path, tables = session.work / f"{name}.nc", session.data("grace/aux/low_degree")
    program.tool(
        *["convert", session.data("grace/level2/CSR") / "GSM*", "--resolution-deg", step_deg, "-o", path, "--force"],
        *["--degree1", tables / "TN-13_GEOC_CSR_RL06.3.txt", "--low-degrees", tables / "TN-14_C30_C20_SLR_GSFC.txt"],
        *["--start", date(years.start, 1, 1), "--end", date(years.stop, 1, 1)],
        *["--max-degree", 60, "--gaussian", radius_km],
    )
    return path


def recommended(session: Session) -> dict[str, object]:
    """The keys that `init` writes, with ICE-6G_D, and with our mascons of CSR's series, or --result, as the loads."""
    return {
        "input.rebound": session.data(ICE_6G),
        "input.gnss_loads": session.result or solve(session, "csr", configs.learnt(session, "CSR")),
        "gnss.frame_sigma": 1,
        "rebound.sigma_from": "gnss",
        "model.innovation_scale": 0.1,
    }


def write_stores(path: Path, days: Array, lats: Array, lons: Array, **stores: Array) -> Path:
    """Each store is in mm by month, latitude and longitude. The days count from 2002."""
    axes = {"time": ("days since 2002-01-01", days), "lat": ("degrees_north", lats), "lon": ("degrees_east", lons)}
    with netCDF4.Dataset(path, "w") as file:
        for axis, (units, centres) in axes.items():
            file.createDimension(axis, len(centres))
            file.createVariable(axis, "f8", axis)[:] = centres
            file[axis].units = units
        for name, values in stores.items():
            file.createVariable(name, "f8", tuple(axes))[:] = values
            file[name].units = "mm"
    return path


def month_middles(years: range) -> Array:
    firsts = np.arange(f"{years.start}-01", f"{years.stop}-01", dtype="datetime64[M]").astype("datetime64[D]")
    return np.asarray((firsts - np.datetime64("2002-01-01")).astype(float) + 14)


def run(session: Session, name: str, settings: Settings, iterations: int, chains: int = 4) -> Summary:
    length = {"sampler.iterations": 600 if session.quick else iterations, "sampler.chains": chains}
    config = {**settings, **length, "sampler.extendable": False}
    return session.run("separate", config, name=name, ranks=min(CORES, 8), threads=1)


def run_until_mixed(session: Session, name: str, settings: Settings) -> Summary:
    """Stops after 5,000 or 10,000 iterations if 99 % of the cells have mixed, and else at the default 20,000."""
    until = {"until_mixed": not session.quick, "target_share": 0.99, "target_ess": 0, "max_iterations": 20_000}
    summary = run(session, name, {**settings, **{f"sampler.{key}": value for key, value in until.items()}}, 5000)
    session.note("iterations", summary["iterations"])
    return summary


def trends(result: Path, series: Array) -> Array:
    """In mm/yr, beside an annual cycle, along the first axis."""
    years = read(result, "time") / 365.25
    design = np.column_stack([years - years.mean(), years**0, np.cos(2 * np.pi * years), np.sin(2 * np.pi * years)])
    return np.tensordot(np.linalg.pinv(design)[0], series, 1)


def judge_mixing(session: Session, name: str, result: Path, least: float = -np.inf) -> None:
    """`least` is the percentage of cells in which the trends of uplift and groundwater must have mixed."""
    cells = np.isfinite(read(result, "uplift_rate"))
    for label, prefix in [("uplift rate", ""), ("groundwater trend", "groundwater_"), ("Q", "q_")]:
        share = 100 * np.mean(read(result, f"{prefix}r_hat")[cells] < 1.05)
        limit = -np.inf if label == "Q" else least
        session.target(f"{name}: R-hat of the {label} is under 1.05 in", share, "% of cells", at_least=limit)


def describe(session: Session, summary: Summary) -> None:
    """The sizes of a run, its fit to GRACE, its corrections of GNSS and its errors at the withheld sites."""
    sizes, fit, withheld = summary["sizes"], summary["fit"], summary["withheld"]
    session.note(
        f"{sizes['cells']} cells x {sizes['epochs']} months x {sizes['factors']} factors", summary.seconds(), "s"
    )
    session.note("mean rms difference from GRACE: the models", fit["prior_rmsd"], "mm")
    session.note("mean rms difference from GRACE: the result", fit["rmsd"], "mm")
    session.note("which is lower by (the paper has 63 %)", 100 * (1 - fit["rmsd"] / fit["prior_rmsd"]), "%")
    elastic = read(summary.output, "site_elastic_rate")
    session.note(
        f"elastic uplift of the sites, from {elastic.min():.2f} to {elastic.max():.2f}; mean", elastic.mean(), "mm/yr"
    )
    session.note(f"offset of the frame, ± {summary['frame']['offset_sigma']:.2f}", summary["frame"]["offset"], "mm/yr")
    for label, key in [("the prior", "prior_rms"), ("collocation alone", "collocation_rms"), ("joint", "rms")]:
        session.note(f"rms error at {withheld['sites']} withheld sites: {label}", withheld[key], "mm/yr")
    for store, negative in summary["negative"].items():
        session.note(f"{store} is negative in", 100 * negative["share"], "% of its values")


def few_sites(session: Session, settings: Settings) -> None:
    """Withholds nine sites in ten, several times over. Nothing is demanded: GRACE may help or harm."""
    scores = []
    for seed in SEEDS[:1] if session.quick else SEEDS:
        # Sites beside the grid are never withheld, so none is let in.
        few = {**settings, "gnss.reach_km": 0, "gnss.withheld": 0.9, "gnss.seed": seed, "sampler.burn_in": 200}
        wide = run(session, session.part, few | {"rebound.sigma_from": "settings"}, 600, chains=1)["withheld"]
        summary = run(session, session.part, few, 600, chains=1)
        found, used = summary["withheld"], np.sum(read(summary.output, "site_role") == 0)
        scores.append([found["prior_rms"], found["collocation_rms"], found["rms"], wide["rms"]])
        session.say(f"seed {seed}: {used} sites used, {found['sites']} withheld: {np.round(scores[-1], 3)}")
    errors, labels = (
        np.array(scores),
        ["the prior", "collocation alone", "joint", "joint, with the default prior sigma"],
    )
    for label, column in zip(labels, errors.T, strict=True):
        session.note(f"rms error at the withheld sites: {label}", rms(column), "mm/yr")
    wins = float(np.sum(errors[:, 2] < errors[:, 1]))
    session.note(f"of {len(errors)} draws of the sites, joint beats collocation in", wins)
