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

/// Each source's name with its trend and that one's standard error, as JSON.
pub fn sources_json<'a>(trends: impl Iterator<Item = (&'a str, (f64, f64))>) -> Value {
    let object = |(name, (trend, sigma))| json!({ "source": name, "trend_mm_per_year": trend, "trend_sigma_mm_per_year": sigma });
    trends.map(object).collect()
}

pub fn announce(problem: &Problem, solution: &Solution, monitor: &Monitor) {
    let Some(main_run) = &solution.main_run else { return };
    let (summary, findings) = (&main_run.estimate.summary, &solution.calibration.findings);
    if !findings.is_empty() {
        tracing::info!("screening found {} faults; the result lists them", findings.len());
    }
    if let Some(fit) = &main_run.estimate.smoothed.gnss {
        let given = problem.network.gauges.iter().filter(|gauge| gauge.uplift.is_some()).count();
        tracing::info!("{given} gauges have a GNSS rate, of which {} are outliers", given - fit.used.len());
    }
    let (names, sources) = (problem.description.fingerprints.names(), &main_run.estimate.source_trends);
    let mut trends = Vec::new();
    for (index, &span) in problem.spans.trends.iter().enumerate() {
        let (trend, sigma) = (summary.trends.mean[index], summary.trends.sigma[index]);
        tracing::info!("global mean sea level, {span}: {trend:.2} ± {sigma:.2} mm/yr");
        let acceleration = (summary.accelerations.mean[index], summary.accelerations.sigma[index]);
        let mut object = trends_json(span, (trend, sigma), acceleration);
        let of_sources = (index * names.len()..).map(|at| (sources.mean[at], sources.sigma[at]));
        object["sources"] = sources_json(names.iter().copied().zip(of_sources));
        trends.push(object);
    }
    monitor.record("trends", trends);
    monitor.record("log_likelihood", summary.log_likelihood);
}
