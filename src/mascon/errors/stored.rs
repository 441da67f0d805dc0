//! A series of error fields, in as few bytes as an error needs.

use rayon::prelude::*;

use crate::cluster::Cluster;
use crate::mascon::cells::Fields;

/// netCDF takes −127 for a missing byte.
const MOST_STEPS: f64 = 126.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    Single,
    /// A byte a value. The rounding is 0.2 % of the cell's largest error, rms, and independent between cells and
    /// epochs.
    Packed,
}

/// This rank's epochs of one series. Each has every cell's mean, and then the land's part of each shore cell.
#[derive(Clone)]
pub enum StoredSeries {
    Single(Vec<f32>),
    /// A value is its count times the step of its place in the field, in cm.
    Packed {
        counts: Vec<i8>,
        steps: Vec<f32>,
    },
}

impl StoredSeries {
    /// Collective.
    pub fn new(heights: &Fields, precision: Precision, cluster: &Cluster) -> Self {
        if precision == Precision::Single {
            return Self::Single(heights.iter().map(|&height| height as f32).collect());
        }
        let length = heights.width();
        let mut largest = vec![0.0; length];
        for field in heights.epochs() {
            largest.iter_mut().zip(field).for_each(|(most, height)| *most = height.abs().max(*most));
        }
        cluster.max(&mut largest);
        let steps: Vec<f32> = largest.iter().map(|most| (most / MOST_STEPS) as f32).collect();
        let per_cm: Vec<f64> =
            steps.iter().map(|&step| if step.is_normal() { f64::from(step).recip() } else { 0.0 }).collect();
        let mut counts = vec![0; heights.len()];
        counts.par_chunks_mut(length).zip(heights.par_chunks(length)).for_each(|(counts, field)| {
            for ((count, height), per_cm) in counts.iter_mut().zip(field).zip(&per_cm) {
                // The cast cuts towards zero, and is far faster than `round` in a portable build.
                *count = (height * per_cm + 0.5_f64.copysign(*height)) as i8;
            }
        });
        Self::Packed { counts, steps }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random::{normals, stream};

    #[test]
    fn packing_rounds_to_half_a_step_of_each_cell_on_any_ranks() {
        let sizes = [1e-3, 0.0, 500.0];
        let noise = normals(&mut stream(1, "errors", 0, 0), 3 * 40);
        let all: Vec<f64> =
            noise.iter().zip(sizes.iter().cycle()).map(|(noise, size)| noise * size).collect();
        let unpacked = Cluster::with_ranks(3, |cluster| {
            let own = cluster.share(40);
            let heights = Fields::new(all[3 * own.start..3 * own.end].to_vec(), 1, 3);
            let StoredSeries::Packed { counts, steps } =
                StoredSeries::new(&heights, Precision::Packed, cluster)
            else {
                panic!("not packed")
            };
            let values = counts.iter().zip(steps.iter().cycle());
            values.map(|(&count, &step)| f64::from(count) * f64::from(step)).collect::<Vec<_>>()
        })
        .concat();
        for cell in 0..3 {
            let of_cell = |values: &[f64]| values[cell..].iter().step_by(3).copied().collect::<Vec<_>>();
            let largest = of_cell(&all).iter().fold(0.0, |most, value| value.abs().max(most));
            for (found, exact) in of_cell(&unpacked).into_iter().zip(of_cell(&all)) {
                assert!((found - exact).abs() <= 0.501 * largest / 126.0, "{found} for {exact}");
            }
        }
    }
}
