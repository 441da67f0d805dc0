"""Months that are left out and filled in, against the solution that has them."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import t as student

from ... import ScriptError
from ...mascon.configs import learnt_early
from ...mascon.result import Result, rms, seasonal_terms
from ...session import Session
from .runs import series, solve

_BASINS = "grace/masks/gravis/basins_rivbas.json.gz"
_DRAWS = 16


def withheld_year(session: Session) -> None:
    """CSR, 2003 to 2010, without the twelve months from July 2007, as between the missions; or --result, made so."""
    _withhold(session, "withheld-year", np.datetime64("2007-07") + np.arange(12))


def withheld_months(session: Session) -> None:
    """The same without every seventh month from March 2004, which takes each month of the year once."""
    _withhold(session, "withheld-months", np.datetime64("2004-03") + 7 * np.arange(12))


def _withhold(session: Session, name: str, months: np.typing.NDArray[np.datetime64]) -> None:
    config, withheld = learnt_early(session, "CSR"), list(np.datetime_as_string(months))
    settings = {
        "input.exclude": (months.astype("datetime64[D]") + 14).tolist(),
        "output.epochs": "monthly",
        "output.grid": False,
        "uncertainty.samples": _DRAWS,
    }
    result = session.result or solve(session, name, {**config, **settings})
    filled, sigmas = _basin_means(session, result)
    if not set(withheld) <= set(filled.index) or len(filled) != len(Result(result).days):
        raise ScriptError(f"{result} does not have one epoch for each month from {withheld[0]} to {withheld[-1]}")
    observed = pd.Series(Result(result).variable("observed") == 1, filled.index)
    session.require("the withheld months are flagged", not observed[withheld].any())

    # The two runs remove the means of different months, so their basins differ by constants.
    whole = _basin_means(session, solve(session, "csr-early", config))[0]
    whole += (filled[observed] - whole).mean()
    terms = pd.DataFrame(seasonal_terms(np.arange(len(filled)) / 12), filled.index)
    seasons = terms.loc[withheld].to_numpy() @ np.linalg.lstsq(terms[observed], filled[observed])[0]
    expected, errors = whole.loc[withheld].to_numpy(), sigmas.loc[withheld].to_numpy()
    misses = filled.loc[withheld].to_numpy() - expected

    label = f"{misses.shape[1]} river basins, rms miss"
    session.note(f"{label} of trend and seasons alone", rms(seasons - expected), "mm")
    session.target(f"{label} of the filled values", rms(misses), "mm", at_most=rms(seasons - expected))
    better = np.square(misses).sum(axis=0) < np.square(seasons - expected).sum(axis=0)
    session.target("basins where the filled values are better", 100 * better.mean(), "%", at_least=50)
    widening = np.median(errors / sigmas[observed].median().to_numpy())
    session.target("their errors over those of observed months, median", widening, at_least=1)
    session.note("misses over their errors, rms", rms(misses / errors))
    # A sigma from a few draws is itself uncertain, which Student's quantile allows for.
    covered = np.abs(misses) < student.ppf(0.975, _DRAWS) * errors
    session.target("misses inside the 95 % interval", 100 * covered.mean(), "%", at_least=90, at_most=99.5)


def _basin_means(session: Session, result: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Water heights and their sigmas in mm, by month and basin."""
    table = series(result, session.data(_BASINS))
    by_month = table.groupby([table.date.str[:7], "region"])
    return by_month.water_mm.first().unstack(), by_month.water_sigma_mm.first().unstack()
