//! `geomass submit`.

use std::ffi::OsString;
use std::path::Path;
use std::process::{Command, Stdio};

use clap::value_parser;

use super::job::Target;
use crate::cluster::srun_flavour;
use crate::error::{Error, InFile, Result};
use crate::formats::atomic;
use crate::run::slurm::{Allocation, Node, Script, Wishes, parse_time_limit};
use crate::run::{CheckpointFiles, JobKind, Request};

const WARNING_SECONDS: u32 = 300;

/// Check a config, write its Slurm script beside the result, and submit it
#[derive(clap::Args)]
#[command(after_help = "Example:
  geomass submit mascon job.toml --nodes 2 --partition compute --time 2:00:00 --module openmpi")]
pub struct Arguments {
    #[arg(value_parser = super::common::job_parser())]
    job: &'static JobKind,
    #[command(flatten)]
    target: Target,
    /// Go on from the checkpoint of an earlier job
    #[arg(long)]
    resume: bool,
    /// Print the script, and neither write nor submit it
    #[arg(long)]
    dry_run: bool,
    /// Nodes to run on
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(1..=4096))]
    nodes: u16,
    /// Ranks on each node [default: as many as the work and the memory allow]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    ranks_per_node: Option<u16>,
    /// Cores to use on each node [default: all, as sinfo reports them]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    cores_per_node: Option<u16>,
    /// Memory of each node, such as 64G [default: estimated from the config]
    #[arg(long, value_name = "SIZE")]
    mem: Option<String>,
    /// Slurm's partition
    #[arg(long, value_name = "NAME")]
    partition: Option<String>,
    /// Slurm's account
    #[arg(long, value_name = "NAME")]
    account: Option<String>,
    /// Slurm's quality of service
    #[arg(long, value_name = "NAME")]
    qos: Option<String>,
    /// Time limit of each start, as sbatch takes it: 90, 1:30:00, 2-00 or UNLIMITED
    #[arg(long, value_name = "LIMIT")]
    time: Option<String>,
    /// How long before the limit to checkpoint and requeue [default: 300, or a quarter of a short limit]
    #[arg(long, value_name = "SECONDS", value_parser = value_parser!(u16).range(1..))]
    warning_seconds: Option<u16>,
    /// An environment module to load; may be repeated
    #[arg(long = "module", alias = "modules", value_name = "NAME", value_delimiter = ',')]
    modules: Vec<String>,
    /// The MPI flavour of srun; see srun --mpi=list
    #[arg(long, value_name = "FLAVOUR", default_value = srun_flavour())]
    mpi: String,
    /// The name in the queue [default: geomass-JOB]
    #[arg(long, value_name = "NAME")]
    job_name: Option<String>,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let request = Request {
        dry_run: arguments.dry_run,
        resume: arguments.resume,
        ..arguments.target.request(arguments.job)
    };
    let warning_seconds = arguments.warning_seconds()?;
    let plan = (arguments.job.survey)(&request)?;
    let wishes = Wishes {
        nodes: arguments.nodes.into(),
        ranks_per_node: arguments.ranks_per_node.map(usize::from),
        threads: arguments.target.threads.map(usize::from),
    };
    let allocation = Allocation::choose(plan, wishes, arguments.node())?;
    let script = Script {
        options: arguments.sbatch_options(allocation),
        warning_seconds,
        modules: &arguments.modules,
        mpi: &arguments.mpi,
        command: job_command(arguments.job, &request, allocation.threads)?,
    };
    let text = script.text()?;
    if arguments.dry_run {
        return super::common::print(text);
    }
    let path = atomic::with_suffix(&request.output(), ".sbatch");
    if arguments.job.result_in_folder.is_some() {
        std::fs::create_dir_all(atomic::folder_of(&path)).writing(&path)?;
    }
    atomic::write(&path, text)?;
    // The script must pass --resume, for the sake of its requeued starts.
    if !request.resume {
        CheckpointFiles::beside(&request.output()).remove()?;
    }
    let Allocation { nodes, ranks_per_node, threads, .. } = allocation;
    tracing::info!("{}: {nodes} node(s) x {ranks_per_node} rank(s) x {threads} thread(s)", path.display());
    sbatch(&path)
}

impl Arguments {
    fn warning_seconds(&self) -> Result<u32> {
        let wanted = self.warning_seconds.map(u32::from);
        let Some(time) = &self.time else { return Ok(wanted.unwrap_or(WARNING_SECONDS)) };
        let limit = parse_time_limit(time).ok_or_else(|| {
            Error::input(format!("--time {time:?}: expected a limit such as 90, 1:30:00, 2-00 or UNLIMITED"))
        })?;
        match wanted.unwrap_or(WARNING_SECONDS.min(limit / 4)) {
            seconds if seconds < limit => Ok(seconds),
            _ => Err(Error::input("--warning-seconds must be shorter than --time")),
        }
    }

    fn node(&self) -> Node {
        // To sbatch, this variable counts for more than a line of the script.
        let partition = std::env::var("SBATCH_PARTITION").ok().or_else(|| self.partition.clone());
        let reported = Node::ask_slurm(partition.as_deref());
        let cores =
            self.cores_per_node.map(usize::from).or(reported.map(|node| node.cores)).unwrap_or_else(|| {
                let here = std::thread::available_parallelism().map_or(1, usize::from);
                tracing::warn!(
                    "sinfo names no nodes, so this machine's {here} core(s) count; see --cores-per-node"
                );
                here
            });
        Node { cores, mebibytes: reported.and_then(|node| node.mebibytes) }
    }

    fn sbatch_options(&self, allocation: Allocation) -> Vec<(&'static str, Option<String>)> {
        let name = format!("geomass-{}", self.job.name);
        vec![
            ("job-name", Some(self.job_name.as_ref().unwrap_or(&name).clone())),
            ("output", Some(format!("{name}-%j.log"))),
            ("partition", self.partition.clone()),
            ("account", self.account.clone()),
            ("qos", self.qos.clone()),
            ("time", self.time.clone()),
            ("nodes", Some(allocation.nodes.to_string())),
            ("ntasks-per-node", Some(allocation.ranks_per_node.to_string())),
            ("cpus-per-task", Some(allocation.threads.to_string())),
            ("mem", self.mem.clone().or(allocation.mebibytes.map(|size| format!("{size}M")))),
        ]
    }
}

/// With absolute paths, so that the script can be submitted again from any folder.
fn job_command(job: &JobKind, request: &Request, threads: usize) -> Result<Vec<OsString>> {
    let absolute = |path: &Path| std::path::absolute(path).in_file(path).map(OsString::from);
    let program = std::env::current_exe().map_err(Error::other)?;
    let mut words = vec![program.into(), job.name.into(), absolute(&request.config)?];
    words.extend(["-o".into(), absolute(&request.output())?]);
    words.extend(request.overrides.iter().flat_map(|setting| ["--set".into(), setting.into()]));
    words.extend(["--threads", &threads.to_string(), "--json", "--resume"].map(OsString::from));
    words.extend(request.force.then(|| "--force".into()));
    Ok(words)
}

/// Whether a variable belongs to the Slurm job in which we run. A job that inherited it would take it for its own.
fn describes_this_job(name: &str) -> bool {
    const OF_THE_SITE: [&str; 4] = ["SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT"];
    const OF_THE_USER: [&str; 2] = ["PMIX_MCA_", "SLURM_PMIX_DIRECT_"];
    let starts_with = |starts: &[&str]| starts.iter().any(|start| name.starts_with(start));
    starts_with(&["SLURM_", "SRUN_", "PMI_", "PMIX_"])
        && !starts_with(&OF_THE_USER)
        && !OF_THE_SITE.contains(&name)
}

fn sbatch(script: &Path) -> Result<()> {
    let absolute = std::path::absolute(script).in_file(script)?;
    let mut sbatch = Command::new("sbatch");
    if std::env::var_os("SLURM_JOB_ID").is_some() {
        let names = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
        names.filter(|name| describes_this_job(name)).for_each(|name| _ = sbatch.env_remove(name));
    }
    let cause = match sbatch.arg(absolute).stdin(Stdio::null()).status() {
        Ok(status) if status.success() => return Ok(()),
        Ok(status) => format!("sbatch failed ({status})"),
        Err(cause) => format!("sbatch cannot be run: {cause}"),
    };
    Err(Error::other(format!("{cause}; the script is {}", script.display())))
}
