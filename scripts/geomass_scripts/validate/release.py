"""Whether this build gives the numbers of another: scripts/validate release --program OLD."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from .. import ScriptError, program
from ..mascon.configs import level2
from ..program import Settings
from ..session import CORES, Session

_JOBS = ["mascon", "daily", "assimilate", "separate", "sealevel"]
_TOLERANCE = 1e-10
# Where wrong results were corrected, the settings that give the released model.
_AS_RELEASED: dict[str, Settings] = {"sealevel": {"model.errors": "plain"}}


def init_configs(session: Session) -> None:
    """Simulated: the config that the other build's `init` prints, for every job."""
    for job in _JOBS:
        config = session.work / f"init-{job}.toml"
        config.write_text(program.execute([_other(session), "init", job]))
        _compare(session, job, job, config, _AS_RELEASED.get(job))


def csr(session: Session) -> None:
    """Mascons from every month of CSR's Level-2 fields."""
    _compare(session, "csr", "mascon", level2(session, "CSR"))


def _other(session: Session) -> Path:
    if session.other_program is None or not session.other_program.is_file():
        raise ScriptError("give the build to compare with as --program FILE")
    if session.other_program.samefile(program.binary()):
        raise ScriptError(f"{session.other_program} would be compared with itself")
    return session.other_program.resolve()


def _compare(session: Session, name: str, job: str, config: Path | Settings, own: Settings | None = None) -> None:
    theirs, ours = (
        session.run(
            job, config, None if other else own, name=f"{name}-{label}", ranks=min(CORES, 2), threads=1, other=other
        )
        for label, other in [("other", _other(session)), ("this", None)]
    )
    for label, run in [("the other build", theirs), ("this build", ours)]:
        session.say(f"{name}: {label} took {run.seconds():.1f} s and {run.memory_gib:.2f} GiB")
    with netCDF4.Dataset(theirs.output) as old, netCDF4.Dataset(ours.output) as new:
        found = dict(_variables(new))
        differences = {
            path: _difference(found[path][...], variable[...]) if path in found else math.inf
            for path, variable in _variables(old)
        }
    same = [path for path, difference in differences.items() if difference == 0]
    session.say(f"{name}: equal to the last bit are {', '.join(same) or 'none'}")
    for path in sorted(differences.keys() - same):
        session.check(f"{name}: {path}", differences[path], at_most=_TOLERANCE)
    largest = max(differences.values())
    session.check(
        f"{name}: the largest relative difference in {len(differences)} variables", largest, at_most=_TOLERANCE
    )


def _variables(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    group.set_auto_mask(False)
    yield from ((prefix + name, variable) for name, variable in group.variables.items())
    for name, inner in group.groups.items():
        yield from _variables(inner, f"{prefix}{name}/")


def _difference(found: Any, expected: Any) -> float:
    """The largest difference over the largest value; infinite if shapes, texts or missing values differ."""
    found, expected = np.asarray(found), np.asarray(expected)
    if found.shape != expected.shape or expected.dtype.kind != "f":
        return 0.0 if np.array_equal(found, expected) else math.inf
    finite = np.isfinite(expected)
    if not np.isfinite(found[finite]).all() or not np.array_equal(found[~finite], expected[~finite], equal_nan=True):
        return math.inf
    largest = float(np.abs(found[finite].astype(np.float64) - expected[finite]).max(initial=0))
    scale = float(np.abs(expected[finite]).max(initial=0))
    return largest / scale if scale else math.inf if largest else 0.0


PARTS = [init_configs, csr]
