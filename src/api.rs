//! The jobs, for other Rust programs.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

use rayon::ThreadPoolBuilder;

use crate::cluster::Cluster;
use crate::error;
use crate::jobs::{self, JOBS};
use crate::run::{self, JobKind, Log, Request, Status};

/// As much as the main thread of the program has.
const STACK_BYTES: usize = 8 << 20;

/// The commented config that `geomass init` prints for a job. It runs as it stands, on simulated input.
///
/// # Errors
/// If there is no such job.
pub fn template(job: &str) -> Result<&'static str, Error> {
    kind(job).map(|kind| kind.template)
}

fn kind(job: &str) -> Result<&'static JobKind, Error> {
    jobs::named(job).ok_or_else(|| {
        let names: Vec<&str> = JOBS.iter().map(|kind| kind.name).collect();
        Error(error::Error::input(format!("there is no job {job:?}; there are {}", names.join(", "))))
    })
}

/// A job and its config: the counterpart of `geomass JOB CONFIG`.
///
/// It runs in this process, with as many threads as the current [rayon](https://docs.rs/rayon) pool has. It
/// starts no MPI, installs no signal handler and leaves the allocator alone. Progress and warnings are
/// [tracing](https://docs.rs/tracing) events, and the warnings are also in the result and in the summary.
#[derive(Clone, Debug)]
#[must_use]
pub struct Job {
    name: String,
    request: Request,
}

impl Job {
    /// `name` is `mascon`, `daily`, `assimilate`, `separate`, `sealevel` or `track`; `config` is a TOML file.
    pub fn new(name: &str, config: impl Into<PathBuf>) -> Self {
        Self { name: name.into(), request: Request { config: config.into(), ..Request::default() } }
    }

    /// Where to write the result, as `-o`. By default that is the config's name with `.nc`. For `track` it
    /// is a folder, which gets the days' files and `track.nc`.
    pub fn output(mut self, path: impl Into<PathBuf>) -> Self {
        self.request.output = Some(path.into());
        self
    }

    /// Changes a setting, as `--set`: the value is TOML, or else a bare string.
    pub fn set(mut self, key: &str, value: impl Display) -> Self {
        self.request.overrides.push(format!("{key}={value}"));
        self
    }

    /// Whether an existing result may be overwritten, as `--force`.
    pub fn force(mut self, force: bool) -> Self {
        self.request.force = force;
        self
    }

    /// Whether to go on from a checkpoint, if there is one, as `--resume`.
    pub fn resume(mut self, resume: bool) -> Self {
        self.request.resume = resume;
        self
    }

    /// Runs the job and writes its result. Not converging is no error: see [`Summary::converged`].
    ///
    /// # Errors
    /// If a setting or an input is bad, or a file cannot be written. No result is then left behind.
    pub fn run(&self) -> Result<Summary, Error> {
        let (kind, log) = (kind(&self.name)?, Log::to_host());
        let request = kind.placing_result(self.request.clone());
        // Threads of its own keep the warnings of this run apart from those of any other.
        let pool = ThreadPoolBuilder::new()
            .num_threads(rayon::current_num_threads())
            .stack_size(STACK_BYTES)
            .build();
        let execute = || (kind.execute)(&request, &Cluster::solo().on_current_pool(), &log);
        let summary = pool
            .map_err(error::Error::other)
            .and_then(|pool| pool.install(|| log.capture_pool(execute)))
            .map_err(Error)?;
        Ok(Summary { output: request.output(), summary })
    }
}

/// What a finished job reports.
#[derive(Debug)]
pub struct Summary {
    output: PathBuf,
    summary: run::Summary,
}

impl Summary {
    /// The result, a netCDF-4 file.
    pub fn output(&self) -> &Path {
        &self.output
    }

    /// False if the result is marked as not converged, for which the program exits with 3.
    pub fn converged(&self) -> bool {
        self.summary.status == Status::Done
    }

    /// The object that `--json` prints.
    pub fn to_json(&self) -> String {
        self.summary.to_json()
    }
}

/// Why a job failed. Its text names the file, line or key.
#[derive(Clone, Debug)]
pub struct Error(error::Error);

impl Error {
    /// The code with which the program would exit: 2 for bad input, and 1 for anything else.
    pub fn exit_code(&self) -> i32 {
        self.0.exit_code()
    }
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

impl std::error::Error for Error {}
