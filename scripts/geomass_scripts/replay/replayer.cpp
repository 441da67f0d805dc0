// SimGrid's replay of MPI traces, with the three actions that a trace of geomass adds to them.
// Its argument is the folder of the traces.
// It prints each phase's name and the simulated time at which rank 0 begins it.

#include <cstdio>
#include <cstdlib>
#include <string>

#include <simgrid/actor.h>
#include <simgrid/disk.h>
#include <simgrid/engine.h>
#include <simgrid/host.h>
#include <smpi/smpi.h>
#include <xbt/replay.hpp>

using simgrid::xbt::ReplayAction;

// The words of an action are the rank, the action's name and its argument.
static void phase(ReplayAction& words) {
    if (words[0] == "0") std::printf("%s %.9f\n", words[2].c_str(), simgrid_get_clock());
}

// All ranks share the rate of this one disk.
static sg_disk_t file_system() {
    unsigned count;
    sg_disk_t* disks;
    sg_host_get_disks(sg_host_by_name("storage"), &count, &disks);
    const sg_disk_t first = disks[0];
    std::free(disks);
    return first;
}

int main(int, char** arguments) {
    const int rank = std::stoi(sg_actor_get_property_value(sg_actor_self(), "rank"));
    smpi_replay_init(sg_actor_get_property_value(sg_actor_self(), "instance_id"), rank, 0);
    xbt_replay_action_register("phase", phase);
    xbt_replay_action_register("read", [](ReplayAction& words) { sg_disk_read(file_system(), std::stoull(words[2])); });
    xbt_replay_action_register("write", [](ReplayAction& words) { sg_disk_write(file_system(), std::stoull(words[2])); });
    smpi_replay_main(rank, (std::string(arguments[1]) + "/rank-" + std::to_string(rank) + ".txt").c_str());
    return 0;
}
