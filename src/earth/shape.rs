//! The surface on which a load lies.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::constants::REFERENCE_RADIUS_M;
use super::grid::{Bounds, Grid};
use super::harmonics::{Legendre, legendre_count, legendre_index};

/// The first eccentricity of GRS80, squared.
const ECCENTRICITY_SQUARED: f64 = 6.694_380_022_90e-3;
/// The nodes and weights of Gauss-Legendre quadrature on [−1, 1], each of which stands for itself and its mirror.
const GAUSS: [(f64, f64); 2] =
    [(0.339_981_043_584_856_3, 0.652_145_154_862_546_1), (0.861_136_311_594_052_6, 0.347_854_845_137_453_9)];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum EarthShape {
    Sphere,
    /// Latitudes are geodetic. A load near a pole lies 21 km below the reference sphere, which weakens its
    /// field by 18 % at degree 60 (Ditmar 2018, J. Geodesy 92, 1401).
    Ellipsoid,
}

impl EarthShape {
    pub fn name(self) -> &'static str {
        match self {
            Self::Sphere => "sphere",
            Self::Ellipsoid => "ellipsoid",
        }
    }

    pub fn area_m2(self, cell: Bounds) -> f64 {
        let e = ECCENTRICITY_SQUARED.sqrt();
        let from_equator = |lat_deg: f64| {
            let x = e * lat_deg.to_radians().sin();
            0.5 * (1.0 - ECCENTRICITY_SQUARED) / e * (x / (1.0 - x * x) + x.atanh())
        };
        match self {
            Self::Sphere => cell.area_m2(),
            Self::Ellipsoid => {
                let height = from_equator(cell.north) - from_equator(cell.south);
                REFERENCE_RADIUS_M.powi(2) * height * (cell.east - cell.west).to_radians()
            }
        }
    }

    /// [`Self::band_integrals`] of each ring of a grid.
    pub fn ring_integrals(self, grid: &Grid, max_degree: usize) -> Vec<Vec<f64>> {
        let functions = Legendre::new(max_degree);
        grid.rings
            .par_iter()
            .map(|ring| self.band_integrals(&functions, ring.south_deg, ring.north_deg))
            .collect()
    }

    /// ∫ (r/a)ⁿ P_nm(sin ψ) dA / a² over a band and one radian of longitude, by [`legendre_index`]. The surface
    /// lies at the radius r and the geocentric latitude ψ, and a is the reference radius.
    fn band_integrals(self, functions: &Legendre, south_deg: f64, north_deg: f64) -> Vec<f64> {
        if self == Self::Sphere {
            return functions.band_integrals(south_deg, north_deg);
        }
        let (top, height) = (functions.max_degree(), (north_deg - south_deg).to_radians());
        // Pieces a tenth of the shortest wave long bring the quadrature's error below 1e-12.
        let pieces = (height * (top + 2) as f64 / 0.6).ceil().max(1.0);
        let (mut integrals, mut values) = (vec![0.0; legendre_count(top)], vec![0.0; legendre_count(top)]);
        let nodes = (0..pieces as usize).flat_map(|piece| {
            let both = GAUSS.into_iter().flat_map(|(node, weight)| [(-node, weight), (node, weight)]);
            both.map(move |(node, weight)| (piece as f64 + 0.5 * (1.0 + node), 0.5 * weight))
        });
        for (place, weight) in nodes {
            let (sin, cos) = (south_deg.to_radians() + height * place / pieces).sin_cos();
            let normal = (1.0 - ECCENTRICITY_SQUARED * sin * sin).sqrt().recip();
            let (from_axis, from_equator) = (normal * cos, normal * (1.0 - ECCENTRICITY_SQUARED) * sin);
            let radius = from_axis.hypot(from_equator);
            functions.fill(from_equator / radius, from_axis / radius, &mut values);
            let mut factor = weight * height / pieces * (1.0 - ECCENTRICITY_SQUARED) * normal.powi(4) * cos;
            for degree in 0..=top {
                (legendre_index(degree, 0)..=legendre_index(degree, degree))
                    .for_each(|at| integrals[at] += factor * values[at]);
                factor *= radius;
            }
        }
        integrals
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ellipsoid_has_its_known_area_and_a_polar_load_its_closed_form() {
        let globe = Bounds { south: -90.0, north: 90.0, west: 0.0, east: 360.0 };
        // Moritz (1980) gives GRS80 the area of a sphere of 6,371,007.181 m, for a = 6,378,137 m.
        let radius = (EarthShape::Ellipsoid.area_m2(globe) / (4.0 * std::f64::consts::PI)).sqrt();
        assert!((radius * 6_378_137.0 / REFERENCE_RADIUS_M - 6_371_007.181).abs() < 1e-3);

        let cap = Bounds { south: 89.999, east: 1.0_f64.to_degrees(), ..globe };
        let integrals = EarthShape::Ellipsoid.band_integrals(&Legendre::new(60), cap.south, cap.north);
        assert!(
            (integrals[0] * REFERENCE_RADIUS_M.powi(2) / EarthShape::Ellipsoid.area_m2(cap) - 1.0).abs()
                < 1e-5
        );
        let at_the_pole = 121.0_f64.sqrt() * (1.0 - 1.0 / 298.257_222_101_f64).powi(60);
        assert!((integrals[legendre_index(60, 0)] / integrals[0] / at_the_pole - 1.0).abs() < 1e-6);
    }
}
