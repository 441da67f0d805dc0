"""Speed and memory of `geomass sealevel`, on 600 simulated gauges over 148 years."""

import time

import numpy as np
import xarray as xr

from ..program import Summary
from ..session import CORES, Session, blas_threads
from ..validate.sealevel.peer import LEVELS, smoother

GIA_MODELS, OCEAN_MODELS = 72, 3
# statsmodels keeps about ten matrices of the state's size for each year, some 17 GB for all 148.
YEARS_IN_A_PIECE = 15


def run(session: Session, name: str, gia: int, ocean: int, noise: dict[str, object]) -> Summary:
    settings = {
        "input.first_year": 1861,
        "input.last_year": 2008,
        "simulate.gauges": 60 if session.quick else 600,
        "simulate.gia_models": gia,
        "simulate.ocean_models": ocean,
    }
    return session.run("sealevel", settings | noise, name=name, threads=CORES)


def statsmodels_seconds(result: xr.Dataset) -> float:
    """Smoothed states and their covariances for one model. The years go in pieces, which costs the same."""
    seconds = 0.0
    for first in range(0, result.sizes["year"], YEARS_IN_A_PIECE):
        heights = result["height"].values[first : first + YEARS_IN_A_PIECE] - 7000
        model = smoother(result, heights, np.zeros_like(heights), datum_variance=1e6)
        with blas_threads(CORES):
            start = time.perf_counter()
            model.smooth()
            seconds += time.perf_counter() - start
    return seconds


def all_models(session: Session) -> None:
    """One model against statsmodels' one, and 216 against one. All have the paper's state and the same noise."""
    levels = LEVELS | {"land_motion_mm_per_year": 0.0}
    noise: dict[str, object] = {"screening.rounds": 0, **{f"noise.{key}": level for key, level in levels.items()}}
    noise |= {"model.errors": "plain"}
    rounds = [
        (run(session, "one", 1, 1, noise), run(session, "all", GIA_MODELS, OCEAN_MODELS, noise)) for _ in range(2)
    ]
    one, every = (min(runs, key=Summary.seconds) for runs in zip(*rounds, strict=True))
    peer = statsmodels_seconds(xr.load_dataset(one.output))
    session.note("geomass, one model, whole run", one.seconds(), "s")
    session.note("geomass, 216 models, whole run", every.seconds(), "s")
    session.note("statsmodels, one model", peer, "s")
    session.ratio("one_model", "statsmodels over ours, one model each", peer / one.seconds())
    # This overstates our lead, since a user of statsmodels could share the gains between the models too.
    speed_up = GIA_MODELS * OCEAN_MODELS * peer / every.seconds()
    session.ratio("all_models", "216 times one statsmodels run, sharing no gains, over ours", speed_up, at_least=100)
    session.ratio("models_over_one", "our 216 models over our one", every.seconds() / one.seconds(), at_most=1.5)
    one_solve, every_solve = (summary.seconds("filter") + summary.seconds("smooth") for summary in [one, every])
    session.note("the same for the filter and smoother alone", every_solve / one_solve)
    session.target("peak memory, 216 models", every.memory_gib, "GiB", at_most=4)


def defaults(session: Session) -> None:
    """216 models with the full errors, screening, and all noise levels from the data."""
    summary = run(session, "defaults", GIA_MODELS, OCEAN_MODELS, {})
    session.note(f"whole run, {summary['iterations']} passes of the filter", summary.seconds(), "s")
    session.target("peak memory", summary.memory_gib, "GiB", at_most=4)


PARTS = [all_models, defaults]
