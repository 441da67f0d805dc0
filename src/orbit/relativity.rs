//! General relativity's corrections to the acceleration (IERS Conventions 2010, equation 10.12).

use nalgebra::Vector3;
use sofars::consts::CMPS;

use super::ephemeris::{BODIES, SUN};
use crate::earth::constants::REFERENCE_GM;
use crate::gravity::attraction::central_acceleration;

/// The Earth's angular momentum for each unit of its mass, in m²/s.
const ANGULAR_MOMENTUM: f64 = 9.8e8;

/// The terms of Schwarzschild, Lense and Thirring, and de Sitter. The satellite and the Sun each have a geocentric
/// position and a velocity, and `axis` is the direction of the Earth's.
pub fn acceleration(
    [position, velocity]: [Vector3<f64>; 2],
    [sun, sun_velocity]: [Vector3<f64>; 2],
    axis: Vector3<f64>,
) -> Vector3<f64> {
    let (radius, momentum) = (position.norm(), axis * ANGULAR_MOMENTUM);
    let schwarzschild = position * (4.0 * REFERENCE_GM / radius - velocity.norm_squared())
        + velocity * (4.0 * position.dot(&velocity));
    let lense_thirring = position.cross(&velocity) * (6.0 * position.dot(&momentum) / (radius * radius))
        + velocity.cross(&momentum) * 2.0;
    let de_sitter = sun_velocity.cross(&central_acceleration(BODIES[SUN].gm, &sun)).cross(&velocity) * 3.0;
    ((schwarzschild + lense_thirring) * (REFERENCE_GM / radius.powi(3)) + de_sitter) / (CMPS * CMPS)
}
