//! Rank-normalised split R-hat and bulk and tail effective sample sizes (Vehtari et al. 2021), with the
//! conventions of Stan and ArviZ.

use super::statistics::variance;
use crate::linalg::dense::dot;
use crate::linalg::lanes::{Kernel, Lanes, Pack, WIDTH, dispatch};
use crate::linalg::statistics::mean;

/// Fewer draws in a chain leave everything undefined.
const MIN_DRAWS: usize = 8;

/// All NaN, for "undefined", if any half of a chain never moved.
#[derive(Clone, Copy, Debug)]
pub struct Mixing {
    pub r_hat: f64,
    pub bulk_size: f64,
    pub tail_size: f64,
}

impl Mixing {
    /// Undefined if either is.
    pub fn worst(self, other: Self) -> Self {
        match (self.r_hat.is_nan(), other.r_hat.is_nan()) {
            (true, _) => self,
            (_, true) => other,
            _ => Self {
                r_hat: self.r_hat.max(other.r_hat),
                bulk_size: self.bulk_size.min(other.bulk_size),
                tail_size: self.tail_size.min(other.tail_size),
            },
        }
    }
}

/// Diagnoses any number of quantities that have the same number of chains and draws.
pub struct Diagnostics {
    draws: usize,
    /// The normal score of each rank from 1, in steps of a half.
    scores: Vec<f64>,
}

impl Diagnostics {
    pub fn new(chains: usize, draws: usize) -> Self {
        let count = 2 * chains * (draws / 2);
        let probability = |half_steps: usize| (0.625 + 0.5 * half_steps as f64) / (count as f64 + 0.25);
        let pack = |first: usize| Pack(std::array::from_fn(|lane| probability(first + lane).min(1.0 - 1e-9)));
        let mut packs: Vec<Pack> = (0..2 * count).step_by(WIDTH).map(pack).collect();
        dispatch(Quantiles(&mut packs));
        Self { draws, scores: bytemuck::cast_slice(&packs).to_vec() }
    }

    /// `values` holds one chain after another.
    pub fn of(&self, values: &[f64]) -> Mixing {
        let undefined = Mixing { r_hat: f64::NAN, bulk_size: f64::NAN, tail_size: f64::NAN };
        if self.draws < MIN_DRAWS || values.iter().any(|value| !value.is_finite()) {
            return undefined;
        }
        let half = self.draws / 2;
        let halves =
            values.chunks(self.draws).flat_map(|chain| [&chain[..half], &chain[self.draws - half..]]);
        let split: Vec<f64> = halves.flatten().copied().collect();
        if split.chunks(half).any(|chain| chain.iter().all(|&value| value == chain[0])) {
            return undefined;
        }
        let (bulk, sorted) = self.normalise(&split);
        let median = quantile(&sorted, 0.5);
        let (folded, _) =
            self.normalise(&split.iter().map(|value| (value - median).abs()).collect::<Vec<_>>());
        let mut all = if values.len() == split.len() { sorted } else { values.to_vec() };
        all.sort_unstable_by(f64::total_cmp);
        let tail = |probability: f64| {
            let limit = quantile(&all, probability);
            effective_size(split.iter().map(|&value| f64::from(u8::from(value <= limit))).collect(), half)
        };
        Mixing {
            r_hat: r_hat(&bulk, half).max(r_hat(&folded, half)),
            bulk_size: effective_size(bulk, half),
            tail_size: tail(0.05).min(tail(0.95)),
        }
    }

    /// The normal scores of the ranks, where ties share their mean rank; and the values in order.
    fn normalise(&self, values: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let mut order: Vec<(f64, usize)> = values.iter().copied().zip(0..).collect();
        order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut scores = vec![0.0; values.len()];
        let mut below = 0;
        for ties in order.chunk_by(|a, b| a.0 == b.0) {
            for &(_, index) in ties {
                scores[index] = self.scores[2 * below + ties.len() - 1];
            }
            below += ties.len();
        }
        (scores, order.into_iter().map(|(value, _)| value).collect())
    }
}

struct Quantiles<'a>(&'a mut [Pack]);

impl Kernel for Quantiles<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self) {
        for pack in self.0 {
            *pack = L::load(pack).normal_quantile().pack();
        }
    }
}

/// Interpolates linearly between order statistics.
fn quantile(sorted: &[f64], probability: f64) -> f64 {
    let position = probability * (sorted.len() - 1) as f64;
    let (low, high) = (sorted[position.floor() as usize], sorted[position.ceil() as usize]);
    low + position.fract() * (high - low)
}

/// The mean variance within chains, and the estimate of the posterior's that adds the one between them.
fn variances(values: &[f64], length: usize) -> (f64, f64) {
    let within = mean(values.chunks(length).map(variance));
    let between = variance(&values.chunks(length).map(mean).collect::<Vec<_>>());
    (within, within * (length - 1) as f64 / length as f64 + between)
}

fn r_hat(values: &[f64], length: usize) -> f64 {
    let (within, pooled) = variances(values, length);
    (pooled / within).sqrt()
}

/// Sums autocorrelations in pairs for as long as the pairs are positive, and lets no pair exceed the one
/// before it (Geyer 1992).
fn effective_size(mut values: Vec<f64>, length: usize) -> f64 {
    let count = values.len() as f64;
    let (within, pooled) = variances(&values, length);
    for chain in values.chunks_mut(length) {
        let mean = mean(&*chain);
        chain.iter_mut().for_each(|value| *value -= mean);
    }
    let correlation = |lag: usize| {
        let products: f64 =
            values.chunks(length).map(|chain| dot(&chain[..length - lag], &chain[lag..])).sum();
        1.0 - (within - products / count) / pooled
    };
    let (mut even, mut odd, mut lag) = (1.0, correlation(1), 1);
    let (mut sum, mut ceiling) = (0.0, f64::INFINITY);
    while lag + 3 < length && even + odd > 0.0 {
        ceiling = ceiling.min(even + odd);
        sum += ceiling;
        (even, odd) = (correlation(lag + 1), correlation(lag + 2));
        lag += 2;
    }
    let last = if even + odd >= 0.0 { even } else { even.max(0.0) };
    if pooled > 0.0 { count / (2.0 * sum - 1.0 + last).max(1.0 / count.log10()) } else { f64::NAN }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random::{normal, stream};

    const DRAWS: usize = 5000;

    fn autoregressive(correlation: f64) -> Vec<f64> {
        let mut stream = stream(3, "test", 0, 0);
        let mut value = 0.0;
        let step = |_| {
            value = correlation * value + (1.0 - correlation * correlation).sqrt() * normal(&mut stream);
            value
        };
        (0..4 * DRAWS).map(step).collect()
    }

    #[test]
    fn the_effective_size_of_an_autoregression_is_that_of_its_closed_form() {
        for correlation in [-0.3, 0.0, 0.8] {
            // The exponential changes no rank.
            let skewed: Vec<f64> = autoregressive(correlation).into_iter().map(f64::exp).collect();
            let mixing = Diagnostics::new(4, DRAWS).of(&skewed);
            let expected = 4.0 * DRAWS as f64 * (1.0 - correlation) / (1.0 + correlation);
            assert!((mixing.bulk_size / expected - 1.0).abs() < 0.15, "{mixing:?} against {expected}");
            assert!(mixing.r_hat < 1.01);
        }
    }

    #[test]
    fn a_chain_with_another_mean_or_another_spread_has_not_mixed() {
        for (shift, scale) in [(1.0, 1.0), (0.0, 4.0)] {
            let mut values = autoregressive(0.0);
            values[..DRAWS].iter_mut().for_each(|value| *value = scale * *value + shift);
            assert!(Diagnostics::new(4, DRAWS).of(&values).r_hat > 1.05);
        }
    }

    /// stan-dev/posterior, report 167: a constant chain went unnoticed and the sizes looked fine.
    #[test]
    fn one_stuck_chain_makes_everything_undefined() {
        let mut values = autoregressive(0.0);
        values[..DRAWS].fill(0.0);
        let mixing = Diagnostics::new(4, DRAWS).of(&values);
        assert!(mixing.r_hat.is_nan() && mixing.bulk_size.is_nan() && mixing.tail_size.is_nan());
    }
}
