"""Records a release for tests/cli/shared/promises, which holds every later version to it.

The folder gets `interface.json`, with the options, settings and commands that worked, and `files.zip`, with the
configs, results and checkpoints of small simulated runs.
"""

import argparse
import json
import os
import sys
import tempfile
import zipfile
from pathlib import Path

from .. import ScriptError
from . import accepted, runs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=Path, help="the release's geomass")
    parser.add_argument("manual", type=Path, help="the release's docs folder, whose tables list its config keys")
    parser.add_argument("folder", type=Path, help="a new folder, such as tests/fixtures/releases/0.1.0")
    arguments = parser.parse_args()
    os.environ["GEOMASS"] = str(arguments.program.resolve())
    try:
        if arguments.folder.exists():
            raise ScriptError(f"{arguments.folder} exists, and the record of a release is never made again")
        with tempfile.TemporaryDirectory(prefix="geomass-") as scratch:
            _record(arguments.manual, Path(scratch), arguments.folder)
    except ScriptError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


def _record(manual: Path, work: Path, folder: Path) -> None:
    interface = {
        "options": accepted.options(),
        "settings": {job: accepted.settings(job, manual) for job in runs.JOBS},
        "commands": runs.commands(work),
        "checkpoints": runs.checkpoints(work),
    }
    folder.mkdir(parents=True)
    (folder / "interface.json").write_text(json.dumps(interface, indent=1, ensure_ascii=False) + "\n")
    with zipfile.ZipFile(folder / "files.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
        for path in sorted(work.rglob("*")):
            archive.write(path, path.relative_to(work))
