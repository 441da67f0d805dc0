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
/// A decaying orbit's revolutions per turn, by day since 2002. Like GRACE's it sinks from 500 km, slowly at the solar
/// minimum and fast towards its end. At each fraction the ground track repeats after the denominator's days.
const DECAY: [(f64, f64); 9] = [
    (0.0, 15.17),
    (260.0, 76.0 / 5.0),
    (990.0, 61.0 / 4.0),
    (1640.0, 168.0 / 11.0),
    (2900.0, 107.0 / 7.0),
    (3790.0, 46.0 / 3.0),
    (4360.0, 77.0 / 5.0),
    (4790.0, 31.0 / 2.0),
    (5770.0, 15.81),
];

/// How fast the pair goes round. After τ more turns of the Earth than `origin_turns`, it has flown
/// `origin_revolutions` + `rate` · τ + ½ `gain` · τ² revolutions.
#[derive(Clone, Copy)]
pub struct Orbit {
    origin_turns: f64,
    origin_revolutions: f64,
    rate: f64,
    gain: f64,
}

impl Orbit {
    /// At a height of 471 km. Its slight gain changes the track pattern from span to span, but not the height.
    pub const STEADY: Self =
        Self { origin_turns: 0.0, origin_revolutions: 0.0, rate: 15.27, gain: 0.002 / 365.25 };

    /// The decaying orbit around a time, and at the height that it has then. Outside its table it keeps its height.
    pub fn decaying(time: f64) -> Self {
        let rate_at = |time: f64| {
            let next = DECAY.partition_point(|&(day, _)| day <= time).clamp(1, DECAY.len() - 1);
            let ((start, before), (end, after)) = (DECAY[next - 1], DECAY[next]);
            before + (after - before) * ((time - start) / (end - start)).clamp(0.0, 1.0)
        };
        let flown =
            |(start, end): (f64, f64)| 0.5 * (rate_at(start) + rate_at(end)) * (end - start) * TURNS_PER_DAY;
        let knots = DECAY.iter().map(|&(day, _)| day.min(time));
        let origin_revolutions =
            std::iter::once(0.0).chain(knots.clone()).zip(knots.chain([time])).map(flown).sum();
        let gain = (rate_at(time + 0.5) - rate_at(time - 0.5)) / TURNS_PER_DAY;
        Self { origin_turns: time * TURNS_PER_DAY, origin_revolutions, rate: rate_at(time), gain }
    }
}

/// The revolutions that start on one day, and so share arc parameters.
pub(super) struct Day {
    /// Longitudes of the ascending nodes, in radians.
    pub nodes: Vec<f64>,
}

/// The whole revolutions that start within `span`, by day. Adjacent spans share none and miss none.
pub(super) fn days(orbit: Orbit, span: Span) -> Vec<Day> {
    let Orbit { origin_turns, origin_revolutions, rate, gain } = orbit;
    let first_from = |time: f64| {
        let turns = time * TURNS_PER_DAY - origin_turns;
        (origin_revolutions + turns * (rate + 0.5 * gain * turns)).ceil() as i64
    };
    let node = |revolution: i64| {
        let flown = revolution as f64 - origin_revolutions;
        let turns = origin_turns + 2.0 * flown / (rate + (rate * rate + 2.0 * gain * flown).sqrt());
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
pub(super) fn design_of_revolution(orbit: Orbit, degrees: Degrees, node: f64, samples: usize) -> Mat<f64> {
    let period = SECONDS_PER_DAY / (orbit.rate * TURNS_PER_DAY);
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
            let longitude = node + direction.y.atan2(direction.x) - argument / orbit.rate;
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
