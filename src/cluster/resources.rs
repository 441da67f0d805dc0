//! The cores and memory that this process may use, and the memory that it has used.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

/// The memory that the ranks of one node may use between them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MemoryLimit {
    pub bytes: u64,
    /// Who sets the limit, for messages.
    pub source: String,
}

/// The tightest of free memory, control groups, Slurm's allocation and the address-space limit.
pub fn memory_limit(ranks_on_node: usize) -> Option<MemoryLimit> {
    let slurm_mebibytes = variable("SLURM_MEM_PER_NODE")
        .or_else(|| Some(variable("SLURM_MEM_PER_CPU")? * variable("SLURM_CPUS_ON_NODE")?))
        // 0 stands for the whole node, and 1 for a node whose memory Slurm does not hand out.
        .filter(|&mebibytes| mebibytes > 1);
    let address_space = number_after("/proc/self/limits", "Max address space");
    // What this process holds already is part of the estimate, so it counts as available.
    let available = number_after("/proc/meminfo", "MemAvailable:")
        .map(|free| free + number_after("/proc/self/status", "RssAnon:").unwrap_or(0) * ranks_on_node as u64);
    let limits = [
        (available.map(|kibibytes| kibibytes << 10), "the free memory"),
        (
            control_group_limit(Path::new("/sys/fs/cgroup"), &read("/proc/self/cgroup")),
            "the control group's limit",
        ),
        (slurm_mebibytes.map(|mebibytes| mebibytes << 20), "the Slurm job's limit"),
        (address_space.map(|bytes| bytes.saturating_mul(ranks_on_node as u64)), "the limit of ulimit -v"),
    ];
    let (bytes, source) = limits.into_iter().filter_map(|(bytes, source)| Some((bytes?, source))).min()?;
    Some(MemoryLimit { bytes, source: source.into() })
}

/// The lowest limit on this process's group or any above it, in version 1 or 2 of the hierarchy.
fn control_group_limit(mount: &Path, memberships: &str) -> Option<u64> {
    let limit_files = |line: &str| -> Option<Vec<PathBuf>> {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (hierarchy, file) = match controllers {
            "" => (mount.to_owned(), "memory.max"),
            "memory" => (mount.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        Some(groups.map(|group| hierarchy.join(group).join(file)).collect())
    };
    memberships
        .lines()
        .filter_map(limit_files)
        .flatten()
        .filter_map(|file| read(file).trim().parse().ok())
        .min()
}

/// The most memory that this process has had resident.
pub fn peak_memory_bytes() -> u64 {
    number_after("/proc/self/status", "VmHWM:").unwrap_or(0) << 10
}

/// The numbers of the cores on which this process may run.
pub(super) fn allowed_cores() -> Vec<usize> {
    let status = read("/proc/self/status");
    let list = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:"));
    list.and_then(parse_core_list).unwrap_or_else(|| (0..usable_cores()).collect())
}

/// The allowed cores, or fewer under a control group's quota.
pub(super) fn usable_cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Reads a list such as `0-3,8`.
fn parse_core_list(list: &str) -> Option<Vec<usize>> {
    let mut cores = Vec::new();
    for range in list.trim().split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        cores.extend(first.parse::<usize>().ok()?..=last.parse().ok()?);
    }
    Some(cores)
}

/// A rank's fair number of threads: each of its cores is divided among the ranks that may run on it.
pub(super) fn fair_threads(own: &[usize], node: &[&[usize]]) -> usize {
    let sharers = |core: &usize| node.iter().filter(|cores| cores.contains(core)).count().max(1);
    let share: f64 = own.iter().map(|core| 1.0 / sharers(core) as f64).sum();
    ((share + 1e-9) as usize).max(1)
}

/// An environment variable that holds a whole number.
pub(super) fn variable(name: &str) -> Option<u64> {
    std::env::var(name).ok()?.trim().parse().ok()
}

fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap_or_default()
}

fn number_after(path: &str, label: &str) -> Option<u64> {
    read(path).lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn threads_fit_bound_and_unbound_ranks() {
        let all = parse_core_list("0-5,8-9\n").unwrap();
        assert_eq!(all, [0, 1, 2, 3, 4, 5, 8, 9]);
        assert_eq!(fair_threads(&all, &[&all[..]; 3]), 2);
        assert_eq!(fair_threads(&all, &[&all[..]; 16]), 1);
        assert_eq!(fair_threads(&all[..6], &[&all[..6], &all[6..]]), 6);
    }

    #[test]
    fn a_limit_on_a_parent_group_counts() {
        let mount = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("job/memory.max", "4096\n"),
            ("job/step/memory.max", "max\n"),
            ("memory/old/memory.limit_in_bytes", "512\n"),
        ] {
            let path = mount.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, limit).unwrap();
        }
        assert_eq!(control_group_limit(mount.path(), "0::/job/step\n"), Some(4096));
        assert_eq!(control_group_limit(mount.path(), "3:cpu:/job\n2:memory:/old\n"), Some(512));
        assert_eq!(control_group_limit(mount.path(), "0::/\n"), None);
    }
}
