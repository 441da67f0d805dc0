//! The job `sealevel`.

use super::config::Config;
use super::kalman::filter::Filter;
use super::problem::{Problem, Variant};
use super::solution::Solution;
use super::{input, result, solve};
use crate::cluster::Cluster;
use crate::error::Result;
use crate::run::{Inputs, Job, Monitor, Outcome, Plan, ResultTarget, Share};

/// The coastline, the fingerprints' transform at its default size, and the libraries.
const BASE_BYTES: u64 = 300 << 20;
/// The values that the probes and their products take for each observation, at the peak.
const PROBE_VALUES: usize = 700;
/// The smoother holds so many matrices of the size of its unknowns' covariance.
const POSTERIOR_MATRICES: usize = 7;

/// The inputs are small, and checking them means reading them, so `prepare` builds the whole problem.
pub struct SeaLevel(Problem);

impl Job for SeaLevel {
    const NAME: &'static str = "sealevel";
    const ABOUT: &'static str = "Estimate ice melt and global mean sea level from tide gauges";
    const TEMPLATE: &'static str = include_str!("template.toml");
    const MAY_CHANGE_ON_RESUME: &'static [&'static str] = &["solver.max_iterations"];

    type Config = Config;
    type Problem = Problem;
    type Solution = Solution;

    fn prepare(config: Config, inputs: &mut Inputs, _: &Cluster) -> Result<Self> {
        config.check()?;
        input::gauges::read_problem(&config, inputs).map(Self)
    }

    fn plan(&self, ranks: usize, _: usize) -> Plan {
        let Problem { network, search, variants, .. } = &self.0;
        let observations: usize = network.gauges.iter().map(|gauge| gauge.observed_steps().count()).sum();
        let (state, filter_bytes) = Filter::size(network, search.structure, &search.start);
        let of_variant =
            |variant: &Variant| Filter::size(network, variant.structure, &variant.levels.or(search.start)).1;
        let filter_bytes = variants.iter().map(of_variant).fold(filter_bytes, usize::max);
        let series = 1 + network.gia_count + network.ocean_count;
        let pairs = network.gia_count * network.ocean_count;
        let rates = network.steps * (network.source_count + 1 + network.known.histories.len());
        let unknowns = rates + network.gauges.len();
        let values = observations * (PROBE_VALUES + 2 * series)
            + pairs * (series + 3 * unknowns + 4 * network.steps)
            + 4 * state * rates
            + POSTERIOR_MATRICES * unknowns.pow(2);
        let share = |rank: usize| {
            let items = (rank..variants.len()).step_by(ranks).count() + usize::from(rank == 0);
            let memory_bytes = BASE_BYTES + if items > 0 { (filter_bytes + 8 * values) as u64 } else { 0 };
            Share { items, memory_bytes, spillable_bytes: 0 }
        };
        Plan {
            sizes: vec![
                ("gauges", network.gauges.len()),
                ("years", network.steps),
                ("observations", observations),
                ("sources", network.source_count),
                ("models", pairs),
                ("states", state),
            ],
            unit: "runs",
            shares: (0..ranks).map(share).collect(),
            shared_memory_bytes: 0,
            advice: "raise selection.min_years, or put fewer ranks on a node",
        }
    }

    fn read(self, _: &Cluster, _: &Monitor) -> Result<Problem> {
        Ok(self.0)
    }

    fn solve(problem: &Problem, cluster: &Cluster, monitor: &Monitor) -> Result<Solution> {
        solve::solve(problem, cluster, monitor)
    }

    fn write(problem: &Problem, solution: &Solution, target: &ResultTarget) -> Result<Outcome> {
        result::summary::announce(problem, solution, target.monitor);
        result::variables::write(problem, solution, target)
    }
}
