"""Small simulated runs of every job and tool, whole and stopped, and what they print."""

import contextlib
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .. import ScriptError, program

JOBS = ["mascon", "daily", "assimilate", "separate", "sealevel"]

_TEXTS = {
    "mascon.toml": """simulate = { epochs = 5, epoch_days = 30, model_error = 0.3 }
input.max_degree = 6
grid.resolution_deg = 10
constraint = { distance_km = 1000, weights = "adaptive", lambda = "auto" }
hybrid = { land.forward_model = false, ocean.time_days = 20 }
uncertainty.samples = 2
leakage.regions = ["greenland"]
solver.tolerance = 1e-10
output.compress = true
""",
    "mascon-fields.toml": """input = { fields = "fields/*", max_degree = 6 }
grid.resolution_deg = 10
constraint = { distance_km = 1000, weights = "uniform", lambda = 0.3 }
solver.tolerance = 1e-10
output.grid = false
""",
    "daily.toml": """simulate = { days = 24, gaps = 2, series_days = 800 }
input.max_degree = 4
solver.method = "both"
output.resolution_deg = 10
""",
    "daily-files.toml": """input = { normals = "normals/*", max_degree = 4 }
process.file = "process.h5"
output.grid = false
""",
    "assimilate.toml": """simulate = { rows = 1, columns = 2, years = 2 }
model.spinup_years = 1
ensemble.members = 8
output.step = "monthly"
""",
    "separate.toml": """simulate = { rows = 2, columns = 3, months = 24, sites = 20 }
sampler = { iterations = 1600, burn_in = 100, chains = 2, stored_draws = 40, extendable = false }
""",
    "sealevel.toml": """simulate = { gauges = 40, gia_models = 2, ocean_models = 2 }
input.first_year = 1970
model.resolution_deg = 5
runs.leave_out_sectors = 2
""",
    "record.csv": "date,value\n" + "".join(f"2003-{month:02}-15,{month % 3}\n" for month in range(4, 9)),
    "places.csv": "name,lat,lon\nBrest,48.4,-4.5\n",
}

_SAVE = "--set process.save=process.h5 --set simulate.save_normals=normals"
# Later lines read what earlier ones wrote.
_COMMANDS = [
    *(f"{job} {job}.toml -o {job}.nc --threads 1 --json" for job in JOBS),
    *(f"{job} init-{job}.toml --dry-run --json" for job in JOBS),
    f"daily daily.toml -o saving.nc --set output.grid=false {_SAVE} --force --json",
    "daily daily-files.toml -o daily-files.nc --json",
    "convert mascon.nc -o fields --max-degree 6 --json",
    "convert 'fields/*' -o grid.nc --resolution-deg 10 --json",
    "mascon mascon-fields.toml -o mascon-fields.nc --json",
    "fingerprint greenland --resolution 5 -o fingerprint.nc --json",
    "fingerprint greenland --resolution 5 --gauges places.csv",
    "fingerprint mascon.nc --resolution 5 --gauges places.csv --json",
    *(f"inspect {name}.nc --json" for name in [*JOBS, "grid", "fingerprint"]),
    "inspect process.h5 --json",
    *(f"report {name}.nc -o page.html" for name in [*JOBS, "fingerprint"]),
    *(f"series {job}.nc {form}" for job in JOBS[2:] for form in ("", "--json")),
    *(f"series {name}.nc --region greenland {form}" for name in [*JOBS[:2], "grid"] for form in ("", "--json")),
    "series mascon.nc --point=-3,-60 --against record.csv --units cm --json",
    "submit mascon mascon.toml -o new.nc --cores-per-node 2 --modules openmpi --dry-run",
    *(f"completions {shell}" for shell in ("bash", "zsh", "fish")),
]

# The job, its ranks, and the shares of its steps after which it is stopped.
_STOPS = [
    ("mascon", 1, [0.02, 0.2, 0.4, 0.85, 0.97]),
    ("daily", 1, [0.3]),
    ("daily", 2, [0.3, 0.6]),
    ("assimilate", 1, [0.3, 0.75]),
    ("separate", 1, [0.2]),
    ("sealevel", 1, [0.2, 0.7]),
]
# Runs that end with a result and a checkpoint, from which the job's own config goes further.
_UNFINISHED = [
    ("mascon", "--set solver.max_iterations=4"),
    ("separate", "--set sampler.iterations=400 --set sampler.extendable=true"),
]
_ATTEMPTS = 30


def commands(work: Path) -> list[dict[str, Any]]:
    """Runs each command line in `work`, and notes the names in what it prints: JSON keys, or columns of CSV."""
    for name, text in (_TEXTS | {f"init-{job}.toml": program.tool("init", job) for job in JOBS}).items():
        (work / name).write_text(text)
    records = []
    with contextlib.chdir(work):
        for line in _COMMANDS:
            printed = program.tool(*shlex.split(line))
            names: set[str] = set()
            if "--json" in line:
                names = {key for text in printed.splitlines() for key in _keys(json.loads(text), "")}
            elif line.startswith(("series", "fingerprint")):
                names = set(printed.partition("\n")[0].split(","))
            records.append({"line": line.strip(), "names": sorted(names)})
            Path("page.html").unlink(missing_ok=True)
    return records


def _keys(value: object, path: str) -> Iterator[str]:
    """The path to each key, such as `/by_rank/phases/solve`. The items of a list share its path."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}/{key}"
            yield from _keys(inner, f"{path}/{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from _keys(inner, path)


def checkpoints(work: Path) -> list[dict[str, Any]]:
    """Leaves each stopped run in a folder of its own, and notes the step from which it must resume."""
    folders = []
    for job, ranks, shares in _STOPS:
        steps = _run(work, job, work / "counting", ranks)[1]
        shutil.rmtree(work / "counting")
        for share in shares:
            folder, goal = work / f"{job}-{ranks}-stopped-{share}", steps[int(share * len(steps))]
            # So small a job can run well past the step, or finish, before the signal comes.
            attempts = (_run(work, job, folder, ranks, stop_at=goal) for _ in range(_ATTEMPTS))
            saved = next((saved for code, saved in attempts if code == 75 and saved[-1] < steps[-1]), None)
            if saved is None:
                raise ScriptError(f"{job} could not be stopped at step {goal} of {steps[-1]}")
            folders.append((job, folder, saved[-1]))
    for job, arguments in _UNFINISHED:
        folder = work / f"{job}-unfinished"
        folders.append((job, folder, _run(work, job, folder, 1, arguments=arguments)[1][-1]))
    for previous in work.glob("*/*.previous.h5"):
        previous.unlink()
    return [{"job": job, "folder": folder.name, "step": step} for job, folder, step in folders]


def _run(
    work: Path, job: str, folder: Path, ranks: int, stop_at: int | None = None, arguments: str = ""
) -> tuple[int, list[int]]:
    """Runs a job into an emptied folder, saving every step. Gives its exit code and the steps that it saved."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    line = f"{job} {job}.toml -o {folder.name}/job.nc --threads 1 --set checkpoint.interval_seconds=0 {arguments}"
    steps = []
    with tempfile.NamedTemporaryFile("r") as ids:
        # Each rank notes its process id, since mpirun is slow to pass a signal on.
        command = ["sh", "-c", f'echo $$ >> "$0"; exec "$1" {line}', ids.name, program.binary()]
        words, environment = program.launch_words(command, ranks), program.MPI_ENVIRONMENT | os.environ
        with subprocess.Popen(words, cwd=work, env=environment, stderr=subprocess.PIPE, text=True) as process:
            for logged in process.stderr or []:
                steps += [int(step) for step in re.findall(r"checkpoint of step (\d+) written", logged)]
                if steps and steps[-1] == stop_at:
                    stop_at = None
                    with contextlib.suppress(ProcessLookupError):
                        os.kill(int(ids.readline()), signal.SIGUSR1)
    if not steps:
        raise ScriptError(f"no checkpoint came from: geomass {line}")
    return process.returncode, steps
