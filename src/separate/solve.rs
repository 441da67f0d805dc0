//! Runs the chains, from the start or from a checkpoint, for as long as the settings ask.

use std::ops::Range;

use super::posterior::{Posterior, has_mixed, summarise};
use super::problem::Problem;
use super::sampler::{Constraint, Sampler};
use super::solution::Solution;
use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::run::{Monitor, Outcome, Saved, State};

/// The name of the chains' records in a checkpoint.
const RECORDS: &str = "records";

/// Between two chances to save or stop, a thread sweeps over this many months of one cell, which takes a
/// few seconds.
const MONTHS_PER_STRETCH: usize = 20_000_000;

/// Checkpoints of version 0.1.0 lack this record.
const MODEL_REVISION: &str = "model_revision";

fn state(records: &[f64]) -> State<'_> {
    State::new().split(RECORDS, records).record(MODEL_REVISION, &2)
}

/// Version 0.1.0 smoothed nothing and had another `greedy`, so such chains of it sampled another model.
fn is_of_this_model(problem: &Problem, saved: &Saved) -> bool {
    let has_changed =
        problem.smoothing.is_some() || problem.sampler.settings.constraint == Constraint::Greedy;
    let is_outdated = has_changed && saved.record::<u32>(MODEL_REVISION).is_err();
    if is_outdated {
        tracing::warn!("the chains start again, since the checkpoint's model has since been corrected");
    }
    !is_outdated
}

/// Collective.
pub fn solve(problem: &Problem, cluster: &Cluster, monitor: &Monitor) -> Result<Solution> {
    let (sampler, settings) = (&problem.sampler, &problem.sampler.settings);
    let units = cluster.share(sampler.units());
    monitor.phase("sample")?;
    let (mut records, mut done) = match monitor.resumed().filter(|saved| is_of_this_model(problem, saved)) {
        Some(saved) => (saved.split(RECORDS, units, sampler.layout.length())?, saved.step()),
        None => (sampler.start(units), 0),
    };
    let most = if settings.until_mixed { settings.max_iterations } else { settings.iterations };
    if done > most {
        let fault = format!("is below the {done} that the checkpoint has behind it");
        return Err(Error::at_key("sampler.iterations", fault));
    }
    let after = |iterations: usize| Posterior { problem, cluster, kept: iterations - settings.burn_in };
    let mut goal = settings.iterations;
    let outcome = loop {
        if done <= goal {
            advance(sampler, cluster, monitor, &mut records, done..goal)?;
            done = goal;
            if !settings.until_mixed {
                break Outcome::Done;
            }
            let converged = has_mixed(&after(done), &records);
            if converged || done == most {
                break Outcome::Solved { iterations: done, converged };
            }
        }
        goal = (2 * goal).min(most);
    };
    if settings.extendable || matches!(outcome, Outcome::Solved { converged: false, .. }) {
        monitor.phase("save")?;
        monitor.final_checkpoint(done, || state(&records[..]))?;
    }
    monitor.phase("summarise")?;
    summarise(&after(done), records, outcome)
}

fn advance(
    sampler: &Sampler,
    cluster: &Cluster,
    monitor: &Monitor,
    records: &mut [f64],
    iterations: Range<usize>,
) -> Result<()> {
    // All ranks must pause together, whatever their own shares and threads.
    let threads: usize = cluster.all_gather_records(&cluster.threads()).into_iter().sum();
    let months = sampler.units().div_ceil(threads) * sampler.model.epochs();
    let stretch = (MONTHS_PER_STRETCH / months).clamp(8, 500);
    let progress = monitor.progress("iterations", Some(iterations.end));
    for start in iterations.clone().step_by(stretch) {
        let end = iterations.end.min(start + stretch);
        sampler.advance(cluster, records, start..end);
        progress.set(end, "");
        monitor.checkpoint(end, || state(&records[..]))?;
    }
    Ok(())
}
