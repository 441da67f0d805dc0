"""The paper's problem against the last release, on the same files of a realistic simulated mission."""

import os
import shutil
import tomllib
from pathlib import Path

from ... import ROOT, ScriptError, install
from ...mascon.result import Result, rms
from ...program import Settings, Summary
from ...session import Session
from .paper import RANKS, describe, size

_RELEASE = "9a8cef9"
# The checksums of the files are taken in `prepare`.
_READING = ["prepare", "read"]


def paper_speedup(session: Session) -> None:
    """The paper's problem from 197 packed files, against the release: --program FILE, or else built from git."""
    release, config = session.other_program or _build_release(session), _saved_mission(session)
    theirs, ours = (
        _run_from_disk(session, config, name, other) for name, other in [("release", release), ("this", None)]
    )
    for name, run in [("the release", theirs), ("this build", ours)]:
        describe(session, run)
        session.note(f"{name}, without reading", run.seconds() - _reading(run), "s")
        session.note(f"{name}, estimated error", run["estimated_error"])
    session.note("epochs with a factor of their own", ours["factors"])
    # We split each matrix while reading it, so any time by which our reading is longer counts as solving.
    solving = ours.seconds() - min(_reading(ours), _reading(theirs))
    speed_up = (theirs.seconds() - _reading(theirs)) / solving
    session.ratio("paper_speedup", "speed-up without reading", speed_up, at_least=2.5)
    session.ratio("paper_speedup_with_reading", "speed-up with reading", theirs.seconds() / ours.seconds())
    session.note("memory of the release", theirs.memory_gib, "GiB")
    session.target("memory over all ranks", ours.memory_gib, "GiB", at_most=12)

    tight = session.run("mascon", config, {"solver.tolerance": 1e-6}, name="tight", ranks=RANKS, threads=1)
    exact = Result(tight.output).heights
    their_error, our_error = (rms(Result(run.output).heights - exact) / rms(exact) for run in (theirs, ours))
    session.note("error of the release, against a solve to 1e-6", their_error)
    session.target("error of this build", our_error, at_most=their_error)
    session.target("estimated error over the true one", ours["estimated_error"] / our_error, at_least=1 / 3, at_most=3)


def _reading(run: Summary) -> float:
    return sum(run.seconds(phase) for phase in _READING)


def _saved_mission(session: Session) -> Settings:
    """The settings of configs/paper.toml for files in the folder `normals`, which are made unless --keep has them."""
    problem, paper, folder = size(session), ROOT / "configs/paper.toml", session.work / "normals"
    sizes = {"input.max_degree": problem.degree, "grid.resolution_deg": problem.resolution_deg}
    if len(list(folder.glob("*.h5"))) != problem.epochs:
        shutil.rmtree(folder, ignore_errors=True)
        mission = {"simulate.epochs": problem.epochs, "simulate.mission": "realistic", "simulate.save_normals": folder}
        session.run("mascon", paper, {**sizes, **mission, "solver.tolerance": 0.5}, name="mission", ranks=RANKS)
    tables = tomllib.loads(paper.read_text())
    # The simulation has taken the mean from its truth already.
    files = {"input.normals": "normals/*.h5", "input.baseline": False}
    return {**sizes, **files, "constraint": tables["constraint"], "solver": tables["solver"]}


def _run_from_disk(session: Session, config: Settings, name: str, other: Path | None) -> Summary:
    """Neither build finds the files in the page cache."""
    for path in (session.work / "normals").iterdir():
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return session.run("mascon", config, name=name, ranks=RANKS, threads=1, other=other)


def _build_release(session: Session) -> Path:
    """It is kept in `target`, since building it takes minutes."""
    folder = ROOT / "target" / f"release-{_RELEASE}"
    built = folder / "target/release/geomass"
    if not built.exists():
        if not (ROOT / ".git").exists():
            raise ScriptError("this copy has no git history to build the release from; give it as --program FILE")
        folder.mkdir(parents=True, exist_ok=True)
        archive = session.work / "release.tar"
        install.run_step("git", "archive", "--output", archive, _RELEASE)
        install.run_step("tar", "--extract", "--file", archive, "--directory", folder)
        install.run_step(ROOT / "scripts/setup")
        cargo = shutil.which("cargo") or Path.home() / ".cargo/bin/cargo"
        places = ["--manifest-path", str(folder / "Cargo.toml"), "--target-dir", str(folder / "target")]
        install.run_step(cargo, "build", "--release", "--locked", "--bin", "geomass", *places)
    return built
