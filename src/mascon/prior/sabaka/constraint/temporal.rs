//! The temporal factor of the constraint: Z_kl = exp(1 − |t_k − t_l| / T).
//!
//! Z is a product of decays between neighbours, so X Z is one recursion forwards and one backwards, and
//! a rank needs from the others only what each recursion carries across its two edges. Those carries are
//! found by a parallel scan, in as many rounds as the number of ranks has binary digits.

use std::f64::consts::E;

use faer::Mat;

use crate::earth::time::Date;
use crate::linalg::dense::add_scaled;
use crate::mascon::config::TimeLinks;
use crate::mascon::solver::EpochShare;

/// What has decayed to less than this share is left out.
const NEGLIGIBLE: f64 = 1e-30;

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Forwards,
    Backwards,
}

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
        let (own, width) = (share.own.clone(), source.len() / share.own.len());
        let (forward, backward) = self.recurse(own.start, width, source, target);
        let earlier = self.scan(share, Direction::Forwards, forward);
        let later = self.scan(share, Direction::Backwards, backward);
        spread(E, &earlier, own.clone().map(|epoch| self.decays[epoch]).zip(target.chunks_exact_mut(width)));
        spread(E, &later, own.map(|epoch| self.decay_after(epoch)).zip(target.chunks_exact_mut(width)).rev());
    }

    /// Collective: turns white noise in this rank's epochs into draws of the covariance (1 + `ridge`) diag(z) − Z.
    ///
    /// Below its diagonal, each column of that matrix's Cholesky factor decays as Z does. The product with the factor
    /// is therefore one more recursion.
    pub fn colour(&self, share: &EpochShare, ridge: f64, values: &mut [f64]) {
        if share.own.is_empty() {
            return;
        }
        let (own, width) = (share.own.clone(), values.len() / share.own.len());
        let (mut forward, mut squares) = (vec![0.0; width], 0.0);
        for (epoch, &decay) in self.decays[..own.end].iter().enumerate() {
            // `squares` sums the factor's row left of the diagonal, and `below` is its column before any decay.
            squares *= decay * decay;
            let pivot = ((1.0 + ridge) * self.row_sums[epoch] - E - squares).sqrt();
            let below = -(E + squares) / pivot;
            squares += below * below;
            let Some(index) = epoch.checked_sub(own.start) else { continue };
            for (sum, value) in forward.iter_mut().zip(&mut values[index * width..]) {
                (*value, *sum) = (pivot * *value + decay * *sum, below * *value + decay * *sum);
            }
        }
        let earlier = self.scan(share, Direction::Forwards, forward);
        spread(1.0, &earlier, own.map(|epoch| self.decays[epoch]).zip(values.chunks_exact_mut(width)));
    }

    /// Among the ranks that have epochs: takes a recursion's sum over this rank's alone, at the last that it meets.
    /// Gives the sum over all that it meets before ours, at the nearest of them; that is empty if there are none.
    fn scan(&self, share: &EpochShare, direction: Direction, mut sum: Vec<f64>) -> Vec<f64> {
        let edge = |rank: usize| match direction {
            Direction::Forwards => share.parts[rank].end - 1,
            Direction::Backwards => share.parts[rank].start,
        };
        let mut ranks: Vec<usize> =
            (0..share.parts.len()).filter(|&rank| !share.parts[rank].is_empty()).collect();
        if direction == Direction::Backwards {
            ranks.reverse();
        }
        let place = ranks.iter().take_while(|&&rank| rank != share.cluster.rank()).count();
        let decay = |from: usize, to: usize| -> f64 {
            let (from, to) = (edge(ranks[from]), edge(ranks[to]));
            self.decays[from.min(to) + 1..=from.max(to)].iter().product()
        };
        // After the round at some distance, `sum` covers twice that many ranks. The last rank's is of no use.
        for distance in (0..).map(|round| 1 << round).take_while(|distance| distance + 1 < ranks.len()) {
            let matters = |from: &usize| {
                from + distance + 1 < ranks.len() && decay(*from, from + distance) >= NEGLIGIBLE
            };
            let (to, from) = (Some(place).filter(matters), place.checked_sub(distance).filter(matters));
            let received = share.cluster.send_receive(
                to.map(|_| ranks[place + distance]),
                &sum,
                from.map(|from| ranks[from]),
            );
            from.inspect(|&from| add_scaled(&mut sum, decay(from, place), &received));
        }
        share.cluster.send_receive(
            ranks.get(place + 1).copied(),
            &sum,
            place.checked_sub(1).map(|from| ranks[from]),
        )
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
fn spread<'a>(mut weight: f64, carry: &[f64], epochs: impl Iterator<Item = (f64, &'a mut [f64])>) {
    for (decay, target) in epochs {
        weight *= decay;
        if carry.is_empty() || weight < NEGLIGIBLE {
            break;
        }
        add_scaled(target, weight, carry);
    }
}

#[cfg(test)]
mod tests {
    use faer::Side;

    use super::*;
    use crate::cluster::{Cluster, partition};
    use crate::linalg::dense::end_to_end;
    use crate::linalg::dense::testing::relative_error;

    #[test]
    fn the_scan_gives_the_dense_product_and_cholesky_factor_on_any_ranks() {
        let times = [0.0, 9.0, 21.0, 22.0, 29.0, 45.0, 70.0, 75.0, 88.0, 2000.0, 2010.0];
        for (days, links) in
            [(25.0, TimeLinks::Continuous), (25.0, TimeLinks::Intramonthly), (0.0, TimeLinks::Continuous)]
        {
            let (temporal, count) = (Temporal::new(&times, days, links), times.len());
            let z = temporal.matrix();
            let laplacian = Mat::from_fn(count, count, |k, l| {
                f64::from(k == l) * 1.001 * temporal.row_sums[k] - z[(k, l)]
            });
            let root = end_to_end(laplacian.llt(Side::Lower).unwrap().L().transpose());
            for ranks in [1, 2, 7, 13] {
                let (products, roots): (Vec<_>, Vec<_>) = Cluster::with_ranks(ranks, |cluster| {
                    let share = EpochShare::new(cluster, &partition::even(count, ranks));
                    let places = count * share.own.start..count * share.own.end;
                    let mut identity: Vec<f64> = places.map(|at| f64::from(at % (count + 1) == 0)).collect();
                    let mut product = identity.clone();
                    temporal.multiply(&share, &identity, &mut product);
                    temporal.colour(&share, 1e-3, &mut identity);
                    (product, identity)
                })
                .into_iter()
                .unzip();
                assert!(relative_error(&products.concat(), &end_to_end(z.as_ref())) < 1e-14);
                assert!(relative_error(&roots.concat(), &root) < 1e-12);
            }
        }
    }
}
