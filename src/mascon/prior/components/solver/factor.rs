//! H = Σ power_c G_c + R, the covariance of one band's amplitudes, as a Cholesky factor in single precision.

use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Mat, MatRef};
use rayon::prelude::*;

use super::patterns::Band;
use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::linalg::dense::{all_threads, cholesky, columns, columns_mut};
use crate::linalg::memory;
use crate::mascon::prior::components::noise::Typical;
use crate::mascon::prior::components::tasks;

/// Added in turn to the unit diagonal, until rounding no longer spoils the factorisation.
const SHIFTS: [f32; 4] = [2e-6, 3e-5, 5e-4, 1e-2];
/// A part with less than this share of a band's largest power is rounding there.
const NO_POWER: f64 = 1e-12;

pub struct BandFactor {
    /// Of H scaled to a unit diagonal.
    lower: Vec<f32>,
    /// 1 / √diagonal.
    scales: Vec<f32>,
}

impl BandFactor {
    /// `left_out` is variance of the noise in single rows that is dealt with elsewhere.
    pub fn new(band: &Band, grams: &[Vec<f32>], noise: &Typical, left_out: &[(usize, f64)]) -> Result<Self> {
        let (size, largest) = (grams[0].len().isqrt(), band.powers.iter().copied().fold(0.0, f64::max));
        let parts = grams.iter().zip(band.powers).filter(|(_, power)| *power > NO_POWER * largest);
        let parts: Vec<(&[f32], f32)> = parts.map(|(gram, power)| (&gram[..], power as f32)).collect();
        let mut diagonal: Vec<f64> = (0..size)
            .map(|row| {
                let signal: f64 =
                    parts.iter().map(|(gram, power)| f64::from(power * gram[row * (size + 1)])).sum();
                signal + (1.0 + band.lasting_noise) * noise.variance(row)
            })
            .collect();
        left_out.iter().for_each(|&(row, variance)| diagonal[row] -= variance);
        let scales: Vec<f32> = diagonal.iter().map(|variance| variance.sqrt().recip() as f32).collect();
        let mut lower = memory::zeros(size * size);
        for shift in SHIFTS {
            lower.par_chunks_mut(size).enumerate().for_each(|(column, values)| {
                let below = &mut values[column..];
                below.fill(0.0);
                noise.add_column(column, 1.0 + band.lasting_noise, below);
                for (gram, power) in &parts {
                    below
                        .iter_mut()
                        .zip(&gram[column * (size + 1)..])
                        .for_each(|(sum, entry)| *sum += power * entry);
                }
                below
                    .iter_mut()
                    .zip(&scales[column..])
                    .for_each(|(entry, scale)| *entry *= scale * scales[column]);
                below[0] = 1.0 + shift;
            });
            if cholesky(columns_mut(&mut lower, size), all_threads()).is_ok() {
                return Ok(Self { lower, scales });
            }
        }
        Err(Error::input("the covariance of the data cannot be factored; check the input's units and sigmas"))
    }

    /// Collective: gives every rank the factor that the owner of its task has.
    pub fn share(cluster: &Cluster, task: usize, own: Option<Self>) -> Self {
        let (lower, scales) = own.map(|factor| (factor.lower, factor.scales)).unzip();
        Self { lower: tasks::share(cluster, task, lower), scales: tasks::share(cluster, task, scales) }
    }

    /// H⁻¹ · each column.
    pub fn solve(&self, vectors: MatRef<f64>) -> Mat<f64> {
        let mut scaled = Mat::from_fn(vectors.nrows(), vectors.ncols(), |row, column| {
            self.scales[row] * vectors[(row, column)] as f32
        });
        solve_lower_triangular_in_place(
            columns(&self.lower, self.scales.len()),
            scaled.as_mut(),
            all_threads(),
        );
        self.colour(scaled)
    }

    /// Turns white noise into vectors of covariance H⁻¹, which is that of H⁻¹ times data from the model.
    pub fn colour(&self, mut white: Mat<f32>) -> Mat<f64> {
        solve_upper_triangular_in_place(
            columns(&self.lower, self.scales.len()).transpose(),
            white.as_mut(),
            all_threads(),
        );
        Mat::from_fn(white.nrows(), white.ncols(), |row, column| {
            f64::from(self.scales[row] * white[(row, column)])
        })
    }
}
