"""The paper's region from 2014 to 2023, made with geomass alone from published files."""

from datetime import date
from pathlib import Path

import numpy as np

from ...session import Session
from . import lakes, real
from .cells import Array, read, rms

# Gauges give a lake's mean level to a centimetre or so, which is this share of its changes.
LEVEL_SIGMA = 0.03


def make_stores(session: Session) -> Path:
    settings = {
        "forcing.files": [session.data("land/great-lakes/weather_2014_2023.nc")],
        "model.parameters": "global",
        "model.maps": [session.data("land/great-lakes/w3ra-maps/w3ra_0p5deg.csv")],
        "ensemble.members": 8 if session.quick else 32,
        "analysis.method": "none",
    }
    return session.run("assimilate", settings, name="open_loop").output


def make_settings(session: Session) -> dict[str, object]:
    return {
        # The paper likens its DDK2 filter to a Gaussian of 340 km.
        "input.storage": [real.make_storage(session, "grace", range(2014, 2024), 340, 0.5)],
        "input.stores": make_stores(session),
        "input.gnss": session.data("land/gnss/midas_great_lakes.csv"),
    }


def without_lakes(session: Session) -> dict[str, object]:
    """The recommended keys, over the years for which we have the lakes' levels."""
    return make_settings(session) | real.recommended(session) | {"input.end": date(2020, 1, 1)}


def lake_store(session: Session) -> dict[str, object]:
    return {
        "stores.lakes.file": session.data(lakes.LEVELS),
        "stores.lakes.outline": lakes.write_outlines(session.work / "lakes.geojson"),
        "stores.lakes.relative_sigma": LEVEL_SIGMA,
    }


def great_lakes(session: Session) -> None:
    """700 cells with real GRACE, weather and GNSS and the default keys, judged at the withheld sites."""
    settings = make_settings(session)
    results = {}
    for name, prior, constraint in [
        ("ICE-5G", real.ICE_5G, "joint"),
        ("ICE-6G_D", real.ICE_6G, "joint"),
        ("none", real.ICE_5G, "none"),
    ]:
        own = {"input.rebound": session.data(prior), "sampler.constraint": constraint}
        summary = real.run(session, name, settings | own, 1000, chains=2)
        session.note(
            f"{name}: {summary['sizes']['cells']} cells x {summary['sizes']['epochs']} months", summary.seconds(), "s"
        )
        results[name] = summary.output

    withheld = read(results["ICE-5G"], "site_role") == real.WITHHELD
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


def volume_km3(result: Path, heights_mm: Array) -> Array:
    """The water of the whole grid in each epoch, less its mean."""
    rows = np.diff(np.sin(np.radians(read(result, "lat_bounds"))))
    areas_km2 = 6371.0**2 * rows * np.diff(np.radians(read(result, "lon_bounds"))).T
    volume = 1e-6 * np.nansum(heights_mm * areas_km2, axis=(1, 2))
    return np.asarray(volume - volume.mean())


def share_of(measured: Array, found: Array) -> float:
    """The slope of the one on the other, in per cent."""
    return float(100 * (found @ measured) / (measured @ measured))


def great_lakes_levels(session: Session) -> None:
    """How much of the lakes' measured water comes back in the other stores when they are left out, and when not."""
    settings = without_lakes(session)
    for name, more in [("lakes left out", {}), ("lakes as a store", lake_store(session))]:
        summary = real.run(session, name.replace(" ", "-"), settings | more, 1500, chains=1)
        result = summary.output
        measured = lakes.volume_km3(session, read(result, "time"))
        # The prior's sum holds the measured lakes, if they are a store.
        of_lakes = volume_km3(result, read(result, "lakes")) - measured if more else 0.0
        found = {
            "the land's stores": volume_km3(result, read(result, "tws") - read(result, "prior_tws")) - of_lakes,
            "groundwater alone": volume_km3(result, read(result, "groundwater") - read(result, "prior_groundwater")),
        }
        for where, added in found.items():
            share, correlation = share_of(measured, added), np.corrcoef(added, measured)[0, 1]
            session.note(
                f"{name}: found in {where}, at a correlation of {correlation:.2f}", share, "% of the lakes' water"
            )
        session.note(
            f"{name}: mean trend of the groundwater", float(np.nanmean(read(result, "groundwater_rate"))), "mm/yr"
        )
        real.describe(session, summary)
    as_store = volume_km3(result, read(result, "lakes"))
    session.note("found in the store of the lakes", share_of(measured, as_store), "%")
    session.note("the lakes' measured trend", float(real.trends(result, measured)), "km³/yr")


def great_lakes_few_sites(session: Session) -> None:
    """Nine sites in ten withheld: the joint result against collocation alone, with the lakes as a store."""
    real.few_sites(session, without_lakes(session) | lake_store(session))


def great_lakes_mixing(session: Session) -> None:
    """The lakes as a store, within the default 20,000 iterations: the fit to GRACE, and the mixing."""
    summary = real.run_until_mixed(session, "long", without_lakes(session) | lake_store(session))
    real.describe(session, summary)
    session.target("peak memory", summary.memory_gib, "GiB", at_most=2)
    real.judge_mixing(session, "Great Lakes", summary.output, least=99)
