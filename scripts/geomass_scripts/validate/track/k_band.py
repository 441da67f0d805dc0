"""A real day of GRACE's K-band ranging without accelerometers: what is left as each background model is added."""

from datetime import date
from pathlib import Path

import numpy as np
from scipy import signal

from ...daily.files import Array, variable
from ...program import Settings
from ...session import Session
from . import orekit

_DAY = date(2003, 2, 10)
_STEP_S = 5
_BANDS_MHZ = [(0.5, 2), (2, 6), (6, 12), (12, 30), (30, 100)]
# Of range acceleration from 2 to 6 mHz, in nm/s², after a reduction along the given orbits without tides.
_CRUDE_REDUCTION = 6.1
_SEGMENT = 1024
# The derivative from nine evenly spaced samples.
_DIFFERENCES = np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / 840
_SWITCHES = ["third_bodies", "solid_tides", "pole_tide", "ocean_pole_tide", "relativity"]


def k_band(session: Session) -> None:
    """Real: residual range rates of 2003-02-10 by frequency, with empirical accelerations."""
    files = orekit.files()
    config: dict[str, object] = {
        "input.level1b": _as_level1b(session),
        "input.max_degree": 2,
        "dynamic.accelerometers": False,
        "background.static": session.data(orekit.GGM05C),
        "background.earth_orientation": files.c04,
        "background.ephemeris": files.de421,
        **{f"background.{switch}": False for switch in _SWITCHES},
    }
    months = sorted(session.data("grace/level2/CSR").glob("GSM-2_200[2-5]*"))
    steps: dict[str, Settings] = {
        "GGM05C to degree 60": {"background.max_degree": 60},
        "GGM05C to degree 180": {"background.max_degree": 180},
        "Sun, Moon and planets": {"background.third_bodies": True},
        "solid tides": {"background.solid_tides": True},
        "ocean tides": {"background.ocean_tides": session.data(orekit.FES2004)},
        "pole tides and relativity": {f"background.{switch}": True for switch in _SWITCHES},
        "a climatology of 2002 to 2005": {"background.climatology": months, "input.max_degree": 60},
    }
    for number, (name, settings) in enumerate(steps.items()):
        config.update(settings)
        if session.quick and name != "pole tides and relativity":
            continue
        (session.work / f"k-band-{number}").mkdir(exist_ok=True)
        result = session.run("track", config, name=f"k-band-{number}/track").output
        frequencies, power, count = _spectrum(result)
        used = variable(result, "observations")[0]
        session.say(f"with {name}: {used:.0f} range rates, of which {count} lie in stretches long enough to be scored")
        session.note("orbit fit", 100 * variable(result, "orbit_rms")[0], "cm")
        for band in _BANDS_MHZ:
            session.note(f"range rate from {band[0]} to {band[1]} mHz", 1e6 * _rms(frequencies, power, band), "µm/s")
        left = 1e9 * _rms(frequencies, power * (2 * np.pi * frequencies) ** 2, (2, 6))
        if "background.ocean_tides" in config:
            session.check("range acceleration from 2 to 6 mHz", left, "nm/s²", at_most=_CRUDE_REDUCTION)
        else:
            session.note("range acceleration from 2 to 6 mHz", left, "nm/s²")


def _as_level1b(session: Session) -> list[Path]:
    """The table as KBR1B and GNV1B in GRACE's text form. It has no corrections, and no velocities."""
    table = np.genfromtxt(session.data(f"tracking/kbr-{_DAY}.csv.gz"), delimiter=",", skip_header=1)
    times = table[:, :1] + 86400 * (_DAY - date(2000, 1, 1)).days - 43200

    def written(product: str, satellite: str, rows: Array, layout: str) -> Path:
        path = session.work / f"{product}_{_DAY}_{satellite}_00.asc"
        header = f"FILE TYPE ip{product}F : 0\nFILE FORMAT 0=BINARY 1=ASCII : 1\nEND OF HEADER"
        np.savetxt(path, rows, fmt=f"%d {layout} 00000000", header=header, comments="")
        return path

    ranges = np.hstack([times, table[:, 7:]])[np.isfinite(table[:, 8])]
    paths = [written("KBR1B", "X", ranges, "%.17g %.17g %.17g" + " 0" * 11)]
    for satellite, positions in [("A", table[:, 1:4]), ("B", table[:, 4:7])]:
        velocities = np.lib.stride_tricks.sliding_window_view(positions, 9, axis=0) @ _DIFFERENCES / _STEP_S
        rows = np.hstack([times[4:-4], positions[4:-4], velocities])
        paths.append(written("GNV1B", satellite, rows, f"{satellite} E" + " %.17g %.17g %.17g 0 0 0" * 2))
    return paths


def _spectrum(result: Path) -> tuple[Array, Array, int]:
    """The residuals' power density by Welch's method, over the stretches without a gap, weighted by their lengths."""
    seconds, residuals = (variable(result, name)[0] for name in ("residual_seconds", "residual"))
    # A lone outlier is bridged by a straight line.
    parts = np.split(np.array([seconds, residuals]), np.flatnonzero(np.diff(seconds) > 3 * _STEP_S) + 1, axis=1)
    stretches = [np.interp(np.arange(times[0], times[-1], _STEP_S), times, values) for times, values in parts]
    stretches = [stretch for stretch in stretches if len(stretch) >= _SEGMENT]
    # Segments that overlap this much give nearly every sample the same weight.
    powers = [signal.welch(part, 1 / _STEP_S, nperseg=_SEGMENT, noverlap=_SEGMENT * 7 // 8)[1] for part in stretches]
    lengths = [len(stretch) for stretch in stretches]
    return np.fft.rfftfreq(_SEGMENT, _STEP_S).astype(float), np.average(powers, axis=0, weights=lengths), sum(lengths)


def _rms(frequencies: Array, power: Array, band_mhz: tuple[float, float]) -> float:
    inside = (band_mhz[0] <= 1000 * frequencies) & (1000 * frequencies < band_mhz[1])
    return float(np.sqrt(power[inside].sum() * frequencies[1]))
