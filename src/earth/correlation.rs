//! The spectrum of a random layer of water with a given correlation length ℓ: k_n ∝ (1 + (n ℓ / a)²)^−1.5.

use super::constants::MEAN_RADIUS_KM;

/// The layer has a mean square of 1 up to this degree, whatever the degree of the data.
const REFERENCE_DEGREE: usize = 60;
/// Beyond this degree the smooth part of a covariance would cost much and change little.
const HIGHEST_SMOOTH_DEGREE: usize = 40;

/// The highest degree of the smooth part, for data that end at `max_degree`.
pub fn smooth_degree(max_degree: usize) -> usize {
    (max_degree / 2).min(HIGHEST_SMOOTH_DEGREE)
}

/// White noise at the level of a high degree, and a smooth rest, which a few harmonics hold.
pub struct Spectrum {
    /// k_n less `white`, by degree.
    pub smooth: Vec<f64>,
    pub white: f64,
}

impl Spectrum {
    pub fn new(length_km: f64, max_degree: usize) -> Self {
        let shape = |degree: f64| (1.0 + (degree * length_km / MEAN_RADIUS_KM).powi(2)).powf(-1.5);
        let total: f64 =
            (0..=REFERENCE_DEGREE).map(|degree| (2 * degree + 1) as f64 * shape(degree as f64)).sum();
        let top = smooth_degree(max_degree);
        let white = shape(0.5 * (top + max_degree) as f64) / total;
        Self { smooth: (0..=top).map(|degree| shape(degree as f64) / total - white).collect(), white }
    }
}
