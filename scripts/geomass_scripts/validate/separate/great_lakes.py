"""The paper's region from 2014 to 2023, made with geomass alone from published files."""

from datetime import date
from pathlib import Path

import numpy as np

from ... import program
from ...session import CORES, Session
from .cells import read, rms

ICE_5G = "land/gia/GIA_n100_uplift_0km.txt.gz"
ICE_6G = "grace/aux/gia/ICE-6G_High_Res_Stokes_trend.txt.gz"
WITHHELD = 1


def make_storage(session: Session) -> Path:
    """CSR's fields with the rebound left in. The paper likens its DDK2 filter to a Gaussian of 340 km."""
    path, tables = session.work / "grace.nc", session.data("grace/aux/low_degree")
    program.tool(
        *["convert", session.data("grace/level2/CSR") / "GSM*", "--resolution-deg", 0.5, "-o", path, "--force"],
        *["--degree1", tables / "TN-13_GEOC_CSR_RL06.3.txt", "--low-degrees", tables / "TN-14_C30_C20_SLR_GSFC.txt"],
        *["--start", date(2014, 1, 1), "--end", date(2024, 1, 1), "--max-degree", 60, "--gaussian", 340],
    )
    return path


def make_stores(session: Session) -> Path:
    settings = {
        "forcing.files": [session.data("land/great-lakes/weather_2014_2023.nc")],
        "model.parameters": "global",
        "model.maps": [session.data("land/great-lakes/w3ra-maps/w3ra_0p5deg.csv")],
        "ensemble.members": 8 if session.quick else 32,
        "analysis.method": "none",
    }
    return session.run("assimilate", settings, name="open_loop").output


def make_settings(session: Session, iterations: int) -> dict[str, object]:
    return {
        "input.storage": [make_storage(session)],
        "input.stores": make_stores(session),
        "input.gnss": session.data("land/gnss/midas_great_lakes.csv"),
        "sampler.iterations": 600 if session.quick else iterations,
        "sampler.extendable": False,
    }


def judge_mixing(session: Session, name: str, result: Path, least_for_uplift: float = -np.inf) -> None:
    cells = np.isfinite(read(result, "uplift_rate"))
    for label, prefix in [("uplift rate", ""), ("groundwater trend", "groundwater_"), ("Q", "q_")]:
        share = 100 * np.mean(read(result, f"{prefix}r_hat")[cells] < 1.05)
        least = -np.inf if prefix else least_for_uplift
        session.target(f"{name}: R-hat of the {label} is under 1.05 in", share, "% of cells", at_least=least)


def great_lakes(session: Session) -> None:
    """700 cells with real GRACE, weather and GNSS, judged at the withheld sites after 2,000 iterations."""
    settings = make_settings(session, 2000)
    results = {}
    for name, prior, constraint in [
        ("ICE-5G", ICE_5G, "joint"),
        ("ICE-6G_D", ICE_6G, "joint"),
        ("none", ICE_5G, "none"),
    ]:
        own = {"input.rebound": session.data(prior), "sampler.constraint": constraint}
        summary = session.run("separate", settings | own, name=name, ranks=min(CORES, 8), threads=1)
        session.note(
            f"{name}: {summary['sizes']['cells']} cells x {summary['sizes']['epochs']} months", summary.seconds(), "s"
        )
        results[name] = summary.output

    withheld = read(results["ICE-5G"], "site_role") == WITHHELD
    measured = read(results["ICE-5G"], "site_rate")[withheld]
    at_sites = {
        label: read(results[name], f"site_{variable}")[withheld]
        for label, name, variable in [
            ("ICE-5G", "ICE-5G", "prior_uplift_rate"),
            ("ICE-6G_D", "ICE-6G_D", "prior_uplift_rate"),
            ("collocation alone, on ICE-5G", "ICE-5G", "gnss_uplift_rate"),
            ("none, on ICE-5G", "none", "uplift_rate"),
            ("joint, on ICE-5G", "ICE-5G", "uplift_rate"),
            ("joint, on ICE-6G_D", "ICE-6G_D", "uplift_rate"),
        ]
    }
    errors = {label: rms(rates - measured) for label, rates in at_sites.items()}
    for label, error in errors.items():
        session.note(f"rms error at {withheld.sum()} withheld sites: {label}", error, "mm/yr")
    session.note("rms sigma of those sites", rms(read(results["ICE-5G"], "site_rate_sigma")[withheld]), "mm/yr")
    session.check("error below ICE-5G's", 100 * (1 - errors["joint, on ICE-5G"] / errors["ICE-5G"]), "%", at_least=45)
    session.note("the two priors differ by", rms(at_sites["ICE-5G"] - at_sites["ICE-6G_D"]), "mm/yr")
    gap = rms(at_sites["joint, on ICE-5G"] - at_sites["joint, on ICE-6G_D"])
    session.check("the results on the two priors differ by", gap, "mm/yr", at_most=0.5)

    for name, result in results.items():
        session.note(f"{name}: non-linear rebound", float(np.nanmean(read(result, "rebound_nonlinear_rms"))), "mm")
        judge_mixing(session, name, result)


def great_lakes_mixing(session: Session) -> None:
    """The same on ICE-5G through the default 20,000 iterations, which the northern cells need."""
    settings = make_settings(session, 20_000) | {"input.rebound": session.data(ICE_5G)}
    summary = session.run("separate", settings, name="long", ranks=min(CORES, 8), threads=1)
    session.target("peak memory", summary.memory_gib, "GiB", at_most=2)
    judge_mixing(session, "ICE-5G", summary.output, least_for_uplift=95)
