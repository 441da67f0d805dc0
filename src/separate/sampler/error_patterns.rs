//! The spatial patterns of the GRACE errors that neighbouring cells share.
//!
//! In sigmas, a month's errors are B a + √(1 − f) e with standard normal a and e, where B Bᵀ is f times a
//! Gaussian correlation in distance. Given a, the cells are independent and keep to their lanes. Given the
//! paths, the elements of a are independent too, because the columns of B are made orthogonal.

use faer::{Mat, Par};

use crate::earth::grid::{arc_between_km, unit_vector};
use crate::error::{Error, Result};
use crate::linalg::dense::{self, add_scaled};

/// The share of a cell's correlated variance that the patterns may leave out.
const TOLERANCE: f64 = 0.005;
const MAX_PATTERNS: usize = 1000;

#[derive(Clone, Debug)]
pub struct ErrorPatterns {
    /// 1 − f: the share of a cell's error variance that is its own.
    pub own_share: f64,
    /// B, by cell and pattern.
    loadings: Vec<f64>,
    /// The diagonal of Bᵀ B.
    pub strengths: Vec<f64>,
}

impl ErrorPatterns {
    /// The correlation of two cells d km apart is `share` · exp(−d² / 2 `length_km`²).
    pub fn new(centres: &[(f64, f64)], length_km: f64, share: f64) -> Result<Self> {
        let columns = pivoted_cholesky(centres, length_km).ok_or_else(|| {
            let advice = "lengthen it, or set it to 0 for independent errors";
            let message = format!("{length_km} km takes over {MAX_PATTERNS} patterns on this grid; {advice}");
            Error::at_key("errors.correlation_km", message)
        })?;
        let (cells, patterns) = (centres.len(), columns.len());
        let gram = Mat::from_fn(patterns, patterns, |i, j| dense::dot(&columns[i], &columns[j]));
        let vectors = dense::symmetric_eigenvectors(gram.as_ref(), Par::Seq)
            .ok_or_else(|| Error::other("the patterns of the GRACE errors cannot be made orthogonal"))?;
        let factor = Mat::from_fn(patterns, cells, |j, cell| share.sqrt() * columns[j][cell]);
        let mut loadings = vec![0.0; patterns * cells];
        dense::product(
            dense::columns_mut(&mut loadings, patterns),
            vectors.transpose(),
            factor.as_ref(),
            Par::Seq,
        );
        let strength = |j: usize| loadings[j..].iter().step_by(patterns).map(|b| b * b).sum();
        Ok(Self { own_share: 1.0 - share, strengths: (0..patterns).map(strength).collect(), loadings })
    }

    pub fn of_cell(&self, cell: usize) -> &[f64] {
        &self.loadings[cell * self.strengths.len()..][..self.strengths.len()]
    }
}

/// Columns whose outer products add up to the correlation matrix within the tolerance.
fn pivoted_cholesky(centres: &[(f64, f64)], length_km: f64) -> Option<Vec<Vec<f64>>> {
    let points: Vec<_> = centres.iter().map(|&(lat, lon)| unit_vector(lat, lon)).collect();
    let mut left = vec![1.0_f64; points.len()];
    let mut columns: Vec<Vec<f64>> = Vec::new();
    while columns.len() <= MAX_PATTERNS {
        let pivot = (0..points.len()).max_by(|&a, &b| left[a].total_cmp(&left[b]))?;
        if left[pivot] < TOLERANCE {
            return Some(columns);
        }
        let correlation = |&point| (-0.5 * (arc_between_km(point, points[pivot]) / length_km).powi(2)).exp();
        let mut column: Vec<f64> = points.iter().map(correlation).collect();
        for earlier in &columns {
            add_scaled(&mut column, -earlier[pivot], earlier);
        }
        let scale = left[pivot].sqrt().recip();
        for (entry, left) in column.iter_mut().zip(&mut left) {
            *entry *= scale;
            *left -= *entry * *entry;
        }
        columns.push(column);
    }
    None
}
