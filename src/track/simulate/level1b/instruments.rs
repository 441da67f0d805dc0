//! What the simulated instruments record of the true motion, with noise near that of GRACE.

use std::f64::consts::TAU;

use nalgebra::{UnitQuaternion, Vector3, Vector6};

use super::pair::{PERIOD_S, attitude, surface_forces};
use crate::formats::level1b::Record;
use crate::linalg::random::{Stream, normal};
use crate::orbit::frames::Frames;
use crate::track::dynamic::flight::{position, state_of, velocity};
use crate::track::dynamic::range_rates::LineOfSight;

/// White noise of the K-band range in m/√Hz, and of its rate, from the oscillators, in m/s/√Hz.
const RANGE_NOISE: f64 = 2e-6;
const RATE_NOISE: f64 = 2e-8;
const LASER_SHARE: f64 = 0.02;
/// The errors of an orbit, in each axis: waves of these cycles a revolution, with this sigma in m.
const ORBIT_CYCLES: [f64; 4] = [0.07, 0.93, 2.1, 6.7];
const ORBIT_SIGMA_M: f64 = 0.007;
/// The accelerometer's white noise in m/s²/√Hz. It is ten times worse across the track.
const ACCELERATION_NOISE: [f64; 3] = [3e-10, 3e-9, 3e-10];
/// Below 5 mHz its power rises as 1/f, made of one slow process for each of these memories, in s.
const FLICKER_MEMORIES_S: [f64; 3] = [1e2, 1e3, 1e4];
const FLICKER_CORNER_HZ: f64 = 0.005;
const BIASES: [f64; 3] = [1.2e-6, -2.8e-5, 5e-7];
const DRIFT_PER_S: f64 = 2e-14;
const SCALES: [f64; 3] = [0.96, 0.98, 0.95];
const ATTITUDE_NOISE_RAD: f64 = 1e-4;

/// One instrument on one day.
pub struct Recorder {
    pub midnight: f64,
    pub step_s: f64,
    /// A factor on all noise.
    pub noise: f64,
    pub stream: Stream,
}

impl Recorder {
    fn draw(&mut self) -> f64 {
        self.noise * normal(&mut self.stream)
    }

    fn record(&self, seconds: f64, given: &[f64]) -> Record {
        let mut values = [0.0; 6];
        values[..given.len()].copy_from_slice(given);
        Record { time: self.midnight + seconds, values, flags: 0 }
    }

    pub fn ranges(mut self, [first, second]: &[Vec<Vector6<f64>>; 2], is_laser: bool) -> Vec<Record> {
        let per_density = if is_laser { LASER_SHARE } else { 1.0 } / (2.0 * self.step_s).sqrt();
        let mut range_error = RANGE_NOISE * per_density * self.draw();
        let record = |(node, (first, second))| {
            let (sight, seconds) = (LineOfSight::new(first, second), node as f64 * self.step_s);
            let earlier = std::mem::replace(&mut range_error, RANGE_NOISE * per_density * self.draw());
            let error = (range_error - earlier) / self.step_s + RATE_NOISE * per_density * self.draw();
            // The corrections have their real sizes, so that it shows if they are not applied.
            let light_time = 7e-7 * (TAU * seconds / PERIOD_S).cos();
            let antenna = if is_laser { 0.0 } else { 2e-7 * (seconds / 48.0).sin() };
            let rate = sight.rate + error - light_time - antenna;
            self.record(seconds, &[sight.range + range_error, rate, 0.0, light_time, antenna])
        };
        first.iter().zip(second).enumerate().map(record).collect()
    }

    pub fn orbit(mut self, states: &[Vector6<f64>], frames: &Frames) -> Vec<Record> {
        let waves = ORBIT_CYCLES.map(|cycles| {
            (TAU * cycles / PERIOD_S, [(); 2].map(|()| Vector3::from_fn(|_, _| ORBIT_SIGMA_M * self.draw())))
        });
        let record = |(node, state)| {
            let seconds = node as f64 * self.step_s;
            let mut fixed =
                state_of(frames.at(seconds).terrestrial_state(&position(state), &velocity(state)));
            for (rate, [of_cos, of_sin]) in waves {
                let (sin, cos) = (rate * seconds).sin_cos();
                fixed += state_of((cos * of_cos + sin * of_sin, rate * (cos * of_sin - sin * of_cos)));
            }
            self.record(seconds, fixed.as_slice())
        };
        states.iter().enumerate().map(record).collect()
    }

    pub fn attitudes(mut self, satellite: usize, states: &[Vector6<f64>]) -> Vec<Record> {
        let record = |(node, state)| {
            let error = UnitQuaternion::new(Vector3::from_fn(|_, _| ATTITUDE_NOISE_RAD * self.draw()));
            let turn = UnitQuaternion::from(attitude(satellite, state)) * error;
            self.record(node as f64 * self.step_s, &[turn.w, turn.i, turn.j, turn.k])
        };
        states.iter().enumerate().map(record).collect()
    }

    /// One record a second.
    pub fn accelerations(mut self, satellite: usize, duration_s: usize) -> Vec<Record> {
        // Each process holds the power of a decade.
        let flicker_sigma = (FLICKER_CORNER_HZ * std::f64::consts::LN_10).sqrt();
        let mut flicker = [(); 3].map(|()| FLICKER_MEMORIES_S.map(|_| self.draw()));
        let record = |second: usize| {
            let truth = surface_forces(satellite, second as f64);
            let measured = [0, 1, 2].map(|axis| {
                for (state, memory) in flicker[axis].iter_mut().zip(FLICKER_MEMORIES_S) {
                    *state += (2.0 / memory).sqrt() * self.draw() - *state / memory;
                }
                let noise = 0.5f64.sqrt() * self.draw() + flicker_sigma * flicker[axis].iter().sum::<f64>();
                truth[axis] / SCALES[axis]
                    + BIASES[axis]
                    + DRIFT_PER_S * second as f64
                    + ACCELERATION_NOISE[axis] * noise
            });
            self.record(second as f64, &measured)
        };
        (0..duration_s).map(record).collect()
    }
}
