"""A closed loop that geomass did not simulate: Orekit flies the pair, and `track` recovers the field's anomaly."""

import gzip
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from netCDF4 import Dataset
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from ...session import Session
from . import orekit
from .orekit import DAY, FES2004, GGM05C, GM, Array, Orekit

STEP_S = 5
# The degrees of the static field and of the ocean tides, and that of the anomaly, which two days' tracks resolve.
FORCE_DEGREE, ANOMALY_DEGREE = 30, 10
RANGE_RATE_NOISE, ORBIT_NOISE_M, ACCELEROMETER_NOISE = 2e-7, 0.01, 1e-10
ACCELEROMETER_BIASES = {"C": [-1.1e-6, 2.8e-5, -5e-7], "D": [-6e-7, 9e-6, -8e-7]}
# The columns of each product of GRACE-FO, from its Level-1 user handbook.
COLUMNS = {
    "GNV1B": "GRACEFO_id coord_ref xpos ypos zpos xpos_err ypos_err zpos_err xvel yvel zvel xvel_err yvel_err zvel_err",
    "ACT1B": "GRACEFO_id lin_accl_x lin_accl_y lin_accl_z ang_accl_x ang_accl_y ang_accl_z acl_x_res acl_y_res "
    "acl_z_res",
    "SCA1B": "GRACEFO_id sca_id quatangle quaticoeff quatjcoeff quatkcoeff qual_rss",
    "KBR1B": "biased_range range_rate range_accl iono_corr lighttime_corr lighttime_rate lighttime_accl "
    "ant_centr_corr ant_centr_rate ant_centr_accl K_A_SNR Ka_A_SNR K_B_SNR Ka_B_SNR",
}


@dataclass
class Flight:
    """One satellite, every STEP_S from the start of DAY."""

    # Positions and velocities.
    celestial: Array
    terrestrial: Array
    # What an accelerometer feels, in the celestial frame.
    surface_force: Array


def surface_forces(peer: Orekit, scale: float) -> list[Any]:
    """A steady drag, and pushes along three axes that swell and fade with about the period of the orbit."""
    lib, models = peer.lib, []
    attitude = lib.attitudes.LofOffset(peer.celestial, lib.frames.LOFType.TNW)
    empirical = lib.forces.empirical
    for axis, period_s, size in [(0, 0, -1e-7), (0, 5600, 4e-8), (0, 1300, 1e-8), (1, 5700, 3e-8), (2, 2900, 2e-8)]:
        name = f"push {axis} {period_s}"
        model = (
            empirical.HarmonicAccelerationModel(name, peer.start, float(period_s), 1)
            if period_s
            else empirical.PolynomialAccelerationModel(name, peer.start, 0)
        )
        model.getParametersDrivers()[0].setValue(scale * size)
        models.append(empirical.ParametricAcceleration(peer.vector(*np.eye(3)[axis]), attitude, model))
    return models


def fly(peer: Orekit, start: Array, field: str, days: int, drag_scale: float) -> Flight:
    """`start` is a celestial position and velocity."""
    lib, surface = peer.lib, surface_forces(peer, drag_scale)
    propagator = lib.propagation.numerical.NumericalPropagator(peer.org.hipparchus.ode.nonstiff.LutherIntegrator(5.0))
    propagator.setOrbitType(lib.orbits.OrbitType.CARTESIAN)
    propagator.setInitialState(peer.state(np.concatenate([[0.0], start])))
    tides = [peer.solid_tides(with_pole=True), peer.ocean_tides(FORCE_DEGREE, with_pole=True)]
    bodies = [peer.body(name) for name in ["Sun", "Moon", "Venus", "Jupiter"]]
    # Orekit's de Sitter term is in the wrong axes. Without it the flight lacks 5e-11 m/s² that geomass applies.
    for force in [peer.field(field, FORCE_DEGREE), *tides, *bodies, *peer.relativity(), *surface]:
        propagator.addForceModel(force)
    states: list[Any] = []
    propagator.getMultiplexer().add(float(STEP_S), lib.propagation.sampling.OrekitFixedStepHandler @ states.append)
    propagator.propagate(peer.start.shiftedBy(86400.0 * days))

    def track(frame: Any) -> Array:
        coordinates = (state.getPVCoordinates(frame) for state in states)
        return np.array([[*one.getPosition().toArray(), *one.getVelocity().toArray()] for one in coordinates])

    # These forces are smooth, so every sixth state is enough.
    seconds = STEP_S * np.arange(len(states))
    felt = CubicSpline(seconds[::6], peer.accelerations(surface, states[::6]))(seconds)
    return Flight(track(peer.celestial), track(peer.terrestrial), felt)


def true_field(peer: Orekit) -> tuple[str, Array]:
    """The name of a file of GGM05C with an anomaly, and that anomaly in the order of the normal equations."""
    terms = peer.coefficients("GGM05C.gfc", FORCE_DEGREE).onDate(peer.start)
    cos, sin = np.zeros((2, FORCE_DEGREE + 1, FORCE_DEGREE + 1))
    for n, m in zip(*map(np.ndarray.tolist, np.tril_indices(FORCE_DEGREE + 1)), strict=True):
        cos[n, m], sin[n, m] = terms.getNormalizedCnm(n, m), terms.getNormalizedSnm(n, m)
    added, anomaly = orekit.random_field(np.random.default_rng(2), ANOMALY_DEGREE, 4e-10), []
    for n in range(2, ANOMALY_DEGREE + 1):
        cos[n, : n + 1] += added[0][n, : n + 1]
        sin[n, : n + 1] += added[1][n, : n + 1]
        anomaly += [added[0][n, 0], *(part[n, m] for m in range(1, n + 1) for part in added)]
    return orekit.write_icgem(peer.folder / "truth.gfc", cos, sin).name, np.array(anomaly)


def write_product(folder: Path, product: str, satellite: str, layout: str, seconds: Array, values: Array) -> None:
    """A file for each day. `layout` formats a row of `values`."""
    start = (DAY - date(2000, 1, 1)).days * 86400 - 43200
    variables = "".join(f"    - {name}:\n" for name in ["gps_time", *COLUMNS[product].split(), "qualflg"])
    for days in range(int(seconds[-1]) // 86400):
        rows = np.column_stack([start + seconds, values])[seconds // 86400 == days]
        text = f"header:\n  dimensions:\n    num_records: {len(rows)}\n  global_attributes:\n"
        text += f"    title: Simulated {product}\n  variables:\n{variables}# End of YAML header\n"
        text += "".join(f"%d {layout}  00000000\n" % tuple(row) for row in rows)
        name = f"{product}_{DAY + timedelta(days=days)}_{satellite}_04.txt.gz"
        (folder / name).write_bytes(gzip.compress(text.encode(), 1))


def write_level1b(folder: Path, flights: dict[str, Flight], noise: float) -> Path:
    """`noise` scales the instruments' white noise."""
    folder.mkdir(exist_ok=True)
    generator = np.random.default_rng(3)
    seconds = STEP_S * np.arange(len(flights["C"].celestial), dtype=np.float64)

    def noisy(values: Array, sigma: float) -> Array:
        return values + noise * sigma * generator.standard_normal(values.shape)

    for (name, own), other in zip(flights.items(), reversed(flights.values()), strict=True):
        orbit = np.hstack([noisy(own.terrestrial[:, :3], ORBIT_NOISE_M), noisy(own.terrestrial[:, 3:], 1e-5)])
        layout = f"{name} E %.7f %.7f %.7f 0.01 0.01 0.01 %.10f %.10f %.10f 1e-05 1e-05 1e-05"
        write_product(folder, "GNV1B", name, layout, seconds, orbit)
        # The science frame's x points at the other satellite, and its z towards the Earth.
        x = other.celestial[:, :3] - own.celestial[:, :3]
        y = np.cross(x, own.celestial[:, :3])
        axes = np.stack([x, y, np.cross(x, y)], axis=2)
        attitude = Rotation.from_matrix(axes / np.linalg.norm(axes, axis=1, keepdims=True))
        quaternions = np.roll(attitude.as_quat(), 1, axis=1)
        write_product(folder, "SCA1B", name, f"{name} 23 %.16f %.16f %.16f %.16f 0", seconds, quaternions)
        each_second = np.arange(seconds[-1] + 1)
        felt = CubicSpline(seconds, attitude.inv().apply(own.surface_force))(each_second)
        measured = noisy(felt, ACCELEROMETER_NOISE) + ACCELEROMETER_BIASES[name]
        write_product(folder, "ACT1B", name, f"{name} %.15e %.15e %.15e 0 0 0 0 0 0", each_second, measured)

    apart = flights["D"].celestial - flights["C"].celestial
    distance = np.linalg.norm(apart[:, :3], axis=1)
    rate = np.sum(apart[:, :3] * apart[:, 3:], axis=1) / distance
    ranges = np.column_stack([distance + 1234.5, noisy(rate, RANGE_RATE_NOISE), CubicSpline(seconds, rate)(seconds, 1)])
    # The files give what must be added to the measured values, for the light time and for the antennas.
    turn = np.sqrt(GM / np.linalg.norm(flights["C"].celestial[0, :3]) ** 3)
    light, antenna = (
        size
        * np.column_stack([np.sin(pace * seconds), pace * np.cos(pace * seconds), -np.sin(pace * seconds) * pace**2])
        for size, pace in [(2e-4, 2 * turn), (5e-5, 7 * turn)]
    )
    layout = "%.9f %.15e %.15e 0" + " %.15e" * 6 + " 700 700 700 700"
    write_product(folder, "KBR1B", "Y", layout, seconds, np.hstack([ranges - light - antenna, light, antenna]))
    return folder / "*.txt.gz"


def solve(folder: Path) -> tuple[Array, Array]:
    """The increments to the a-priori field from all days, and their normal matrix."""
    packed, right_side = [], []
    for path in sorted(folder.glob("*.h5")):
        with Dataset(path) as day:
            packed.append(np.array(day["matrix"]))
            right_side.append(np.array(day["right_side"]))
    matrix = np.zeros((len(right_side[0]),) * 2)
    matrix[np.tril_indices_from(matrix)] = np.sum(packed, axis=0)
    matrix += np.tril(matrix, -1).T
    return np.linalg.solve(matrix, np.sum(right_side, axis=0)), matrix


def flown(session: Session, days: int) -> tuple[dict[str, Flight], Array]:
    """Both flights and the anomaly, which a named work folder keeps for the next run."""
    kept = session.work / f"orekit-flight-{days}.npz"
    if not kept.exists():
        peer, starts = orekit.started(session), orekit.georb(session, "crf")[[3, 0], 1:]
        field, anomaly = true_field(peer)
        pair = [fly(peer, start, field, days, scale) for start, scale in zip(starts, [1.0, 1.1], strict=True)]
        np.savez(kept, anomaly=anomaly, flights=[np.hstack(list(vars(flight).values())) for flight in pair])
    with np.load(kept) as file:
        flights = [Flight(*np.hsplit(flight, [6, 12])) for flight in file["flights"]]
        return dict(zip("CD", flights, strict=True)), file["anomaly"]


def orekit_loop(session: Session) -> None:
    """Orekit flies the pair through GGM05C with an anomaly, and `track` recovers that from Level-1B files."""
    days = 1 if session.quick else 2
    (flights, anomaly), files = flown(session, days), orekit.files()
    config = {
        "input.max_degree": ANOMALY_DEGREE,
        "background.static": session.data(GGM05C),
        "background.max_degree": FORCE_DEGREE,
        "background.variable_degree": FORCE_DEGREE,
        "background.earth_orientation": files.c04,
        "background.ephemeris": files.de421,
        "background.ocean_tides": session.data(FES2004),
        # Orekit infers no minor waves, and has only this mean pole.
        "background.minor_waves": False,
        "background.mean_pole": "iers2010",
    }
    for name, noise in [("clean", 0.0), ("noisy", 1.0)]:
        settings = {**config, "input.level1b": write_level1b(session.work / f"orekit-{name}", flights, noise)}
        found = np.zeros_like(anomaly)
        # `track` takes what its background lacks for noise, so the second pass has the first one's field in it.
        for turn, limit in [("first", 10.0 if noise else 1.0), ("second", np.inf if noise else 1.0)]:
            label, folder = f"{name} files, {turn} pass", session.work / f"orekit-{name}-{turn}"
            folder.mkdir(exist_ok=True)
            session.run("track", settings, name=f"{folder.name}/track")
            session.require(f"{label}: every day is reduced", len(list(folder.glob("*.h5"))) == days)
            increment, matrix = solve(folder)
            found = found + increment
            settings["background.climatology"] = write_anomaly(folder / f"found_{DAY:%Y-%m}.gfc", found)
            judge(session, label, found - anomaly, anomaly, matrix if noise else None, limit)


def write_anomaly(path: Path, coefficients: Array) -> Path:
    """From the order of the normal equations."""
    field = np.zeros((2, ANOMALY_DEGREE + 1, ANOMALY_DEGREE + 1))
    for n in range(2, ANOMALY_DEGREE + 1):
        own = np.insert(coefficients[n * n - 4 : (n + 1) ** 2 - 4], 1, 0.0)
        field[:, n, : n + 1] = own.reshape(-1, 2).T
    return orekit.write_icgem(path, *field)


def judge(session: Session, label: str, error: Array, anomaly: Array, matrix: Array | None, limit: float) -> None:
    """`limit` is in per cent of the anomaly. Only noisy files are judged by their normal `matrix` too."""
    whole, above_two = (100 * float(np.linalg.norm(error[i:]) / np.linalg.norm(anomaly[i:])) for i in (0, 5))
    session.target(f"{label}: the error, as a share of the anomaly", whole, "%", at_most=limit)
    session.note(f"{label}: the same without degree 2", above_two, "%")
    if matrix is not None:
        spread = float(np.sqrt(error @ matrix @ error / len(error)))
        session.target(f"{label}: the error over its formal size", spread, at_least=0.7, at_most=1.5)
