"""The worked chain of docs/chain.md, with the configs as that page prints them."""

import json
import re

import numpy as np
import xarray

from .. import ROOT, program
from ..session import CORES, Session

_INPUTS = [
    "grace/level2/CSR",
    "grace/aux/low_degree/TN-13_GEOC_CSR_RL06.3.txt",
    "grace/aux/low_degree/TN-14_C30_C20_SLR_GSFC.txt",
    "grace/aux/gia/GRAVIS-2B_COSTG_0200_GIA_ICE-6G_D_VM5a_0001.gz",
    "land/australia/catchments/forcing_105001.csv",
    "land/australia/catchments/q_obs.csv",
]


def chain(session: Session) -> None:
    """Level-2 files to mascons, and those into `assimilate` and `fingerprint`."""
    work = session.work
    for source in map(session.data, _INPUTS):
        (work / source.name).unlink(missing_ok=True)
        (work / source.name).symlink_to(source.resolve())
    configs = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/chain.md").read_text(), re.DOTALL)
    for name, text in zip(["mascons", "catchment"], configs, strict=True):
        (work / f"{name}.toml").write_text(text)

    mascons = session.run("mascon", work / "mascons.toml", name="mascons", ranks=min(CORES, 2)).output
    greenland = json.loads(program.tool("series", mascons, "--region", "greenland", "--json"))
    session.note("Greenland", greenland["trend_gt_per_year"], "Gt/yr")

    spreads = []
    for name, method in [("open_loop", "none"), ("catchment", "enks")]:
        result = session.run("assimilate", work / "catchment.toml", {"analysis.method": method}, name=name)
        with xarray.open_dataset(result.output) as file:
            spreads.append(float(file["tws_sigma"].sel(time=slice("2008", "2010")).mean()))
    session.check("spread of the catchment's storage, over the open loop's", spreads[1] / spreads[0], at_most=1)
    storage, flow = result["skill"]
    misfit = storage["analysis"]["rmse"] / storage["open_loop"]["rmse"]
    session.check("its misfit to the mascons, over the open loop's", misfit, at_most=1)
    session.note("KGE of its flow after the calibrated years", flow["analysis"]["kge"])

    program.tool("fingerprint", f"{mascons}#greenland", "-o", work / "fingerprint.nc", "--force")
    program.tool("report", work / "fingerprint.nc", "-o", work / "fingerprint.html", "--force")
    with xarray.open_dataset(work / "fingerprint.nc") as file:
        pattern = file["fingerprint_map"]
        near, far = (
            float(np.squeeze(pattern.sel(lat=lat, lon=lon, method="nearest"))) for lat, lon in [(62, 325), (-35, 200)]
        )
    session.check("fingerprint off Greenland, where the sea falls", near, at_most=0)
    session.check("fingerprint in the South Pacific", far, at_least=1)


PARTS = [chain]
