//! The elastic displacement of the ground under a load of water, by Farrell's (1972) Green's functions.
//!
//! A mass m at the angle ψ from a site lifts it by (a m / M) Σ hₙ Pₙ(cos ψ), and moves it away from itself by
//! (a m / M) Σ lₙ dPₙ/dψ. The sums run over all degrees, so a site beside a load sees no truncation. Degree 0 is left
//! out, because water that gathers in one place has left another.

use std::f64::consts::PI;

use nalgebra::Vector3;

use super::constants::{EARTH_DENSITY, WATER_DENSITY};
use super::grid::{Bounds, unit_vector};
use super::love::{self, Frame, MAX_DEGREE};

/// The table is even in the square root of the distance, which puts its rows close together near the load.
const TABLE_STEPS: usize = 4096;
/// A cell counts as a point if its sides are this many times shorter than its distance, which errs by under 0.1 %.
const DISTANCE_IN_SIDES: f64 = 8.0;
/// A side longer than this angle is always halved, and one shorter than the next, which is 13 m, never.
const LONGEST_SIDE_RAD: f64 = 0.04;
const SHORTEST_SIDE_RAD: f64 = 2e-6;

pub struct GreensFunctions {
    /// With s = sin(ψ/2), each row holds s Σ hₙ Pₙ and s² Σ lₙ Pₙ′, both of which stay finite under the load.
    table: Vec<[f64; 2]>,
}

/// A box of latitude and longitude that is evenly loaded.
#[derive(Clone, Copy)]
pub struct LoadedCell {
    bounds: Bounds,
    centre: Vector3<f64>,
    /// Its height and its greatest width, as angles.
    sides: [f64; 2],
    solid_angle: f64,
}

impl LoadedCell {
    pub fn new(bounds: Bounds) -> Self {
        let (south, north) = (bounds.south.to_radians(), bounds.north.to_radians());
        let (span, (lat, lon)) = ((bounds.east - bounds.west).to_radians(), bounds.centre());
        // The centroid lies on the equator's side of the middle, where the cell is wider.
        let lat = lat - (lat.to_radians().tan() * (north - south).powi(2) / 12.0).to_degrees();
        let sides = [north - south, span * 0f64.max(south).min(north).cos()];
        Self { bounds, centre: unit_vector(lat, lon), sides, solid_angle: span * (north.sin() - south.sin()) }
    }

    fn halves(&self) -> [Self; 2] {
        let (whole, (lat, lon)) = (self.bounds, self.bounds.centre());
        let halves = match self.sides[0] > self.sides[1] {
            true => [Bounds { north: lat, ..whole }, Bounds { south: lat, ..whole }],
            false => [Bounds { east: lon, ..whole }, Bounds { west: lon, ..whole }],
        };
        halves.map(Self::new)
    }
}

/// The directions up, east and north at a site.
pub struct LocalAxes([Vector3<f64>; 3]);

impl LocalAxes {
    pub fn at(lat_deg: f64, lon_deg: f64) -> Self {
        Self(
            [(lat_deg, lon_deg), (0.0, lon_deg + 90.0), (lat_deg + 90.0, lon_deg)]
                .map(|(lat, lon)| unit_vector(lat, lon)),
        )
    }
}

impl GreensFunctions {
    pub fn new(frame: Frame) -> Self {
        let numbers: Vec<[f64; 2]> =
            (0..=MAX_DEGREE).map(|degree| love::displacement(degree, frame)).collect();
        // At high degrees hₙ and n lₙ tend to constants. Their sums have closed forms, and the rest converges fast.
        let (h_limit, l_limit) = (numbers[MAX_DEGREE][0], MAX_DEGREE as f64 * numbers[MAX_DEGREE][1]);
        let row = |step: usize| {
            let s = (step as f64 / TABLE_STEPS as f64).powi(2);
            let x = 1.0 - 2.0 * s * s;
            let (mut before, mut legendre, mut slope) = (1.0, x, 1.0);
            let (mut vertical, mut horizontal) = (-h_limit, 0.0);
            for (degree, [h, l]) in numbers.iter().enumerate().skip(1) {
                let n = degree as f64;
                vertical += (h - h_limit) * legendre;
                horizontal += (l - l_limit / n) * slope;
                slope = x * slope + (n + 1.0) * legendre;
                (before, legendre) = (legendre, ((2.0 * n + 1.0) * x * legendre - n * before) / (n + 1.0));
            }
            [s * vertical + 0.5 * h_limit, s * s * horizontal + 0.25 * l_limit * (1.0 + 2.0 * s) / (1.0 + s)]
        };
        Self { table: (0..=TABLE_STEPS).map(row).collect() }
    }

    /// How far a site moves up, east and north for each unit of water height on the cell, in that same unit.
    pub fn response(&self, site: &LocalAxes, cell: &LoadedCell) -> [f64; 3] {
        let [up, east, north] = &site.0;
        let (chord, side) = ((cell.centre - up).norm(), cell.sides[0].max(cell.sides[1]));
        if side > (chord / DISTANCE_IN_SIDES).clamp(SHORTEST_SIDE_RAD, LONGEST_SIDE_RAD) {
            let [first, second] = cell.halves().map(|half| self.response(site, &half));
            return [0, 1, 2].map(|axis| first[axis] + second[axis]);
        }
        // The last piece under the site is taken at about its mean distance, which is never zero.
        let s = 0.5 * chord.max(0.3 * SHORTEST_SIDE_RAD);
        let place = s.sqrt() * TABLE_STEPS as f64;
        let step = (place as usize).min(TABLE_STEPS - 1);
        let (below, above, onward) = (self.table[step], self.table[step + 1], place - step as f64);
        let [vertical, horizontal] =
            [0, 1].map(|column| below[column] + onward * (above[column] - below[column]));
        let scale = 3.0 * WATER_DENSITY / (4.0 * PI * EARTH_DENSITY) * cell.solid_angle / s;
        let towards_load = scale * horizontal / s;
        [scale * vertical, towards_load * east.dot(&cell.centre), towards_load * north.dot(&cell.centre)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A disc around the north pole has a series in closed form: its load of degree n is (Pₙ₋₁ − Pₙ₊₁)(cos α) / 2.
    #[test]
    fn a_disc_load_gives_the_sum_of_its_series_inside_and_outside() {
        let legendre = |angle_deg: f64| {
            let x = angle_deg.to_radians().cos();
            let mut values = vec![1.0, x];
            for n in 1..40_001 {
                values.push(((2 * n + 1) as f64 * x * values[n] - n as f64 * values[n - 1]) / (n + 1) as f64);
            }
            values
        };
        let (functions, radius_deg) = (GreensFunctions::new(Frame::CentreOfFigure), 1.0);
        let disc = LoadedCell::new(Bounds { south: 90.0 - radius_deg, north: 90.0, west: 0.0, east: 360.0 });
        let at_rim = legendre(radius_deg);
        for distance_deg in [0.3, 0.9, 1.1, 4.0, 100.0_f64] {
            let (at_site, (sin, cos)) = (legendre(distance_deg), distance_deg.to_radians().sin_cos());
            let (mut up, mut north) = (0.0, 0.0);
            for degree in 1..40_000 {
                let ([h, l], n) = (love::displacement(degree, Frame::CentreOfFigure), degree as f64);
                let load = 1.5 / 5.517 * (at_rim[degree - 1] - at_rim[degree + 1]) / (2.0 * n + 1.0);
                up += load * h * at_site[degree];
                north += load * l * n * (at_site[degree - 1] - cos * at_site[degree]) / sin;
            }
            let found = functions.response(&LocalAxes::at(90.0 - distance_deg, 25.0), &disc);
            let errors = [found[0] / up - 1.0, found[1] / north, found[2] / north - 1.0];
            assert!(errors.iter().all(|error| error.abs() < 2e-3), "{distance_deg}: {errors:?}");
        }
    }
}
