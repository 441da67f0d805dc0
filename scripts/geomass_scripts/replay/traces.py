"""Runs the program with its trace turned on, and sums up what the replay makes of that."""

import shutil
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from .. import program
from . import simgrid


@dataclass(frozen=True)
class Replay:
    ranks: int
    # The replayed seconds of each phase.
    seconds: dict[str, float]
    # For each phase and each of "compute", "read", "write" and "isend", every rank's nanoseconds or bytes.
    amounts: dict[str, dict[str, list[int]]]

    def total(self, without: Collection[str] = ()) -> float:
        return sum(seconds for phase, seconds in self.seconds.items() if phase not in without)

    def efficiency(self, one_rank: "Replay", without: Collection[str] = ()) -> float:
        return one_rank.total(without) / self.total(without) / self.ranks

    def table(self) -> Iterator[str]:
        heads = ["replayed s", "mean CPU s", "most CPU s", "MB read", "MB written", "MB sent"]
        yield f"{self.ranks:4} ranks      " + "".join(f"{head:>12}" for head in heads)
        for phase, seconds in self.seconds.items():
            amounts = self.amounts[phase]
            times = [seconds, sum(amounts["compute"]) / self.ranks / 1e9, max(amounts["compute"]) / 1e9]
            sizes = [sum(amounts[action]) / 1e6 for action in ("read", "write", "isend")]
            yield f"{phase:>14}  " + "".join([*(f"{x:12.3f}" for x in times), *(f"{x:12.1f}" for x in sizes)])


def trace_and_replay(arguments: Sequence[object], ranks: int, work: Path) -> Replay:
    """Runs `geomass ARGUMENTS` on ranks of one thread. The traces stay in a folder in `work`."""
    traces = work / f"traces-{ranks}"
    shutil.rmtree(traces, ignore_errors=True)
    traces.mkdir()
    environment = {
        "GEOMASS_TRACE": str(traces),
        "GEOMASS_TRACE_RANKS_PER_NODE": str(simgrid.CORES_PER_NODE),
        "OMPI_MCA_mpi_yield_when_idle": "1",
        # Open MPI then starts hundreds of ranks without trying every kind of network on each.
        "OMPI_MCA_pml": "ob1",
        "OMPI_MCA_btl": "self,vader",
        "OMPI_MCA_coll": "self,basic,tuned,libnbc",
        "OMPI_MCA_osc": "sm",
    }
    preload = ["env", f"LD_PRELOAD={_sleep_when_idle(work)}"] if ranks > 1 else []
    program.execute([*preload, program.binary(), *arguments, "--threads", 1], ranks, environment)
    return Replay(ranks, simgrid.replay(traces, ranks), _amounts(traces, ranks))


def _amounts(traces: Path, ranks: int) -> dict[str, dict[str, list[int]]]:
    amounts: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(lambda: [0] * ranks))
    for rank in range(ranks):
        phase = ""
        for _, action, *words in map(str.split, simgrid.trace_of(traces, rank).read_text().splitlines()):
            if action == "phase":
                phase = words[0]
            elif action in ("compute", "read", "write", "isend"):
                amounts[phase][action][rank] += int(words[-1])
    return amounts


def _sleep_when_idle(folder: Path) -> Path:
    built = folder / "sleep_when_idle.so"
    if not built.exists():
        program.execute(["mpicc", "-shared", "-fPIC", Path(__file__).with_name("sleep_when_idle.c"), "-o", built])
    return built
