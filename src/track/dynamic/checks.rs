//! Whether a day's files belong together, which is far easier to tell before the fits than after.

use std::f64::consts::TAU;

use nalgebra::Vector3;

use super::arcs::Arc;
use super::flight::position;
use super::observations::Observations;
use super::range_rates::{LineOfSight, SIGNS};
use crate::earth::constants::{REFERENCE_GM, REFERENCE_RADIUS_M};
use crate::error::{Error, Result};
use crate::linalg::statistics::median;
use crate::orbit::frames::Frames;

/// One in this many nodes is looked at.
const STRIDE: usize = 23;
const HEIGHTS_KM: std::ops::Range<f64> = 100.0..2000.0;
const LEAST_SEPARATION_M: f64 = 1000.0;
/// In m/s. GNV1B gives the range rate to about 1e-5, and an error of a second in time costs 1e-3.
const LARGEST_MISMATCH: f64 = 5e-4;
/// The cosine of the angle by which a satellite's x axis may miss the other. In flight it is about a degree.
const LEAST_ALIGNMENT: f64 = 0.95;
/// With fewer samples to a wave of the top degree, the partials are wrong by more than 0.5 %.
const SAMPLES_PER_WAVE: f64 = 6.0;
/// The shortest step between range rates, in s, which bounds the number of nodes.
const SHORTEST_STEP_S: f64 = 1.0;

pub fn check_sampling(step_s: f64, max_degree: usize) -> Result<()> {
    let period_s = TAU * ((REFERENCE_RADIUS_M + 450e3).powi(3) / REFERENCE_GM).sqrt();
    let highest = (period_s / step_s / SAMPLES_PER_WAVE) as usize;
    if step_s < SHORTEST_STEP_S {
        return Err(Error::input(format!(
            "the range rates are {step_s} s apart, but Level-1B's are at least 1 s apart"
        )));
    }
    if max_degree > highest {
        let message =
            format!("range rates that are {step_s} s apart reach degree {highest}; lower input.max_degree");
        return Err(Error::input(message));
    }
    Ok(())
}

/// What the instruments say at one time.
struct Glance {
    seconds: f64,
    range_rate: f64,
    heights_km: [f64; 2],
    /// Earth-fixed.
    sight: LineOfSight,
}

pub fn check_consistency(day: &Observations, arcs: &[Arc], frames: &Frames) -> Result<()> {
    let glance = |(arc, node): (&Arc, usize)| {
        let seconds = arc.seconds(node);
        let orbits = day.satellites.each_ref().map(|satellite| &satellite.orbit);
        let states =
            orbits.map(|orbit| orbit.state_at(seconds, orbit.between(arc.covered.start, arc.covered.end)));
        let heights_km = states.map(|state| (position(&state).norm() - REFERENCE_RADIUS_M) / 1000.0);
        Glance {
            seconds,
            range_rate: arc.range_rates[node],
            heights_km,
            sight: LineOfSight::new(&states[0], &states[1]),
        }
    };
    let observed = arcs.iter().flat_map(|arc| (0..arc.nodes()).map(move |node| (arc, node)));
    let observed = observed.filter(|(arc, node)| arc.range_rates[*node].is_finite());
    let glances: Vec<Glance> = observed.step_by(STRIDE).map(glance).collect();
    let typical = |value: &dyn Fn(&Glance) -> f64| median(glances.iter().map(value)).unwrap_or(f64::NAN);
    let [first, second] = day.satellites.each_ref().map(|satellite| satellite.name);

    for (index, name) in [first, second].into_iter().enumerate() {
        let height = typical(&|glance| glance.heights_km[index]);
        if !HEIGHTS_KM.contains(&height) {
            return Err(Error::input(format!(
                "the orbit of satellite {name} is {height:.0} km high; GNV1B must be in m"
            )));
        }
    }
    if typical(&|glance| glance.sight.range) < LEAST_SEPARATION_M {
        return Err(Error::input(format!(
            "the orbits of satellites {first} and {second} are one and the same"
        )));
    }
    let mismatch = typical(&|glance| (glance.range_rate - glance.sight.rate).abs());
    if mismatch > LARGEST_MISMATCH {
        return Err(Error::input(format!(
            "the orbits do not belong to the ranges: their range rate differs by {mismatch:.1e} m/s from the measured one"
        )));
    }
    for (satellite, sign) in day.satellites.iter().zip(SIGNS) {
        let Some(accelerometer) = &satellite.accelerometer else { continue };
        // Each satellite turns its x axis, on which the antenna sits, to the other.
        let alignment = typical(&|glance| {
            let axis = accelerometer.attitudes.attitude_at(glance.seconds) * Vector3::x();
            -sign * glance.sight.direction.dot(&(frames.at(glance.seconds).to_terrestrial * axis))
        });
        let name = satellite.name;
        if alignment < -LEAST_ALIGNMENT {
            return Err(Error::input(format!(
                "the pair is swapped: satellite {name} faces away from the other, so the orbits or the star cameras of \
                 {first} and {second} have changed places"
            )));
        }
        if alignment < LEAST_ALIGNMENT {
            return Err(Error::input(format!(
                "the attitudes of satellite {name} do not belong to the orbits: it faces {:.0}° away from the other",
                alignment.acos().to_degrees()
            )));
        }
    }
    Ok(())
}
