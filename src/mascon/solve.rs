//! From the problem to its solution: the prior's estimate, and what is added to it afterwards.

use super::cells::Fields;
use super::data::DataTerm;
use super::prior::Question;
use super::problem::Problem;
use super::solution::Solution;
use super::solver::{EpochShare, Meter};
use crate::cluster::Cluster;
use crate::error::Result;
use crate::linalg::dense::add_scaled;
use crate::run::Monitor;

/// Collective.
pub fn solve(problem: &Problem, cluster: &Cluster, monitor: &Monitor) -> Result<Solution> {
    let (share, meter) = (EpochShare::new(cluster, &problem.shares), Meter::default());
    let result_share = EpochShare::new(cluster, &problem.result_epochs.shares);
    let question = Question {
        data: DataTerm {
            share: &share,
            loads: &problem.loads,
            information: &problem.data.information,
            meter: &meter,
        },
        right_sides: &problem.data.right_sides,
        spans: &problem.spans,
        baseline: problem.baseline.as_ref(),
        baseline_span: problem.baseline_span,
        result_spans: &problem.result_epochs.spans,
        result_share: &result_share,
        layout: &problem.layout,
        forward_model: problem.forward_model.as_ref(),
        uncertainty: problem.uncertainty,
        test_loads: &problem.test_loads,
        factor_budget: &problem.factor_budget,
    };
    let mut estimate = problem.prior.estimate(&question, monitor)?;
    if let Some(pressure) = &problem.bottom_pressure {
        add_scaled(&mut estimate.mascons, 1.0, pressure);
        estimate.shore.iter_mut().for_each(|shore| shore.add(pressure, &problem.layout));
    }
    // The data have no mean over the baseline, but the prior leaves a small one. A prior that gives other epochs
    // than the data's has taken it out itself.
    if let Some(baseline) = problem.baseline.as_ref().filter(|_| problem.result_epochs.spans == problem.spans)
    {
        let on_shore =
            estimate.shore.iter_mut().flat_map(|shore| shore.errors.iter_mut().chain([&mut shore.land]));
        let all = [&mut estimate.mascons].into_iter().chain(&mut estimate.errors).chain(on_shore);
        all.for_each(|fields| result_share.remove_mean(fields, baseline));
    }
    // What the ranks exchange for the summary must not count as the traffic of the iterations.
    monitor.phase("write")?;
    monitor.record("work", meter.totals(cluster));
    monitor.record("total_iterations", estimate.total_iterations);
    let sigmas = (!estimate.errors.is_empty())
        .then(|| rms(&estimate.errors, result_share.own.len(), problem.loads.cell_count()));
    Ok(Solution { estimate, sigmas })
}

/// The rms over the draws of each cell in each epoch.
fn rms(batches: &[Fields], epochs: usize, cells: usize) -> Fields {
    let mut squares = Fields::zeros(epochs, 1, cells);
    for batch in batches {
        for (squares, draws) in squares.epochs_mut().zip(batch.epochs()) {
            for draw in draws.chunks_exact(cells) {
                squares.iter_mut().zip(draw).for_each(|(sum, error)| *sum += error * error);
            }
        }
    }
    let count = batches.iter().map(Fields::systems).sum::<usize>() as f64;
    squares.iter_mut().for_each(|sum| *sum = (*sum / count).sqrt());
    squares
}
