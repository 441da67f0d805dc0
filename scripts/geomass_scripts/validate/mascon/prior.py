"""What T implies for a mascon's correlation in time: appendix B of Sabaka et al. (2010)."""

import numpy as np
from numpy.typing import NDArray

from ... import install
from ...session import Session

_EPOCHS = 197
_STEP_DAYS = 10.0


def autocorrelation(time_days: float) -> NDArray[np.float64]:
    """Equation B8 at lags up to two thirds of the series, for the prior whose inverse covariance is diag(z) - Z."""
    times = _STEP_DAYS * np.arange(_EPOCHS)
    links = np.exp(1 - np.abs(times[:, None] - times) / time_days)
    np.fill_diagonal(links, 0)
    # The level is free, but each part of the series loses its mean, so the pseudo-inverse serves.
    covariance = np.linalg.pinv(np.diag(links.sum(axis=1)) - links, rtol=1e-12, hermitian=True)

    def centred(rows: slice, columns: slice) -> float:
        block = covariance[rows, columns]
        return float(np.trace(block) - block.sum() / len(block))

    parts = [(slice(0, _EPOCHS - lag), slice(lag, _EPOCHS)) for lag in range(_EPOCHS * 2 // 3)]
    return np.array([centred(a, b) / np.sqrt(centred(a, a) * centred(b, b)) for a, b in parts])


def prior_correlation(session: Session) -> None:
    """Draws prior-correlation.png for the manual, in the folder given as --keep."""
    install.python_packages(matplotlib="matplotlib")
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.axhline(0, color="0.7", linewidth=0.8)
    for time_days in (10, 20, 60, 200):
        correlation = autocorrelation(time_days)
        lags = _STEP_DAYS * np.arange(len(correlation))
        axes.plot(lags, correlation, label=f"T = {time_days} d")
        session.note(
            f"T = {time_days} d: lag at which it falls below 1/e", lags[np.argmax(correlation < 1 / np.e)], "d"
        )
    axes.set(xlabel="lag, days", ylabel="autocorrelation of the prior", xlim=(0, lags[-1]))
    axes.legend(frameon=False)
    figure.savefig(session.work / "prior-correlation.png", dpi=100)
