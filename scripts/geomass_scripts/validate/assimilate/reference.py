"""The model against the daily output of PyGLDA's W3RA step."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ...session import Session

STORES = ["snow", "surface_water", "top_soil", "shallow_soil", "deep_soil", "groundwater"]
MAPPED = ["Fhru", "Sgref", "K_gw", "K_rout", "FdrainFC"]


@dataclass
class ReferenceRun:
    cell: str
    set_name: str
    forcing: pd.DataFrame
    # By name, for trees and grass.
    parameters: pd.DataFrame
    expected: pd.DataFrame


def reference_runs(session: Session) -> Iterator[ReferenceRun]:
    folder = session.data("land/w3-reference")
    forcing = pd.read_csv(folder / "forcing.csv")
    for (cell, set_name), rows in pd.read_csv(folder / "parameters.csv").groupby(["cell", "set"]):
        expected = pd.read_csv(folder / f"expected_{cell}_{set_name}.csv")
        parameters = rows.set_index("name")[["hru1", "hru2"]]
        yield ReferenceRun(str(cell), str(set_name), forcing[forcing["cell"] == cell], parameters, expected)


def imbalance(result: xr.Dataset) -> float:
    """The largest daily miss, in mm, of the six stores' change against the fluxes and the updates."""
    net = result["precipitation"] - result["evaporation"] - result["streamflow"] + result.get("water_added", 0.0)
    change = result[STORES].to_array().sum("variable", skipna=False).diff("time")
    return float(abs(change - net).max())


def expected_outputs(run: ReferenceRun) -> dict[str, pd.Series]:
    table, (trees, grass) = run.expected, run.parameters.loc["Fhru"]

    def over_cell(name: str) -> pd.Series:
        return trees * table[f"{name}_1"] + grass * table[f"{name}_2"]

    return {
        "tws": table["TWS"],
        "snow": over_cell("DrySnow") + over_cell("FreeWater"),
        "surface_water": table["Sr"],
        "top_soil": over_cell("S0"),
        "shallow_soil": over_cell("Ss"),
        "deep_soil": over_cell("Sd"),
        "groundwater": table["Sg"],
        "wetness": (1 - table["fsat"]) * table["w0"] + table["fsat"],
        "streamflow": table["Qtot"],
        "evaporation": table["Etot"],
    }


def model(session: Session) -> None:
    """The six reference runs, three climates by two sets of parameters, and their water balance."""
    imbalances = []
    for run in reference_runs(session):
        weather = session.work / f"{run.cell}.csv"
        run.forcing.to_csv(weather, index=False)
        settings = {
            "forcing.files": [weather.name],
            "forcing.latitude": float(run.parameters["hru1"]["latitude"]),
            "model.parameters": run.set_name,
            "model.spinup_years": 0,
            "model.values": {name: float(run.parameters["hru1"][name]) for name in MAPPED},
            "ensemble.members": 1,
        }
        result = xr.load_dataset(session.run("assimilate", settings, name=f"{run.cell}_{run.set_name}").output)
        misses = [result[name].values[:, 0] - values.to_numpy() for name, values in expected_outputs(run).items()]
        session.check(f"{run.cell}, {run.set_name}: largest miss of ten outputs", np.abs(misses).max(), at_most=1e-8)
        imbalances.append(imbalance(result))
    session.check("largest daily miss of the water balance", np.max(imbalances), "mm", at_most=1e-10)
