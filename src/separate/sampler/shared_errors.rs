//! GRACE errors that neighbouring cells share.
//!
//! In sigmas, a month's errors are B a + √(1 − f) e with standard normal a and e, where B Bᵀ is f times a
//! Gaussian correlation in distance. Given a, the cells are independent and keep to their lanes. Given the
//! paths, the elements of a are independent too, because the columns of B are made orthogonal.

use faer::{Mat, Par};
use rayon::prelude::*;

use super::Sampler;
use crate::cluster::Cluster;
use crate::earth::grid::{arc_between_km, unit_vector};
use crate::error::{Error, Result};
use crate::linalg::dense::{self, add_scaled};
use crate::linalg::random::{normal, normals, stream};

/// The share of a cell's correlated variance that the patterns may leave out.
const TOLERANCE: f64 = 0.005;
const MAX_PATTERNS: usize = 1000;

/// Adding and removing this rounds a term to a multiple of 2⁻²². Sums of such terms are exact, so they do
/// not depend on how the cells are dealt to threads and ranks.
const ROUNDER: f64 = 1.5 * (1u64 << 30) as f64;

#[derive(Clone, Debug)]
pub struct SharedErrors {
    /// 1 − f.
    pub own_share: f64,
    patterns: usize,
    /// B, by cell and pattern.
    loadings: Vec<f64>,
    /// The diagonal of Bᵀ B.
    strengths: Vec<f64>,
}

impl SharedErrors {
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
        Ok(Self {
            own_share: 1.0 - share,
            patterns,
            strengths: (0..patterns).map(strength).collect(),
            loadings,
        })
    }

    fn of_cell(&self, cell: usize) -> &[f64] {
        &self.loadings[cell * self.patterns..][..self.patterns]
    }

    /// Collective: draws the shared errors of every chain given its paths.
    pub fn update(
        &self,
        sampler: &Sampler,
        cluster: &Cluster,
        first_unit: usize,
        records: &mut [f64],
        step: usize,
    ) {
        let Sampler { model, layout, cells, settings, .. } = sampler;
        let (epochs, per_chain) = (model.epochs(), self.patterns * model.epochs());
        let zeros = || vec![0.0; settings.chains * per_chain];
        let project = |mut sums: Vec<f64>, (index, record): (usize, &[f64])| {
            let unit = first_unit + index;
            let (chain, cell) = (unit / cells.len(), unit % cells.len());
            let (path, shared) = (&record[layout.path.clone()], &record[layout.shared_errors.clone()]);
            // Drawing the errors of missing months keeps the patterns orthogonal in every month.
            let mut stream = stream(settings.seed, "separate missing errors", unit as u64, step as u64);
            let mut missing = |t: usize| shared[t] + self.own_share.sqrt() * normal(&mut stream);
            let errors: Vec<f64> = (0..epochs)
                .map(|t| cells[cell].misfit(model, t, |at| path[at]).unwrap_or_else(|| missing(t)))
                .collect();
            for (sums, loading) in sums[chain * per_chain..].chunks_exact_mut(epochs).zip(self.of_cell(cell))
            {
                for (sum, error) in sums.iter_mut().zip(&errors) {
                    *sum += (loading * error + ROUNDER) - ROUNDER;
                }
            }
            sums
        };
        let add = |mut left: Vec<f64>, right: Vec<f64>| {
            add_scaled(&mut left, 1.0, &right);
            left
        };
        let own = records.par_chunks(layout.length()).enumerate().with_min_len(128);
        let mut amplitudes = own.fold(zeros, project).reduce(zeros, add);
        cluster.sum(&mut amplitudes);

        for (chain, amplitudes) in amplitudes.chunks_exact_mut(per_chain).enumerate() {
            let noise = normals(
                &mut stream(settings.seed, "separate shared errors", chain as u64, step as u64),
                per_chain,
            );
            for (at, (amplitude, noise)) in amplitudes.iter_mut().zip(noise).enumerate() {
                let variance = self.strengths[at / epochs] + self.own_share;
                *amplitude = *amplitude / variance + (self.own_share / variance).sqrt() * noise;
            }
        }
        records.par_chunks_mut(layout.length()).enumerate().for_each(|(index, record)| {
            let (chain, cell) = ((first_unit + index) / cells.len(), (first_unit + index) % cells.len());
            let shared = &mut record[layout.shared_errors.clone()];
            shared.fill(0.0);
            for (amplitudes, &loading) in
                amplitudes[chain * per_chain..].chunks(epochs).zip(self.of_cell(cell))
            {
                add_scaled(shared, loading, amplitudes);
            }
        });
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
