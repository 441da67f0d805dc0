//! The gravitationally self-consistent sea-level equation on an elastic, rotating Earth with fixed
//! coastlines (Farrell and Clark 1976; Kendall et al. 2005; Mitrovica et al. 2005).

use std::f64::consts::PI;

use rayon::prelude::*;

use crate::earth::constants::{EARTH_DENSITY, MEAN_RADIUS_M, WATER_DENSITY};
use crate::earth::grid::Grid;
use crate::earth::harmonics::CosSin::{Cos, Sin};
use crate::earth::harmonics::{self, Harmonic, Legendre};
use crate::earth::love;
use crate::earth::regions::BuiltinRegion;
use crate::earth::surface::Surface;
use crate::earth::transform::CellTransform;
use crate::linalg::dense::dot;

const GRAVITY: f64 = 9.81;
const SPIN_RAD_PER_S: f64 = 7.292e-5;
/// The polar less the equatorial moment of inertia, kg m².
const INERTIA_DIFFERENCE: f64 = 2.63e35;
/// Tidal Love numbers of degree 2 for PREM, and the fluid one that the observed flattening implies.
const TIDAL_K: f64 = 0.299;
const TIDAL_H: f64 = 0.605;
const FLUID_K: f64 = 0.942;
/// The iteration ends when a round changes the fingerprint by less. The change shrinks about fourfold a round.
const TOLERANCE: f64 = 1e-6;
const MOST_ROUNDS: usize = 100;

/// Whether the load moves the Earth's axis, and with it the sea.
#[derive(Clone, Copy, PartialEq)]
pub enum PolarMotion {
    Included,
    Ignored,
}

/// Relative sea level, and the land's rise from the centre of mass, for each unit of water height in the load at
/// one harmonic.
fn response(harmonic: Harmonic, polar_motion: PolarMotion) -> [f64; 2] {
    let Harmonic { degree, order, .. } = harmonic;
    if degree == 0 {
        return [0.0; 2];
    }
    let attraction = 3.0 * WATER_DENSITY / EARTH_DENSITY / (2 * degree + 1) as f64;
    let sea = attraction * (1.0 + love::k(degree) - love::h(degree));
    // Degree 1 has no geoid about the centre of mass, so there the land moves as far as the sea does against it.
    let land = if degree == 1 { -sea } else { attraction * love::h(degree) };
    if polar_motion == PolarMotion::Ignored || (degree, order) != (2, 1) {
        return [sea, land];
    }
    // The load moves the pole, and the centrifugal potential moves with it.
    let pole = (1.0 + love::k(2)) / (INERTIA_DIFFERENCE * (1.0 - TIDAL_K / FLUID_K));
    let potential = 4.0 * PI / 15.0 * WATER_DENSITY * MEAN_RADIUS_M.powi(6) * SPIN_RAD_PER_S.powi(2);
    [
        sea + (1.0 + TIDAL_K - TIDAL_H) * pole * potential / GRAVITY,
        land + TIDAL_H * pole * potential / GRAVITY,
    ]
}

/// A half cosine over the upper half of the degrees. A sharp cut would ring around small sources.
fn taper(degree: usize, max_degree: usize) -> f64 {
    let beyond = (2.0 * degree as f64 / (max_degree + 1) as f64 - 1.0).max(0.0);
    0.5 + 0.5 * (PI * beyond).cos()
}

/// Relative sea level, most often for one unit of its mean over the ocean. It is defined on land too.
#[derive(Clone, Debug)]
pub struct Fingerprint {
    coefficients: Vec<f64>,
    /// Cell means.
    pub map: Vec<f64>,
}

pub struct Equation {
    pub grid: Grid,
    pub max_degree: usize,
    pub polar_motion: PolarMotion,
    /// The share of each cell that is sea.
    pub ocean: Vec<f64>,
    areas_m2: Vec<f64>,
    transform: CellTransform,
    responses: Vec<f64>,
}

impl Equation {
    pub fn new(grid: Grid, ocean: Vec<f64>, polar_motion: PolarMotion) -> Self {
        // Degree 256 on half-degree cells.
        let max_degree = grid.rings.len() * 32 / 45;
        let responses = (0..harmonics::count(max_degree)).map(Harmonic::at);
        Self {
            responses: responses
                .map(|at| response(at, polar_motion)[0] * taper(at.degree, max_degree))
                .collect(),
            transform: CellTransform::new(&grid, max_degree),
            areas_m2: grid.cells().map(|cell| cell.area_m2()).collect(),
            grid,
            max_degree,
            polar_motion,
            ocean,
        }
    }

    pub fn with_builtin_ocean(grid: Grid, polar_motion: PolarMotion) -> Self {
        let ocean = BuiltinRegion::named("ocean").map_or_else(Vec::new, |ocean| ocean.fractions(&grid));
        Self::new(grid, ocean, polar_motion)
    }

    pub fn ocean_area_m2(&self) -> f64 {
        dot(&self.ocean, &self.areas_m2)
    }

    /// The mean rise of the sea when each cell loses these water heights.
    pub fn global_mean_of(&self, melt: &[f64]) -> f64 {
        dot(melt, &self.areas_m2) / self.ocean_area_m2()
    }

    /// A sea that has risen by the same height everywhere.
    pub fn level(&self, height: f64) -> Fingerprint {
        let mut coefficients = vec![0.0; self.responses.len()];
        coefficients[0] = height;
        Fingerprint { coefficients, map: vec![height; self.ocean.len()] }
    }

    /// The fingerprint of a pattern of melt: water height lost from each cell, in any unit, with a sum
    /// that is not zero.
    pub fn solve(&self, melt: &[f64]) -> Fingerprint {
        let scale = 1.0 / self.global_mean_of(melt);
        let scaled: Vec<f64> = melt.iter().map(|height| scale * height).collect();
        self.sea_levels(&[&scaled], TOLERANCE).swap_remove(0)
    }

    /// The sea level that follows from each map of water height lost, in the unit of the maps and of `tolerance`.
    /// A map's gains and losses may cancel.
    pub fn sea_levels(&self, melts: &[&[f64]], tolerance: f64) -> Vec<Fingerprint> {
        let (cells, count, ocean_area) = (self.ocean.len(), self.responses.len(), self.ocean_area_m2());
        let wet_areas: Vec<f64> =
            self.ocean.iter().zip(&self.areas_m2).map(|(sea, area)| sea * area).collect();
        let means: Vec<f64> = melts.iter().map(|melt| self.global_mean_of(melt)).collect();
        let mut seas: Vec<Fingerprint> = means.iter().map(|&mean| self.level(mean)).collect();
        let mut loads = Vec::with_capacity(melts.len() * cells);
        for _ in 0..MOST_ROUNDS {
            loads.clear();
            for (sea, melt) in seas.iter().zip(melts) {
                loads.extend((0..cells).map(|cell| self.ocean[cell] * sea.map[cell] - melt[cell]));
            }
            let mut coefficients = self.transform.analyse(&loads);
            coefficients
                .iter_mut()
                .zip(self.responses.iter().cycle())
                .for_each(|(value, factor)| *value *= factor);
            let (maps, mut change) = (self.transform.cell_means(&coefficients), 0f64);
            for (at, (sea, map)) in seas.iter_mut().zip(maps.chunks(cells)).enumerate() {
                // The uniform part is whatever puts all the melt into the ocean.
                let uniform = means[at] - dot(map, &wet_areas) / ocean_area;
                sea.coefficients.copy_from_slice(&coefficients[at * count..][..count]);
                sea.coefficients[0] = uniform;
                for (level, pattern) in sea.map.iter_mut().zip(map) {
                    change = change.max((pattern + uniform - *level).abs());
                    *level = pattern + uniform;
                }
            }
            if change < tolerance {
                break;
            }
        }
        seas
    }

    /// The elastic rise of the land that goes with a fingerprint. It has no map, and serves `at_sites` alone.
    pub fn uplift(&self, fingerprint: &Fingerprint) -> Fingerprint {
        let of_land = |(index, coefficient): (usize, &f64)| {
            let [sea, land] = response(Harmonic::at(index), self.polar_motion);
            if index == 0 { 0.0 } else { coefficient * land / sea }
        };
        let coefficients = fingerprint.coefficients.iter().enumerate().map(of_land).collect();
        Fingerprint { coefficients, map: Vec::new() }
    }

    /// The fingerprints at each (latitude, longitude), by site and then fingerprint.
    pub fn at_sites(&self, fingerprints: &[&Fingerprint], sites: &[(f64, f64)]) -> Vec<Vec<f64>> {
        let legendre = Legendre::new(self.max_degree);
        let at_site = |&(lat, lon): &(f64, f64)| {
            let functions = legendre.values(lat);
            let mut basis = vec![0.0; self.responses.len()];
            let waves: Vec<(f64, f64)> =
                (0..=self.max_degree).map(|m| (m as f64 * lon.to_radians()).sin_cos()).collect();
            for degree in 0..=self.max_degree {
                for (order, &(sin, cos)) in waves[..=degree].iter().enumerate() {
                    let function = functions[harmonics::legendre_index(degree, order)];
                    basis[harmonics::index(degree, order, Cos)] = function * cos;
                    if order > 0 {
                        basis[harmonics::index(degree, order, Sin)] = function * sin;
                    }
                }
            }
            fingerprints.iter().map(|fingerprint| dot(&fingerprint.coefficients, &basis)).collect()
        };
        sites.par_iter().map(at_site).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn patch(grid: &Grid, inside: impl Fn(f64, f64) -> bool) -> Vec<f64> {
        grid.cells().map(|cell| cell.centre()).map(|(lat, lon)| f64::from(inside(lat, lon))).collect()
    }

    #[test]
    fn an_earth_that_is_all_sea_has_the_closed_form() {
        // There S = r (ice + S) holds for each harmonic by itself, so S = r ice / (1 − r).
        let grid = Grid::global(2.0);
        let shape = |(lat, lon): (f64, f64)| (2.0 * lat).to_radians().sin() * lon.to_radians().cos();
        let melt: Vec<f64> = grid.cells().map(|cell| 1.0 + shape(cell.centre())).collect();
        let direct = 3.0 / 5.517 / 5.0 * (1.0 - 0.306 + 0.991);
        // (1 + kT − hT)(1 + k₂) 4π a⁶ Ω² ρ / (15 g (C − A)(1 − kT / kf)), worked out by hand.
        let polar_motion = 0.0815;
        for (rotation, r) in [(PolarMotion::Ignored, direct), (PolarMotion::Included, direct + polar_motion)]
        {
            let equation = Equation::new(grid.clone(), vec![1.0; grid.cell_count()], rotation);
            let found = equation.at_sites(&[&equation.solve(&melt)], &[(40.0, 20.0)])[0][0];
            let expected = 1.0 - r / (1.0 - r) * shape((40.0, 20.0));
            assert!((found - expected).abs() < 2e-3, "{found} against {expected}");
        }
    }

    #[test]
    fn mass_is_conserved_and_two_sources_are_reciprocal() {
        let grid = Grid::global(4.0);
        let north = patch(&grid, |lat, lon| (60.0..80.0).contains(&lat) && (300.0..330.0).contains(&lon));
        let south = patch(&grid, |lat, lon| lat < -70.0 && lon > 200.0);
        let ocean = patch(&grid, |lat, lon| (-65.0..55.0).contains(&lat) && lon > 100.0);
        let equation = Equation::new(grid, ocean, PolarMotion::Included);
        let fingerprints = [equation.solve(&north), equation.solve(&south)];
        let mean_over = |cover: &[f64], map: &[f64]| {
            let areas: Vec<f64> =
                cover.iter().zip(&equation.areas_m2).map(|(share, area)| share * area).collect();
            dot(&areas, map) / areas.iter().sum::<f64>()
        };
        assert!((mean_over(&equation.ocean, &fingerprints[0].map) - 1.0).abs() < 1e-12);
        assert!(mean_over(&north, &fingerprints[0].map) < -3.0);
        // The equation is self-adjoint, so each source raises the sea at the other by the same amount.
        let (there, back) =
            (mean_over(&south, &fingerprints[0].map), mean_over(&north, &fingerprints[1].map));
        assert!((there - back).abs() < 1e-5, "{there} against {back}");
    }
}
