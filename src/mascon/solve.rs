//! From the problem to its solution: the prior's estimate, and what is added to it afterwards.

use super::data::DataTerm;
use super::errors::Budget;
use super::prior::Question;
use super::problem::Problem;
use super::solution::Solution;
use super::solver::{Convergence, EpochShare, Meter};
use crate::cluster::Cluster;
use crate::error::Result;
use crate::linalg::dense::add_scaled;
use crate::run::Monitor;

/// Collective.
pub fn solve(problem: &Problem, cluster: &Cluster, monitor: &Monitor) -> Result<Solution> {
    let (share, meter) = (EpochShare::new(cluster, &problem.shares), Meter::default());
    let result_share = EpochShare::new(cluster, &problem.result_epochs.shares);
    let no_budget = Budget::default();
    let question = Question {
        data: DataTerm {
            share: &share,
            loads: &problem.loads,
            information: &problem.data.information,
            meter: &meter,
        },
        right_sides: &problem.data.right_sides,
        is_solved: problem.earlier.is_some(),
        spans: &problem.spans,
        baseline: problem.baseline.as_ref(),
        baseline_span: problem.baseline_span,
        result_spans: &problem.result_epochs.spans,
        result_share: &result_share,
        layout: &problem.layout,
        forward_model: problem.forward_model.as_ref(),
        sampling: &problem.sampling,
        budget: problem.budget.as_ref().unwrap_or(&no_budget),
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
        let on_shore = estimate.shore.iter_mut().map(|shore| &mut shore.land);
        on_shore.chain([&mut estimate.mascons]).for_each(|fields| result_share.remove_mean(fields, baseline));
    }
    let mut convergence = Convergence::of(&estimate.histories);
    if let Some(earlier) = &problem.earlier {
        estimate.errors = earlier.draws.clone().followed_by(estimate.errors);
        (estimate.mascons, estimate.shore) = (earlier.mascons.clone(), Some(earlier.shore.clone()));
        (estimate.earthquakes, convergence) =
            (Some(earlier.earthquakes.clone()), earlier.convergence.clone());
    }
    // What the ranks exchange for the summary must not count as the traffic of the iterations.
    monitor.phase("write")?;
    monitor.record("work", meter.totals(cluster));
    monitor.record("total_iterations", estimate.total_iterations);
    Ok(Solution { sigmas: estimate.errors.sigmas(), estimate, convergence })
}
