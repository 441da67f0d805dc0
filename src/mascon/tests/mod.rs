//! The solutions of a small problem, held against answers that are reached another way.

mod epochs;
mod inputs;
mod options;
mod posterior;
mod reference;
mod sharing;
mod solutions;

use tempfile::TempDir;

use super::Mascon;
use super::config::Config;
use super::problem::Problem;
use super::solution::Solution;
use super::solve::solve;
use crate::cluster::Cluster;
use crate::formats::result_reader::ResultReader;
use crate::run::config::ConfigText;
use crate::run::{Inputs, Job, Log, Monitor, Request, execute};

/// 1,680 unknowns or so, at a tolerance that leaves rounding alone.
const SMALL: &str = "
simulate = { epochs = 4, epoch_days = 10, gaps = 1 }
input = { max_degree = 10, baseline = false }
grid = { resolution_deg = 10 }
constraint = { weights = 'uniform', lambda = 0.05, distance_km = 1000, time_days = 15 }
solver = { tolerance = 1e-12 }
output = { grid = false }
";

/// [`SMALL`] in a folder of its own.
struct Case(TempDir);

impl Case {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        std::fs::write(folder.path().join("job.toml"), SMALL).unwrap();
        Self(folder)
    }

    fn request(&self, changes: &[&str]) -> Request {
        let overrides = changes.iter().map(|&change| change.into()).collect();
        Request { config: self.0.path().join("job.toml"), overrides, force: true, ..Request::default() }
    }

    fn execute(&self, ranks: usize, request: &Request) -> ResultReader {
        Cluster::with_ranks(ranks, |cluster| {
            drop(execute::<Mascon>(request, cluster, &Log::to_host()).unwrap())
        });
        ResultReader::open(&request.output()).unwrap()
    }

    fn run(&self, ranks: usize, changes: &[&str]) -> ResultReader {
        self.execute(ranks, &self.request(changes))
    }

    fn config(&self, changes: &[&str]) -> Config {
        let Request { config, overrides, .. } = self.request(changes);
        ConfigText::read(&config, &overrides, &Cluster::solo()).unwrap().parse().unwrap().0
    }

    fn job(&self, changes: &[&str], cluster: &Cluster) -> Mascon {
        Mascon::prepare(self.config(changes), &mut Inputs::new(self.0.path()), cluster).unwrap()
    }

    fn problem(&self, changes: &[&str], cluster: &Cluster) -> Problem {
        self.job(changes, cluster).read(cluster, &Monitor::unattended(cluster, self.0.path())).unwrap()
    }

    /// Each rank's share of the solution.
    fn solve(&self, ranks: usize, changes: &[&str]) -> Vec<Solution> {
        let shares = Cluster::with_ranks(ranks, |cluster| {
            solve(&self.problem(changes, cluster), cluster, &Monitor::unattended(cluster, self.0.path()))
                .unwrap()
        });
        assert_eq!(shares[0].estimate.shortfall, None, "{changes:?}");
        shares
    }

    fn mascons(&self, ranks: usize, changes: &[&str]) -> Vec<f64> {
        self.solve(ranks, changes).iter().flat_map(|share| share.estimate.mascons.to_vec()).collect()
    }

    fn sigmas(&self, ranks: usize, changes: &[&str]) -> Vec<f64> {
        self.solve(ranks, changes)
            .iter()
            .flat_map(|share| share.sigmas.as_ref().unwrap().0.to_vec())
            .collect()
    }
}
