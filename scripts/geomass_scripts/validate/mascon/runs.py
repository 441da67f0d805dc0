"""Runs that several parts share, and their series."""

import io
from pathlib import Path

import pandas as pd

from ... import program
from ...program import Settings
from ...session import CORES, Session


def solve(session: Session, name: str, config: Settings, checksum: str = "", job: str = "mascon") -> Path:
    """The result `name`.nc. One in the folder of --keep is used again if the same build made it from this config.

    The checksum stands for input files that may change under the same names.
    """
    build = program.binary().stat()
    recipe = f"{program.binary()} {build.st_size} {build.st_mtime_ns} {checksum}\n{program.toml_value(config)}\n"
    result, stamp = session.work / f"{name}.nc", session.work / f"{name}.recipe"
    if result.exists() and stamp.exists() and stamp.read_text() == recipe:
        session.say(f"{name}: using {result}")
        return result
    stamp.unlink(missing_ok=True)
    summary = session.run(job, config, name=name, ranks=min(CORES, 2) if job == "mascon" else 1)
    session.say(f"{name}: {summary['iterations']} iterations, {summary.seconds():.0f} s, {summary.memory_gib:.1f} GiB")
    stamp.write_text(recipe)
    return result


def series(result: Path, region: str | Path) -> pd.DataFrame:
    """The table of `geomass series`."""
    return pd.read_csv(io.StringIO(program.tool("series", result, "--region", region)))
