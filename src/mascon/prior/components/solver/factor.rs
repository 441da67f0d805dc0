//! H = Σ power_c G_c + R, the covariance of one band's amplitudes, as a Cholesky factor in single precision.

use faer::{Mat, MatRef};
use rayon::prelude::*;

use super::patterns::Band;
use crate::error::{Error, Result};
use crate::linalg::dense::{columns, end_to_end};
use crate::linalg::memory;
use crate::linalg::single_factor::{self, Workspace, factor_length};
use crate::mascon::prior::components::noise::Typical;

/// Added in turn to the unit diagonal, until rounding no longer spoils the factorisation.
const SHIFTS: [f32; 4] = [2e-6, 3e-5, 5e-4, 1e-2];
/// A part with less than this share of a band's largest power is rounding there.
const NO_POWER: f64 = 1e-12;

/// Fewer vectors than this are not worth a thread's pass over the factor.
const FEWEST_PER_THREAD: usize = 8;

pub struct BandFactor {
    /// Of H scaled to a unit diagonal, with its unknowns in reverse order, which makes the columns of G its rows.
    pub values: Vec<f32>,
    /// 1 / √diagonal.
    pub scales: Vec<f32>,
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
        let (mut values, mut workspace) = (memory::zeros(factor_length(size)), Workspace::new(size));
        for shift in SHIFTS {
            let fill = |reversed: usize, below: &mut [f32]| {
                let column = size - 1 - reversed;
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
            };
            if workspace.factor(fill, &mut values).is_ok() {
                return Ok(Self { values, scales });
            }
        }
        Err(Error::input("the covariance of the data cannot be factored; check the input's units and sigmas"))
    }

    /// Replaces vectors, laid end to end, by H⁻¹ times them.
    pub fn solve_in_place(&self, vectors: &mut [f64]) {
        let size = self.scales.len();
        let each = (vectors.len() / size).div_ceil(rayon::current_num_threads()).max(FEWEST_PER_THREAD);
        vectors.par_chunks_mut(each * size).for_each(|vectors| {
            self.rescale(vectors);
            vectors.chunks_exact_mut(size).for_each(<[f64]>::reverse);
            single_factor::solve(&self.values, size, vectors);
            vectors.chunks_exact_mut(size).for_each(<[f64]>::reverse);
            self.rescale(vectors);
        });
    }

    /// H⁻¹ · each column.
    pub fn solve(&self, vectors: MatRef<f64>) -> Mat<f64> {
        let mut solved = end_to_end(vectors);
        self.solve_in_place(&mut solved);
        columns(&solved, self.scales.len()).to_owned()
    }

    /// Turns white noise into columns of covariance H⁻¹, which is that of H⁻¹ times data from the model.
    pub fn colour(&self, mut white: Vec<f64>) -> Mat<f64> {
        single_factor::colour(&self.values, self.scales.len(), &mut white);
        white.chunks_exact_mut(self.scales.len()).for_each(<[f64]>::reverse);
        self.rescale(&mut white);
        columns(&white, self.scales.len()).to_owned()
    }

    fn rescale(&self, vectors: &mut [f64]) {
        for vector in vectors.chunks_exact_mut(self.scales.len()) {
            vector.iter_mut().zip(&self.scales).for_each(|(value, &scale)| *value *= f64::from(scale));
        }
    }
}
