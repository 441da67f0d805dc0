//! The course of every run: settings, checks, work, summary.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::checkpoints::{AfterFinish, CheckpointFiles, Checkpoints};
use super::claim::Claim;
use super::clock::Clock;
use super::config::{Common, ConfigText};
use super::destination::Destination;
use super::identity::Identity;
use super::inputs::{Inputs, is_same_file};
use super::job::Job;
use super::kept::{self, KeptPlace};
use super::lock::lock;
use super::log::Log;
use super::monitor::Monitor;
use super::plan::Plan;
use super::result::{ResultTarget, difference_from_result, earlier_result, is_result_of};
use super::summary::{Outcome, Status, Summary};
use crate::cluster::Cluster;
use crate::error::{Error, ErrorKind, InFile, Result};
use crate::formats::atomic;
use crate::linalg::self_check::check_kernels_once;

/// What the command line asks of a job.
#[derive(Clone, Debug, Default)]
pub struct Request {
    pub config: PathBuf,
    pub output: Option<PathBuf>,
    /// Each is `KEY=VALUE`.
    pub overrides: Vec<String>,
    pub dry_run: bool,
    pub resume: bool,
    pub force: bool,
}

impl Request {
    /// By default the result lies beside the config, and has its name.
    pub fn output(&self) -> PathBuf {
        self.output.clone().unwrap_or_else(|| self.config.with_extension("nc"))
    }

    /// Another run may have written the output since it was first tried, so it is tried again under the claim.
    fn claim_output<J: Job>(&self) -> Result<Claim> {
        let output = self.output();
        if J::RESULT_IN_FOLDER.is_some() {
            std::fs::create_dir_all(atomic::folder_of(&output)).writing(&output)?;
        }
        let claim = Claim::take(&output)?;
        self.check_output::<J>().map(|()| claim)
    }

    /// Whether the output can be written without losing anything. What `--resume` may replace is
    /// known only from the checksums, and is checked later.
    fn check_output<J: Job>(&self) -> Result<()> {
        let output = self.output();
        if J::RESULT_IN_FOLDER.is_some() {
            // The job makes the folders on the way, so the outermost that is missing must be writable.
            let folders = output.ancestors().skip(1);
            if let Some(missing) = folders.take_while(|path| *path != Path::new("") && !path.is_dir()).last()
            {
                return match missing.exists() {
                    true => Err(Error::in_file(
                        missing,
                        "is a file, but this job writes a folder; choose another with -o",
                    )),
                    false => atomic::check_writable(missing, atomic::Overwrite::Refused),
                };
            }
        }
        crate::formats::geotiff::refuse_name(&output)?;
        atomic::check_writable(&output, (self.force || self.resume || self.dry_run).into())?;
        match CheckpointFiles::beside(&output).existing().next() {
            Some(path) if !(self.force || self.resume || self.dry_run) => Err(Error::in_file(
                path,
                "an earlier run left this checkpoint; pass --resume to go on from it, or --force to start again",
            )),
            _ => Ok(()),
        }
    }
}

/// A job whose settings and inputs have passed their checks.
struct Prepared<J> {
    job: J,
    text: ConfigText,
    common: Common,
    /// The job's own tables, with every default.
    settings: toml::Table,
    inputs: Inputs,
}

impl<J: Job> Prepared<J> {
    /// Collective.
    fn new(request: &Request, cluster: &Cluster) -> Result<Self> {
        let text =
            ConfigText::read(&request.config, &request.overrides, cluster)?.displacing(J::DISPLACED_BY_SET);
        let (config, common) = text.parse::<J::Config>()?;
        let settings = toml::Table::try_from(&config).map_err(Error::other)?;
        cluster.on_root(|| request.check_output::<J>())?;
        let mut inputs = Inputs::new(request.config.parent().unwrap_or(Path::new("")));
        let job = J::prepare(config, &mut inputs, cluster).map_err(|error| text.locate(error))?;
        let output = request.output();
        cluster.on_root(|| {
            let is_input = inputs.contains(&output) || is_same_file(&output, &request.config);
            if is_input && request.dry_run && request.output.is_none() {
                tracing::warn!(
                    "the default output, {}, is also an input, so a real run needs -o",
                    output.display()
                );
            } else if is_input {
                return Err(Error::in_file(&output, "the output is also an input; choose another with -o"));
            }
            let overwrite = request.force || request.resume || request.dry_run;
            inputs.check_outputs(&output, overwrite.into()).map_err(|error| text.locate(error))
        })?;
        Ok(Self { job, text, common, settings, inputs })
    }

    /// Collective: by default the folder of the output, since /tmp is often small or held in memory.
    fn scratch(&self, output: &Path, cluster: &Cluster) -> Result<PathBuf> {
        let Some(folder) = &self.common.resources.scratch else {
            return Ok(atomic::folder_of(output).into());
        };
        let folder = self.inputs.resolve(folder);
        let tried = tempfile::tempfile_in(&folder).map_err(|cause| {
            let message = format!("cannot write in the folder {}: {}", folder.display(), cause.kind());
            self.text.locate(Error::at_key("resources.scratch", message))
        });
        cluster.agree(tried).map(|_| folder)
    }

    fn resolved_config(&self) -> Result<String> {
        let mut all = self.settings.clone();
        all.extend(toml::Table::try_from(&self.common).map_err(Error::other)?);
        toml::to_string(&all).map_err(Error::other)
    }
}

/// Gives the plan for a number of ranks and of threads.
pub type Planner = Box<dyn Fn(usize, usize) -> Plan>;

/// Checks a job's settings and inputs on this machine, for a run on others.
pub fn survey<J: Job>(request: &Request) -> Result<Planner> {
    let Prepared { job, common, .. } = Prepared::<J>::new(request, &Cluster::solo())?;
    let budget = common.resources.memory_per_rank_bytes().unwrap_or(u64::MAX);
    Ok(Box::new(move |ranks, threads| job.plan(ranks, threads).spilling_beyond(budget)))
}

/// Collective: runs a job. An error may have struck this rank alone, so the caller must not wait for
/// the others except through `Cluster::conclude`. `log` should be capturing the threads of the run.
pub fn execute<J: Job>(request: &Request, cluster: &Cluster, log: &Log) -> Result<Summary> {
    let clock = Clock::start("prepare", cluster);
    check_kernels_once();
    let output = request.output();
    let prepared = Prepared::<J>::new(request, cluster)?;
    log.collect_warnings(cluster);
    let plan = prepared.job.plan(cluster.size(), cluster.threads());
    let budget = prepared.common.resources.memory_per_rank_bytes();
    let memory_per_rank = plan.fit_memory(cluster, budget).map_err(|error| prepared.text.locate(error))?;
    let scratch = prepared.scratch(&output, cluster)?;
    let mut monitor = Monitor {
        cluster,
        log: log.clone(),
        clock,
        kept_folder: kept::new_folder(&output, &scratch),
        scratch,
        missing_folder: None,
        memory_per_rank,
        checkpoints: Mutex::new(Checkpoints::none()),
        resumed: None,
        destination: None,
        records: Mutex::default(),
    };

    let mut summary = Summary::new(J::NAME, &output, cluster);
    if request.dry_run {
        let description = describe(&plan, prepared.inputs.count(), &output, cluster, memory_per_rank);
        summary.set_status(Status::Checked(description));
    } else {
        tracing::info!("{}", plan.describe_sizes());
        let claim = cluster.agree(cluster.is_root().then(|| request.claim_output::<J>()).transpose())?;
        work(prepared, request, claim.as_ref(), &mut monitor, &mut summary)?;
    }
    log.collect_warnings(cluster);
    plan.to_json(memory_per_rank).into_iter().for_each(|(key, value)| summary.set(key, value));
    summary.set_usage(&cluster.all_gather_records(&monitor.clock.account(cluster)));
    summary.set("warnings", log.warnings());
    summary.set("assumptions", log.assumptions());
    Ok(summary)
}

fn describe(plan: &Plan, files: usize, output: &Path, cluster: &Cluster, memory_per_rank: u64) -> String {
    format!(
        "The settings and {files} input file(s) pass their checks.\n{}\n{} rank(s) x {} thread(s)\n{}output: {}{}\n",
        plan.describe_sizes(),
        cluster.size(),
        cluster.threads(),
        plan.describe_split(memory_per_rank),
        output.display(),
        if output.exists() { " (exists; overwriting it needs --force)" } else { "" }
    )
}

/// Collective.
fn work<J: Job>(
    prepared: Prepared<J>,
    request: &Request,
    claim: Option<&Claim>,
    monitor: &mut Monitor,
    summary: &mut Summary,
) -> Result<()> {
    let cluster = monitor.cluster;
    let config = prepared.resolved_config()?;
    let Prepared { job, text, common, settings, inputs } = prepared;
    let mut identity =
        Identity::new::<J::Config>(J::NAME, &settings, J::MAY_CHANGE_ON_RESUME, inputs.checksums(cluster)?);
    let output = request.output();
    let files = CheckpointFiles::beside(&output);
    let last = if job.keeps_checkpoint() { AfterFinish::Keep } else { AfterFinish::Remove };
    let recorded = cluster.on_root(|| Ok(files.kept_place()))?;
    let left = cluster.on_root(|| {
        Ok(kept::find(&output, &monitor.scratch, recorded.as_ref()).map(|folder| folder.into_os_string()))
    })?;
    let finished = cluster.on_root(|| clear_the_way::<J>(request, &files, &identity, &config))?;
    monitor.resumed =
        if request.resume && finished.is_none() { files.open(cluster, &identity)? } else { None };
    match left {
        Some(folder) if monitor.resumed.is_some() => monitor.kept_folder = folder.into(),
        Some(folder) => drop(std::fs::remove_dir_all(folder)),
        None => monitor.missing_folder = recorded.map(|place| place.folder().into()),
    }
    identity.kept = Some(KeptPlace::new(&output, &monitor.kept_folder));
    if let Some(outcome) = finished {
        cluster.on_root(|| files.tidy(last))?;
        tracing::info!("{} is the finished result of this run already", output.display());
        summary.set_outcome(outcome);
        return Ok(());
    }
    let step = monitor.resumed().map(|saved| saved.step());
    if let Some(step) = step {
        tracing::info!("resuming from step {step}");
        summary.set("resumed_from_step", step);
    } else if request.resume && J::RESULT_IN_FOLDER.is_none() {
        tracing::info!("there is no checkpoint yet; starting from the beginning");
    }
    if cluster.any(cluster.stop_request().is_made()) {
        summary.set_status(Status::Stopped);
        return Ok(());
    }

    *lock(&monitor.checkpoints) =
        Checkpoints::new(files.clone(), &identity, common.checkpoint.interval_seconds, step);
    monitor.destination = Some(Destination {
        result: output.clone(),
        resume: request.resume,
        force: request.force,
        identity: identity.clone(),
    });
    let target = ResultTarget { cluster, monitor, path: &output, identity: &identity, config: &config };
    let outcome = read_solve_write(job, &target, claim);
    monitor.resumed = None;
    let checkpoints = lock(&monitor.checkpoints);
    let is_done =
        outcome.as_ref().is_ok_and(|outcome| !matches!(outcome, Outcome::Solved { converged: false, .. }));
    if is_done || checkpoints.saved_step.is_none() {
        monitor.remove_kept_folder();
    }
    match outcome {
        Ok(outcome) => summary.set_outcome(outcome),
        Err(error) if error.kind == ErrorKind::Stopped && checkpoints.stopped => {
            summary.set_status(Status::Stopped);
            summary.set("stopped_at_step", checkpoints.saved_step);
        }
        Err(error) if error.kind == ErrorKind::Other => return Err(checkpoints.with_what_is_kept(error)),
        Err(error) => return Err(text.locate(error)),
    }
    summary.fields.append(&mut lock(&monitor.records));
    // Without convergence the checkpoints stay, so that the run can go on under a higher limit.
    cluster.on_root(|| if summary.status == Status::Done { files.tidy(last) } else { Ok(()) })
}

/// Collective.
fn read_solve_write<J: Job>(job: J, target: &ResultTarget, claim: Option<&Claim>) -> Result<Outcome> {
    let ResultTarget { cluster, monitor, .. } = *target;
    let problem = job.read(cluster, monitor)?;
    let solution = J::solve(&problem, cluster, monitor)?;
    monitor.phase("write")?;
    cluster.agree(claim.map_or(Ok(()), Claim::check))?;
    J::write(&problem, &solution, target)
}

/// Deals with what earlier runs left. Gives the outcome if there is nothing left to do: a job can be
/// killed, and requeued, after its result has got its name.
fn clear_the_way<J: Job>(
    request: &Request,
    files: &CheckpointFiles,
    identity: &Identity,
    config: &str,
) -> Result<Option<Outcome>> {
    let output = request.output();
    atomic::remove_leftovers(&output);
    atomic::remove_leftovers(&files.last);
    if !request.resume {
        files.remove()?;
    } else if J::RESULT_IN_FOLDER.is_some() && is_result_of(&output, J::NAME) {
        // It only describes the parts, and the job checks those itself.
    } else if output.exists() && !request.force {
        match earlier_result(&output, identity) {
            None => match difference_from_result(&output, identity) {
                Some(change) => {
                    let message =
                        format!("the file exists, and is from {change}; pass --force to overwrite it");
                    return Err(Error::in_file(&output, message));
                }
                None => atomic::check_writable(&output, atomic::Overwrite::Refused)?,
            },
            Some((_, Outcome::Solved { converged: false, .. })) => {}
            Some((earlier, outcome)) if Common::strip(&earlier) == Common::strip(config) => {
                return Ok(Some(outcome));
            }
            Some(_) => {}
        }
    }
    Ok(None)
}
