//! From the daily normal equations and the process model to a field for every day.

use super::observations::departures::Departures;
use super::observations::innovations::Innovations;
use super::observations::mean_field::mean_field;
use super::problem::Problem;
use super::process::model::Model;
use super::smoother::dynamics::Dynamics;
use super::smoother::elimination::Information;
use super::smoother::estimates::{Estimate, Estimates};
use super::smoother::rounds::Smoother;
use super::smoother::schedule::{Method, Schedule, Task};
use super::solution::{FieldSeries, SeriesKind, Solution, batches};
use crate::cluster::Cluster;
use crate::error::{Error, ErrorKind, Result};
use crate::linalg::dense::add_scaled;
use crate::linalg::tiled::Precision;
use crate::run::{Monitor, Saved, ScratchBudget, ScratchFile, ScratchStore, State};

/// Daily matrices stay in memory up to this, in all ranks together or in each, whichever is more. The
/// rest go to the scratch, which costs a few per cent of the time that it takes to make them.
const HELD_IN_ALL_BYTES: u64 = 4 << 30;
const HELD_IN_EACH_BYTES: u64 = 1 << 29;
/// Fields whose rms is this many of the process model's own sigmas contradict it.
const IMPLAUSIBLE_SIGMAS: f64 = 10.0;

/// The most memory that one rank gives to daily matrices.
pub fn most_held_bytes(ranks: usize) -> u64 {
    (HELD_IN_ALL_BYTES / ranks as u64).max(HELD_IN_EACH_BYTES)
}

/// Collective.
pub fn solve(problem: &Problem, cluster: &Cluster, monitor: &Monitor) -> Result<Solution> {
    let in_baseline = problem.days.in_baseline(problem.baseline)?;
    let mut solution = smooth(problem, &in_baseline, cluster, monitor)?;
    if let Some(failed) = solution.innovations.filter(|innovations| !innovations.passes()) {
        tracing::warn!("{}", failed.warning());
    }
    let wanted: &[Estimate] = match problem.solver.method {
        Method::Smoother => &[Estimate::Smoothed],
        Method::Filter => &[Estimate::Filtered],
        Method::Both => &[Estimate::Smoothed, Estimate::Filtered],
    };
    let truth = problem.truth.is_some().then_some(SeriesKind::Truth);
    for kind in wanted.iter().copied().map(SeriesKind::Estimated).chain(truth) {
        let baseline_mean = baseline_mean(problem, &solution, kind, &in_baseline, cluster)?;
        solution.series.push(FieldSeries { kind, baseline_mean });
    }
    let sigmas = rms_departure(problem, &solution, cluster)?;
    if sigmas > IMPLAUSIBLE_SIGMAS {
        tracing::warn!(
            "the fields depart from the process model's mean by {sigmas:.0} of its sigmas, so it is pulling them off; \
             give a closer field as input.apriori, set input.baseline, or use a process model with more signal"
        );
    }
    Ok(solution)
}

/// Collective: runs or resumes the smoother. The solution has no series yet.
fn smooth(problem: &Problem, in_baseline: &[bool], cluster: &Cluster, monitor: &Monitor) -> Result<Solution> {
    let Problem { days, model, .. } = problem;
    let mut task = problem.solver.task(days);
    let schedule = match monitor.resumed() {
        Some(saved) => {
            // A checkpoint that does not say so has factors in double precision.
            if !saved.record("is_single").unwrap_or(false) {
                task.precision = Precision::Double;
            }
            Schedule::with_blocks(task, saved.record("blocks")?)
        }
        None => Schedule::for_ranks(task, cluster.size()),
    };
    let dynamics = Dynamics::new(&model.process, days.degrees, task.precision)?;

    monitor.phase("read")?;
    let folder = monitor.kept_folder()?;
    let file = ScratchFile::Kept(folder.join(format!("equations-{}", cluster.rank())));
    let mut departures = Departures {
        days,
        normals: problem.normals.as_ref(),
        prior_mean: model.climatology.clone(),
        own: schedule.days_of(cluster.rank(), cluster.size()),
        cache: ScratchStore::new(
            Information::length(task.size),
            ScratchBudget { records_in_memory: 0, file },
        ),
    };
    centre_on_baseline(&mut departures, in_baseline, &dynamics, cluster, monitor)?;

    monitor.phase("solve")?;
    let sweep = |schedule: Schedule, dynamics: &Dynamics, saved: Option<&Saved>| {
        let spare_bytes = monitor.memory_per_rank().saturating_sub(problem.working_bytes);
        let capacity = spare_bytes.min(most_held_bytes(cluster.size())) / Information::bytes(task.size);
        let smoother = Smoother::new(cluster, schedule, dynamics, &departures, &folder, capacity as usize);
        take_rounds(smoother, &departures.prior_mean.mean(), saved, monitor)
    };
    let estimates = match sweep(schedule.clone(), &dynamics, monitor.resumed()) {
        // If the input is at fault, double precision fails too, and its error is the one to believe.
        Err(error) if task.precision == Precision::Single && error.kind == ErrorKind::Input => {
            tracing::info!(
                "single precision does not serve these equations, so the days are solved again in double"
            );
            let schedule = Schedule { task: Task { precision: Precision::Double, ..task }, ..schedule };
            sweep(schedule, &Dynamics::new(&model.process, days.degrees, Precision::Double)?, None)?
        }
        outcome => outcome?,
    };
    let main = if problem.solver.method == Method::Filter { Estimate::Filtered } else { Estimate::Smoothed };
    let innovations = Innovations::test(&departures, &dynamics, (&estimates, main), cluster)?;
    Ok(Solution { estimates, prior_mean: departures.prior_mean, innovations, series: Vec::new() })
}

/// Collective: takes the smoother from the start, or from a checkpoint, to its estimates. `mean` is the prior's.
fn take_rounds(
    mut smoother: Smoother,
    mean: &[f64],
    saved: Option<&Saved>,
    monitor: &Monitor,
) -> Result<Estimates> {
    if let Some(saved) = saved {
        smoother.restore(&saved.split("smoother", smoother.state_range(), 1)?);
    }
    let (blocks, is_single) =
        (smoother.schedule.blocks.len(), smoother.schedule.task.precision == Precision::Single);
    let checkpoint = |smoother: &mut Smoother, rounds: usize| {
        monitor.checkpoint(rounds, || {
            let state = State::new().record("blocks", &blocks).record("is_single", &is_single);
            state.replicated("mean", mean).unless(smoother.flush()).split("smoother", smoother.state())
        })
    };
    let rounds = smoother.rounds();
    let progress = monitor.progress("rounds of days", Some(rounds));
    for round in saved.map_or(0, Saved::step)..rounds {
        smoother.advance(round)?;
        progress.set(round + 1, "");
        checkpoint(&mut smoother, round + 1)?;
    }
    if is_single {
        let corrections =
            monitor.time("refinement", || smoother.refine(|smoother| checkpoint(smoother, rounds)))?;
        monitor.record("corrections", corrections);
    }
    Ok(smoother.into_estimates())
}

/// Collective: makes the first pass over the equations, and moves the prior mean to the baseline's mean field.
fn centre_on_baseline(
    departures: &mut Departures,
    in_baseline: &[bool],
    dynamics: &Dynamics,
    cluster: &Cluster,
    monitor: &Monitor,
) -> Result<()> {
    let stacked: Vec<bool> =
        in_baseline.iter().map(|&inside| inside && monitor.resumed().is_none()).collect();
    let mut sum = cluster.agree(departures.first_pass(&stacked, monitor))?;
    if let Some(saved) = monitor.resumed() {
        // The saved state refers to this mean to the last bit, which another sum over ranks would not give.
        let terms = departures.prior_mean.terms.iter_mut();
        terms.zip(saved.replicated("mean")?).for_each(|(terms, mean)| terms[0] = mean);
    } else if stacked.contains(&true) {
        cluster.sum(&mut sum.values);
        let mut mean = mean_field(&sum, &dynamics.prior).map_err(|failed| {
            let harmonic = departures.days.degrees.harmonic(failed.pivot);
            Error::at_key("input.baseline", format!("its equations are not positive definite at {harmonic}"))
        })?;
        cluster.broadcast(&mut mean, 0);
        departures.prior_mean.add_to_mean(1.0, &mean);
    }
    Ok(())
}

/// Collective.
fn baseline_mean(
    problem: &Problem,
    solution: &Solution,
    kind: SeriesKind,
    in_baseline: &[bool],
    cluster: &Cluster,
) -> Result<Vec<f64>> {
    let weight = (in_baseline.iter().filter(|&&inside| inside).count() as f64).recip();
    let mut mean = vec![0.0; problem.days.degrees.count()];
    for batch in batches(in_baseline.len()).filter(|batch| in_baseline[batch.clone()].contains(&true)) {
        for field in
            solution.fields(problem, kind, batch, cluster)?.iter().filter(|field| in_baseline[field.day])
        {
            add_scaled(&mut mean, weight, &field.values);
        }
    }
    Ok(mean)
}

/// Collective: the rms of the main series' departures from the prior mean, in the process model's sigmas.
fn rms_departure(problem: &Problem, solution: &Solution, cluster: &Cluster) -> Result<f64> {
    let (days, process) = (&problem.days, &problem.model.process);
    let is_random_walk = process.model() == Model::RandomWalk;
    let mut squares = 0.0;
    for batch in batches(days.count()) {
        for field in solution.fields(problem, solution.series[0].kind, batch, cluster)? {
            let steps = if is_random_walk { field.day as f64 } else { 1.0 };
            for (index, prior) in solution.prior_mean.at(days.span(field.day).mid()).into_iter().enumerate() {
                let variance = process.initial[(index, index)] + steps * process.noise[(index, index)];
                squares += (field.values[index] - prior).powi(2) / variance;
            }
        }
    }
    Ok((squares / (days.count() * days.degrees.count()) as f64).sqrt())
}
