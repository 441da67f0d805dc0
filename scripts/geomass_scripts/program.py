"""Builds geomass and runs it, alone or under mpirun."""

import functools
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from . import ROOT, ScriptError, install

# Dotted config keys and their values.
Settings = Mapping[str, object]

# Open MPI otherwise refuses to run in a container, or with more ranks than cores.
MPI_ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
}


@dataclass(frozen=True)
class Summary:
    """What a job prints with --json. Any of its keys can be looked up: `summary["iterations"]`."""

    fields: dict[str, Any]
    output: Path

    def __getitem__(self, key: str) -> Any:
        return self.fields[key]

    def seconds(self, phase: str = "total") -> float:
        return float(self.fields["seconds"][phase])

    @property
    def seconds_but_simulate(self) -> float:
        return self.seconds() - float(self.fields["seconds"].get("simulate", 0.0))

    @property
    def memory_gib(self) -> float:
        return float(self.fields["peak_memory_bytes"]) / 2**30


@functools.cache
def binary() -> Path:
    """The program that the variable GEOMASS names, or else a release build of this checkout."""
    named = os.environ.get("GEOMASS")
    if not named:
        return _build("--bin", "geomass")
    found = shutil.which(named)
    if not found:
        raise ScriptError(f"GEOMASS is set to {named}, which is not a program")
    return Path(found).resolve()


def example(name: str) -> Path:
    """One of the crate's examples: from `examples` beside the program that GEOMASS names, or else built."""
    beside = binary().parent / "examples" / name
    return beside if os.environ.get("GEOMASS") and beside.exists() else _build("--example", name)


def _build(kind: str, name: str) -> Path:
    install.run_step(ROOT / "scripts/setup")
    # Where the set-up has just installed Rust, this process's PATH does not have it yet.
    cargo = shutil.which("cargo") or Path.home() / ".cargo/bin/cargo"
    install.run_step(cargo, "build", "--release", "--locked", kind, name)
    release = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release"
    return release / "examples" / name if kind == "--example" else release / name


def launch_words(command: Sequence[object], ranks: int) -> list[str]:
    # Bound ranks would each get one core, whatever their number of threads.
    launcher = ["mpirun", "--bind-to", "none", "-n", ranks] if ranks > 1 else []
    return [str(word) for word in [*launcher, *command]]


def execute(command: Sequence[object], ranks: int = 1, environment: Mapping[str, str] | None = None) -> str:
    """The stdout of any command, under mpirun if `ranks` is above 1. Its stderr is shown if it fails."""
    words = launch_words(command, ranks)
    verbose = bool(os.environ.get("GEOMASS_VERBOSE"))
    if verbose:
        print("+", *words, file=sys.stderr)
    done = subprocess.run(
        words,
        env={**MPI_ENVIRONMENT, **os.environ, **(environment or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=None if verbose else subprocess.PIPE,
        text=True,
        errors="replace",
        check=False,
    )
    if done.returncode:
        log = "\n".join((done.stderr or "").splitlines()[-20:])
        raise ScriptError(f"exit status {done.returncode} from: {' '.join(words)}\n{log}")
    return done.stdout


def tool(*arguments: object) -> str:
    """The stdout of `geomass ARGUMENTS`."""
    return execute([binary(), *arguments])


def job_arguments(job: str, config: Path, output: Path, settings: Settings) -> list[object]:
    changes = [word for key, value in settings.items() for word in ("--set", f"{key}={toml_value(value)}")]
    return [job, config, "-o", output, "--json", "--force", *changes]


def run_job(
    job: str, config: Path, output: Path, settings: Settings, ranks: int, threads: int | None, other: Path | None = None
) -> Summary:
    """Runs our program, or the `other` build."""
    command = [other or binary(), *job_arguments(job, config, output, settings)]
    if threads is not None:
        command += ["--threads", threads]
    return Summary(json.loads(execute(command, ranks)), output)


def toml_value(value: object) -> str:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {toml_value(item)}" for key, item in value.items()) + "}"
    return json.dumps(str(value) if isinstance(value, Path) else value, ensure_ascii=False)
