//! The simulated pair's orbit: where its tracks fall, and what one revolution observes.

use std::f64::consts::TAU;

use faer::Mat;
use nalgebra::{Rotation3, Vector3};

use crate::earth::constants::{REFERENCE_GM, REFERENCE_RADIUS_M, SECONDS_PER_DAY};
use crate::earth::harmonics::CosSin::{Cos, Sin};
use crate::earth::harmonics::{Legendre, legendre_count, legendre_index};
use crate::earth::time::Span;
use crate::gravity::normals::Degrees;

const INCLINATION_DEG: f64 = 89.0;
const SEPARATION_M: f64 = 220e3;
/// White range-rate noise in m/s, at one observation every [`NOISE_INTERVAL_S`].
const RANGE_RATE_NOISE: f64 = 1e-6;
const NOISE_INTERVAL_S: f64 = 5.0;
/// Turns of the Earth under the orbital plane in a day: its rotation, plus the node's westward drift.
const TURNS_PER_DAY: f64 = 1.0031;
/// Revolutions for each turn of the Earth, at the origin of time. This puts the pair at a height of 471 km.
const REVOLUTIONS_PER_TURN: f64 = 15.27;
/// The yearly gain in revolutions per turn as drag lowers the orbit. It changes the track pattern from
/// span to span; its effect on the height is left out.
const DECAY_PER_YEAR: f64 = 0.002;

/// The revolutions that start on one day, and so share arc parameters.
pub(super) struct Day {
    /// Longitudes of the ascending nodes, in radians.
    pub nodes: Vec<f64>,
}

/// The whole revolutions that start within `span`, by day. Adjacent spans share none and miss none.
pub(super) fn days(span: Span) -> Vec<Day> {
    // Revolutions flown after τ turns: rate·τ + ½ gain·τ².
    let (rate, gain) = (REVOLUTIONS_PER_TURN, DECAY_PER_YEAR / 365.25);
    let first_from = |time: f64| {
        let turns = time * TURNS_PER_DAY;
        (turns * (rate + 0.5 * gain * turns)).ceil() as i64
    };
    let node = |revolution: i64| {
        let flown = revolution as f64;
        let turns = 2.0 * flown / (rate + (rate * rate + 2.0 * gain * flown).sqrt());
        -TAU * turns.fract()
    };
    (span.start.floor() as i64..span.end.ceil() as i64)
        .map(|day| first_from(span.start.max(day as f64))..first_from(span.end.min(day as f64 + 1.0)))
        .filter(|revolutions| !revolutions.is_empty())
        .map(|revolutions| Day { nodes: revolutions.map(node).collect() })
        .collect()
}

/// Products of two partials reach twice `max_degree` cycles a revolution. With more samples than that,
/// their sum stands for the sum over all observations.
pub(super) fn samples_per_revolution(max_degree: usize) -> usize {
    (5 * max_degree / 2 + 8).next_multiple_of(8)
}

/// The partial derivatives of range rate, divided by its noise, with one column for each sample of the
/// revolution whose ascending node is at longitude `node`.
pub(super) fn design_of_revolution(degrees: Degrees, node: f64, samples: usize) -> Mat<f64> {
    let period = SECONDS_PER_DAY / (REVOLUTIONS_PER_TURN * TURNS_PER_DAY);
    let radius = (REFERENCE_GM * (period / TAU).powi(2)).cbrt();
    let speed = TAU * radius / period;
    let observations_per_sample = period / NOISE_INTERVAL_S / samples as f64;
    let scale = REFERENCE_GM / radius / speed * observations_per_sample.sqrt() / RANGE_RATE_NOISE;
    let half_separation = (0.5 * SEPARATION_M / radius).asin();
    // This turns the orbital plane about the line of nodes, which is the x axis.
    let inclination = Rotation3::from_axis_angle(&Vector3::x_axis(), INCLINATION_DEG.to_radians());

    let legendre = Legendre::new(degrees.max);
    let mut functions = vec![0.0; legendre_count(degrees.max)];
    let mut design = Mat::zeros(degrees.count(), samples);
    for sample in 0..samples {
        let argument = TAU * sample as f64 / samples as f64;
        let partials = design.col_as_slice_mut(sample);
        for side in [1.0, -1.0] {
            let (sin, cos) = (argument + side * half_separation).sin_cos();
            let direction = inclination * Vector3::new(cos, sin, 0.0);
            let longitude = node + direction.y.atan2(direction.x) - argument / REVOLUTIONS_PER_TURN;
            legendre.fill(direction.z, direction.x.hypot(direction.y), &mut functions);
            let waves: Vec<_> = (0..=degrees.max).map(|order| (order as f64 * longitude).sin_cos()).collect();
            // The pair orbits the centre of mass, about which degree 1 vanishes.
            for degree in degrees.min.max(2)..=degrees.max {
                let factor = side * scale * (REFERENCE_RADIUS_M / radius).powi(degree as i32);
                for order in 0..=degree {
                    let amplitude = factor * functions[legendre_index(degree, order)];
                    partials[degrees.index(degree, order, Cos)] += amplitude * waves[order].1;
                    if order > 0 {
                        partials[degrees.index(degree, order, Sin)] += amplitude * waves[order].0;
                    }
                }
            }
        }
    }
    design
}
