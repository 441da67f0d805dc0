//! Whole runs on a small problem, held against answers that are reached another way.

mod inputs;
mod options;
mod posterior;
mod reference;
mod solutions;

use tempfile::TempDir;

use super::Mascon;
use crate::cluster::Cluster;
use crate::formats::result_reader::ResultReader;
use crate::run::{Request, execute};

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
            drop(execute::<Mascon>(request, cluster, &crate::run::Log::to_host()).unwrap())
        });
        ResultReader::open(&request.output()).unwrap()
    }

    fn run(&self, ranks: usize, changes: &[&str]) -> ResultReader {
        self.execute(ranks, &self.request(changes))
    }

    fn mascons(&self, ranks: usize, changes: &[&str]) -> Vec<f64> {
        let result = self.run(ranks, changes);
        assert_eq!(result.number("converged"), Some(1.0), "{changes:?}");
        result.values("mascon_lwe").unwrap()
    }
}
