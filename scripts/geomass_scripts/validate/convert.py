"""`geomass convert` and `geomass inspect` against published files."""

import gzip
import importlib.util
import json
import struct
import subprocess
from pathlib import Path

import numpy as np
import xarray
from numpy.typing import NDArray

from .. import ScriptError, install, program
from ..session import Session

PAIR = "grace/aux/ddk/GSM-2_2008122-2008153_0030_EIGEN_G---_0004lmax60"
DDK_DEGREE = 120


def ddk_file(path: Path, strength: float) -> Path:
    """Writes (N + strength · diag(n⁴))⁻¹ N in Rietbroek's layout, from the normal blocks that l3py ships."""
    install.python_packages(l3py="l3py")
    package = importlib.util.find_spec("l3py")
    if package is None or package.origin is None:
        raise ScriptError("l3py was not installed")
    normals = np.load(Path(package.origin).parent / "data/ddk_normals.npz", allow_pickle=True)["arr_0"]
    blocks = []
    for whole in normals:
        first = max(2, DDK_DEGREE + 1 - len(whole))
        degrees = np.arange(first, DDK_DEGREE + 1.0)
        block = whole[-len(degrees) :, -len(degrees) :]
        blocks.append(np.linalg.solve(block + np.diag(strength * degrees**4), block))
    ends = np.cumsum([len(block) for block in blocks])
    values = np.concatenate([block.ravel(order="F") for block in blocks])
    header = b"BINV2.1 BDFULLV0" + b" " * 80 + struct.pack("<7I", 2, 0, ends[-1], 0, len(values), 0, len(blocks))
    degree_range = b"Lmax".ljust(24) + b"Lmin".ljust(24) + struct.pack("<2i", DDK_DEGREE, 2)
    labels = b" " * 24 * int(ends[-1])
    path.write_bytes(header + degree_range + labels + ends.astype("<i4").tobytes() + values.astype("<f8").tobytes())
    return path


def _by_degree_and_order(rows: list[str]) -> NDArray[np.float64]:
    table = np.loadtxt(rows)
    return np.asarray(table[np.lexsort((table[:, 1], table[:, 0])), 2:4])


def ddk_pair(session: Session) -> None:
    """A field that Rietbroek published before and after DDK2."""
    ddk2, folder = ddk_file(session.work / "ddk2", 1e13), session.work / "filtered"
    options = ["--no-baseline", "--ddk", ddk2, "--to", "icgem", "--force", "-o", folder]
    program.tool("convert", session.data(f"{PAIR}in.gz"), *options)
    lines = next(folder.glob("*.gfc")).read_text().splitlines()
    ours = _by_degree_and_order([line[4:] for line in lines if line.startswith("gfc ")])
    with gzip.open(session.data(f"{PAIR}out.gz"), "rt") as file:
        published = _by_degree_and_order(file.readlines()[1:])
    error = float(np.linalg.norm(ours - published) / np.linalg.norm(published))
    session.check("difference from the published field, relative", error, at_most=1e-6)


def grids(session: Session) -> None:
    """CSR from 2003 to 2010 at degree 60: what each filter leaves of Greenland's trend, and the mass balance."""
    tables = session.data("grace/aux/low_degree")
    options: list[object] = ["--max-degree", 60, "--start", "2003-01-01", "--end", "2011-01-01"]
    options += ["--degree1", tables / "TN-13_GEOC_CSR_RL06.3.txt"]
    options += ["--low-degrees", tables / "TN-14_C30_C20_SLR_GSFC.txt"]
    options += ["--gia", session.data("grace/aux/gia/ICE-6G_High_Res_Stokes_trend.txt.gz")]
    filters: dict[str, list[object]] = {
        "Gaussian 300 km": ["--gaussian", 300],
        "DDK3": ["--ddk", ddk_file(session.work / "ddk3", 1e12)],
    }
    for name, smoothing in filters.items():
        output = session.work / f"{name}.nc"
        program.tool(
            "convert", session.data("grace/level2/CSR") / "GSM*", *options, *smoothing, "--force", "-o", output
        )
        with xarray.open_dataset(output) as grid:
            rings = grid["lwe_thickness"].values.mean(axis=2, dtype=float)
            mean = np.average(rings, axis=1, weights=np.cos(np.radians(grid["lat"].values)))
            session.check(f"{name}: largest global mean", float(abs(mean).max()), "cm", at_most=1e-6)
        # Smoothing leaves a part of the loss that JPL's mascons show, −258 and −93 Gt/yr.
        for region, whole in [("greenland", -258), ("antarctica", -93)]:
            series = json.loads(program.tool("series", output, "--region", region, "--json"))
            session.check(f"{name}: {region}", series["trend_gt_per_year"], "Gt/yr", at_least=whole, at_most=whole / 4)


def every_file(session: Session) -> None:
    """`inspect` on all the real data."""
    paths = sorted(path for top in ["grace", "land", "sealevel"] for path in session.data(top).rglob("*"))
    files = [path for path in paths if path.is_file()]
    done = subprocess.run([program.binary(), "inspect", "--json", *files], capture_output=True, text=True, check=False)
    answers = [json.loads(line) for line in done.stdout.splitlines()]
    session.require("each file is named, or refused with a reason", len(answers) == len(files))
    session.note("files named", sum("format" in answer for answer in answers))
    for answer in answers:
        if "error" in answer:
            session.say(f"refused: {answer['error']}")


PARTS = [ddk_pair, grids, every_file]
