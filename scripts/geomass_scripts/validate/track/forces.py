"""The frames and each force along GEORB's orbit of GRACE-C, against GEORB, ERFA and Orekit."""

import gzip
from datetime import timedelta
from pathlib import Path

import numpy as np

from ... import install, program
from ...program import Settings
from ...session import Session
from . import orekit
from .orekit import DAY, FES2004, GGM05C, GM, RADIUS_M, Array

# What the analysis centres ask of one another (Lasser et al. 2020), in m/s².
AGREEMENT = 1e-11


def ours(session: Session, orbit: Array, background: Settings) -> dict[str, Array]:
    """The Earth-fixed `position` and `velocity`, and each force's celestial acceleration, by their names."""
    config, table = session.work / "forces.toml", session.work / "orbit.csv"
    config.write_text("".join(f"background.{key} = {program.toml_value(value)}\n" for key, value in background.items()))
    np.savetxt(table, orbit, fmt="%.17g", delimiter=",", header="seconds,x,y,z,vx,vy,vz", comments="")
    names, *rows = program.tool("forces", config, DAY, table).splitlines()
    values = np.loadtxt(rows, delimiter=",")
    return {name[:-2]: values[:, i : i + 3] for i, name in enumerate(names.split(",")) if name.endswith("_x")}


def largest(vectors: Array) -> float:
    return float(np.linalg.norm(vectors, axis=1).max())


def frames(session: Session) -> None:
    """GEORB's celestial orbit, carried to the terrestrial frame."""
    install.python_packages(erfa="pyerfa")
    import erfa

    celestial, terrestrial, files = orekit.georb(session, "crf"), orekit.georb(session, "trf"), orekit.files()
    # GEORB's orbit lacks the subdaily terms of Earth orientation, which Orekit has and we add by default.
    for name, path in [("finals2000A", files.finals), ("20 C04", files.c04)]:
        daily = ours(session, celestial, {"earth_orientation": path, "subdaily_orientation": False})
        distance = 100 * largest(daily["position"] - terrestrial[:, 1:4])
        session.check(f"largest distance from GEORB's orbit, with {name}'s daily values", distance, "cm", at_most=2)
    found = ours(session, celestial, {"earth_orientation": files.c04})
    session.note("with 20 C04 and the subdaily terms", 100 * largest(found["position"] - terrestrial[:, 1:4]), "cm")
    session.note("its velocities", 1e3 * largest(found["velocity"] - terrestrial[:, 4:]), "mm/s")

    peer = orekit.started(session)
    states = [peer.state(row).getPVCoordinates(peer.terrestrial) for row in celestial[::20]]
    positions = np.array([state.getPosition().toArray() for state in states])
    session.check("from Orekit's", 1e3 * largest(found["position"][::20] - positions), "mm", at_most=1)

    # ERFA has no tidal terms of Earth orientation, so it is compared without any observed values.
    seconds, midnight = celestial[:, 0], DAY.toordinal() + 1721424.5
    utc = (seconds + 19 - erfa.dat(DAY.year, DAY.month, DAY.day, 0.0)) / 86400
    rotations = erfa.c2t06a(midnight, (seconds + orekit.TT_MINUS_GPS_S) / 86400, midnight, utc, 0.0, 0.0)
    expected = np.einsum("tij,tj->ti", rotations, celestial[:, 1:4])
    distance = 1e3 * largest(ours(session, celestial, {})["position"] - expected)
    session.check("from ERFA's, without Earth orientation", distance, "mm", at_most=0.1)


def fes2004_as_pairs(session: Session, degree: int) -> Path:
    """A pair of ICGEM files for each wave, as TU Graz gives its models."""
    folder = session.work / "pairs"
    folder.mkdir(exist_ok=True)
    with gzip.open(session.data(FES2004), "rt") as file:
        rows = np.loadtxt(file, skiprows=4, usecols=(0, 2, 3, 4, 5, 6, 7))
    for doodson in np.unique(rows[:, 0]):
        own = rows[(rows[:, 0] == doodson) & (rows[:, 1] <= degree)]
        c_plus, s_plus, c_minus, s_minus = own[:, 3:].T * 1e-11
        parts = {"cos": (c_plus + c_minus, s_plus - s_minus), "sin": (s_plus + s_minus, c_minus - c_plus)}
        for part, values in parts.items():
            field = np.zeros((2, degree + 1, degree + 1))
            field[:, own[:, 1].astype(int), own[:, 2].astype(int)] = values
            orekit.write_icgem(folder / f"FES2004_{doodson:07.3f}_wave_{part}.gfc", *field)
    return folder / "*.gfc"


def write_aod1b(folder: Path, fields: list[tuple[Array, Array]]) -> Path:
    """Simulated files of DAY and the next day, with the sum of air and ocean every three hours."""
    degree = len(fields[0][0]) - 1
    pairs = list(zip(*np.tril_indices(degree + 1), strict=True))
    for days in (0, 1):
        day = DAY + timedelta(days=days)
        text = f"FILE TYPE ipAOD1BF            : 999\nMAXIMUM DEGREE                : {degree}\n"
        text += f"CONSTANT GM [M^3/S^2]         : {GM}\nCONSTANT A [M]                : {RADIUS_M}\nEND OF HEADER\n"
        for step, (cos, sin) in enumerate(fields[8 * days : 8 * days + 8]):
            for kind, share in [("atm", 0.75), ("ocn", 0.25), ("glo", 1.0), ("oba", 0.5)]:
                text += f"DATA SET 01: {len(pairs):6} COEFFICIENTS FOR {day} {3 * step:02}:00:00 OF TYPE {kind}\n"
                text += "".join(f"{n:3} {m:3} {share * cos[n, m]:15.8E} {share * sin[n, m]:15.8E}\n" for n, m in pairs)
        (folder / f"AOD1B_{day}_X_06.asc.gz").write_bytes(gzip.compress(text.encode(), 1))
    return folder / "AOD1B_*"


def forces(session: Session) -> None:
    """Each force against Orekit's, every 70 s of GEORB's orbit."""
    peer, files, generator = orekit.started(session), orekit.files(), np.random.default_rng(1)
    orbit = orekit.georb(session, "crf")[:: 70 if session.quick else 7]
    states = [peer.state(row) for row in orbit]

    def of(*models: object) -> Array:
        return peer.accelerations(list(models), states)

    def between(names: list[str], seconds: Array, degree: int) -> Array:
        """The fields' accelerations, with straight lines between their times."""
        weights = [np.interp(orbit[:, 0], seconds, row) for row in np.eye(len(names))]
        parts = [weight[:, None] * of(peer.field(name, degree)) for weight, name in zip(weights, names, strict=True)]
        return np.sum(parts, axis=0)

    def without_low_degrees(name: str, cos: Array, sin: Array) -> str:
        kept = (np.arange(len(cos)) >= 2)[:, None]
        return orekit.write_icgem(peer.folder / f"{name}.gfc", cos * kept, sin * kept).name

    air = [orekit.random_field(generator, 40, 5e-10) for _ in range(9)]
    water = {DAY + timedelta(days=days): orekit.random_field(generator, 60, 5e-10) for days in (-1, 0, 1)}
    for day, field in water.items():
        orekit.write_icgem(session.work / f"water_{day}.gfc", *field)
    background = {
        "static": session.data(GGM05C),
        "max_degree": 180,
        "earth_orientation": files.c04,
        "ephemeris": files.de421,
        "ocean_tides": session.data(FES2004),
        "atmospheric_tides": fes2004_as_pairs(session, 30),
        "aod1b": write_aod1b(session.work, air),
        "hydrology": session.work / "water_*.gfc",
        # Orekit has only this mean pole, and infers no minor waves.
        "mean_pole": "iers2010",
        "minor_waves": False,
    }
    found = ours(session, orbit, background)

    solid, ocean = of(peer.solid_tides(with_pole=False)), of(peer.ocean_tides(100, with_pole=False))
    central = peer.lib.forces.gravity.NewtonianAttraction(GM)
    air_names = [without_low_degrees(f"air{step}", *field) for step, field in enumerate(air)]
    water_names = [without_low_degrees(f"water{day}", *field) for day, field in water.items()]
    expected = {
        "static": ("GGM05C to degree 180", of(central, peer.field("GGM05C.gfc", 180))),
        "sun": ("the Sun", of(peer.body("Sun"))),
        "moon": ("the Moon", of(peer.body("Moon"))),
        "planets": ("five planets", of(*map(peer.body, orekit.PLANETS))),
        "solid_tides": ("solid tides", solid),
        "pole_tide": ("the pole tide", of(peer.solid_tides(with_pole=True)) - solid),
        "ocean_tides": ("FES2004 to degree 100", ocean),
        "ocean_pole_tide": ("the ocean pole tide", of(peer.ocean_tides(100, with_pole=True)) - ocean),
        "atmospheric_tides": ("FES2004 to degree 30 as ICGEM pairs", of(peer.ocean_tides(30, with_pole=False))),
        "aod1b": ("simulated AOD1B", between(air_names, np.linspace(0.0, 86400.0, 9, dtype=np.float64), 40)),
        "hydrology": ("simulated daily hydrology", between(water_names, np.array([-0.5, 0.5, 1.5]) * 86400, 60)),
        "relativity": ("relativity", of(*peer.relativity()) + peer.de_sitter(orbit)),
    }
    for key, (name, values) in expected.items():
        # A force that is itself below the limit must still be right to a hundredth.
        size, difference = largest(values), largest(found[key] - values)
        session.check(f"{name} (up to {size:.2g} m/s²)", difference, "m/s²", at_most=min(AGREEMENT, size / 100))

    as_given = of(*peer.relativity(), peer.lib.forces.gravity.DeSitterRelativity())
    session.note("relativity, with Orekit's de Sitter term as it is", largest(found["relativity"] - as_given), "m/s²")

    plain = {key: background[key] for key in ("earth_orientation", "ocean_tides")}
    defaults = ours(session, orbit, plain)
    for name, keys in [
        ("the analytic Sun, Moon and planets", ["sun", "moon", "planets", "solid_tides"]),
        ("the secular mean pole", ["pole_tide", "ocean_pole_tide"]),
        ("the minor waves", ["ocean_tides"]),
    ]:
        change = np.sum([defaults[key] - found[key] for key in keys], axis=0)
        session.note(f"largest change by {name}", largest(change), "m/s²")
