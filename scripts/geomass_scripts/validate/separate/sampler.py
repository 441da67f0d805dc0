"""The sampler against dense algebra, against draws from its own prior, and against ArviZ."""

import warnings
from types import ModuleType

import numpy as np
from scipy import stats

from ... import install
from ...session import Session
from .cells import (
    FACTOR_SIGMAS,
    FACTORS,
    GNSS_SIGMA,
    PRIOR_UPLIFT,
    STORES,
    WATER_PER_UPLIFT,
    Array,
    Cells,
    by_cell,
    drifting_cells,
    prior_signals,
    read,
    trend,
    years,
)

INNOVATION_SCALE = 0.1
MONTHLY_SIGMA_MM = 3.0
MODEL = {"model.innovation_scale": INNOVATION_SCALE, "gnss.monthly_sigma_mm": MONTHLY_SIGMA_MM}


def load_arviz() -> ModuleType:
    install.python_packages(arviz="arviz<1")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def dense_posterior(cells: Cells, cell: int, with_gnss: bool) -> tuple[Array, Array]:
    """The mean and covariance of every signal in every month, when Q is K_Q² Σ₀."""
    months = len(cells.storage)
    signals, tau, seen = cells.signals[:, cell].ravel(), years(months), np.isfinite(cells.storage[:, cell])
    steps = np.minimum.outer(np.arange(months), np.arange(months)) + 1
    prior = np.kron(1 + INNOVATION_SCALE**2 * steps, np.diag(FACTOR_SIGMAS**2)) * np.outer(signals, signals)
    # GRACE's datum is unknown, so only its differences from the first month count.
    contrasts = np.eye(seen.sum())[1:] - np.eye(seen.sum())[0]
    design = contrasts @ np.kron(np.eye(months), np.ones(FACTORS))[seen]
    observed = contrasts @ cells.storage[seen, cell]
    noise = cells.storage_sigma**2 * contrasts @ contrasts.T
    if with_gnss:
        of_gnss = (WATER_PER_UPLIFT * GNSS_SIGMA) ** 2 * np.outer(tau, tau) + MONTHLY_SIGMA_MM**2 * np.eye(months)
        design = np.vstack([design, np.kron(np.eye(months), np.eye(FACTORS)[-1])])
        observed = np.concatenate([observed, WATER_PER_UPLIFT * cells.gnss[cell] * tau])
        noise = np.block([[noise, np.zeros((len(noise), months))], [np.zeros((months, len(noise))), of_gnss]])
    gain = np.linalg.solve(design @ prior @ design.T + noise, design @ prior).T
    return signals + gain @ (observed - design @ signals), prior - gain @ design @ prior


def exact_smoother(session: Session) -> None:
    """With Q fixed, the draws have the mean and covariance of a dense solve."""
    months, count, draws = 36, 4, 100_000
    cells = drifting_cells(months, count, seed=1)
    cells.storage[11::17] = np.nan
    settings = cells.write(session.work, "exact") | MODEL
    settings |= {"sampler.covariance_update": "fixed", "sampler.burn_in": 0, "sampler.chains": 2}
    settings |= {"sampler.iterations": draws // 2, "sampler.stored_draws": draws // 2}
    # The trends of groundwater and rebound weigh every month, so their covariance tests that between months.
    trends = np.kron(trend(np.eye(months)), np.eye(FACTORS)[-2:])
    for constraint in ["none", "joint", "metropolis"]:
        result = session.run("separate", settings | {"sampler.constraint": constraint}, name="exact").output
        names = [*STORES, "rebound"]
        means, sigmas = (np.stack([by_cell(result, name + end) for name in names], axis=2) for end in ["", "_sigma"])
        rates = np.stack([by_cell(result, f"posterior/{name}_rate").reshape(-1, count) for name in names[-2:]])
        gaps = np.zeros((count, 3))
        for cell in range(count):
            mean, covariance = dense_posterior(cells, cell, constraint != "none")
            sigma, of_trends = np.sqrt(np.diag(covariance)), trends @ covariance @ trends.T
            scale = np.sqrt(np.outer(np.diag(of_trends), np.diag(of_trends)))
            gaps[cell] = [
                np.abs((means[:, cell].ravel() - mean) / sigma).max(),
                np.abs(sigmas[:, cell].ravel() / sigma - 1).max(),
                np.abs((np.cov(rates[:, :, cell]) - of_trends) / scale).max(),
            ]
        # Five standard errors; `metropolis` repeats a draw whenever it refuses one.
        limit = 500 / np.sqrt(draws / (10 if constraint == "metropolis" else 1))
        mean_gap, sigma_gap, covariance_gap = 100 * gaps.max(axis=0)
        session.check(f"{constraint}: largest error of a mean", mean_gap, "% of its sigma", at_most=limit)
        session.check(f"{constraint}: largest error of a sigma", sigma_gap, "%", at_most=limit / np.sqrt(2))
        session.check(f"{constraint}: of the trends' covariance", covariance_gap, "%", at_most=limit * np.sqrt(2))


def cells_from_the_prior(months: int, count: int, with_gnss: bool) -> tuple[Cells, dict[str, Array]]:
    """Data drawn from the model, and the true values of what the result has draws of."""
    random = np.random.default_rng(2)
    signals, tau = prior_signals(months, count, random), years(months)
    wishart = stats.invwishart(FACTORS + 1, np.diag((INNOVATION_SCALE * FACTOR_SIGMAS) ** 2), seed=random)
    true, variances = np.zeros_like(signals), np.zeros((count, FACTORS))
    for cell in range(count):
        while True:
            q = wishart.rvs()
            steps = random.standard_normal((months, FACTORS)) @ np.linalg.cholesky(q).T
            true[:, cell] = signals[:, cell] * (1 + FACTOR_SIGMAS * random.standard_normal(FACTORS) + steps.cumsum(0))
            bend = true[:, cell, -1] - trend(true[:, cell, -1]) * tau
            # GNSS says that rebound is straight but for the monthly term: a truth stays with that likelihood.
            if not with_gnss or random.random() < np.exp(-0.5 * bend @ bend / MONTHLY_SIGMA_MM**2):
                break
        variances[cell] = np.diag(q) / FACTOR_SIGMAS**2
    storage = true.sum(axis=2) + 15 * random.standard_normal((months, count))
    storage[5] = np.nan
    uplift = trend(true[:, :, -1]) / WATER_PER_UPLIFT
    gnss_sigma = np.sqrt(GNSS_SIGMA**2 + (MONTHLY_SIGMA_MM / WATER_PER_UPLIFT) ** 2 / (tau @ tau))
    truths = {"uplift_rate": uplift, "groundwater_rate": trend(true[:, :, -2])}
    truths |= {f"q_{name}": variances[:, k] for k, name in enumerate([*STORES, "rebound"])}
    return Cells(signals, storage, 15.0, uplift + gnss_sigma * random.standard_normal(count)), truths


def calibration(session: Session) -> None:
    """Simulation-based calibration (Talts et al. 2018): truths rank uniformly among their own draws."""
    count, draws, burn_in = (200 if session.quick else 400), 19, 600

    def least_p_value(constraint: str, distortion: dict[str, object]) -> float:
        # Ranks are uniform only among independent draws, and `metropolis` refuses two proposals in three.
        thinning = 256 if constraint == "metropolis" else 64
        sampling = {"sampler.chains": 1, "sampler.burn_in": burn_in, "sampler.stored_draws": draws}
        sampling["sampler.iterations"] = burn_in + draws * thinning
        cells, truths = cells_from_the_prior(18, count, constraint != "none")
        settings = cells.write(session.work, "calibration") | MODEL | sampling | {"sampler.constraint": constraint}
        result = session.run("separate", settings | distortion, name="calibration").output
        ranks = [(by_cell(result, f"posterior/{name}")[0] < truth).sum(axis=0) for name, truth in truths.items()]
        return min(stats.chisquare(np.bincount(rank // 2, minlength=10)).pvalue for rank in ranks)

    # A sound sampler fails one of the 27 tests once in a hundred times.
    limit = 0.01 / 27
    for constraint in ["joint", "metropolis", "none"]:
        session.check(f"{constraint}: least p-value of 9 quantities", least_p_value(constraint, {}), at_least=limit)
    wrong = least_p_value("joint", {"rebound.min_sigma": 0.1 * PRIOR_UPLIFT, "model.degrees_of_freedom": FACTORS + 2})
    session.target("a sampler with the wrong priors is caught: its least p-value", wrong, at_most=limit)


def diagnostics(session: Session) -> None:
    """ArviZ opens the draws, and finds the same R-hat and effective sizes, mixed or not."""
    arviz = load_arviz()
    for update, iterations in [("hamiltonian", 1000), ("gibbs", 801)]:
        settings = {"simulate.rows": 3, "simulate.columns": 4, "simulate.months": 60}
        settings |= {"sampler.iterations": iterations}
        result = session.run("separate", settings | {"sampler.covariance_update": update}, name="draws").output
        draws = arviz.from_netcdf(result)
        session.require(f"{update}: ArviZ sees both groups", {"posterior", "sample_stats"} <= set(draws.groups()))
        theirs = {"r_hat": arviz.rhat(draws), "ess": arviz.ess(draws), "ess_tail": arviz.ess(draws, method="tail")}
        for name, values in theirs.items():
            of_q = np.stack([values[f"q_{factor}"] for factor in [*STORES, "rebound"]])
            expected = {
                "": values["uplift_rate"].values,
                "groundwater_": values["groundwater_rate"].values,
                "q_": of_q.max(axis=0) if name == "r_hat" else of_q.min(axis=0),
            }
            gap = np.max([np.abs(read(result, prefix + name) / value - 1) for prefix, value in expected.items()])
            session.check(f"{update}: {name} differs from ArviZ's by", 100 * gap, "%", at_most=1)
        draws.close()
