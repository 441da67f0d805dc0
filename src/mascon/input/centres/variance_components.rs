//! The variance of each centre's own noise, and the weights that follow from it.
//!
//! Centre i gives x_i = s + e_i, where s is the signal with the noise that all share, and e_i is its own noise.
//! With r_i what trend and seasons leave of x_i, the product r_i (x_i − x_j) has the variance of e_i as its
//! expectation, whichever other centre j is. Differences alone would need three centres, and would blame the one
//! that differs most even where it differs by being quieter.
//!
//! The variance is a factor for each block of degrees and orders times a factor for each epoch.

use super::pairing::Epoch;
use crate::earth::harmonics::Harmonic;
use crate::earth::seasonal::{SeasonalModel, Terms};
use crate::gravity::normals::Degrees;
use crate::linalg::statistics::mean;

/// The degrees, and the orders, in a block.
const BLOCK_SIDE: usize = 10;
/// Before the data are seen, a factor is 1 with this standard deviation. A short series thus gets even weights.
const FACTOR_SIGMA: f64 = 0.5;
/// An estimate can be negative, and no centre is free of noise.
const SMALLEST_FACTOR: f64 = 0.05;

pub struct VarianceComponents {
    /// For each coefficient; `None` for those that may come from tables, which get even weights.
    blocks: Vec<Option<usize>>,
    /// By centre, then by block.
    block_factors: Vec<Vec<f64>>,
    /// By centre, then by epoch.
    epoch_factors: Vec<Vec<f64>>,
}

/// Sums that estimate by what factor a variance exceeds the one expected.
#[derive(Clone, Copy, Default)]
struct Factor {
    found: f64,
    expected: f64,
    squared_misfit: f64,
}

impl Factor {
    fn add(&mut self, found: f64, expected: f64) {
        self.found += found;
        self.expected += expected;
        self.squared_misfit += (found - expected).powi(2);
    }

    /// The ratio of the sums, drawn towards 1 as far as its standard error calls for.
    fn value(&self) -> f64 {
        let prior_variance = (FACTOR_SIGMA * self.expected).powi(2);
        if prior_variance == 0.0 {
            return 1.0;
        }
        let trust = prior_variance / (prior_variance + self.squared_misfit);
        (1.0 + trust * (self.found / self.expected - 1.0)).max(SMALLEST_FACTOR)
    }
}

/// Trend and seasons, fitted to all epochs but the one in question. A fit that took that one in would hand a
/// part of a bad centre's noise to the residuals of the good ones.
struct Seasons {
    model: SeasonalModel,
    /// What turns the residuals of the fit to all epochs into these: 1 / (1 − leverage).
    gains: Vec<f64>,
}

impl Seasons {
    fn new(times: &[f64]) -> Self {
        let model = SeasonalModel::new(times, Terms::SemiAnnual);
        let gain = |epoch: usize| (1.0 - model.predict(&model.weights(epoch), epoch)).max(0.1).recip();
        Self { gains: (0..times.len()).map(gain).collect(), model }
    }

    fn residuals(&self, values: &[f64]) -> Vec<f64> {
        self.model.residuals(values).iter().zip(&self.gains).map(|(residual, gain)| residual * gain).collect()
    }
}

impl VarianceComponents {
    /// The fields of `epochs` are about one mean, and have positive sigmas.
    pub fn estimate(epochs: &[Epoch], centres: usize) -> Self {
        let degrees = epochs[0].degrees();
        let side = degrees.max / BLOCK_SIDE + 1;
        let blocks = blocks(degrees, side);
        let times: Vec<f64> = epochs.iter().map(|epoch| epoch.span.mid()).collect();
        let seasons = Seasons::new(&times);
        let each_sample = |visit: &mut dyn FnMut(usize, usize, &[f64])| {
            for (index, block) in (degrees.offset()..).zip(&blocks) {
                let Some(block) = *block else { continue };
                own_variances(epochs, &seasons, index, |epoch, variances| visit(block, epoch, variances));
            }
        };
        let values = |sums: Vec<Vec<Factor>>| -> Vec<Vec<f64>> {
            sums.iter().map(|sums| sums.iter().map(Factor::value).collect()).collect()
        };

        let mut sums = vec![vec![Factor::default(); side * side]; centres];
        each_sample(&mut |block, epoch, variances| {
            let expected = mean(variances.iter().copied());
            for (version, &found) in epochs[epoch].versions.iter().zip(variances) {
                sums[version.centre][block].add(found, expected);
            }
        });
        let block_factors = values(sums);

        let mut sums = vec![vec![Factor::default(); epochs.len()]; centres];
        each_sample(&mut |block, epoch, variances| {
            let versions = &epochs[epoch].versions;
            let unit = mean(variances.iter().copied())
                / mean(versions.iter().map(|version| block_factors[version.centre][block]));
            for (version, &found) in versions.iter().zip(variances) {
                sums[version.centre][epoch].add(found, unit * block_factors[version.centre][block]);
            }
        });
        Self { blocks, block_factors, epoch_factors: values(sums) }
    }

    /// For the epoch with this `index`: by version, then by coefficient. Those of a coefficient add up to 1.
    pub fn weights(&self, index: usize, epoch: &Epoch) -> Vec<Vec<f64>> {
        let precision = |centre: usize, block: Option<usize>| {
            block.map_or(1.0, |block| {
                (self.block_factors[centre][block] * self.epoch_factors[centre][index]).recip()
            })
        };
        let weight = |centre: usize, block: Option<usize>| {
            precision(centre, block)
                / epoch.versions.iter().map(|other| precision(other.centre, block)).sum::<f64>()
        };
        epoch
            .versions
            .iter()
            .map(|version| self.blocks.iter().map(|&block| weight(version.centre, block)).collect())
            .collect()
    }
}

fn blocks(degrees: Degrees, side: usize) -> Vec<Option<usize>> {
    let block = |index: usize| match degrees.harmonic(index) {
        Harmonic { degree: 1, .. } | Harmonic { degree: 2 | 3, order: 0, .. } => None,
        // The last few degrees join the block below, since alone they would be too few.
        Harmonic { degree, order, .. } => {
            let step = |number: usize| (number / BLOCK_SIDE).min(side.saturating_sub(2));
            Some(step(degree) * side + step(order))
        }
    };
    (0..degrees.count()).map(block).collect()
}

/// Shows `visit` each epoch with several versions, and what the coefficient `index` says there of each one's own
/// variance. The unit is the variance of the residuals, so that neither weak epochs nor large signals dominate.
fn own_variances(epochs: &[Epoch], seasons: &Seasons, index: usize, mut visit: impl FnMut(usize, &[f64])) {
    let means: Vec<f64> = epochs
        .iter()
        .map(|epoch| mean(epoch.versions.iter().map(|version| version.field.coefficients[index])))
        .collect();
    let sigmas: Vec<f64> = epochs
        .iter()
        .map(|epoch| mean(epoch.versions.iter().map(|version| version.field.sigmas[index])))
        .collect();
    let residuals = seasons.residuals(&means);
    // Each version's residual, and its departure from the mean of the versions, in sigmas.
    let standardised = |epoch: usize| {
        let (centre, residual, sigma) = (means[epoch], residuals[epoch], sigmas[epoch]);
        let departures =
            epochs[epoch].versions.iter().map(move |version| version.field.coefficients[index] - centre);
        departures.map(move |departure| ((residual + departure) / sigma, departure / sigma))
    };
    let unit = mean(
        (0..epochs.len()).map(|epoch| mean(standardised(epoch).map(|(residual, _)| residual * residual))),
    );
    let mut variances = Vec::new();
    for epoch in (0..epochs.len()).filter(|&epoch| unit > 0.0 && epochs[epoch].versions.len() > 1) {
        let count = epochs[epoch].versions.len() as f64;
        variances.clear();
        // The departure from the mean of the others is count / (count − 1) times that from the mean of all.
        variances.extend(
            standardised(epoch)
                .map(|(residual, departure)| residual * departure * count / (count - 1.0) / unit),
        );
        visit(epoch, &variances);
    }
}
