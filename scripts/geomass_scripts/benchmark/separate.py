"""The sampler against Gibbs sampling on statsmodels, two ranks against one, and the paper's size."""

import time

import numpy as np

from .. import install
from ..program import Settings
from ..session import Session
from ..validate.separate.cells import FACTOR_SIGMAS, FACTORS, Array, Cells, by_cell, drifting_cells, trend
from ..validate.separate.sampler import load_arviz

MONTHS = 180
BURN_IN = 500
# Chains with a larger R-hat have not mixed, and their effective size means nothing.
MIXED_R_HAT = 1.05
TRENDS = ["groundwater", "rebound"]
# The paper's model without GNSS, which is the one that the baseline samples: 7 states and no offset.
# No month is missing, since gaps slow statsmodels down.
PAPER_MODEL = {"model.anomalies": True, "sampler.constraint": "none"}


class Baseline:
    """The paper's Gibbs sampler for one cell, on one of statsmodels' simulation smoothers."""

    def __init__(self, cells: Cells, cell: int, method: str, seed: int) -> None:
        install.python_packages(statsmodels="statsmodels")
        from statsmodels.tsa.statespace.mlemodel import MLEModel

        self.signals = cells.signals[:, cell] - cells.signals[:, cell].mean(axis=0)
        modelled = self.signals.sum(axis=1)
        observed = cells.storage[:, cell] - np.mean(cells.storage[:, cell] - modelled)
        self.scale = np.diag((0.01 * FACTOR_SIGMAS) ** 2)
        self.random = np.random.default_rng(seed)
        self.model = MLEModel(observed, k_states=FACTORS)
        self.model["design"] = self.signals.T[None]
        self.model["obs_cov"] = [[cells.storage_sigma**2]]
        self.model["transition"] = self.model["selection"] = np.eye(FACTORS)
        self.model["state_cov"] = self.scale * 1e4 ** self.random.random()
        self.model.ssm.initialize_known(np.ones(FACTORS), np.diag(FACTOR_SIGMAS**2))
        options = {"simulation_output": 1} if method == "kfs" else {}
        self.smoother = self.model.simulation_smoother(method=method, **options)
        self.draw_options = {"rng": self.random} if method == "kfs" else {}

    def run(self, sweeps: int) -> tuple[Array, float]:
        """The trends of groundwater and rebound after each sweep, and the seconds that the sweeps took."""
        weights = trend(np.eye(MONTHS))[None] * self.signals.T[-2:]
        below, freedom = np.tril_indices(FACTORS, -1), FACTORS + 1 + MONTHS - 1 - np.arange(FACTORS)
        trends, began = np.zeros((sweeps, 2)), time.perf_counter()
        for sweep in range(sweeps):
            self.smoother.simulate(**self.draw_options)
            path = self.smoother.simulated_state
            steps = np.diff(path)
            bartlett = np.diag(np.sqrt(self.random.chisquare(freedom)))
            bartlett[below] = self.random.standard_normal(len(below[0]))
            root = np.linalg.solve(bartlett, np.linalg.cholesky(self.scale + steps @ steps.T).T)
            self.model["state_cov"] = root.T @ root
            trends[sweep] = (weights * path[-2:]).sum(axis=1)
        return trends, time.perf_counter() - began


def faster_smoother(session: Session, cells: Cells) -> tuple[str, float]:
    """Its name, and its best seconds a sweep."""
    seconds = {}
    for method in ["kfs", "cfa"]:
        baseline = Baseline(cells, 0, method, seed=1)
        seconds[method] = min(baseline.run(300)[1] for _ in range(3)) / 300
        session.note(f"statsmodels, {method}", 1e6 * seconds[method] / MONTHS, "microseconds a month")
    return min(seconds.items(), key=lambda item: item[1])


def sweeps(session: Session) -> None:
    """Plain Gibbs sweeps a second on one core, 7 states x 180 months, with reading and writing counted."""
    count, iterations = 8, 2000 if session.quick else 20_000
    cells = drifting_cells(MONTHS, count, seed=1)
    _, baseline = faster_smoother(session, cells)
    settings = cells.write(session.work, "sweeps") | PAPER_MODEL
    settings |= {"sampler.covariance_update": "gibbs", "sampler.iterations": iterations}
    ours = session.run("separate", settings, name="sweeps", threads=1).seconds() / (4 * count * iterations)
    session.note("geomass", 1e6 * ours / MONTHS, "microseconds a month")
    session.ratio("sweeps", "times the sweeps a second", baseline / ours, at_least=40)


def effective_draws(session: Session) -> None:
    """Effective draws a second on one core, by ArviZ; and over the baseline's, where both samplers have mixed."""
    arviz = load_arviz()
    count, chains, iterations = 4, 4, 1000 if session.quick else 6000
    cells = drifting_cells(MONTHS, count, seed=1)
    method, _ = faster_smoother(session, cells)
    settings = cells.write(session.work, "effective") | PAPER_MODEL | {"sampler.stored_draws": iterations}

    def trends(more: Settings) -> tuple[Array, float]:
        summary = session.run("separate", settings, more, threads=1)
        draws = [by_cell(summary.output, f"posterior/{name}_rate") for name in TRENDS]
        return np.stack(draws, axis=3), summary.seconds()

    def effective(draws: Array) -> Array:
        return np.asarray(arviz.ess(arviz.convert_to_dataset(draws))["x"].values)

    def r_hat(draws: Array) -> Array:
        return np.asarray(arviz.rhat(arviz.convert_to_dataset(draws))["x"].values)

    ours, our_seconds = trends({"sampler.iterations": iterations})
    runs = [
        Baseline(cells, cell, method, seed=cell * chains + chain) for chain in range(chains) for cell in range(count)
    ]
    traces, seconds = zip(*(baseline.run(iterations) for baseline in runs), strict=True)
    theirs = np.array(traces).reshape(chains, count, iterations, 2).swapaxes(1, 2)[:, BURN_IN:]
    our_rates, their_rates = effective(ours) / our_seconds, effective(theirs) / sum(seconds)
    mixed = (r_hat(ours) < MIXED_R_HAT) & (r_hat(theirs) < MIXED_R_HAT)
    session.target("geomass: largest R-hat", r_hat(ours).max(), at_most=MIXED_R_HAT)
    session.note("statsmodels: largest R-hat", r_hat(theirs).max())
    for index, name in enumerate(TRENDS):
        session.note(f"{name} trend: geomass", np.median(our_rates[:, index]), "effective draws/s")
        session.note(f"{name} trend: both samplers have mixed in", mixed[:, index].sum(), f"of {count} cells")
        ratios = (our_rates / their_rates)[mixed[:, index], index]
        if ratios.size:
            session.note(f"{name} trend: median ratio of those cells", np.median(ratios))
            session.note(f"{name} trend: least ratio of those cells", ratios.min())
    if mixed.all():
        ratio = np.median(our_rates.min(axis=1) / their_rates.min(axis=1))
        session.ratio("effective_draws", "times the effective draws a second of the slower trend", ratio, at_least=100)
    else:
        session.say("there is no overall ratio, since not all chains have mixed")

    # The baseline's run is too short to mix, so the posterior is compared with that of far longer plain Gibbs.
    long = {"sampler.iterations": 100 * iterations, "sampler.burn_in": 20 * iterations}
    plain, _ = trends(long | {"sampler.covariance_update": "gibbs"})
    errors = np.hypot(*(draws.std(axis=(0, 1)) / np.sqrt(effective(draws)) for draws in [ours, plain]))
    gap = np.abs(ours.mean(axis=(0, 1)) - plain.mean(axis=(0, 1))) / errors
    session.target("posterior means differ from those of long plain Gibbs by", gap.max(), "standard errors", at_most=5)


def two_ranks(session: Session) -> None:
    """The whole run of 64 cells and 4 chains on two ranks against one, with the same result."""
    settings = {"simulate.rows": 8, "simulate.columns": 8, "sampler.iterations": 600 if session.quick else 2000}
    # The two kinds of run take turns, so that a drift in the machine's speed falls on both.
    rounds = [
        [session.run("separate", settings, name=f"ranks{count}", ranks=count, threads=1) for count in [1, 2]]
        for _ in range(1 if session.quick else 4)
    ]
    one, two = rounds[-1]
    names = ["posterior/uplift_rate", "groundwater", "groundwater_sigma"]
    session.require(
        "bit for bit the same", all((by_cell(one.output, n) == by_cell(two.output, n)).all() for n in names)
    )
    seconds = np.array([[run.seconds() for run in runs] for runs in rounds])
    session.note("one rank, all rounds together", seconds[:, 0].sum(), "s")
    session.say("each round's ratio: " + ", ".join(f"{alone / shared:.2f}" for alone, shared in seconds))
    session.ratio("two_ranks", "times as fast on two ranks", seconds[:, 0].sum() / seconds[:, 1].sum(), at_least=1.8)


def run_papers_size(session: Session, iterations: int, burn_in: int, more: Settings | None = None) -> None:
    settings = {"simulate.rows": 2 if session.quick else 20, "simulate.columns": 35}
    settings |= {"sampler.iterations": iterations, "sampler.burn_in": burn_in}
    summary = session.run("separate", settings, more, name="paper", ranks=2, threads=1)
    session.note(f"{iterations} iterations", summary.seconds(), "s")
    session.target("peak memory of both ranks", summary.memory_gib, "GiB", at_most=2)


def memory(session: Session) -> None:
    """700 cells x 180 months x 4 chains on two ranks, until the store of draws is full: memory grows no further."""
    run_papers_size(session, iterations=1000, burn_in=0)


def paper(session: Session) -> None:
    """The same through all of the paper's 20,000 iterations, with its plain Gibbs sampler."""
    run_papers_size(session, 20_000, BURN_IN, {"sampler.covariance_update": "gibbs"})


def paper_default_sampler(session: Session) -> None:
    """The same with the default sampler."""
    run_papers_size(session, 20_000, BURN_IN)


PARTS = [sweeps, effective_draws, two_ranks, memory]
EXTRA_PARTS = [paper, paper_default_sampler]
