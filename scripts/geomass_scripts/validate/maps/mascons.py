"""The result that the parts share."""

from pathlib import Path

from ...mascon.configs import learnt
from ...session import Session
from ..mascon.runs import solve


def csr_mascons(session: Session) -> Path:
    """--result, or else every month of CSR under the learnt prior."""
    return session.result or solve(session, "csr", learnt(session, "CSR"))
