"""Two Australian catchments, with series that the runs never see."""

import glob
from datetime import date
from pathlib import Path
from typing import Any

from ...mascon.configs import EARLY_YEARS, level2
from ...program import Summary
from ...session import Session

MUTTAMA_KM2 = 1072


def listed(path: Path) -> list[str]:
    return [glob.escape(str(path))]


def show_skill(session: Session, summary: Summary) -> dict[str, Any]:
    """Prints every score before and after, and returns the series by name."""
    session.say(f"{'open loop -> analysis':36}{'samples':>8}{'correlation':>18}{'of anomalies':>18}{'RMSE':>18}")
    for series in summary["skill"]:
        role = "assimilated" if series["assimilated"] else "withheld"
        # Soil moisture is scored in its own units, which are not the model's.
        scores = ["correlation", "anomaly_correlation"] + ["rmse"] * (series["variable"] != "wetness")
        changes = "".join(f"{series['open_loop'][name]:9.3f} ->{series['analysis'][name]:6.3f}" for name in scores)
        session.say(f"{series['name']:24}{role:12}{series['count']:8}{changes}")
    for source, innovations in summary["innovations"].items():
        session.note(f"{source}: innovations over their expected size", innovations["ratio"])
    session.note("water added by the updates", sum(summary["water_added_mm"].values()), "mm")
    return {series["name"]: series for series in summary["skill"]}


def muttama(session: Session) -> None:
    """Muttama Creek with the storage of the Murray basin, 2003 to 2010."""
    folder = session.data("land/australia")
    record = folder / "hrs-catchments/410044.csv"
    settings = {
        "forcing": {"files": listed(record), "latitude": -34.7, "start": date(2003, 1, 1), "end": date(2011, 1, 1)},
        "observations.storage.files": listed(folder / "murray_storage_mm.csv"),
        "withheld": [
            {"name": "OzNet", "file": folder / "oznet/m3_daily.csv", "variable": "wetness"},
            {
                "name": "streamflow",
                "file": record,
                "column": "Flow_ML",
                "variable": "streamflow",
                "scale": 1 / MUTTAMA_KM2,
            },
        ],
    }
    storage = show_skill(session, session.run("assimilate", settings, name="muttama"))["storage"]
    session.note("correlation with GRACE, open loop", storage["open_loop"]["correlation"])
    session.check("correlation with GRACE, analysis", storage["analysis"]["correlation"], at_least=0.87)


def catchment(session: Session) -> None:
    """Catchment 105001 with AMSR-E and our own mascons from CSR's fields (or from --result), 2005 to 2010."""
    folder = session.data("land/australia/catchments")
    mascons = session.result or session.run("mascon", level2(session, "CSR"), EARLY_YEARS, name="mascons").output
    series = [
        ("ASCAT", "sm_ascat.csv", "wetness"),
        ("streamflow", "q_obs.csv", "streamflow"),
        ("CMRSET evaporation", "cmrset_obs.csv", "evaporation"),
    ]
    settings = {
        "forcing": {
            "files": listed(folder / "forcing_105001.csv"),
            "latitude": -15.42,
            "longitude": 143.77,
            "fill": "interpolate",
            "variables": {"shortwave": {"name": "solar_mj_m2", "units": "MJ m-2"}},
        },
        "observations.soil_moisture": {"files": listed(folder / "sm_amsre_obs.csv"), "variable": "105001", "sigma": 5},
        "observations.storage.files": listed(mascons.resolve()),
        "withheld": [
            {"name": name, "file": folder / file, "column": "105001", "variable": variable}
            for name, file, variable in series
        ],
    }
    storage = show_skill(session, session.run("assimilate", settings, name="catchment"))["storage"]
    before = storage["open_loop"]["correlation"]
    session.check("correlation with our mascons", storage["analysis"]["correlation"], at_least=before)
