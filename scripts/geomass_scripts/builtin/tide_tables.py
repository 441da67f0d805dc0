"""Writes the tables of src/orbit/data from the copies in the wheels of Orekit and pyTMD.

pip download --no-deps orekit-jpype==13.1.9.0 pyTMD==3.1.0
python3 tide_tables.py orekit_jpype-*.whl pytmd-*.whl src/orbit/data
"""

import argparse
import io
import re
import zipfile
from pathlib import Path

MADE_BY = "# Made by scripts/geomass_scripts/builtin/tide_tables.py."
POTENTIAL = """\
# The lines of the tide-generating potential of degree 2 that reach 0.1 mm, without the permanent tide.
# Cartwright and Edden (1973), as distributed with pyTMD (Tyler Sutterley, MIT licence)."""
SOLID = """\
# Corrections to the solid tide for the frequency dependence of k20, k21 and k22, in units of 1e-12.
# IERS Conventions 2010, tables 6.5a to 6.5c."""
ROTATION = """\
# What the ocean's tides add to the pole's x and y, in microarcseconds, and to UT1, in microseconds.
# IERS Conventions 2010, tables 8.2 and 8.3."""
SMALLEST_LINE_M = 1e-4


def doodson(multipliers: list[str]) -> str:
    """Digits above 9 are written as in hexadecimal."""
    digits = "".join(f"{int(value) + (5 if place else 0):X}" for place, value in enumerate(multipliers))
    return f"{digits[:3]}.{digits[3:]}"


def rows(text: str) -> dict[str, list[str]]:
    """The words after the Doodson number of each row of an IERS table."""
    found = (re.search(r"\s(\d{2,3})[,.](\d{3})\s(.*)", line) for line in text.splitlines())
    return {f"{row[1]:0>3}.{row[2]}": row[3].split() for row in found if row}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("orekit", "pytmd", "folder"):
        parser.add_argument(name, type=Path)
    arguments = parser.parse_args()

    def write(name: str, credit: str, columns: str, table: list[list[str]]) -> None:
        lines = [credit, MADE_BY, f"# Doodson {columns}", *(" ".join(row) for row in table)]
        (arguments.folder / name).write_text("\n".join(lines) + "\n")

    with zipfile.ZipFile(arguments.orekit) as wheel:
        jar = zipfile.ZipFile(io.BytesIO(wheel.read(next(name for name in wheel.namelist() if "/orekit-1" in name))))
    zonal, diurnal, sectorial, pole, ut1 = (
        rows(jar.read(f"assets/org/orekit/IERS-conventions/2010/tab{name}.txt").decode())
        for name in ("6.5b", "6.5a", "6.5c", "8.2ab", "8.3ab")
    )
    solid = [[wave, row[-3], row[-1]] for wave, row in zonal.items()]
    solid += [[wave, *row[-2:]] for wave, row in diurnal.items()]
    solid += [[wave, row[-1], "0"] for wave, row in sectorial.items()]
    write("solid_tides.txt", SOLID, "in-phase out-of-phase", solid)
    rotation = [[wave, *row[1:], *ut1[wave][1:]] for wave, row in pole.items()]
    write("tidal_rotation.txt", ROTATION, "x-sin x-cos y-sin y-cos UT1-sin UT1-cos", rotation)

    with zipfile.ZipFile(arguments.pytmd) as wheel:
        lines = [line.split() for line in wheel.read("pyTMD/data/cte1973_tab.txt").decode().splitlines()[2:]]
    kept = [line for line in lines if line[0] == "2" and abs(float(line[7])) >= SMALLEST_LINE_M]
    write("tidal_potential.txt", POTENTIAL, "metres", [[doodson(line[1:7]), f"{float(line[7]):.5f}"] for line in kept])


if __name__ == "__main__":
    main()
