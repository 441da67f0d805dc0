//! The size of what a fit leaves in the flow.

use crate::assimilate::w3::FlowError;
use crate::earth::time::Span;
use crate::linalg::dense::dot;
use crate::linalg::statistics::mean;

/// The most likely sigma of the form share × (offset + modelled flow), for normal errors. For each offset
/// the best share has a closed form, and the offsets run from 1/1000 of the mean flow to 100 times it.
pub fn estimate(observed: &[(Span, f64)], modelled: &[f64]) -> FlowError {
    let scaled = |offset: f64| {
        Vec::from_iter(observed.iter().zip(modelled).map(|((_, seen), flow)| (seen - flow) / (offset + flow)))
    };
    let rms = |values: &[f64]| (dot(values, values) / values.len() as f64).sqrt();
    let cost =
        |offset: f64| rms(&scaled(offset)).ln() + mean(modelled.iter().map(|flow| (offset + flow).ln()));
    let typical = mean(observed.iter().map(|(_, flow)| flow.abs()));
    let offsets = (-120..=80).map(|step| typical * 10f64.powf(f64::from(step) / 40.0));
    let best = offsets.map(|offset| (cost(offset), offset)).min_by(|a, b| a.0.total_cmp(&b.0));
    let offset = best.map_or(typical, |(_, offset)| offset);
    let errors = scaled(offset);
    let share = rms(&errors);
    FlowError { floor: share * offset, share, persistence: persistence(observed, &errors) }
}

/// The correlation of neighbouring errors, brought to a lag of one day as in an autoregression.
fn persistence(observed: &[(Span, f64)], errors: &[f64]) -> f64 {
    let [mut products, mut squares, mut days, mut pairs] = [0.0; 4];
    for (seen, errors) in observed.windows(2).zip(errors.windows(2)) {
        if seen[0].0.end == seen[1].0.start {
            (products, squares) = (products + errors[0] * errors[1], squares + 0.5 * dot(errors, errors));
            (days, pairs) = (days + seen[0].0.length(), pairs + 1.0);
        }
    }
    if products > 0.0 { (products / squares).powf(pairs / days) } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random::{normal, stream};

    #[test]
    fn a_known_error_is_found_again() {
        let (mut random, mut error) = (stream(1, "test", 0, 0), 0.0);
        let modelled = Vec::from_iter((0..8000).map(|day| (2.0 * (f64::from(day) / 20.0).sin()).exp()));
        let observe = |(day, flow): (usize, &f64)| {
            error = 0.6 * error + 0.8 * normal(&mut random);
            (Span::new(day as f64, day as f64 + 1.0), flow + (0.1 + 0.2 * flow) * error)
        };
        let found = estimate(&Vec::from_iter(modelled.iter().enumerate().map(observe)), &modelled);
        for (found, expected) in [(found.floor, 0.1), (found.share, 0.2), (found.persistence, 0.6)] {
            assert!((found / expected - 1.0).abs() < 0.12, "{found} for {expected}");
        }
    }
}
