"""What a part of a validation or benchmark is given: data, a scratch folder, the program and a score sheet."""

import math
import os
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO

from . import ScriptError, install, program
from .program import Settings, Summary

CORES = len(os.sched_getaffinity(0))


class MissingDataError(ScriptError):
    """Real data that a part needs is absent."""


@dataclass
class Figure:
    part: str
    name: str
    # None for a check that has no number, and for NaN, which JSON lacks.
    value: float | None
    unit: str
    target: str
    # None where nothing is demanded.
    met: bool | None


@dataclass
class Session:
    data_folder: Path
    # Removed at the end, unless the user named it.
    work: Path
    # Small sizes, which show that the script works and no more.
    quick: bool
    # An existing result for the parts that score one.
    result: Path | None
    # Another build of geomass, for the parts that compare with one.
    other_program: Path | None
    stream: TextIO
    part: str = ""
    figures: list[Figure] = field(default_factory=list)
    ratios: dict[str, float] = field(default_factory=dict)

    def data(self, relative: str) -> Path:
        """A file or folder of real data, such as `grace/level2/CSR`. --data may also name `grace` itself."""
        top, _, rest = relative.partition("/")
        path = self.data_folder / (rest if self.data_folder.name == top else relative)
        if not path.exists():
            raise MissingDataError(f"{path} is absent; give the folder of real data as --data")
        return path

    def run(
        self,
        job: str,
        config: Path | Settings,
        settings: Settings | None = None,
        *,
        name: str = "result",
        ranks: int = 1,
        threads: int | None = None,
        other: Path | None = None,
    ) -> Summary:
        """Runs a job on a config file, or on dotted keys, with `settings` on top. It writes `name`.nc."""
        config = self.config_file(config, name)
        return program.run_job(job, config, self.work / f"{name}.nc", settings or {}, ranks, threads, other)

    def config_file(self, config: Path | Settings, name: str) -> Path:
        """Dotted keys are written to `name`.toml."""
        if isinstance(config, Path):
            return config
        path = self.work / f"{name}.toml"
        path.write_text("".join(f"{key} = {program.toml_value(value)}\n" for key, value in config.items()))
        return path

    def template(self, job: str) -> Path:
        """The config that `geomass init` prints."""
        path = self.work / f"init-{job}.toml"
        path.write_text(program.tool("init", job))
        return path

    def say(self, text: str) -> None:
        print(f"        {text}", file=self.stream, flush=True)

    def note(self, name: str, value: float, unit: str = "") -> None:
        """A figure of which nothing is demanded."""
        self._record(name, value, unit, "", None)

    def check(
        self, name: str, value: float, unit: str = "", *, at_least: float = -math.inf, at_most: float = math.inf
    ) -> None:
        """A figure with a limit on one side or both. NaN misses."""
        self._record(name, value, unit, _target(at_least, at_most), bool(at_least <= value <= at_most))

    def require(self, name: str, holds: bool) -> None:
        self._record(name, None, "", "", bool(holds))

    def target(
        self, name: str, value: float, unit: str = "", *, at_least: float = -math.inf, at_most: float = math.inf
    ) -> None:
        """As `check`, for limits that hold at full size only: with --quick the figure is shown, but not judged."""
        if self.quick or (at_least, at_most) == (-math.inf, math.inf):
            self.note(name, value, unit)
        else:
            self.check(name, value, unit, at_least=at_least, at_most=at_most)

    def ratio(
        self, key: str, name: str, value: float, *, at_least: float = -math.inf, at_most: float = math.inf
    ) -> None:
        """A `target` that --json also lists under `ratios`."""
        self.ratios[key] = float(value)
        self.target(f"[{key}] {name}", value, at_least=at_least, at_most=at_most)

    def _record(self, name: str, value: float | None, unit: str, target: str, met: bool | None) -> None:
        number = float(value) if value is not None and math.isfinite(value) else None
        self.figures.append(Figure(self.part, name, number, unit, target, met))
        verdict = {True: "met", False: "MISSED", None: ""}[met]
        shown = "" if value is None else f": {value:.4g} {unit}".rstrip()
        print(f"{verdict:8}{name}{shown}{f' ({target})' if target else ''}", file=self.stream, flush=True)


def _target(at_least: float, at_most: float) -> str:
    if at_least == -math.inf:
        return f"at most {at_most:.4g}"
    return f"at least {at_least:.4g}" if at_most == math.inf else f"{at_least:.4g} to {at_most:.4g}"


def blas_threads(count: int) -> AbstractContextManager[object]:
    """Inside `with`, NumPy and SciPy use `count` threads. A benchmark otherwise gives them one."""
    install.python_packages(threadpoolctl="threadpoolctl")
    import threadpoolctl

    limits: AbstractContextManager[object] = threadpoolctl.threadpool_limits(count, user_api="blas")
    return limits
