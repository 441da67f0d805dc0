"""Reads and writes tide gauges and models without the program's help."""

import gzip
import io
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ... import program

Array = NDArray[Any]

EARTH_RADIUS_KM = 6371.0


@dataclass(frozen=True)
class Gauges:
    ids: Array
    lat: Array
    lon: Array
    years: Array
    # mm by year and gauge, NaN in the gaps.
    heights: Array

    def take(self, chosen: Array) -> Self:
        return replace(
            self, ids=self.ids[chosen], lat=self.lat[chosen], lon=self.lon[chosen], heights=self.heights[:, chosen]
        )

    def directions(self) -> Array:
        lat, lon = np.radians(self.lat), np.radians(self.lon)
        return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)

    def correlation(self, length_km: float) -> Array:
        """exp(−d / length) between every two gauges."""
        chords = np.linalg.norm(self.directions()[:, None] - self.directions(), axis=2)
        return np.exp(-2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chords / 2, 1)) / length_km)

    def write(self, path: Path) -> Path:
        """A zip archive laid out as PSMSL's, but with heights that are not rounded."""
        with zipfile.ZipFile(path, "w") as archive:
            sites = zip(self.ids, self.lat, self.lon, strict=True)
            rows = [f"{station}; {lat:.8f}; {lon:.8f}; SIMULATED; 000; 000; N\n" for station, lat, lon in sites]
            archive.writestr("rlr_annual/filelist.txt", "".join(rows))
            for station, record in zip(self.ids, np.nan_to_num(self.heights, nan=-99999).T, strict=True):
                rows = [f"{year}; {height:.9f};N;000\n" for year, height in zip(self.years, record, strict=True)]
                archive.writestr(f"rlr_annual/data/{station}.rlrdata", "".join(rows))
        return path


def slope(years: Array, values: Array, span: tuple[float, float]) -> Any:
    """The least-squares trend of each column of `values` over a span, both ends included."""
    inside = (years >= span[0]) & (years <= span[1])
    return np.polyfit(years[inside], values[inside], 1)[0]


def read_psmsl(path: Path, years: Array, least: int = 20, window: int = 50, flags: str = "N") -> Gauges:
    """The stations with one of the `flags`, and at `least` so many trusted years among the last `window`."""
    sites, records = [], []
    with zipfile.ZipFile(path) as archive:
        listing = next(name for name in archive.namelist() if name.endswith("filelist.txt"))
        for line in archive.read(listing).decode("latin-1").splitlines():
            station, lat, lon, *_, flag = (field.strip() for field in line.split(";"))
            text = archive.read(listing.replace("filelist.txt", f"data/{station}.rlrdata")).decode()
            rows = [row.split(";") for row in text.splitlines()]
            trusted = {int(row[0]): float(row[1]) for row in rows if int(row[1]) != -99999 and int(row[3]) % 10 == 0}
            record = np.array([trusted.get(year, np.nan) for year in years])
            if flag in flags and np.isfinite(record[-window:]).sum() >= least:
                sites.append((int(station), float(lat), float(lon)))
                records.append(record)
    ids, lats, lons = map(np.array, zip(*sites, strict=True))
    return Gauges(ids, lats, lons, years, np.array(records).T)


def read_zos(path: Path, gauges: Gauges) -> Array:
    """mm by year and gauge; NaN where the model has none."""
    lines = gzip.decompress(path.read_bytes()).decode().splitlines()
    columns = {int(station): column for column, station in enumerate(lines[1].split(), start=1)}
    table = np.loadtxt(lines[2:])
    table = np.column_stack([table, np.full(len(table), np.nan)])[np.isin(table[:, 0], gauges.years)]
    heights = table[:, [columns.get(station, -1) for station in gauges.ids]]
    return np.where(heights < -999, np.nan, 1000 * heights)


def write_models(folder: Path, gauges: Gauges, gia: Array, ocean: Array) -> dict[str, object]:
    """Writes rates by model and gauge, and heights by model, year and gauge. Returns the settings that use them."""
    folder.mkdir(exist_ok=True)
    for model, rates in enumerate(gia):
        table = np.column_stack([gauges.ids, rates])
        np.savetxt(folder / f"gia{model:03}.csv", table, "%d,%.12f", header="id,rate", comments="")
    header = "simulated mm\n" + " ".join(map(str, gauges.ids))
    for model, heights in enumerate(ocean):
        table = np.column_stack([gauges.years, heights])
        np.savetxt(folder / f"zos{model:03}.txt", table, "%d" + " %.9f" * len(gauges.ids), header=header, comments="")
    return {
        "input.gia": [folder / "gia*.csv"],
        "input.ocean": [folder / "zos*.txt"],
        "input.first_year": int(gauges.years[0]),
        "input.last_year": int(gauges.years[-1]),
        "model.ocean": "annual",
    }


def fingerprints_at(sites: Path, sources: list[str], *options: object) -> Array:
    """The CSV of `geomass fingerprint`, with a field for each column."""
    text = program.tool("fingerprint", *sources, "--gauges", sites, *options)
    return np.genfromtxt(io.StringIO(text), delimiter=",", names=True)
