//! What a run says of its result in the log and in the `--json` summary.

use serde_json::{Value, json};

use crate::run::Monitor;
use crate::sealevel::model::years::Years;
use crate::sealevel::problem::Problem;
use crate::sealevel::solution::Solution;

/// A span's trend and acceleration, each a value and its standard error, as JSON.
pub fn trends_json(span: Years, trend: (f64, f64), acceleration: (f64, f64)) -> Value {
    json!({
        "span": span,
        "trend_mm_per_year": trend.0,
        "trend_sigma_mm_per_year": trend.1,
        "acceleration_mm_per_year2": acceleration.0,
        "acceleration_sigma_mm_per_year2": acceleration.1,
    })
}

pub fn announce(problem: &Problem, solution: &Solution, monitor: &Monitor) {
    let Some(main_run) = &solution.main_run else { return };
    let (summary, findings) = (&main_run.estimate.summary, &solution.calibration.findings);
    if !findings.is_empty() {
        tracing::info!("screening found {} faults; the result lists them", findings.len());
    }
    let mut trends = Vec::new();
    for (index, &span) in problem.spans.trends.iter().enumerate() {
        let (trend, sigma) = (summary.trends.mean[index], summary.trends.sigma[index]);
        tracing::info!("global mean sea level, {span}: {trend:.2} ± {sigma:.2} mm/yr");
        let acceleration = (summary.accelerations.mean[index], summary.accelerations.sigma[index]);
        trends.push(trends_json(span, (trend, sigma), acceleration));
    }
    monitor.record("trends", trends);
    monitor.record("log_likelihood", summary.log_likelihood);
}
