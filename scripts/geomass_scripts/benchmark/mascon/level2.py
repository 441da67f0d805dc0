"""The whole CSR series, with default settings."""

from ...mascon.configs import level2
from ...program import Settings, Summary
from ...session import CORES, Session
from .paper import describe


def csr(session: Session) -> None:
    """All CSR months at degree 60 and 2°, on a laptop's memory."""
    summary = _run(session, {})
    session.target("time", summary.seconds(), "s", at_most=102)
    session.target("memory", summary.memory_gib, "GiB", at_most=8)


def csr_degree_96(session: Session) -> None:
    """All CSR months at degree 96 and 2°."""
    _note(session, _run(session, {"input.max_degree": 48 if session.quick else 96}))


def csr_one_degree(session: Session) -> None:
    """All CSR months at degree 60 and 1°: 9.5 million parameters."""
    _note(session, _run(session, {"grid.resolution_deg": 3 if session.quick else 1}))


def _run(session: Session, settings: Settings) -> Summary:
    summary = session.run("mascon", level2(session, "CSR"), settings, ranks=min(CORES, 2))
    describe(session, summary)
    return summary


def _note(session: Session, summary: Summary) -> None:
    session.note("time", summary.seconds(), "s")
    session.note("memory", summary.memory_gib, "GiB")
