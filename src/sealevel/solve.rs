//! Rank 0 calibrates and smooths the main run, and all ranks share the further runs.

use super::calibration::screening;
use super::calibration::search::Calibration;
use super::exchange::checkpoint::Progress;
use super::exchange::floats;
use super::kalman::pass::FilterPass;
use super::problem::Problem;
use super::smoothing::estimate::{Estimate, Summary};
use super::solution::{MainRun, Solution};
use crate::cluster::Cluster;
use crate::error::Result;
use crate::run::Monitor;

/// Where the search for noise levels and faults ended.
struct Calibrated {
    progress: Progress,
    /// The state before the last pass, if the search ran out of passes. Checkpoints then hold this, so that a
    /// resumed run can search on.
    unconverged: Option<Progress>,
}

impl Calibrated {
    fn checkpoint(&self, monitor: &Monitor) -> Result<()> {
        self.unconverged.as_ref().unwrap_or(&self.progress).checkpoint(monitor)
    }
}

/// Collective.
pub fn solve(problem: &Problem, cluster: &Cluster, monitor: &Monitor) -> Result<Solution> {
    monitor.phase("filter")?;
    let (mut calibrated, last_pass) = calibrate(problem, cluster, monitor)?;
    calibrated.checkpoint(monitor)?;

    monitor.phase("smooth")?;
    let calibration = calibrated.progress.calibration.clone();
    let smooth = || {
        let pass = last_pass.map_or_else(|| calibration.pass(&problem.network, &problem.search), Ok)?;
        MainRun::new(pass, &problem.spans)
    };
    let main_run = cluster.agree(cluster.is_root().then(smooth).transpose())?;

    let further_runs = further_runs(problem, &mut calibrated, cluster, monitor)?;
    if let Some(main_run) = &main_run {
        main_run.warn(&problem.description.fingerprints.names());
    }
    Ok(Solution { calibration, main_run, further_runs })
}

/// Collective. Rank 0 also gets the last pass of the filter, unless a checkpoint had the search finished.
fn calibrate(
    problem: &Problem,
    cluster: &Cluster,
    monitor: &Monitor,
) -> Result<(Calibrated, Option<FilterPass>)> {
    let Problem { network, search, .. } = problem;
    let mut progress = match monitor.resumed().map(Progress::restore).transpose()?.flatten() {
        Some(progress) => progress,
        None => {
            let calibration = floats::on_root(cluster, || Calibration::start(network, search))?;
            Progress { calibration, summaries: Vec::new() }
        }
    };
    let (mut before, mut last_pass) = (None, None);
    let meter = monitor.progress("filter passes", None);
    while !progress.calibration.finished {
        progress.checkpoint(monitor)?;
        before = Some(progress.clone());
        progress.calibration = floats::on_root(cluster, || {
            let mut calibration = progress.calibration.clone();
            let pass = calibration.advance(network, search)?;
            meter.set(calibration.passes, format!("log-likelihood {:.1}", pass.mixture.most_probable().0));
            last_pass = calibration.finished.then_some(pass);
            Ok(calibration)
        })?;
    }
    let unconverged = before.filter(|_| !progress.calibration.converged);
    Ok((Calibrated { progress, unconverged }, last_pass))
}

/// Collective: in each round every rank takes one run. Returns the summaries in the order of the variants.
fn further_runs(
    problem: &Problem,
    calibrated: &mut Calibrated,
    cluster: &Cluster,
    monitor: &Monitor,
) -> Result<Vec<Summary>> {
    let variants = &problem.variants;
    if variants.is_empty() {
        return Ok(Vec::new());
    }
    monitor.phase("runs")?;
    let calibration = &calibrated.progress.calibration;
    let (screened, levels) =
        (screening::corrected(&problem.network, &calibration.findings), calibration.levels);
    let summarise = |&index: &usize| -> Result<Summary> {
        let variant = &variants[index];
        let network = screened.subset(|gauge, _| variant.kept[gauge]);
        let pass = FilterPass::new(network, variant.structure, variant.levels.or(levels))?;
        Ok(Estimate::new(&pass, &problem.spans)?.summary)
    };
    // The largest networks go first, so that the runs of a round take about equally long.
    let mut order: Vec<usize> = (0..variants.len()).collect();
    order.sort_by_key(|&index| std::cmp::Reverse(variants[index].gauge_count()));

    let meter = monitor.progress("further runs", Some(order.len()));
    for round in order[calibrated.progress.summaries.len()..].chunks(cluster.size()) {
        calibrated.checkpoint(monitor)?;
        let own = cluster.agree(round.get(cluster.rank()).into_iter().map(summarise).collect())?;
        calibrated.progress.summaries.extend(floats::all_gather(cluster, own));
        meter.set(calibrated.progress.summaries.len(), "");
    }
    let mut runs: Vec<_> = order.into_iter().zip(calibrated.progress.summaries.drain(..)).collect();
    runs.sort_by_key(|(index, _)| *index);
    Ok(runs.into_iter().map(|(_, summary)| summary).collect())
}
