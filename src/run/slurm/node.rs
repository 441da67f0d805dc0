//! What a job can get of the nodes of a partition, as Slurm tells it.

use std::process::{Command, Stdio};

/// What Slurm reports for a node whose memory its administrator does not hand out.
const UNMANAGED_MEBIBYTES: u64 = 1;

/// The smallest node of a partition, without what is reserved for the system.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Node {
    pub cores: usize,
    /// `None` if Slurm could not be asked.
    pub mebibytes: Option<u64>,
}

impl Node {
    /// `None` where there is no Slurm, or no such partition.
    pub fn ask_slurm(partition: Option<&str>) -> Option<Self> {
        let chosen = partition.map(|name| format!("--partition={name}"));
        let options = ["--noheader", "--exact", "--format=%X %Y %m %P"].into_iter().chain(chosen.as_deref());
        let (whole, partitions) = Self::smallest(&answer("sinfo", options), partition)?;
        // Only scontrol knows of reserved cores and memory.
        let show = |what: &str| answer("scontrol", ["--oneliner", "show", what]);
        Some(whole.within_limits(&show("node"), &show("partition"), &partitions))
    }

    /// Each line has sockets, cores a socket, mebibytes and the partition, starred if it is the default.
    /// Also gives the names of the partitions that count.
    fn smallest(table: &str, partition: Option<&str>) -> Option<(Self, Vec<String>)> {
        let node = |line: &str| {
            let mut words = line.split_whitespace();
            let mut number = || words.next()?.trim_end_matches('+').parse::<u64>().ok();
            let cores = number()?.checked_mul(number()?)?.max(1) as usize;
            Some((Self { cores, mebibytes: Some(number()?) }, words.next()?.trim_end_matches('*').to_owned()))
        };
        let lines = table.lines().filter(|line| partition.is_some() || line.trim_end().ends_with('*'));
        let (nodes, names): (Vec<Self>, _) = lines.filter_map(node).unzip();
        let smaller = |a: Self, b: Self| a.at_most(Some(b.cores as u64), b.mebibytes);
        Some((nodes.into_iter().reduce(smaller)?, names))
    }

    /// `nodes` and `partitions` have a line of `Key=value` words each.
    fn within_limits(mut self, nodes: &str, partitions: &str, wanted: &[String]) -> Self {
        let is_wanted = |line: &str, key: &str| {
            field(line, key)
                .is_some_and(|names| names.split(',').any(|name| wanted.iter().any(|own| own == name)))
        };
        let number = |line: &str, key: &str| field(line, key)?.parse::<u64>().ok();
        // Slurm's CPUs are usually a core's threads, and sometimes whole cores.
        let mut cpus_per_core = 1;
        for node in nodes.lines().filter(|line| is_wanted(line, "Partitions")) {
            let value = |key: &str| number(node, key).unwrap_or(0);
            let cores = value("Sockets").saturating_mul(value("CoresPerSocket"));
            let own_cpus = value("CPUTot").checked_div(cores).unwrap_or(1).max(1);
            let free = number(node, "CPUEfctv")
                .map_or(cores.saturating_sub(value("CoreSpecCount")), |cpus| cpus / own_cpus);
            let memory = number(node, "RealMemory").map(|whole| whole.saturating_sub(value("MemSpecLimit")));
            (self, cpus_per_core) = (self.at_most(Some(free), memory), cpus_per_core.max(own_cpus));
        }
        for partition in partitions.lines().filter(|line| is_wanted(line, "PartitionName")) {
            let cores = number(partition, "MaxCPUsPerNode").map(|cpus| cpus / cpus_per_core);
            self = self.at_most(cores, number(partition, "MaxMemPerNode"));
            let for_all_cores = |each: u64| each.saturating_mul(self.cores as u64 * cpus_per_core);
            self = self.at_most(None, number(partition, "MaxMemPerCPU").map(for_all_cores));
        }
        self
    }

    /// A limit of 0 is none.
    fn at_most(self, cores: Option<u64>, mebibytes: Option<u64>) -> Self {
        let least = |own: u64, limit: Option<u64>| {
            limit.filter(|&limit| limit > 0).map_or(own, |limit| own.min(limit))
        };
        Self {
            cores: least(self.cores as u64, cores) as usize,
            mebibytes: self.mebibytes.map(|own| least(own, mebibytes)),
        }
    }

    /// False where Slurm would refuse any request for memory.
    pub(super) fn hands_out_memory(&self) -> bool {
        self.mebibytes.is_none_or(|size| size > UNMANAGED_MEBIBYTES)
    }

    pub(super) fn memory_bytes(&self) -> Option<u64> {
        self.mebibytes.filter(|_| self.hands_out_memory()).map(|size| size.saturating_mul(1 << 20))
    }
}

/// What a command of Slurm prints, which is nothing if it cannot be run.
fn answer<'a>(program: &str, arguments: impl IntoIterator<Item = &'a str>) -> String {
    let output = Command::new(program).args(arguments).stdin(Stdio::null()).output();
    output.map(|output| String::from_utf8_lossy(&output.stdout).into_owned()).unwrap_or_default()
}

fn field<'a>(line: &'a str, key: &str) -> Option<&'a str> {
    line.split_whitespace().find_map(|word| word.strip_prefix(key)?.strip_prefix('='))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_smallest_node_of_the_default_partition_counts() {
        let table = "2 64 256000 cpu*\n2 24+ 512000 cpu*\n1 4 8000 login\nsinfo: error\n";
        let smallest = |table, partition| Node::smallest(table, partition).map(|(node, _)| node);
        assert_eq!(smallest(table, None), Some(Node { cores: 48, mebibytes: Some(256_000) }));
        assert_eq!(smallest(table, Some("any")), Some(Node { cores: 4, mebibytes: Some(8000) }));
        assert_eq!(smallest("", None), None);
    }

    #[test]
    fn what_is_reserved_or_above_the_partitions_limits_is_not_asked_for() {
        let nodes = "NodeName=a CoresPerSocket=8 CPUEfctv=28 CPUTot=32 RealMemory=9000 Sockets=2 MemSpecLimit=500 Partitions=x,cpu\n\
                     NodeName=b CoresPerSocket=8 CPUTot=32 RealMemory=9000 Sockets=2 CoreSpecCount=3 Partitions=old\n";
        let usable = |partition: &str, limits: &str| {
            let whole = Node { cores: 16, mebibytes: Some(9000) };
            let node =
                whole.within_limits(nodes, &format!("PartitionName=cpu {limits}"), &[partition.into()]);
            (node.cores, node.mebibytes.unwrap())
        };
        assert_eq!(usable("cpu", "MaxCPUsPerNode=UNLIMITED MaxMemPerNode=UNLIMITED"), (14, 8500));
        assert_eq!(usable("cpu", "MaxCPUsPerNode=20 MaxMemPerCPU=100"), (10, 2000));
        assert_eq!(usable("old", "MaxMemPerNode=10"), (13, 9000));
    }
}
