"""The simulated cluster, and the replay of a folder of traces on it."""

import itertools
import math
import shutil
from collections import defaultdict
from pathlib import Path

from .. import install, program

CORES_PER_NODE = 16
LATENCY_SECONDS = 2e-6
NETWORK_BYTES_PER_SECOND = 10e9
FILE_SYSTEM_BYTES_PER_SECOND = 2e9
# Between two ranks of a node a message is one copy in memory. It has the network's rate, but every pair has its own.
NODE_LATENCY_SECONDS = 0.5e-6

_OPTIONS = {
    # The other models scale latency and bandwidth by factors that were fitted to other networks.
    "network/model": "CM02",
    "network/TCP-gamma": "0",
    "network/crosstraffic": "0",
    # Some of the broadcasts that Open MPI's rules would choose crash in a replay, which has no buffers.
    "smpi/bcast": "binomial_tree",
    "smpi/privatization": "no",
}


def replay(traces: Path, ranks: int) -> dict[str, float]:
    """The seconds of each phase, as rank 0 sees them."""
    platform, hosts = traces / "platform.xml", traces / "hosts.txt"
    platform.write_text(_platform(math.ceil(ranks / CORES_PER_NODE)))
    hosts.write_text("".join(f"node-{rank // CORES_PER_NODE}\n" for rank in range(ranks)))
    command = ["smpirun", "-np", ranks, "-platform", platform, "-hostfile", hosts, "--log=root.thres:warning"]
    command += [f"--cfg={name}:{value}" for name, value in _OPTIONS.items()]
    # Collectives are made of messages as Open MPI would make them. SimGrid's copy of those rules fails on one rank.
    command += ["--cfg=smpi/coll-selector:ompi"] if ranks > 1 else []
    starts = [line.split() for line in program.execute([*command, _replayer(traces.parent), traces]).splitlines()]
    seconds: dict[str, float] = defaultdict(float)
    for (phase, start), (_, end) in itertools.pairwise(starts):
        seconds[phase] += float(end) - float(start)
    return dict(seconds)


def trace_of(traces: Path, rank: int) -> Path:
    return traces / f"rank-{rank}.txt"


def _platform(nodes: int) -> str:
    """A trace counts a nanosecond as a flop. A message between nodes passes the links of both."""
    return f"""<?xml version="1.0"?>
<!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd">
<platform version="4.1">
  <zone id="world" routing="Full">
    <cluster id="nodes" prefix="node-" suffix="" radical="0-{nodes - 1}" speed="1Gf" core="{CORES_PER_NODE}"
      bw="{NETWORK_BYTES_PER_SECOND}Bps" lat="{LATENCY_SECONDS / 2}s" sharing_policy="SPLITDUPLEX"
      loopback_bw="{NETWORK_BYTES_PER_SECOND}Bps" loopback_lat="{NODE_LATENCY_SECONDS}s"/>
    <zone id="files" routing="None">
      <host id="storage" speed="1Gf">
        <disk id="disk" read_bw="{FILE_SYSTEM_BYTES_PER_SECOND}Bps" write_bw="{FILE_SYSTEM_BYTES_PER_SECOND}Bps"/>
      </host>
    </zone>
  </zone>
</platform>
"""


def _replayer(folder: Path) -> Path:
    built = folder / "replayer"
    if not built.exists():
        if not (shutil.which("smpicxx") and shutil.which("g++")):
            install.system_packages("libsimgrid-dev", "g++")
        program.execute(["smpicxx", "-std=c++17", Path(__file__).with_name("replayer.cpp"), "-o", built])
    return built
