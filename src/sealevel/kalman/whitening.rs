//! Turns a year's innovations into independent ones of unit variance.

use faer::Side;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::prelude::*;

use crate::error::{Error, Result};
use crate::linalg::dense::all_threads;

/// The paper keeps the leading eigenvectors that hold this share of the variance.
const VARIANCE_KEPT: f64 = 0.995;

/// A matrix M with M C Mᵀ = I.
pub enum Whitening {
    /// M = L⁻¹, for the Cholesky factor L.
    Full(Mat<f64>),
    /// M = Λ^(−1/2) Uᵀ, for the leading eigenpairs.
    Truncated(Mat<f64>),
}

impl Whitening {
    /// Also returns ln det C, over the directions that are kept.
    pub fn of(covariance: MatRef<f64>, max_condition: f64) -> Result<(Self, f64)> {
        let size = covariance.nrows();
        if let Ok(cholesky) = covariance.llt(Side::Lower) {
            let factor = cholesky.L();
            let largest = (0..size).map(|i| covariance[(i, i)]).fold(0.0, f64::max);
            // This ratio is a lower bound on the condition number, and close to it where gauges repeat.
            if (0..size).all(|i| largest <= max_condition * factor[(i, i)].powi(2)) {
                let log_determinant = (0..size).map(|i| 2.0 * factor[(i, i)].ln()).sum();
                return Ok((Self::Full(factor.to_owned()), log_determinant));
            }
        }
        let eigen = (covariance.self_adjoint_eigen(Side::Lower))
            .map_err(|_| Error::other("the covariance of the innovations has no eigenvalues"))?;
        let falling: Vec<f64> = eigen.S().column_vector().iter().rev().map(|value| value.max(0.0)).collect();
        let mut wanted = VARIANCE_KEPT * falling.iter().sum::<f64>();
        let mut kept = 0;
        while kept < size && wanted > 0.0 {
            wanted -= falling[kept];
            kept += 1;
        }
        let matrix = Mat::from_fn(kept, size, |k, i| eigen.U()[(i, size - 1 - k)] / falling[k].sqrt());
        Ok((Self::Truncated(matrix), falling[..kept].iter().map(|value| value.ln()).sum()))
    }

    /// X Mᵀ.
    pub fn apply(&self, mut rows: Mat<f64>) -> Mat<f64> {
        match self {
            Self::Full(factor) => {
                solve_lower_triangular_in_place(factor.as_ref(), rows.transpose_mut(), all_threads());
                rows
            }
            Self::Truncated(matrix) => rows * matrix.transpose(),
        }
    }

    /// X M.
    pub fn apply_adjoint(&self, mut rows: Mat<f64>) -> Mat<f64> {
        match self {
            Self::Full(factor) => {
                solve_upper_triangular_in_place(factor.transpose(), rows.transpose_mut(), all_threads());
                rows
            }
            Self::Truncated(matrix) => rows * matrix,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_singular_covariance_keeps_its_leading_directions() {
        // Two gauges that repeat each other, an independent one, and one with 0.1 % of the variance.
        let covariance = faer::mat![
            [4.0, 4.0, 0.0, 0.0],
            [4.0, 4.0, 0.0, 0.0],
            [0.0, 0.0, 2.0, 0.0],
            [0.0, 0.0, 0.0, 0.01_f64]
        ];
        let (whitening, log_determinant) = Whitening::of(covariance.as_ref(), 1e10).unwrap();
        let whitened = whitening.apply(whitening.apply(covariance).transpose().to_owned());
        assert!((whitened - Mat::<f64>::identity(2, 2)).norm_max() < 1e-12);
        assert!((log_determinant - 16f64.ln()).abs() < 1e-12);
    }
}
