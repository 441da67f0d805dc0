//! `geomass JOB CONFIG`, which is the same for every job.

use std::path::{Path, PathBuf};

use clap::{Args, Command, value_parser};

use crate::cluster::{Cluster, StopRequest};
use crate::error::Result;
use crate::run::{JobKind, Log, Request, Status, Summary, format_bytes};

const MAX_THREADS: i64 = 4096;

// What a job and `submit` have in common.
#[derive(Args)]
pub struct Target {
    /// The settings, in TOML. Paths in it are relative to this file
    pub config: PathBuf,
    /// The result [default: the config's name with .nc]. For track, a folder
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Change a setting. The value is TOML, or else a bare string
    #[arg(long = "set", value_name = "KEY=VALUE")]
    pub overrides: Vec<String>,
    /// Threads of each rank [default: its share of the cores]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=MAX_THREADS))]
    pub threads: Option<u16>,
    /// Overwrite an existing result
    #[arg(long)]
    pub force: bool,
}

impl Target {
    pub fn request(&self, kind: &JobKind) -> Request {
        kind.placing_result(Request {
            config: self.config.clone(),
            output: self.output.clone(),
            overrides: self.overrides.clone(),
            force: self.force,
            ..Request::default()
        })
    }
}

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    target: Target,
    /// Print a summary on stdout, as one JSON object
    #[arg(long)]
    json: bool,
    /// Check every input, print the sizes, the memory and the split of work, and stop
    #[arg(long)]
    dry_run: bool,
    /// Go on from the checkpoint beside the result, if there is one
    #[arg(long)]
    resume: bool,
}

pub fn command(kind: &JobKind) -> Command {
    let name = kind.name;
    let output = if kind.result_in_folder.is_some() { "normals/".into() } else { format!("{name}.nc") };
    Arguments::augment_args(Command::new(name)).about(kind.about).after_help(format!(
        "Example:\n  geomass init {name} > job.toml\n  mpirun -n 2 geomass {name} job.toml -o {output}"
    ))
}

pub fn run(kind: &JobKind, arguments: Arguments, log: &Log) -> Result<i32> {
    let mut cluster = Cluster::start()?.traced_on_request()?;
    log.join(&cluster);
    if kind.reuses_freed_memory {
        crate::linalg::memory::keep_freed_blocks();
    }
    let cores = cluster.fit_threads(arguments.target.threads.map(usize::from));
    tracing::info!(
        "geomass {} {}: {} rank(s) x {} thread(s) on {} node(s), {cores} usable core(s) on this one",
        env!("CARGO_PKG_VERSION"),
        kind.name,
        cluster.size(),
        cluster.threads(),
        cluster.leaders().len()
    );
    let request =
        Request { dry_run: arguments.dry_run, resume: arguments.resume, ..arguments.target.request(kind) };
    let outcome = log.capture_pool(|| (kind.execute)(&request, &cluster, log)).and_then(|summary| {
        if cluster.is_root() {
            present(&summary, &request.output(), arguments.json)?;
        }
        Ok(summary.status.exit_code())
    });
    Ok(cluster.conclude(outcome, super::common::report_error))
}

fn present(summary: &Summary, output: &Path, as_json: bool) -> Result<()> {
    match &summary.status {
        Status::Checked(description) if !as_json => return super::common::print(description),
        Status::Checked(_) => {}
        Status::Stopped => super::common::report_error(&StopRequest::error()),
        Status::NotConverged => {
            tracing::warn!("not converged; {} is written, and marked so", output.display())
        }
        Status::Done => {
            let memory = summary.fields["peak_memory_bytes"].as_u64().unwrap_or(0);
            tracing::info!("the result is {} (peak memory {})", output.display(), format_bytes(memory));
        }
    }
    if as_json { super::common::print(format!("{}\n", summary.to_json())) } else { Ok(()) }
}
