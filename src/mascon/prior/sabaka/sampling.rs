//! Draws of the solution's error. With n ~ N(0, N) and p ~ N(0, P), the solution of A e = Lᵀ n + √λ p has
//! the covariance A⁻¹, which is the posterior's.

use std::ops::Range;

use rayon::prelude::*;

use super::operator::System;
use crate::error::Result;
use crate::linalg::random;
use crate::mascon::cells::Fields;

/// Draws that share each pass over the matrices. With more, the products would be no faster.
const MOST_TOGETHER: usize = 32;

/// The samples that are solved together.
pub fn batches(samples: usize) -> Vec<Range<usize>> {
    match samples {
        0 => Vec::new(),
        _ => crate::cluster::partition::even(samples, samples.div_ceil(MOST_TOGETHER)),
    }
}

/// Collective: one system for each of `samples`.
pub fn right_sides(system: &System, seed: u64, samples: Range<usize>) -> Result<Fields> {
    let data = system.data;
    let mut fields = system.constraint.draw(data.share, seed, samples.clone())?;
    let epochs = fields.par_chunks_mut(samples.len() * data.loads.cell_count()).enumerate();
    epochs.try_for_each(|(index, fields)| {
        data.share.check_stop()?;
        let epoch = (data.share.own.start + index) as u64;
        let streams = samples.clone().map(|sample| random::stream(seed, "data noise", sample as u64, epoch));
        let noise = data.loads.transposed(&data.information.draw_noise(index, streams)?);
        fields
            .iter_mut()
            .zip(noise)
            .for_each(|(prior, noise)| *prior = system.lambda.sqrt() * *prior + noise);
        Ok(())
    })?;
    Ok(fields)
}
