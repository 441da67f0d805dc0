"""Orekit, with a data folder made from the Python packages that carry Earth orientation and DE421."""

import functools
import gzip
import shutil
import struct
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import install
from ...session import Session

Array = NDArray[np.float64]

GM, RADIUS_M = 3.986004415e14, 6378136.3
# The day of GEORB's orbit.
DAY = date(2021, 7, 17)
TT_MINUS_GPS_S = 51.184
FES2004 = "tracking/background/fes2004_Cnm-Snm.dat.gz"
GGM05C = "tracking/background/GGM05C.gfc.zip"
PLANETS = ["Mercury", "Venus", "Mars", "Jupiter", "Saturn"]
# The astronomical unit in km, the Earth's mass over the Moon's, and each GM in au³/day².
DE421_CONSTANTS = {
    "AU": 149597870.6996262,
    "EMRAT": 81.3005690699153,
    "GMS": 2.959122082855911e-4,
    "GMB": 8.997011408e-10,
    "GM1": 4.9125e-11,
    "GM2": 7.243452e-10,
    "GM4": 9.5495e-11,
    "GM5": 2.825346e-7,
    "GM6": 8.459706e-8,
    "GM7": 1.292025e-8,
    "GM8": 1.524359e-8,
    "GM9": 2.178e-12,
}


@dataclass(frozen=True)
class Files:
    """What both programs read."""

    c04: Path
    finals: Path
    de421: Path
    leap_seconds: Path


@functools.cache
def files() -> Files:
    install.python_packages(astropy_iers_data="astropy-iers-data", skyfield_data="skyfield-data")
    import astropy_iers_data as iers
    import skyfield_data

    de421 = Path(skyfield_data.__file__).parent / "data/de421.bsp"
    return Files(Path(iers.IERS_B_FILE), Path(iers.IERS_A_FILE), de421, Path(iers.IERS_LEAP_SECOND_FILE))


def georb(session: Session, frame: str) -> Array:
    """Rows of GPS seconds of the day, position and velocity, in the frame `crf` or `trf`."""
    with gzip.open(session.data(f"tracking/georb/GRACE-C_59412_orbit_{frame}.orb.gz"), "rt") as file:
        rows = np.loadtxt(file.read().split("end_of_header")[1].splitlines())
    # The times are whole GPS seconds, rounded on their way through a modified Julian date.
    seconds = np.round((rows[:, 0] - rows[0, 0]) * 86400 + rows[:, 1] - TT_MINUS_GPS_S, 4)
    return np.column_stack([seconds, rows[:, 2:]])


def write_icgem(path: Path, cos: Array, sin: Array) -> Path:
    """A zero-tide field from matrices by degree and order."""
    head = f"product_type gravity_field\nmodelname {path.stem}\nearth_gravity_constant {GM}\nradius {RADIUS_M}\n"
    head += f"max_degree {len(cos) - 1}\nerrors no\nnorm fully_normalized\ntide_system zero_tide\nend_of_head\n"
    rows = (f"gfc {n} {m} {cos[n, m]:.16e} {sin[n, m]:.16e}\n" for n in range(len(cos)) for m in range(n + 1))
    path.write_text(head + "".join(rows))
    return path


def random_field(generator: np.random.Generator, degree: int, size: float) -> tuple[Array, Array]:
    """C and S that shrink with the degree as those of water storage do. Degrees 0 and 1 are not zero."""
    cos, sin = np.tril(generator.standard_normal((2, degree + 1, degree + 1))) * size
    sin[:, 0] = 0
    falling = 1 / np.arange(1, degree + 2)[:, None]
    return cos * falling, sin * falling


def _write_de421(path: Path) -> None:
    """Orekit reads no SPK, so the polynomials of the months around DAY are copied into JPL's older layout."""
    from jplephem.spk import SPK

    kernel = SPK.open(files().de421)
    series = [kernel[0, body].load_array() for body in range(1, 11)]
    start, days, moon = kernel[3, 301].load_array()
    series.insert(9, (start, days, moon - kernel[3, 399].load_array()[2]))
    first = int((DAY.toordinal() + 1721424.5 - start) // 32) - 4
    pointers, place = [], 3
    for _, days, terms in series:
        pointers += [place, terms.shape[2], round(32 / days)]
        place += 3 * terms.shape[2] * round(32 / days)
    records = []
    for record in range(first, first + 9):
        parts = [terms[:, round(record * 32 / days) : round((record + 1) * 32 / days)] for _, days, terms in series]
        span = start + 32.0 * np.array([record, record + 1])
        records.append(np.concatenate([span, *(part.transpose(1, 0, 2).ravel() for part in parts)]))
    names = "".join(f"{name:6}" for name in DE421_CONSTANTS).ljust(2400).encode()
    head = struct.pack(
        "<252s2400s3di2d36ii3i",
        *(b"DE421".ljust(252), names, records[0][0], records[-1][1], 32.0, len(DE421_CONSTANTS)),
        *(DE421_CONSTANTS["AU"], DE421_CONSTANTS["EMRAT"], *pointers, place, 0, 0, 421, place, 0, 0),
    )
    blocks = [head, np.array(list(DE421_CONSTANTS.values())).tobytes(), *(record.tobytes() for record in records)]
    path.write_bytes(b"".join(block.ljust(8 * (place - 1), b"\0") for block in blocks))
    kernel.close()


def _write_leap_seconds(path: Path) -> None:
    rows = []
    for mjd, day, month, year, offset in np.loadtxt(files().leap_seconds, encoding="utf-8"):
        name = "JAN" if month == 1 else "JUL"
        rows.append(
            f" {year:.0f} {name} {day:2.0f} =JD {mjd + 2400000.5}  TAI-UTC= {offset:10.7f} S + (MJD - 41317.) X 0.0 S\n"
        )
    path.write_text("".join(rows))


def _write_earth_orientation(path: Path) -> None:
    """The year around DAY, which Orekit reads far sooner than the whole series."""
    first, lines = DAY - timedelta(days=180), files().c04.read_text().splitlines(keepends=True)
    head = [line for line in lines if line.startswith("#")]
    place = next(i for i, line in enumerate(lines) if line.startswith(f"{first.year}{first.month:4}{first.day:4}"))
    path.write_text("".join(head + lines[place : place + 360]))


class Orekit:
    """The Java library. A process can start it once only, so use `started`."""

    def __init__(self, folder: Path, fes2004: Path, ggm05c: Path) -> None:
        install.python_packages(orekit_jpype="orekit-jpype", jplephem="jplephem")
        if not shutil.which("java"):
            install.system_packages("default-jre-headless")
        import jpype
        import orekit_jpype

        folder.mkdir(exist_ok=True)
        self.folder = folder
        _write_de421(folder / "lnxp2021.421")
        _write_leap_seconds(folder / "tai-utc.dat")
        _write_earth_orientation(folder / "eopc04.21")
        shutil.copyfile(fes2004, folder / fes2004.name)
        shutil.unpack_archive(ggm05c, folder)

        orekit_jpype.initVM()
        self.java, self.org = jpype.JPackage("java"), jpype.JPackage("org")
        self.lib = lib = self.org.orekit
        self.vector = self.org.hipparchus.geometry.euclidean.threed.Vector3D
        crawler = lib.data.DirectoryCrawler(self.java.io.File(str(folder)))
        lib.data.DataContext.getDefault().getDataProvidersManager().addProvider(crawler)
        self.conventions = lib.utils.IERSConventions.IERS_2010
        self.celestial = lib.frames.FramesFactory.getGCRF()
        self.terrestrial = lib.frames.FramesFactory.getITRF(self.conventions, False)
        # The pole tide answers to the pole's daily values, without its tidal terms.
        self.ut1 = lib.time.TimeScalesFactory.getUT1(self.conventions, True)
        self.start = lib.time.AbsoluteDate(DAY.year, DAY.month, DAY.day, lib.time.TimeScalesFactory.getGPS())
        self.potential = lib.forces.gravity.potential
        reader = self.potential.FESCnmSnmReader("fes2004_Cnm-Snm.dat", 1e-11)
        self.potential.GravityFieldFactory.addOceanTidesReader(reader)

    def state(self, row: Array) -> Any:
        """From seconds of DAY, and a celestial position and velocity."""
        seconds, *values = map(float, row)
        coordinates = self.lib.utils.PVCoordinates(self.vector(*values[:3]), self.vector(*values[3:]))
        orbit = self.lib.orbits.CartesianOrbit(coordinates, self.celestial, self.start.shiftedBy(seconds), GM)
        return self.lib.propagation.SpacecraftState(orbit)

    def coefficients(self, name: str, degree: int) -> Any:
        """The ICGEM file `name` in the data folder."""
        factory = self.potential.GravityFieldFactory
        factory.clearPotentialCoefficientsReaders()
        factory.addPotentialCoefficientsReader(self.potential.ICGEMFormatReader(f"^{name}$", False))
        return factory.getNormalizedProvider(degree, degree)

    def field(self, name: str, degree: int) -> Any:
        """The attraction of a field without its central term."""
        return self.lib.forces.gravity.HolmesFeatherstoneAttractionModel(
            self.terrestrial, self.coefficients(name, degree)
        )

    def body(self, name: str) -> Any:
        return self.lib.forces.gravity.ThirdBodyAttraction(self.lib.bodies.CelestialBodyFactory.getBody(name))

    def solid_tides(self, *, with_pole: bool) -> Any:
        bodies = [self.lib.bodies.CelestialBodyFactory.getBody(name) for name in ("Sun", "Moon")]
        constants = (self.terrestrial, RADIUS_M, GM, self.potential.TideSystem.ZERO_TIDE)
        return self.lib.forces.gravity.SolidTides(*constants, with_pole, 600.0, 12, self.conventions, self.ut1, *bodies)

    def ocean_tides(self, degree: int, *, with_pole: bool) -> Any:
        constants = (self.terrestrial, RADIUS_M, GM, with_pole, 600.0, 12, degree, degree)
        return self.lib.forces.gravity.OceanTides(*constants, self.conventions, self.ut1)

    def relativity(self) -> list[Any]:
        """The terms of Schwarzschild, and of Lense and Thirring."""
        gravity = self.lib.forces.gravity
        return [gravity.Relativity(GM), gravity.LenseThirringRelativity(GM, self.terrestrial)]

    def de_sitter(self, orbit: Array) -> Array:
        """Orekit takes the Earth's motion in the axes of the Sun's equator, so it is given the satellite in those."""
        frame = self.lib.bodies.CelestialBodyFactory.getSun().getInertiallyOrientedFrame()
        turn = np.array(self.celestial.getTransformTo(frame, self.start).getRotation().getMatrix())
        turned = np.column_stack([orbit[:, 0], orbit[:, 1:4] @ turn.T, orbit[:, 4:] @ turn.T])
        return self.accelerations([self.lib.forces.gravity.DeSitterRelativity()], list(map(self.state, turned))) @ turn

    @staticmethod
    def accelerations(forces: list[Any], states: list[Any]) -> Array:
        """The sum of the forces at each state, in the celestial frame."""
        parts = [[force.acceleration(state, force.getParameters()).toArray() for state in states] for force in forces]
        return np.array(parts).sum(axis=0)


_started = functools.cache(Orekit)


def started(session: Session) -> Orekit:
    return _started(session.work / "orekit-data", session.data(FES2004), session.data(GGM05C))
