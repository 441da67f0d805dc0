"""What the paper's stopping rule leaves, and what the coarse correction gains."""

from ...mascon.result import Result, rms
from ...session import Session
from .paper import paper_run

_EPOCHS = 40


def convergence(session: Session) -> None:
    """The paper's problem cut to 40 epochs: the estimated error against the true one, and the coarse correction."""
    short = {"simulate.epochs": _EPOCHS, "simulate.gaps": 2}
    exact = Result(paper_run(session, settings={**short, "solver.tolerance": 1e-8}).output).heights
    for coarse in (True, False):
        run = paper_run(session, settings={**short, "solver.coarse_correction": coarse})
        error = rms(Result(run.output).heights - exact) / rms(exact)
        session.say(
            f"{'with' if coarse else 'without'} the coarse correction: {run['iterations']} iterations,"
            f" {run.seconds('solve'):.1f} s, condition {run['condition']:.1f}, error {error:.1e}"
        )
        session.target("estimated error over the true one", run["estimated_error"] / error, at_least=1 / 3, at_most=3)
