"""The paper's problem on many ranks. `scripts/benchmark scaling` has the other problems and jobs."""

from ...session import Session
from ..scaling import paper


def scaling(session: Session) -> None:
    """The paper's problem on 16 and 64 ranks, by replay of its traces on a simulated cluster."""
    paper(session)
