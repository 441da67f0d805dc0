"""The command line of scripts/replay."""

import argparse
import sys
import tempfile
from pathlib import Path

from .. import ScriptError
from .traces import trace_and_replay


def main() -> int:
    parser = argparse.ArgumentParser(
        description="Runs a job on more ranks than there are cores, and replays it on a simulated cluster.",
        epilog="Example: scripts/replay --ranks 1 --ranks 16 mascon job.toml --set input.max_degree=30",
    )
    parser.add_argument("--ranks", type=int, action="append", metavar="N", help="may be repeated; by default 1 and 16")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the traces and the last result here")
    parser.add_argument("job")
    parser.add_argument("config")
    parser.add_argument("options", nargs=argparse.REMAINDER, help="passed to the job, such as --set KEY=VALUE")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="geomass-") as scratch:
        work = Path(arguments.keep or scratch).resolve()
        work.mkdir(parents=True, exist_ok=True)
        command = [arguments.job, arguments.config, *arguments.options, "-o", work / "result.nc", "--force"]
        one_rank = None
        for ranks in sorted(arguments.ranks or [1, 16]):
            try:
                replay = trace_and_replay(command, ranks, work)
            except ScriptError as error:
                print(f"error: {error}", file=sys.stderr)
                return 2
            one_rank = replay if ranks == 1 else one_rank
            print(*replay.table(), sep="\n")
            for label, without in [("whole run", []), ("without simulate", ["simulate"])]:
                if set(without) <= set(replay.seconds):
                    share = f", efficiency {replay.efficiency(one_rank, without):.1%}" if one_rank else ""
                    print(f"{label}: {replay.total(without):.3f} s{share}", flush=True)
    return 0
