//! Normal matrices of Level-2 fields, whose noise is AR(1) in degree within each order and parity.
//!
//! N = Wᵀ W, where W whitens: (W c)_i = (c_i/σ_i − ρ_i c_p/σ_p) / √(1 − ρ_i²), p two degrees below i.

use std::collections::BTreeSet;
use std::ops::Range;

use super::NoiseModel;
use crate::linalg::random::{self, Stream};

/// Epochs share a factor if the logarithms of their sigmas differ by less than this, rms.
const ALIKE: f64 = 0.15;
/// A factor costs a fifth of an iteration over 20 years; with 8 of them the iterations doubled.
const MOST_FACTORS: usize = 24;

pub struct Banded {
    pub own: Range<usize>,
    /// As [`NoiseModel::scale`].
    pub scale: Option<f64>,
    /// 1/σ by coefficient, for every epoch of the run.
    weights: Vec<Vec<f64>>,
    /// The inverse of the correlation matrix: its diagonal, and the one entry left of it in each row.
    diagonal: Vec<f64>,
    left: Vec<Option<(usize, f64)>>,
    /// ρ of each coefficient with the one that `left` names.
    correlations: Vec<f64>,
    /// For every epoch of the run, the one whose factor it uses.
    pub factor_epochs: Vec<usize>,
}

impl Banded {
    pub fn new(noise: &NoiseModel, factor_epochs: &[usize], own: Range<usize>) -> Self {
        let size = noise.links.len();
        let (mut diagonal, mut left, mut correlations) = (vec![1.0; size], vec![None; size], vec![0.0; size]);
        for (index, link) in noise.links.iter().enumerate() {
            if let Some((previous, rho)) = *link {
                let gain = 1.0 / (1.0 - rho * rho);
                diagonal[index] += gain - 1.0;
                diagonal[previous] += gain - 1.0;
                left[index] = Some((previous, -rho * gain));
                correlations[index] = rho;
            }
        }
        let weights =
            noise.sigmas.iter().map(|epoch| epoch.iter().map(|sigma| sigma.recip()).collect()).collect();
        Self {
            own,
            scale: noise.scale,
            weights,
            diagonal,
            left,
            correlations,
            factor_epochs: factor_epochs.to_vec(),
        }
    }

    pub fn size(&self) -> usize {
        self.diagonal.len()
    }

    /// `epoch` counts from the first of the run.
    pub fn sigma(&self, epoch: usize, index: usize) -> f64 {
        self.weights[epoch][index].recip()
    }

    /// With the coefficient two degrees below.
    pub fn correlation(&self, index: usize) -> f64 {
        self.correlations[index]
    }

    pub fn add_product(&self, epoch: usize, source: &[f64], target: &mut [f64]) {
        let weights = &self.weights[self.own.start + epoch];
        for (source, target) in source.chunks_exact(self.size()).zip(target.chunks_exact_mut(self.size())) {
            for (index, &weight) in weights.iter().enumerate() {
                target[index] += self.diagonal[index] * weight * weight * source[index];
                if let Some((previous, value)) = self.left[index] {
                    let entry = value * weight * weights[previous];
                    target[index] += entry * source[previous];
                    target[previous] += entry * source[index];
                }
            }
        }
    }

    /// `epoch` counts from the first of the run.
    pub fn diagonal(&self, epoch: usize) -> Vec<f64> {
        self.diagonal
            .iter()
            .zip(&self.weights[epoch])
            .map(|(value, weight)| value * weight * weight)
            .collect()
    }

    /// `epoch` counts from the first of the run.
    pub fn fill_row(&self, epoch: usize, row: usize, values: &mut Vec<f64>) {
        let weights = &self.weights[epoch];
        values.clear();
        values.resize(row, 0.0);
        values.push(self.diagonal[row] * weights[row] * weights[row]);
        if let Some((previous, value)) = self.left[row] {
            values[previous] = value * weights[row] * weights[previous];
        }
    }

    /// Wᵀ times white noise.
    pub fn draw_noise(&self, epoch: usize, mut stream: Stream) -> Vec<f64> {
        let mut noise = vec![0.0; self.size()];
        for (index, rho) in self.correlations.iter().enumerate() {
            let draw = random::normal(&mut stream) / (1.0 - rho * rho).sqrt();
            noise[index] += draw;
            if let Some((previous, _)) = self.left[index] {
                noise[previous] -= rho * draw;
            }
        }
        noise
            .iter()
            .zip(&self.weights[self.own.start + epoch])
            .map(|(noise, weight)| noise * weight)
            .collect()
    }
}

/// Each of the epochs once, in order.
pub fn distinct(epochs: &[usize]) -> Vec<usize> {
    BTreeSet::from_iter(epochs.iter().copied()).into_iter().collect()
}

/// For each epoch, the epoch whose preconditioner factor it uses. Starting from the most ordinary epoch,
/// the one least like any chosen so far is added until all are served well, or there are enough.
pub fn factor_groups(sigmas: &[Vec<f64>]) -> Vec<usize> {
    // Every seventh coefficient tells epochs apart as well as all do.
    let shapes: Vec<Vec<f64>> =
        sigmas.iter().map(|epoch| epoch.iter().step_by(7).map(|sigma| sigma.ln()).collect()).collect();
    let distance = |a: &[f64], b: &[f64]| {
        (a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / a.len() as f64).sqrt()
    };
    let mean: Vec<f64> = (0..shapes[0].len())
        .map(|i| shapes.iter().map(|shape| shape[i]).sum::<f64>() / shapes.len() as f64)
        .collect();
    let off_centre: Vec<f64> = shapes.iter().map(|shape| distance(shape, &mean)).collect();
    let mut next = (0..shapes.len()).min_by(|&a, &b| off_centre[a].total_cmp(&off_centre[b]));
    let mut nearest = vec![(0, f64::INFINITY); shapes.len()];
    for _ in 0..MOST_FACTORS {
        let Some(centre) = next else { break };
        for (nearest, shape) in nearest.iter_mut().zip(&shapes) {
            let away = distance(shape, &shapes[centre]);
            if away < nearest.1 {
                *nearest = (centre, away);
            }
        }
        let worst = (0..shapes.len()).max_by(|&a, &b| nearest[a].1.total_cmp(&nearest[b].1));
        next = worst.filter(|&epoch| nearest[epoch].1 > ALIKE);
    }
    nearest.into_iter().map(|(centre, _)| centre).collect()
}
