//! (λ G⁻¹ + N_k)⁻¹ for every epoch: by the mean block where that is near enough, and otherwise by a factor.
//!
//! Each matrix is scaled to a unit diagonal, since its entries reach 1e24. Epochs that share an inverse or a factor
//! still use their own scaling, which makes up for most of what they differ by.

use tracing::info;

use super::factors::{Factors, PriorBlock};
use super::mean_block::{MeanBlock, probe_vectors};
use crate::error::Result;
use crate::linalg::dense::dot;
use crate::mascon::data::{DataTerm, Information, distinct};
use crate::run::{Monitor, ScratchBudget};

pub struct BlockInverses {
    mean: Option<MeanBlock>,
    factors: Factors,
    /// 1 / √diagonal of each own epoch's matrix, end to end.
    scales: Vec<f64>,
    pub lambda: f64,
    /// The share of the solution by which rounding the N_k to single precision may change it, if they may be rounded.
    pub rounding_error: Option<f64>,
}

impl BlockInverses {
    /// Collective. Without `approximates`, every full normal matrix gets its own factor and is never rounded.
    pub fn new(
        data: DataTerm,
        prior: PriorBlock,
        approximates: bool,
        budget: &ScratchBudget,
        monitor: &Monitor,
    ) -> Result<Self> {
        let (share, size) = (data.share, data.loads.size());
        let scales: Vec<f64> =
            (0..share.own.len()).flat_map(|epoch| prior.scales(&data.information.diagonal(epoch))).collect();
        let (mean, groups): (_, Vec<Vec<usize>>) = match data.information {
            Information::Dense(dense) => {
                let mean = if approximates { MeanBlock::new(data, dense, prior, &scales)? } else { None };
                let unlike =
                    (0..share.total).filter(|&epoch| !mean.as_ref().is_some_and(|mean| mean.serves[epoch]));
                let groups: Vec<_> = unlike.map(|epoch| vec![epoch]).collect();
                info!("{} of {} epochs need a factor of their own", groups.len(), share.total);
                (mean, groups)
            }
            Information::Banded(banded) => {
                let users = |chosen: usize| {
                    (0..share.total).filter(|&epoch| banded.factor_epochs[epoch] == chosen).collect()
                };
                (None, distinct(&banded.factor_epochs).into_iter().map(users).collect())
            }
        };
        monitor.record("factors", groups.len());
        let factors = Factors::new(data, prior, &groups, budget, monitor)?;
        let mut inverses = Self { mean, factors, scales, lambda: prior.lambda, rounding_error: None };
        if approximates && matches!(data.information, Information::Dense(_)) {
            // Rounding changes a scaled block by about ε, and its solution by ε times the norm of its inverse. The
            // length of the solution for white noise estimates the Frobenius norm, which is no smaller.
            let mut probes = probe_vectors(data);
            share.cluster.agree(inverses.solve_scaled(data, 1, &mut probes))?;
            let mut norm =
                [probes.chunks_exact(size).map(|solved| dot(solved, solved).sqrt()).fold(0.0, f64::max)];
            share.cluster.max(&mut norm);
            inverses.rounding_error = Some(0.5 * f64::from(f32::EPSILON) * norm[0]);
        }
        Ok(inverses)
    }

    /// The most by which sharing the mean block can multiply the condition of the whole system.
    pub fn spread(&self) -> f64 {
        self.mean.as_ref().map_or(1.0, |mean| mean.spread)
    }

    /// Collective: solves in place, for `systems` vectors in each of this rank's epochs.
    pub fn solve(&self, data: DataTerm, systems: usize, vectors: &mut [f64]) -> Result<()> {
        let size = data.loads.size();
        let rescale = |vectors: &mut [f64]| {
            for (index, vector) in vectors.chunks_exact_mut(size).enumerate() {
                vector
                    .iter_mut()
                    .zip(&self.scales[index / systems * size..])
                    .for_each(|(value, scale)| *value *= scale);
            }
        };
        rescale(vectors);
        self.solve_scaled(data, systems, vectors)?;
        rescale(vectors);
        Ok(())
    }

    fn solve_scaled(&self, data: DataTerm, systems: usize, vectors: &mut [f64]) -> Result<()> {
        self.mean.iter().for_each(|mean| mean.solve(data, systems, vectors));
        self.factors.solve(data, systems, vectors)
    }
}
