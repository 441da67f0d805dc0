//! The temporal factor of the constraint: Z_kl = exp(1 − |t_k − t_l| / T).
//!
//! Z is a product of decays between neighbours, so X Z is one recursion forwards and one backwards, and
//! a rank needs from the others only what each recursion carries across its two edges.

use std::f64::consts::E;

use faer::Mat;

use crate::earth::time::Date;
use crate::linalg::dense::add_scaled;
use crate::mascon::config::TimeLinks;
use crate::mascon::solver::EpochShare;

pub struct Temporal {
    /// Z_(k−1,k) / e. The first is 0.
    decays: Vec<f64>,
    /// z = Z 1.
    pub row_sums: Vec<f64>,
}

impl Temporal {
    /// `times` rise, in days.
    pub fn new(times: &[f64], correlation_days: f64, links: TimeLinks) -> Self {
        let month = |time: f64| Date::from_days(time).month_span().start;
        let decay = |pair: &[f64]| {
            let cut = correlation_days == 0.0
                || links == TimeLinks::Intramonthly && month(pair[0]) != month(pair[1]);
            if cut { 0.0 } else { (-(pair[1] - pair[0]) / correlation_days).exp() }
        };
        let decays: Vec<f64> = std::iter::once(0.0).chain(times.windows(2).map(decay)).collect();
        let mut temporal = Self { decays, row_sums: vec![0.0; times.len()] };
        let mut row_sums = vec![0.0; times.len()];
        temporal.recurse(0, 1, &vec![1.0; times.len()], &mut row_sums);
        temporal.row_sums = row_sums;
        temporal
    }

    pub fn matrix(&self) -> Mat<f64> {
        let count = self.decays.len();
        let mut matrix = Mat::zeros(count, count);
        for column in 0..count {
            let mut value = E;
            for row in column..count {
                (matrix[(row, column)], matrix[(column, row)]) = (value, value);
                value *= self.decay_after(row);
            }
        }
        matrix
    }

    fn decay_after(&self, epoch: usize) -> f64 {
        self.decays.get(epoch + 1).copied().unwrap_or(0.0)
    }

    /// Collective: `target = source · Z`, where each holds this rank's epochs in turn.
    pub fn multiply(&self, share: &EpochShare, source: &[f64], target: &mut [f64]) {
        if share.own.is_empty() {
            return;
        }
        let (own, cluster) = (share.own.clone(), share.cluster);
        let width = source.len() / own.len();
        let (mut forward, mut backward) = self.recurse(own.start, width, source, target);
        // Passing a carry on needs only its decay across this rank, so neighbours wait for no sweep.
        let across: f64 = self.decays[own.start + 1..own.end].iter().product();
        let relay = |from: Option<usize>, to: Option<usize>, edge: &mut [f64], entering: f64| {
            let carry = from.map(|rank| cluster.receive(rank));
            if let Some(carry) = &carry {
                add_scaled(edge, entering * across, carry);
            }
            to.inspect(|&rank| cluster.send(rank, edge));
            carry
        };
        let earlier = relay(share.before, share.after, &mut forward, self.decays[own.start]);
        let later = relay(share.after, share.before, &mut backward, self.decay_after(own.end - 1));
        if let Some(carry) = earlier {
            spread(&carry, own.clone().map(|epoch| self.decays[epoch]).zip(target.chunks_exact_mut(width)));
        }
        if let Some(carry) = later {
            spread(
                &carry,
                own.map(|epoch| self.decay_after(epoch)).zip(target.chunks_exact_mut(width)).rev(),
            );
        }
    }

    /// Applies Z among the epochs from `first` alone. Returns the forward sum at the last of them and the
    /// backward sum at the first.
    fn recurse(
        &self,
        first: usize,
        width: usize,
        source: &[f64],
        target: &mut [f64],
    ) -> (Vec<f64>, Vec<f64>) {
        let (mut forward, mut backward) = (vec![0.0; width], vec![0.0; width]);
        for (index, (source, target)) in
            source.chunks_exact(width).zip(target.chunks_exact_mut(width)).enumerate()
        {
            let decay = self.decays[first + index];
            for ((sum, source), target) in forward.iter_mut().zip(source).zip(target) {
                *sum = source + decay * *sum;
                *target = E * *sum;
            }
        }
        let epochs = source.chunks_exact(width).zip(target.chunks_exact_mut(width)).enumerate();
        for (index, (source, target)) in epochs.rev() {
            let decay = self.decay_after(first + index);
            for ((sum, source), target) in backward.iter_mut().zip(source).zip(target) {
                *target += E * decay * *sum;
                *sum = source + decay * *sum;
            }
        }
        (forward, backward)
    }
}

/// Adds a neighbour's carry to each epoch in turn, as it decays.
fn spread<'a>(carry: &[f64], epochs: impl Iterator<Item = (f64, &'a mut [f64])>) {
    let mut weight = E;
    for (decay, target) in epochs {
        weight *= decay;
        if weight < 1e-30 {
            break;
        }
        add_scaled(target, weight, carry);
    }
}
