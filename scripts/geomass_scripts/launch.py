"""The command line of scripts/validate and scripts/benchmark. It needs the standard library alone.

A job's module has `PARTS`, a list of functions that take a `Session`; each one's name is what --part
takes, and its docstring is its heading. The module may list more of them in `EXTRA_PARTS`, which run
only when named. Exit status: 0 if every check is met, 1 if one is missed, 2 if a part could not run.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import os
import pkgutil
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from . import ROOT, ScriptError, install
from .session import MissingDataError, Session

Part = Callable[[Session], None]


def main(kind: str) -> int:
    arguments = _parser(kind).parse_args()
    if kind == "benchmark":
        # A baseline gets the kernels that OpenBLAS picks for this processor, and one thread unless it asks.
        os.environ.pop("OPENBLAS_CORETYPE", None)
        os.environ.pop("OPENBLAS_L2_SIZE", None)
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
    try:
        install.python_packages(numpy="numpy", scipy="scipy", xarray="xarray", netCDF4="netCDF4", h5py="h5py")
        parts = _chosen_parts(kind, arguments)
    except ScriptError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    if arguments.list:
        for part in parts:
            print(f"{part.__name__:23} {_heading(part)}")
        return 0
    with tempfile.TemporaryDirectory(prefix="geomass-") as scratch:
        work = Path(arguments.keep or scratch).resolve()
        work.mkdir(parents=True, exist_ok=True)
        stream = sys.stderr if arguments.json else sys.stdout
        session = Session(arguments.data.resolve(), work, arguments.quick, arguments.result, arguments.program, stream)
        failed, skipped = _run(parts, session, needs_data=kind == "validate" or bool(arguments.part))
    verdicts = [figure.met for figure in session.figures]
    endings = [f"{label}: {', '.join(names)}" for label, names in [("failed", failed), ("skipped", skipped)] if names]
    print("; ".join([f"\n{verdicts.count(True)} met, {verdicts.count(False)} missed", *endings]), file=stream)
    if arguments.json:
        figures = [dataclasses.asdict(figure) for figure in session.figures]
        print(json.dumps({"ratios": session.ratios, "figures": figures, "failed": failed, "skipped": skipped}))
    return 2 if failed else int(False in verdicts)


def _parser(kind: str) -> argparse.ArgumentParser:
    jobs = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent / kind)])]
    parser = argparse.ArgumentParser(
        description=f"Reproduces a job's {'accuracy' if kind == 'validate' else 'speed'} figures.",
        epilog="GEOMASS=PATH runs that program in place of a release build; GEOMASS_VERBOSE=1 shows its log. "
        "Exit status: 0 all met, 1 a check missed, 2 a part could not run.",
    )
    parser.add_argument("job", choices=[job for job in jobs if not job.startswith("_")])
    add = parser.add_argument
    add("--data", type=Path, default=ROOT.parent / "shared/data", metavar="DIR", help="the folder of real data")
    add("--part", action="append", default=[], metavar="NAME", help="run this part alone; may be repeated")
    add("--list", action="store_true", help="list the parts and stop")
    add("--quick", action="store_true", help="use small sizes; targets that need the full size are not judged")
    add("--result", type=Path, metavar="FILE", help="an existing result, for the parts that score one")
    add("--program", type=Path, metavar="FILE", help="another build of geomass, for the parts that compare with one")
    add("--keep", type=Path, metavar="DIR", help="write configs and results here, and leave them")
    add("--json", action="store_true", help="print the figures as one JSON object, and the text on stderr")
    return parser


def _chosen_parts(kind: str, arguments: argparse.Namespace) -> list[Part]:
    module = importlib.import_module(f"{__package__}.{kind}.{arguments.job}")
    usual: list[Part] = module.PARTS
    known = {part.__name__: part for part in [*usual, *getattr(module, "EXTRA_PARTS", [])]}
    names = [name for listed in arguments.part for name in listed.split(",")]
    for name in names:
        if name not in known:
            raise ScriptError(f"{arguments.job} has no part {name}; it has {', '.join(known)}")
    return list(known.values()) if arguments.list else [known[name] for name in names] or usual


def _heading(part: Part) -> str:
    return (inspect.getdoc(part) or "").partition("\n")[0]


def _run(parts: list[Part], session: Session, needs_data: bool) -> tuple[list[str], list[str]]:
    """Returns the names of the parts that failed, and of those skipped for want of data."""
    failed: list[str] = []
    skipped: list[str] = []
    for part in parts:
        session.part = part.__name__
        print(f"\n{session.part}: {_heading(part)}", file=session.stream, flush=True)
        started = time.perf_counter()
        try:
            part(session)
            session.say(f"({time.perf_counter() - started:.0f} s)")
        except ScriptError as error:
            is_skipped = isinstance(error, MissingDataError) and not needs_data
            (skipped if is_skipped else failed).append(session.part)
            print(f"{'skipped' if is_skipped else 'FAILED':8}{error}", file=session.stream, flush=True)
    return failed, skipped
