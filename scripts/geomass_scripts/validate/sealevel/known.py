"""The real gauges together with mascons, altimetry and GNSS."""

import json

import numpy as np
import xarray as xr

from ... import program
from ...session import Session
from ..mascon.budget import with_budget
from .files import slope
from .real import ALL_ICE, frederikse, held_levels, inputs, main_result, solved, source_trend, trend

ALTIMETRY = "evidence/GMSL_TPJAOS_5.1.txt"
ERA = (1993, 2022)


def altimetry_trends(session: Session) -> tuple[float, float]:
    """NASA's, without the seasons: with its correction for rebound, and without it."""
    table = np.loadtxt(session.data(ALTIMETRY), comments="HDR")
    corrected, plain = slope(table[:, 2] - 0.5, table[:, [11, 12]], (ERA[0] - 0.5, ERA[1] + 0.5))
    return corrected, plain


def mascons(session: Session) -> None:
    """With the ice sheets of CSR's mascons from 2003, and without altimetry. --result may give those mascons."""
    file = session.result or with_budget(session)
    known = [{"source": sheet, "file": file, "first_year": 2003} for sheet in ["greenland", "antarctica"]]
    settings = inputs(session) | held_levels(main_result(session)) | {"model.sources": ALL_ICE, "known": known}
    result = solved(session, "with-mascons", settings)
    (ours, sigma), (corrected, plain) = trend(result, ERA), altimetry_trends(session)
    session.say(f"altimetry: {corrected:.2f} mm/yr, of which {corrected - plain:.2f} is its correction for rebound")
    session.say("gauges alone: {:.2f} ± {:.2f}".format(*trend(main_result(session), ERA)))
    name = f"1993-2022 ({ours:.2f} ± {sigma:.2f}) less altimetry's"
    session.target(name, ours - corrected, "mm/yr", at_least=-0.4, at_most=0.4)
    for sheet in ["greenland", "antarctica"]:
        own = json.loads(
            program.tool("series", file, f"--region={sheet}", "--start=2003-01-01", "--end=2019-01-01", "--json")
        )
        total = own["trend_sea_level_equivalent_total_sigma_mm_per_year"]
        ratio = source_trend(result, sheet, (2003, 2018))[1] / total
        session.target(
            f"{sheet}, 2003-2018: our error over the mascons' total, {total:.3f}", ratio, at_least=0.8, at_most=1.5
        )
    for source in ALL_ICE:
        for span in [(1993, 2010), (2003, 2018)]:
            rate, error = source_trend(result, source, span)
            session.say(
                f"{source}, {span}: {rate:.2f} ± {error:.2f}; Frederikse {frederikse(session, source, span):.2f}"
            )


def altimetry_and_gnss(session: Session) -> None:
    """With NASA's global mean, and with MIDAS rates at the gauges."""
    main = main_result(session)
    settings = inputs(session) | held_levels(main)
    gnss = {
        "input.gnss": session.data("land/gnss/midas.IGS08.txt.gz"),
        "gnss.positions": session.data("samples/gnss/DataHoldings.txt.gz"),
    }
    results: dict[str, xr.Dataset] = {
        "gauges alone": main,
        "altimetry": solved(session, "with-altimetry", settings | {"input.altimetry": session.data(ALTIMETRY)}),
        "GNSS": solved(session, "with-gnss", settings | gnss),
    }
    for name, result in results.items():
        cells = [trend(result, (1901, 1990)), trend(result, ERA), source_trend(result, "greenland", (1993, 2010))]
        session.say(f"| {name} | " + " | ".join(f"{value:.2f} ± {sigma:.2f}" for value, sigma in cells) + " |")
    miss = trend(results["altimetry"], ERA)[0] - altimetry_trends(session)[0]
    session.target("with altimetry, 1993-2022 less its own trend", miss, "mm/yr", at_least=-0.24, at_most=0.24)
    result = results["GNSS"]
    used = result["gnss_used"].values == 1
    session.note(f"gauges whose rate counts, of {np.isfinite(result['gnss_rate']).sum().item()}", used.sum())
    session.note("scatter beyond the rates' sigmas", result.attrs["gnss_scatter_mm_per_year"], "mm/yr")
    session.note("the sea's share of the regional rate", result.attrs["gnss_sea_share"])
    ratios = result["land_motion_sigma"].values[used] / main["land_motion_sigma"].values[used]
    session.target("median error of their lasting rates, over that without GNSS", np.median(ratios), at_most=1)
