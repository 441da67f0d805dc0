"""Why Antarctica seems to step against JPL's mascons between the two missions.

Each line is a series in Gt, fitted three ways beside a trend and the seasons: with a step in 2018, with a parabola, and
with both. A true step keeps its size beside the parabola; a slow bend, which a lone step would mimic, does not. The
months with one accelerometer, September 2016 to June 2017, are left out of every line but the first.
"""

import numpy as np

from ...mascon.configs import learnt
from ...mascon.harmonics import Coefficients, analyse, legendre, stokes_per_cm
from ...mascon.level2_files import MJD_OF_ORIGIN, read_c20_c30, read_degree_1, read_field
from ...mascon.result import DAYS_PER_YEAR, EARTH_RADIUS_KM, Array, seasonal_terms
from ...mascon.water_map import CELL_KM2, CELL_LAT, LAT, LON, days_of
from ...session import Session
from .ice import jpl_series
from .outlines import coastline, within_km
from .runs import series, solve

_DEGREE = 60
_BUFFER_KM = 300
_SMOOTHING_KM = 150
_ONE_ACCELEROMETER = 2002 + days_of("2016-09-01") / DAYS_PER_YEAR
_GAP = 2018.0
_TABLES = "grace/aux/low_degree"
_GRAVIS_LOW_DEGREES = "samples/gravity/GRAVIS-2B_COSTG_0200_GRACE+SLR_LOW_DEGREES_0001.dat"


def antarctic_gap(session: Session) -> None:
    """All CSR months, or --result: Antarctica's step against JPL in 2018, and what each input could add to it."""
    result = session.result or solve(session, "csr", learnt(session, "CSR"))
    table = series(result, "antarctica")
    years = 2002 + np.array([days_of(date[:10]) for date in table.date]) / DAYS_PER_YEAR
    difference = _less_jpl(session, "antarctica", years, table.mass_gt.to_numpy())
    session.say(f"{'':58}{'step alone':>14}{'parabola alone':>18}{'step beside it':>16}")
    session.say(f"{'':58}{'Gt':>14}{'Gt/yr²':>18}{'Gt':>16}")
    _print(session, "ours less JPL's mascons, every month", years, difference, every_month=True)
    alone, _, beside = _print(session, "ours less JPL's mascons", years, difference)
    greenland = _less_jpl(session, "greenland", years, series(result, "greenland").mass_gt.to_numpy())
    _print(session, "the same for Greenland", years, greenland)
    _print_inputs(session)
    session.note("Antarctica's step against JPL, beside a trend", alone, "Gt")
    session.note("Antarctica's step against JPL, beside a trend and a parabola", beside, "Gt")


def _print_inputs(session: Session) -> None:
    """Rebound is a constant rate, which the trend takes up whole, so it is not removed."""
    kernel = _kernel(session)

    def mass(coefficients: Coefficients) -> Array:
        return np.sum((coefficients * kernel.conj()).real, axis=(1, 2))

    days, own, corrected = _fields(session, ["grace/level2/CSR"])
    years, used = 2002 + days / DAYS_PER_YEAR, mass(corrected - corrected[0])
    _print(session, "CSR's fields, without geomass, less JPL", years, _less_jpl(session, "antarctica", years, used))
    itsg_days, _, itsg = _fields(session, ["grace/level2/ITSG", "evidence/itsg-2011-2022"])
    itsg_years, itsg_mass = 2002 + itsg_days / DAYS_PER_YEAR, mass(itsg - corrected[0])
    _print(session, "ITSG's fields, likewise", itsg_years, _less_jpl(session, "antarctica", itsg_years, itsg_mass))

    session.say("what these would add to ours:")
    slr_c30 = read_c20_c30(session.data(f"{_TABLES}/TN-14_C30_C20_SLR_GSFC.txt"), days)[:, 1]
    lines = session.data(_GRAVIS_LOW_DEGREES).read_text().splitlines()
    gravis = np.loadtxt([line for line in lines if len(line.split()) == 14 and line.split()[0][0].isdigit()])
    gravis = gravis[np.abs(days[:, None] - (gravis[:, 0] + 15 - MJD_OF_ORIGIN)).argmin(axis=1)]
    jpl, gfz = (session.data(f"{_TABLES}/TN-13_GEOC_{name}.txt") for name in ("JPL_RL06.3", "GFZ_RL06_3"))
    for name, degree, values in [
        ("CSR's own C30 throughout", 3, own[:, 3, :1]),
        ("TN-14's C30 from 2012, not from 2016", 3, np.where(np.isnan(slr_c30), own[:, 3, 0], slr_c30)[:, None]),
        ("GravIS's C30 (laser ranging with GRACE)", 3, gravis[:, [5]]),
        ("GravIS's C20", 2, gravis[:, [2]]),
        ("JPL's degree 1", 1, read_degree_1(jpl, days)),
        ("GFZ's degree 1", 1, read_degree_1(gfz, days)),
    ]:
        changed = corrected.copy()
        changed[:, degree, : values.shape[1]] = values
        _print(session, f"  {name}", years, mass(changed - corrected))


def _kernel(session: Session) -> Coefficients:
    """Gt for a unit of each Stokes coefficient: Antarctica with a buffer for its leakage, lightly smoothed."""
    region = within_km(coastline(session, "antarctica"), _BUFFER_KM, CELL_LAT < -55)
    degrees = np.arange(_DEGREE + 1)
    gaussian = np.exp(-degrees * (degrees + 1) * (_SMOOTHING_KM / EARTH_RADIUS_KM) ** 2 / (4 * np.log(2)))
    integrals_km2 = analyse(region[None].astype(float), LON, legendre(_DEGREE, LAT) * CELL_KM2[:, 0])[0]
    return 1e-5 * integrals_km2 * (gaussian / stokes_per_cm(_DEGREE))[:, None]


def _fields(session: Session, folders: list[str]) -> tuple[Array, Coefficients, Coefficients]:
    """Mid-points, and the coefficients before and after the replacements that our runs make."""
    fields = [read_field(path, _DEGREE) for folder in folders for path in sorted(session.data(folder).iterdir())]
    days, own = np.array([np.mean(field.span) for field in fields]), np.array([field.coefficients for field in fields])
    c20, c30 = read_c20_c30(session.data(f"{_TABLES}/TN-14_C30_C20_SLR_GSFC.txt"), days).T
    corrected = own.copy()
    corrected[:, 1, :2] = read_degree_1(session.data(f"{_TABLES}/TN-13_GEOC_CSR_RL06.3.txt"), days)
    corrected[:, 2, 0] = c20
    corrected[:, 3, 0] = np.where(2002 + days / DAYS_PER_YEAR >= _ONE_ACCELEROMETER, c30, own[:, 3, 0])
    return days, own, corrected


def _less_jpl(session: Session, sheet: str, years: Array, mass: Array) -> Array:
    """NaN where JPL has no month."""
    shared, _, theirs = jpl_series(session, sheet, years)
    difference = np.full(len(years), np.nan)
    difference[shared] = mass[shared] - theirs
    return difference


def _print(session: Session, name: str, years: Array, mass: Array, every_month: bool = False) -> list[float]:
    """The errors take the months as independent, so they are too small if anything."""
    used = np.isfinite(mass) & (every_month | (years < _ONE_ACCELEROMETER) | (years > _GAP))
    step, parabola = years > _GAP, (years - years.mean()) ** 2
    values, text = [], f"{name:58}"
    for terms, width, digits in [([step], 14, 0), ([parabola], 18, 2), ([step, parabola], 16, 0)]:
        design = np.column_stack([*terms, seasonal_terms(years)])[used]
        inverse = np.linalg.pinv(design)
        found = inverse @ mass[used]
        sigma = np.std(mass[used] - design @ found, ddof=len(found)) * np.linalg.norm(inverse[0])
        values.append(float(found[0]))
        text += f"{found[0]:.{digits}f} ± {sigma:.{digits}f}".rjust(width)
    session.say(text)
    return values
