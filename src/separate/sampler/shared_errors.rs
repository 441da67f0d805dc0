//! The Gibbs step for the GRACE errors that cells share, which is the only one in which ranks communicate.

use rayon::prelude::*;

use super::chains::Sampler;
use super::error_patterns::ErrorPatterns;
use crate::cluster::Cluster;
use crate::linalg::dense::add_scaled;
use crate::linalg::random::{normal, normals, stream};

/// Adding and removing this rounds a term to a multiple of 2⁻²². Sums of such terms are exact, so they do
/// not depend on how the cells are divided among threads and ranks.
const ROUNDER: f64 = 1.5 * (1u64 << 30) as f64;

/// Collective: draws the shared errors of every chain given its paths.
pub fn draw(
    sampler: &Sampler,
    patterns: &ErrorPatterns,
    cluster: &Cluster,
    records: &mut [f64],
    step: usize,
) {
    let Sampler { model, layout, cells, settings, .. } = sampler;
    let (epochs, per_chain) = (model.epochs(), patterns.strengths.len() * model.epochs());
    let first_unit = cluster.share(sampler.units()).start;
    let zeros = || vec![0.0; settings.chains * per_chain];
    let project = |mut sums: Vec<f64>, (index, record): (usize, &[f64])| {
        let unit = first_unit + index;
        let (chain, cell) = (unit / cells.len(), unit % cells.len());
        let (path, shared) = (&record[layout.path.clone()], &record[layout.shared_errors.clone()]);
        // Drawing the errors of missing months keeps the patterns orthogonal in every month.
        let mut stream = stream(settings.seed, "separate missing errors", unit as u64, step as u64);
        let mut missing = |t: usize| shared[t] + patterns.own_share.sqrt() * normal(&mut stream);
        let errors: Vec<f64> = (0..epochs)
            .map(|t| cells[cell].misfit(model, t, |at| path[at]).unwrap_or_else(|| missing(t)))
            .collect();
        for (sums, loading) in sums[chain * per_chain..].chunks_exact_mut(epochs).zip(patterns.of_cell(cell))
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
            let variance = patterns.strengths[at / epochs] + patterns.own_share;
            *amplitude = *amplitude / variance + (patterns.own_share / variance).sqrt() * noise;
        }
    }
    records.par_chunks_mut(layout.length()).enumerate().for_each(|(index, record)| {
        let (chain, cell) = ((first_unit + index) / cells.len(), (first_unit + index) % cells.len());
        let shared = &mut record[layout.shared_errors.clone()];
        shared.fill(0.0);
        for (amplitudes, &loading) in
            amplitudes[chain * per_chain..].chunks(epochs).zip(patterns.of_cell(cell))
        {
            add_scaled(shared, loading, amplitudes);
        }
    });
}
