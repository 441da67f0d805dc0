//! Draws of the solution's error. With n ~ N(0, N) and p ~ N(0, P), the solution of A e = Lᵀ n + √λ p has
//! the covariance A⁻¹, which is the posterior's.

use std::ops::Range;

use rayon::prelude::*;

use super::solver::System;
use crate::cluster::signals;
use crate::error::Result;
use crate::linalg::random;

/// Draws that share each pass over the matrices. With more, the products would be no faster.
const MOST_TOGETHER: usize = 32;

/// The samples that are solved together.
pub fn batches(samples: usize) -> Vec<Range<usize>> {
    match samples {
        0 => Vec::new(),
        _ => crate::cluster::partition::even(samples, samples.div_ceil(MOST_TOGETHER)),
    }
}

/// One system for each of `samples`.
pub fn right_sides(system: &System, seed: u64, samples: Range<usize>) -> Result<Vec<f64>> {
    let problem = system.problem;
    let mut fields = system.constraint.draw(problem.share, seed, samples.clone())?;
    let epochs = fields.par_chunks_mut(samples.len() * problem.loading.cell_count()).enumerate();
    epochs.try_for_each(|(index, fields)| {
        signals::check()?;
        let epoch = (problem.share.own.start + index) as u64;
        let streams = samples.clone().map(|sample| random::stream(seed, "data noise", sample as u64, epoch));
        let noise = problem.loading.transposed(&problem.information.draw_noise(index, streams)?);
        fields
            .iter_mut()
            .zip(noise)
            .for_each(|(prior, noise)| *prior = system.lambda.sqrt() * *prior + noise);
        Ok(())
    })?;
    Ok(fields)
}

/// The rms over the draws of each cell in each epoch. Each of `batches` holds its draws epoch by epoch.
pub fn sigmas(batches: &[Vec<f64>], epochs: usize, cells: usize) -> Vec<f64> {
    let mut squares = vec![0.0; epochs * cells];
    let count = batches.iter().map(Vec::len).sum::<usize>() as f64 / squares.len() as f64;
    for batch in batches.iter().filter(|batch| !batch.is_empty()) {
        for (squares, draws) in squares.chunks_exact_mut(cells).zip(batch.chunks_exact(batch.len() / epochs))
        {
            for draw in draws.chunks_exact(cells) {
                squares.iter_mut().zip(draw).for_each(|(sum, error)| *sum += error * error);
            }
        }
    }
    squares.iter().map(|sum| (sum / count).sqrt()).collect()
}
