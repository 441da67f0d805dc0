"""Runs that several parts share."""

from pathlib import Path

from ... import program
from ...program import Settings
from ...session import CORES, Session


def solve(session: Session, name: str, config: Settings) -> Path:
    """The result `name`.nc. One in the folder of --keep is used again if the same build made it from this config."""
    build = program.binary().stat()
    recipe = f"{program.binary()} {build.st_size} {build.st_mtime_ns}\n{program.toml_value(config)}\n"
    result, stamp = session.work / f"{name}.nc", session.work / f"{name}.recipe"
    if result.exists() and stamp.exists() and stamp.read_text() == recipe:
        session.say(f"{name}: using {result}")
        return result
    stamp.unlink(missing_ok=True)
    summary = session.run("mascon", config, name=name, ranks=min(CORES, 2))
    session.say(f"{name}: {summary['iterations']} iterations, {summary.seconds():.0f} s, {summary.memory_gib:.1f} GiB")
    stamp.write_text(recipe)
    return result
