//! The true motion of the simulated satellites. Each day starts anew on a nominal orbit, so days need no order.

use std::f64::consts::TAU;

use nalgebra::{Matrix3, Rotation3, Vector3, Vector6};

use crate::earth::constants::{REFERENCE_GM, SECONDS_PER_DAY};
use crate::earth::time::Date;
use crate::orbit::forces::Forces;
use crate::track::dynamic::flight::{Flight, position, state_of, velocity};
use crate::track::dynamic::range_rates::SIGNS;

/// About 470 km high, with ground tracks that do not repeat for weeks.
pub const PERIOD_S: f64 = SECONDS_PER_DAY / 15.317;
const INCLINATION_DEG: f64 = 89.0;
const NODE_DRIFT_DEG_PER_DAY: f64 = -0.135;
/// The second satellite is this far ahead, which is 220 km.
const LEAD_S: f64 = 29.0;

/// The celestial states of both satellites, at even steps from midnight on.
pub fn fly(forces: &Forces, date: Date, step_s: f64, nodes: usize) -> [Vec<Vector6<f64>>; 2] {
    let radius = (REFERENCE_GM * (PERIOD_S / TAU).powi(2)).cbrt();
    let plane =
        Rotation3::from_axis_angle(&Vector3::z_axis(), (NODE_DRIFT_DEG_PER_DAY * date.days()).to_radians())
            * Rotation3::from_axis_angle(&Vector3::x_axis(), INCLINATION_DEG.to_radians())
            * Rotation3::from_axis_angle(
                &Vector3::z_axis(),
                TAU * (date.days() * SECONDS_PER_DAY / PERIOD_S).fract(),
            );
    let first = state_of((plane * Vector3::x() * radius, plane * Vector3::y() * (TAU * radius / PERIOD_S)));
    let second = Flight::new(forces, 0.0, LEAD_S / 10.0).fly(&first, &[Vector3::zeros(); 11])[10];
    let fly_one = |satellite: usize, start| {
        let pushed =
            |node, state: &_| attitude(satellite, state) * surface_forces(satellite, node as f64 * step_s);
        Flight::new(forces, 0.0, step_s).fly_afresh(forces, start, nodes, pushed)
    };
    rayon::join(|| fly_one(0, &first), || fly_one(1, &second)).into()
}

/// From the science reference frame, whose x axis points about at the other satellite and whose z axis points down.
pub fn attitude(satellite: usize, state: &Vector6<f64>) -> Rotation3<f64> {
    let down = -position(state).normalize();
    let side = down.cross(&(-SIGNS[satellite] * velocity(state))).normalize();
    Rotation3::from_matrix_unchecked(Matrix3::from_columns(&[side.cross(&down), side, down]))
}

/// Drag, which peaks on the day side, and sunlight, in the science reference frame and m/s².
pub fn surface_forces(satellite: usize, seconds: f64) -> Vector3<f64> {
    let angle = TAU * (seconds + satellite as f64 * LEAD_S) / PERIOD_S;
    let (sin, cos) = angle.sin_cos();
    let drag = 1e-7 * (1.0 + 0.1 * satellite as f64) * (1.0 + 0.5 * cos + 0.1 * (7.3 * angle).sin());
    let light = 2e-8 * (1.0 + (20.0 * (cos + 0.4)).tanh());
    Vector3::new(SIGNS[satellite] * (drag - 0.3 * light * sin), 0.5 * light, light * cos)
}
