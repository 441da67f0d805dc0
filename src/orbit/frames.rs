//! The rotation between the celestial frame (GCRS) and the terrestrial one (ITRS), by the IAU 2006/2000A model.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use nalgebra::{Matrix3, Rotation3, Vector3};
use sofars::consts::DAS2R;
use sofars::erst::era00;
use sofars::pnp::{c2ixys, pom00, s06, sp00, xy06};

use super::day_table::DayTable;
use super::earth_orientation::{EarthOrientation, OrientationOfDay};
use super::tides::doodson::{Arguments, Doodson, built_in_table};
use super::time_scales::{J2000_JULIAN_DATE, days_from_j2000, terrestrial_time};
use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::Date;
use crate::error::Result;

/// The rate of the Earth rotation angle, in radians a second of UT1.
pub const ROTATION_RATE: f64 = TAU * 1.002_737_811_911_354_6 / SECONDS_PER_DAY;

static TIDAL_ROTATION: LazyLock<Vec<(Doodson, [f64; 6])>> =
    LazyLock::new(|| built_in_table(include_str!("data/tidal_rotation.txt")));

#[derive(Clone, Copy, Debug)]
pub struct Rotation {
    /// Its transpose leads back to the celestial frame.
    pub to_terrestrial: Matrix3<f64>,
    /// The Earth's angular velocity in the celestial frame, in radians a second.
    pub spin: Vector3<f64>,
}

impl Rotation {
    /// The position and the velocity in the celestial frame, of those in the terrestrial one.
    pub fn celestial_state(
        &self,
        position: &Vector3<f64>,
        velocity: &Vector3<f64>,
    ) -> (Vector3<f64>, Vector3<f64>) {
        let position = self.to_terrestrial.tr_mul(position);
        (position, self.to_terrestrial.tr_mul(velocity) + self.spin.cross(&position))
    }

    /// The inverse of [`Self::celestial_state`].
    pub fn terrestrial_state(
        &self,
        position: &Vector3<f64>,
        velocity: &Vector3<f64>,
    ) -> (Vector3<f64>, Vector3<f64>) {
        (self.to_terrestrial * position, self.to_terrestrial * (velocity - self.spin.cross(position)))
    }
}

/// The frames of one day.
pub struct Frames {
    day: Date,
    orientation: OrientationOfDay,
    /// The Earth rotation angle when the day starts in UT1.
    first_angle: f64,
    /// X, Y and s of the celestial pole and x, y and s′ of the terrestrial one, in radians; UT1 − GPS in seconds.
    table: DayTable<7>,
}

impl Frames {
    /// Without observed values there is no polar motion, and UT1 is UTC.
    pub fn new(day: Date, observed: Option<&EarthOrientation>) -> Result<Self> {
        let orientation =
            observed.map_or_else(|| Ok(OrientationOfDay::nominal(day)), |all| all.around(day))?;
        let table = DayTable::new(|seconds| {
            let [pole_x, pole_y, ut1_minus_gps, dx, dy] = orientation.at(seconds);
            let arguments = Arguments::new(day, seconds, ut1_minus_gps);
            let is_tidal = observed.is_some_and(|all| all.adds_tidal_terms);
            let tidal = if is_tidal { tidal_terms(&arguments) } else { [0.0; 3] };
            let time = terrestrial_time(day, seconds);
            let (x, y) = xy06(J2000_JULIAN_DATE, time);
            let (x, y) = (x + dx * DAS2R, y + dy * DAS2R);
            let (origin, pole_origin) = (s06(J2000_JULIAN_DATE, time, x, y), sp00(J2000_JULIAN_DATE, time));
            let (pole_x, pole_y) = ((pole_x + tidal[0]) * DAS2R, (pole_y + tidal[1]) * DAS2R);
            Ok([x, y, origin, pole_x, pole_y, pole_origin, ut1_minus_gps + tidal[2]])
        })?;
        Ok(Self { day, orientation, first_angle: era00(J2000_JULIAN_DATE, days_from_j2000(day)), table })
    }

    pub fn at(&self, seconds: f64) -> Rotation {
        let [x, y, origin, pole_x, pole_y, pole_origin, ut1_minus_gps] = self.table.at(seconds);
        // SOFA's matrices are arrays of rows.
        let to_intermediate = Matrix3::from(c2ixys(x, y, origin)).transpose();
        let polar_motion = Matrix3::from(pom00(pole_x, pole_y, pole_origin)).transpose();
        let angle = self.first_angle + ROTATION_RATE * (seconds + ut1_minus_gps);
        let turn = Rotation3::from_axis_angle(&Vector3::z_axis(), -angle).into_inner();
        let to_terrestrial = polar_motion * turn * to_intermediate;

        // The motions of the two poles change a satellite's velocity by up to 0.1 mm/s.
        let [x_rate, y_rate, _, pole_x_rate, pole_y_rate, _, ut1_gain] = self.table.rate(seconds);
        let spin = to_intermediate.tr_mul(&Vector3::new(-y_rate, x_rate, ROTATION_RATE * (1.0 + ut1_gain)))
            + to_terrestrial.tr_mul(&Vector3::new(-pole_y_rate, -pole_x_rate, 0.0));
        Rotation { to_terrestrial, spin }
    }

    pub(super) fn tidal_arguments(&self, seconds: f64) -> Arguments {
        Arguments::new(self.day, seconds, self.orientation.at(seconds)[2])
    }

    /// The pole's x and y in arcseconds, without the terms of a day and less.
    pub(super) fn pole(&self, seconds: f64) -> [f64; 2] {
        let [x, y, ..] = self.orientation.at(seconds);
        [x, y]
    }
}

/// What the ocean's tides add to the daily values: to x and y in arcseconds, and to UT1 in seconds.
fn tidal_terms(arguments: &Arguments) -> [f64; 3] {
    let mut sums = [0.0; 3];
    for (wave, amplitudes) in TIDAL_ROTATION.iter() {
        let (sin, cos) = arguments.phase(*wave).sin_cos();
        for (sum, [of_sin, of_cos]) in sums.iter_mut().zip(amplitudes.as_chunks().0) {
            *sum += 1e-6 * (of_sin * sin + of_cos * cos);
        }
    }
    sums
}
