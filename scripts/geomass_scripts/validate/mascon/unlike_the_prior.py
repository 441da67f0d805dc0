"""Both priors on Level-2 files of a simulated Earth that is drawn from neither."""

from pathlib import Path

import numpy as np

from ... import ScriptError
from ...mascon.configs import LEARNT_PRIOR
from ...mascon.harmonics import Coefficients
from ...mascon.level2_files import MJD_OF_ORIGIN, Field, read_field
from ...mascon.result import DAYS_PER_YEAR, Array, Mask, rms
from ...mascon.simulated_earth import RUPTURE_MIDDLE, Truth, simulate
from ...mascon.water_map import CELL_KM2, ORIGIN, WaterMap, days_of, kilometres_from
from ...program import Settings
from ...session import Session
from .evidence import BASIN_CELLS, size_classes
from .outlines import river_basins
from .runs import solve

_SEED = 1
# The sigmas that TN-13 and TN-14 give.
_DEGREE_1_SIGMA, _C20_SIGMA = 4.5e-11, 1.5e-11
_MEAN_C20 = -4.8416945732e-4
_EARTHQUAKE_REACH_KM = 2000
_LEAST_GAIN = 15


def simulated_truth(session: Session) -> None:
    """Simulated, with real noise, 2003 to 2007: the learnt prior's error against that of the paper's constraint."""
    degree = 30 if session.quick else 60
    noise = _real_noise(session, degree)
    years = 2002 + np.array([np.mean(month.span) for month in noise]) / DAYS_PER_YEAR
    truth = simulate(years, degree, _SEED)
    config = {**_write_files(session.work / "simulated", truth, noise), "input.max_degree": degree}
    checksum = str(np.abs(truth.coefficients).sum())
    if session.quick:
        config["grid.resolution_deg"] = 4
    paper = _errors(solve(session, "simulated-paper", config, checksum), truth)
    learnt = _errors(session.result or solve(session, "simulated-learnt", {**config, **LEARNT_PRIOR}, checksum), truth)

    def compare(name: str, errors: list[float], unit: str, at_least: float) -> None:
        label = f"{name}: {errors[1]:.3g} {unit} against the constraint's {errors[0]:.3g}, lower by"
        session.target(label, 100 * (1 - errors[1] / errors[0]), "%", at_least=at_least)

    away = kilometres_from(*RUPTURE_MIDDLE) > _EARTHQUAKE_REACH_KM
    variances = [np.mean(np.square(errors.heights), axis=0, dtype=float) for errors in (paper, learnt)]
    for name, cells, at_least in [
        ("whole map", np.ones_like(away), _LEAST_GAIN),
        (f"map beyond {_EARTHQUAKE_REACH_KM} km from the earthquake", away, _LEAST_GAIN),
        ("  of that, land without ice", away & truth.land & ~truth.ice, -np.inf),
        ("  ice", away & truth.ice, -np.inf),
        ("  ocean", away & ~truth.land, -np.inf),
    ]:
        compare(name, [_map_rms(variance, cells) for variance in variances], "cm", at_least)
    basins = [cells for cells in river_basins(session.data(BASIN_CELLS)).values() if away[cells].all()]
    means = [np.column_stack([errors.mean_mm(cells) for cells in basins]) for errors in (paper, learnt)]
    compare(f"{len(basins)} river basins beyond that distance", [rms(errors) for errors in means], "mm", _LEAST_GAIN)
    for size, chosen in size_classes(basins).items():
        compare(f"  {chosen.sum()} {size} ones", [rms(errors[:, chosen]) for errors in means], "mm", -np.inf)


def _errors(result: Path, truth: Truth) -> WaterMap:
    water = WaterMap.read(result)
    if len(water.days) != len(truth.water):
        raise ScriptError(f"{result} has {len(water.days)} epochs, so it was not made from the simulated files")
    return WaterMap(water.heights - water.heights.mean(axis=0) - truth.water, water.days, water.observed)


def _map_rms(variances: Array, cells: Mask) -> float:
    return float(np.sqrt(np.average(variances[cells], weights=CELL_KM2[cells])))


def _real_noise(session: Session, degree: int) -> list[Field]:
    """CSR's months less ITSG's, with CSR's sigmas: real stripes and weak months, which no model of ours has made."""
    itsg = [read_field(path, degree) for path in sorted(session.data("grace/level2/ITSG").glob("*_200[3-7]-*"))]
    noise = []
    for path in sorted(session.data("grace/level2/CSR").glob("GSM-2_200[3-7]*")):
        csr = read_field(path, degree)
        same = [month for month in itsg if month.span[0] <= np.mean(csr.span) < month.span[1]]
        if same and csr.span[1] < days_of("2008-01-02"):
            noise.append(Field(csr.span, csr.coefficients - same[0].coefficients, csr.sigmas))
    return noise


def _write_files(folder: Path, truth: Truth, noise: list[Field]) -> Settings:
    """A field a month, and degree 1 and C20 in tables with white noise. Returns the settings that read them."""
    folder.mkdir(exist_ok=True)
    random = np.random.default_rng(_SEED)
    degree_1, low_degrees = [], []
    for signal, month in zip(truth.coefficients, noise, strict=True):
        start, end = (ORIGIN + np.timedelta64(int(day), "D") for day in month.span)
        dates = f"{start}.0000 {end}.0000".replace("-", "")
        field = signal + month.coefficients
        field[:2], field[0, 0], field[2, 0] = 0, 1, field[2, 0] + _MEAN_C20
        _write_field(folder / f"simulated_{start}.txt", field, month.sigmas, dates)
        for order in (0, 1):
            value = signal[1, order] + _DEGREE_1_SIGMA * complex(random.normal(), order * random.normal())
            degree_1.append(_record(1, order, value, _DEGREE_1_SIGMA * complex(1, order), dates))
        c20 = signal[2, 0].real + _C20_SIGMA * random.normal()
        first, last = (f"{MJD_OF_ORIGIN + day:.1f} {2002 + day / DAYS_PER_YEAR:.4f}" for day in month.span)
        low_degrees.append(
            f"{first} {_MEAN_C20 + c20:.13e} {c20 * 1e10:.4f} {_C20_SIGMA * 1e10:.4f} NaN NaN NaN {last}\n"
        )
    (folder / "degree1.txt").write_text("".join(degree_1))
    (folder / "c20.txt").write_text("".join(low_degrees))
    return {
        "input.fields": [f"{folder.name}/simulated_*"],
        "input.degree1": f"{folder.name}/degree1.txt",
        "input.low_degrees": f"{folder.name}/c20.txt",
    }


def _write_field(path: Path, values: Coefficients, sigmas: Coefficients, dates: str) -> None:
    top = len(values) - 1
    header = "FIRST SIMULATED SHM\nEARTH 0.3986004415E+15 0.6378136300E+07\n"
    header += f"SHM {top:6} {top:4} 1.00 fully normalized inclusive permanent tide\n"
    indices = [(n, m) for n in range(top + 1) for m in range(n + 1)]
    path.write_text(header + "".join(_record(n, m, values[n, m], sigmas[n, m], dates) for n, m in indices))


def _record(degree: int, order: int, value: complex, sigma: complex, dates: str) -> str:
    return (
        f"GRCOF2 {degree:4} {order:4} {value.real:.12e} {value.imag:.12e} {sigma.real:.4e} {sigma.imag:.4e} {dates}\n"
    )
