//! What all jobs share: the command line, ranks, signals, failures, Slurm, releases, the library and the manual.

mod bad_input;
mod every_job;
mod failures;
mod kills;
mod layers;
mod library;
mod manual;
mod outputs;
mod promises;
mod ranks;
mod slurm;
mod submit;
mod traces;
mod versions;

use crate::support::{Finished, Invocation, Workspace, assert_close, skip};

/// A job's smallest problem that still takes many steps.
struct Small {
    job: &'static str,
    config: &'static str,
    /// The variable that is its answer.
    answer: &'static str,
}

const MASCON: Small = Small {
    job: "mascon",
    config: "simulate = { epochs = 7, epoch_days = 30 }\ninput.max_degree = 8\ngrid.resolution_deg = 10\n\
             constraint = { distance_km = 1000, lambda = 0.3 }\nsolver.tolerance = 1e-12\n",
    answer: "mascon_lwe",
};

const SMALL: &[Small] = &[
    MASCON,
    Small {
        job: "mascon",
        config: "simulate = { epochs = 7, epoch_days = 30 }\ninput.max_degree = 8\ngrid.resolution_deg = 10\n\
                 prior.model = 'components'\nsolver.tolerance = 1e-12\nuncertainty.samples = 5\noutput.draws = true\n",
        answer: "mascon_lwe_sigma",
    },
    Small {
        job: "daily",
        config: "simulate = { days = 200, gaps = 3, series_days = 400 }\ninput.max_degree = 8\noutput.resolution_deg = 10\n",
        answer: "clm",
    },
    Small {
        job: "assimilate",
        config: "simulate = { rows = 2, columns = 2, years = 2 }\nmodel.spinup_years = 1\nensemble.members = 20\n",
        answer: "tws",
    },
    Small {
        job: "separate",
        config: "simulate = { rows = 2, columns = 3, months = 24, sites = 20 }\nsampler = { iterations = 2500, burn_in = 100, extendable = false }\n",
        answer: "uplift_rate",
    },
    Small {
        job: "sealevel",
        config: "simulate = { gauges = 90, gia_models = 2, ocean_models = 1 }\ninput.first_year = 1960\nmodel.resolution_deg = 4\n",
        answer: "gmsl",
    },
];

/// A folder with a small problem as `job.toml`, and the answer of an unbroken run on one rank.
struct Problem {
    small: &'static Small,
    workspace: Workspace,
    answer: Vec<f64>,
}

impl Problem {
    fn new(small: &'static Small) -> Self {
        let workspace = Workspace::new();
        workspace.write("job.toml", small.config);
        workspace.geomass(&format!("{} job.toml -o unbroken.nc --threads 1", small.job)).succeeds();
        let answer = workspace.result("unbroken.nc").values(small.answer);
        std::fs::remove_file(workspace.path("unbroken.nc")).unwrap();
        Self { small, workspace, answer }
    }

    /// The job with these further arguments. It writes `job.nc` unless told otherwise.
    fn job(&self, arguments: &str) -> Invocation {
        self.workspace.geomass(&format!("{} job.toml --threads 1 {arguments}", self.small.job))
    }

    /// Runs the job until its first checkpoint, and stops it with `signal`.
    fn interrupt(&self, arguments: &str, ranks: usize, signal: i32) -> Finished {
        let job = self.job(arguments).arg("--force").set("checkpoint.interval_seconds", 0).ranks(ranks);
        let attempt = || {
            let mut running = job.clone().spawn();
            if running.wait_until(|running| running.stderr().contains("checkpoint of step")) {
                // One rank is enough: it tells the others.
                if ranks == 1 { running.signal(signal) } else { _ = running.signal_rank(ranks - 1, signal) }
            }
            let finished = running.finish();
            if finished.code == 0 {
                _ = std::fs::remove_file(self.workspace.path("job.nc"));
            }
            finished
        };
        // On a busy machine so small a job can pass its last step before the signal comes.
        let stopped = std::iter::repeat_with(attempt).take(5).find(|finished| finished.code != 0);
        stopped.expect("the job never heeds the signal").expect(75, &["--resume"])
    }

    #[track_caller]
    fn assert_answer(&self, result: &str) {
        assert_close(&self.workspace.result(result).values(self.small.answer), &self.answer, 1e-8);
    }
}

/// Whether `probe`, a shell command, succeeds. If not the test is skipped, except in CI.
fn is_allowed(probe: &str, need: &str) -> bool {
    let allowed = Workspace::new().program("sh").args(["-c", probe]).run().code == 0;
    if !allowed {
        skip(need);
    }
    allowed
}
