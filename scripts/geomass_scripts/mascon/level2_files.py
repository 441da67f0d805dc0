"""Level-2 fields and the tables of their low degrees, read without geomass."""

import gzip
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .harmonics import Coefficients
from .result import Array
from .water_map import days_of

MJD_OF_ORIGIN = 52275


@dataclass(frozen=True)
class Field:
    # The start and the end, in days since 2002.
    span: tuple[float, float]
    # By degree and order.
    coefficients: Coefficients
    sigmas: Coefficients


def read_field(path: Path, max_degree: int) -> Field:
    """From GRCOF2 records, or from an ICGEM file whose name ends with its month."""
    rows = _records(path, ("GRCOF2", "gfc "))
    if rows[0][0] == "gfc":
        month = np.datetime64(re.findall(r"\d{4}-\d\d", path.name)[-1])
        span = days_of(f"{month}-01"), days_of(f"{month + 1}-01")
    else:
        span = _span(rows[0])
    return Field(span, _by_degree(rows, 3, max_degree), _by_degree(rows, 5, max_degree))


def read_degree_1(path: Path, days: Array) -> Coefficients:
    """By epoch and order, from the rows of TN-13 that are nearest in time."""
    rows = _records(path, ("GRCOF2",))
    middles = np.array([np.mean(_span(row)) for row in rows[::2]])
    values = np.array([complex(float(row[3]), float(row[4])) for row in rows]).reshape(-1, 2)
    return values[np.abs(days[:, None] - middles).argmin(axis=1)]


def read_c20_c30(path: Path, days: Array) -> Array:
    """By epoch, from the rows of TN-14 that are nearest in time. C30 is NaN before March 2012."""
    table = np.loadtxt(path.read_text().partition("Product:")[2].splitlines())
    middles = table[:, [0, 8]].mean(axis=1) - MJD_OF_ORIGIN
    return table[np.abs(days[:, None] - middles).argmin(axis=1)][:, [2, 5]]


def _records(path: Path, keys: tuple[str, ...]) -> list[list[str]]:
    content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    return [line.split() for line in content.decode("latin1").splitlines() if line.startswith(keys)]


def _span(row: list[str]) -> tuple[float, float]:
    start, end = (days_of(f"{stamp[:4]}-{stamp[4:6]}-{stamp[6:8]}") for stamp in row[7:9])
    return start, end


def _by_degree(rows: list[list[str]], column: int, max_degree: int) -> Coefficients:
    values = np.zeros((max_degree + 1, max_degree + 1), dtype=complex)
    for row in rows:
        if int(row[1]) <= max_degree:
            values[int(row[1]), int(row[2])] = complex(float(row[column]), float(row[column + 1]))
    return values
