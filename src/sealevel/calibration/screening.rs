//! Finds datum jumps, wild values and fast land motion in the data themselves, whatever their flags say.

use faer::prelude::*;
use serde::{Deserialize, Serialize};

use super::scoring::solve_with_probes;
use crate::linalg::statistics::median;
use crate::sealevel::kalman::state::add_column;
use crate::sealevel::kalman::terms::CovarianceTerms;
use crate::sealevel::model::network::{Gauge, Network};
use crate::sealevel::model::noise::Term;

/// Each statistic's standard deviation comes from so many probes, and is good to 4 %.
const PROBES: usize = 255;
/// The standard deviation of a normal variable over the median of its size.
const SIGMA_PER_MEDIAN: f64 = 1.4826;
/// A fault at one gauge also shows, more weakly, at those within this distance. A finding waits for the
/// next round if a neighbour has one of the same time that is `NEIGHBOUR_FACTOR` times as large.
const NEIGHBOUR_KM: f64 = 1000.0;
const NEIGHBOUR_FACTOR: f64 = 1.3;
/// Across a gap, a record's rate may differ from its usual one by this many mm/yr without surprise.
const GAP_RATE_MM_PER_YEAR: f64 = 1.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Fault {
    /// The datum changes from this step on.
    Jump(usize),
    /// This step's value is left out.
    Outlier(usize),
    UnstableLand,
}

impl Fault {
    pub fn name(self) -> &'static str {
        match self {
            Fault::Jump(_) => "datum jump",
            Fault::Outlier(_) => "outlier",
            Fault::UnstableLand => "unstable land",
        }
    }

    pub fn step(self) -> Option<usize> {
        match self {
            Fault::Jump(step) | Fault::Outlier(step) => Some(step),
            Fault::UnstableLand => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    /// The gauge's place in the network.
    pub gauge: usize,
    pub fault: Fault,
    /// Its size in standard deviations, with its sign.
    pub sigmas: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Thresholds {
    pub sigmas: f64,
    pub land_motion_sigmas: f64,
}

pub fn corrected(network: &Network, findings: &[Finding]) -> Network {
    let mut network = network.clone();
    for finding in findings {
        let gauge = &mut network.gauges[finding.gauge];
        match finding.fault {
            Fault::Jump(step) => gauge.datum_jumps.push(step),
            Fault::Outlier(step) => gauge.heights[step] = f64::NAN,
            Fault::UnstableLand => gauge.unstable = true,
        }
    }
    network
}

/// The change between two of a record's values, less its usual rate.
fn change(gauge: &Gauge, rate: f64, from: usize, to: usize) -> f64 {
    gauge.heights[to] - gauge.heights[from] - rate * (to - from) as f64
}

/// Faults that stand out in a record by itself at twice the threshold. They go first, because they would
/// swell the record's own noise and hide behind it.
pub fn gross_faults(network: &Network, thresholds: Thresholds) -> Vec<Finding> {
    let records: Vec<(Vec<usize>, f64, Option<f64>)> = (network.gauges.iter())
        .map(|gauge| {
            let steps: Vec<usize> = gauge.observed_steps().collect();
            let rates = steps.windows(2).map(|w| change(gauge, 0.0, w[0], w[1]) / (w[1] - w[0]) as f64);
            let rate = median(rates).unwrap_or(0.0);
            let size = median(steps.windows(2).map(|w| change(gauge, rate, w[0], w[1]).abs()));
            (steps, rate, size)
        })
        .collect();
    let usual_size = median(records.iter().filter_map(|record| record.2)).unwrap_or(0.0).max(1.0);

    let mut findings = Vec::new();
    for (index, (gauge, (steps, rate, size))) in network.gauges.iter().zip(&records).enumerate() {
        let sigma = SIGMA_PER_MEDIAN * size.unwrap_or(0.0).max(usual_size);
        let rate_sigma = GAP_RATE_MM_PER_YEAR.hypot(sigma / (steps.len() as f64).sqrt());
        let surprise = |from: usize, to: usize| {
            change(gauge, *rate, from, to) / sigma.hypot(rate_sigma * (to - from) as f64)
        };
        let Some(mut previous) = steps.first().copied() else { continue };
        for (place, &step) in steps.iter().enumerate().skip(1) {
            let sigmas = surprise(previous, step);
            if sigmas.abs() > 2.0 * thresholds.sigmas {
                let returns = steps
                    .get(place + 1)
                    .is_some_and(|&next| surprise(previous, next).abs() < thresholds.sigmas);
                let fault = if returns { Fault::Outlier(step) } else { Fault::Jump(step) };
                findings.push(Finding { gauge: index, fault, sigmas });
                if returns {
                    continue;
                }
            }
            previous = step;
        }
    }
    findings
}

/// The data's value, which comes first, over the root mean square of the probes' values. It is `None` for a
/// fault that the model would absorb, such as a jump at the start of a record.
fn standardised(values: &[f64]) -> Option<f64> {
    let variance = values[1..].iter().map(|value| value * value).sum::<f64>() / PROBES as f64;
    (variance > 1e-18).then(|| values[0] / variance.sqrt())
}

/// For a fault of shape x in the data, xᵀ Σ⁻¹ z over its standard deviation is its least-squares size in
/// standard errors, with all the other years and gauges taken into account.
fn statistics(terms: &CovarianceTerms, innovations: &Mat<f64>) -> Vec<Finding> {
    let solved = solve_with_probes(terms.filter, innovations, PROBES);
    let mut from_here_on = Mat::zeros(solved.nrows(), terms.network.gauges.len());
    let mut all = Vec::new();
    let mut note = |gauge, fault, values: &[f64]| {
        all.extend(standardised(values).map(|sigmas| Finding { gauge, fault, sigmas }));
    };
    for (column, at) in terms.filter.observations.list.iter().enumerate().rev() {
        add_column(&mut from_here_on, at.gauge, 1.0, &solved, column);
        note(at.gauge, Fault::Outlier(at.step), solved.col_as_slice(column));
        note(at.gauge, Fault::Jump(at.step), from_here_on.col_as_slice(at.gauge));
    }
    if terms.filter.levels[Term::LandMotion] > 0.0 {
        let rates = terms.rate_evidence(&solved);
        for (index, _) in terms.network.gauges.iter().enumerate().filter(|(_, gauge)| !gauge.unstable) {
            note(index, Fault::UnstableLand, rates.col_as_slice(index));
        }
    }
    all
}

/// The worst fault of each gauge that has one, against the whole network and the most probable models.
pub fn network_faults(
    terms: &CovarianceTerms,
    innovations: &Mat<f64>,
    thresholds: Thresholds,
) -> Vec<Finding> {
    let all = statistics(terms, innovations);
    // Noise levels that were set too low must not condemn every gauge.
    let excess = |kind: &str| {
        let sizes =
            all.iter().filter(|finding| finding.fault.name() == kind).map(|finding| finding.sigmas.abs());
        (SIGMA_PER_MEDIAN * median(sizes).unwrap_or(0.0)).max(1.0)
    };
    let [jump, outlier, land] =
        [Fault::Jump(0), Fault::Outlier(0), Fault::UnstableLand].map(|f| excess(f.name()));
    let gauges = &terms.network.gauges;
    let mut worst: Vec<Option<Finding>> = vec![None; gauges.len()];
    for finding in all {
        let limit = match finding.fault {
            Fault::Jump(_) => jump * thresholds.sigmas,
            Fault::Outlier(_) => outlier * thresholds.sigmas,
            Fault::UnstableLand => land * thresholds.land_motion_sigmas,
        };
        // At either end of a record a jump and an outlier are the same thing: the first one met stays.
        let to_beat = worst[finding.gauge].map_or(0.0, |rival| rival.sigmas.abs() * (1.0 + 1e-6));
        if finding.sigmas.abs() > limit.max(to_beat) {
            worst[finding.gauge] = Some(finding);
        }
    }
    let worst: Vec<Finding> = worst.into_iter().flatten().collect();
    let explains = |other: &Finding, finding: &Finding| {
        let same_time = match (other.fault.step(), finding.fault.step()) {
            (Some(a), Some(b)) => a.abs_diff(b) <= 2,
            _ => true,
        };
        same_time
            && other.sigmas.abs() > NEIGHBOUR_FACTOR * finding.sigmas.abs()
            && gauges[other.gauge].distance_km(&gauges[finding.gauge]) < NEIGHBOUR_KM
    };
    worst.iter().filter(|finding| !worst.iter().any(|other| explains(other, finding))).copied().collect()
}
