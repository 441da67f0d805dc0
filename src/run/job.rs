//! What a job must provide.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::inputs::Inputs;
use super::monitor::Monitor;
use super::plan::Plan;
use super::result::ResultTarget;
use super::summary::Outcome;
use crate::cluster::Cluster;
use crate::error::Result;

/// Data go through a job once: files to a problem, the problem to a solution, and that to a file.
///
/// Every rank calls each method. A rank may return an error on its own at any point: that ends the run.
pub trait Job: Sized + 'static {
    /// The command.
    const NAME: &'static str;
    /// One line for `--help`.
    const ABOUT: &'static str;
    /// What `geomass init` prints.
    const TEMPLATE: &'static str;
    /// Dotted keys, or whole tables, in which a resumed run may differ from its checkpoint.
    const MAY_CHANGE_ON_RESUME: &'static [&'static str] = &[];
    /// Pairs of tables that select rival methods. A `--set` in the first takes the second out of the config file.
    const DISPLACED_BY_SET: &'static [(&'static str, &'static str)] = &[];
    /// Whether every iteration frees large arrays and makes them again. The program then has the allocator
    /// keep such blocks; a library must leave that choice to its host.
    const REUSES_FREED_MEMORY: bool = false;
    /// For a job that fills a folder with parts, which it keeps in place of checkpoints: the name of its result
    /// in that folder. `--resume` then always runs the job, since only it can tell which parts are missing.
    const RESULT_IN_FOLDER: Option<&'static str> = None;

    /// Structs with `#[serde(default, deny_unknown_fields)]`. The tables `[checkpoint]` and
    /// `[resources]` are common to all jobs, and are taken out first.
    type Config: Serialize + DeserializeOwned;
    /// Everything that is needed to solve and to describe the result, as values.
    type Problem;
    type Solution;

    /// Checks the settings and every input, and learns the sizes. `--dry-run` and `submit` stop after
    /// this. It reads small inputs whole, such as Level-2 fields and tide gauges, but of normal matrices
    /// and weather grids only the headers.
    fn prepare(config: Self::Config, inputs: &mut Inputs, cluster: &Cluster) -> Result<Self>;

    /// How the work would be dealt. `submit` asks about rank counts other than that of `prepare`.
    fn plan(&self, ranks: usize, threads: usize) -> Plan;

    /// Whether the last checkpoint outlives a finished run, so that `--resume` can extend it.
    /// Such a job ends its steps with [`Monitor::final_checkpoint`].
    fn keeps_checkpoint(&self) -> bool {
        false
    }

    /// Reads or simulates this rank's share of the input.
    fn read(self, cluster: &Cluster, monitor: &Monitor) -> Result<Self::Problem>;

    /// Numbers only. Progress, stopping, checkpoints and scratch space come through the monitor.
    fn solve(problem: &Self::Problem, cluster: &Cluster, monitor: &Monitor) -> Result<Self::Solution>;

    /// Ends with [`ResultFile::finish`](super::ResultFile::finish).
    fn write(problem: &Self::Problem, solution: &Self::Solution, target: &ResultTarget) -> Result<Outcome>;
}
