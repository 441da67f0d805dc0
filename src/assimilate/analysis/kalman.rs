//! The ensemble Kalman update with perturbed observations (Tian et al. 2017, equation 3).
//!
//! With Y the members' predictions less their mean and D their innovations, every quantity x moves by
//! cov(x, Y) (cov(Y, Y) + R)⁻¹ D. Sums over members run in one fixed order.

use bytemuck::{cast_slice, cast_slice_mut};

use crate::assimilate::ensemble::members::{Members, combine};
use crate::assimilate::ensemble::sums::{AllMembers, Merge, Partial};
use crate::linalg::lanes::{Kernel, Lanes, Pack, WIDTH, dispatch};

/// One observation as the members meet it.
pub struct Observation {
    /// Predictions less their mean.
    anomalies: Vec<Pack>,
    innovations: Vec<Pack>,
}

impl Observation {
    /// `errors` are draws of the observation's error. Both rows come with their means over all members. A `taper`
    /// below 1 divides the error's variance by it and keeps its correlations, which localises any R.
    pub fn new(
        value: f64,
        (predicted, mean): (&[Pack], f64),
        (errors, mean_error): (&[Pack], f64),
        taper: f64,
    ) -> Self {
        let scale = taper.sqrt();
        Self {
            anomalies: combine([predicted], |[predicted]| scale * (predicted - mean)),
            innovations: combine([predicted, errors], |[predicted, error]| {
                scale * (value - predicted) + (error - mean_error)
            }),
        }
    }
}

/// Each member's least and most of a row, and the mm of water that one unit of it stands for.
pub struct Limits {
    pub bounds: [Vec<Pack>; 2],
    pub water: Vec<Pack>,
}

/// Everything of an update that is the same for all the rows that it moves.
pub struct Gain {
    members: Members,
    /// The number of observations.
    pub size: usize,
    /// Y by member, with the observations along the lanes, so that a product needs no sum across them. After the
    /// observations comes one more lane, for a row of the caller's.
    anomalies: Vec<Pack>,
    /// (cov(Y, Y) + R)⁻¹ D / (members − 1), by observation and pack.
    weights: Vec<Pack>,
}

impl Gain {
    /// `error_covariance(i, j)` is asked for j ≤ i, and must be positive definite.
    pub async fn new(
        members: &AllMembers,
        observations: &[Observation],
        error_covariance: &(dyn Fn(usize, usize) -> f64 + Sync),
    ) -> Self {
        let size = observations.len();
        let anomalies = vec![Pack::ZERO; members.packs() * WIDTH * (size + 1).div_ceil(WIDTH)];
        let (mut gain, mut rows) =
            (Self { members: members.own, size, anomalies, weights: Vec::new() }, Vec::new());
        for (lane, observation) in observations.iter().enumerate() {
            gain.set_lane(lane, &observation.anomalies);
            gain.weights.extend(&observation.innovations);
            rows.push(&observation.anomalies[..]);
        }
        let products = gain.products(members, &rows).await;
        dispatch(Solve { gain: &mut gain, products: &products, error_covariance });
        gain
    }

    /// The number of products of each row: one for each observation, and one for the last lane.
    pub fn width(&self) -> usize {
        self.size + 1
    }

    fn set_lane(&mut self, lane: usize, row: &[Pack]) {
        let stride = self.width().next_multiple_of(WIDTH);
        let slots = cast_slice_mut::<_, f64>(&mut self.anomalies)[lane..].iter_mut().step_by(stride);
        slots.zip(cast_slice::<_, f64>(row)).for_each(|(slot, value)| *slot = *value);
    }

    /// The members of `departures` must sum to 0, as those of Y do.
    pub fn set_last_lane(&mut self, departures: &[Pack]) {
        self.set_lane(self.size, departures);
    }

    /// Appends this rank's part of the products of each of `rows`.
    pub fn add_products(&self, partial: &mut Partial, rows: &[&[Pack]]) {
        dispatch(Products { gain: self, partial, rows });
    }

    pub async fn products(&self, members: &AllMembers, rows: &[&[Pack]]) -> Vec<f64> {
        let mut partial = Partial::new(members, Merge::Sum, rows.len() * self.width());
        self.add_products(&mut partial, rows);
        members.whole(partial).await
    }

    /// Moves a row that has these `products`, and keeps its members within their bounds. The first row of `added`
    /// gains the water that this adds, and the second the part of it that is due to the bounds. Returns
    /// whether the row moved.
    pub fn shift(&self, row: &mut [Pack], products: &[f64], limits: Option<(&Limits, &mut [Pack])>) -> bool {
        // An empty row, such as snow in summer, cannot move.
        let moves = products[..self.size].iter().any(|&product| product != 0.0);
        if moves {
            dispatch(Shift { gain: self, row, products: &products[..self.size], limits });
        }
        moves
    }
}

struct Solve<'a> {
    gain: &'a mut Gain,
    products: &'a [f64],
    error_covariance: &'a dyn Fn(usize, usize) -> f64,
}

impl Kernel for Solve<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self) {
        let (width, Gain { members, size, weights, .. }) = (self.gain.width(), self.gain);
        let (packs, size, degrees_of_freedom) = (members.packs(), *size, members.count as f64 - 1.0);
        // The Cholesky factor of Y Yᵀ + (members − 1) R, by rows.
        let mut factor = vec![0.0; size * size];
        for i in 0..size {
            for j in 0..=i {
                let entry = self.products[i * width + j] + degrees_of_freedom * (self.error_covariance)(i, j);
                let rest = entry - (0..j).map(|k| factor[i * size + k] * factor[j * size + k]).sum::<f64>();
                // With errors far below the spread, rounding could make a pivot zero or negative.
                factor[i * size + j] =
                    if i == j { rest.max(1e-12 * entry).sqrt() } else { rest / factor[j * size + j] };
            }
        }
        for pack in 0..packs {
            for i in 0..size {
                let mut value = L::load(&weights[i * packs + pack]);
                for j in 0..i {
                    value = value - L::load(&weights[j * packs + pack]) * factor[i * size + j];
                }
                weights[i * packs + pack] = (value / factor[i * size + i]).pack();
            }
            for i in (0..size).rev() {
                let mut value = L::load(&weights[i * packs + pack]);
                for j in i + 1..size {
                    value = value - L::load(&weights[j * packs + pack]) * factor[j * size + i];
                }
                weights[i * packs + pack] = (value / factor[i * size + i]).pack();
            }
        }
    }
}

struct Products<'a> {
    gain: &'a Gain,
    partial: &'a mut Partial,
    rows: &'a [&'a [Pack]],
}

impl Kernel for Products<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self) {
        /// So many rows at a time keep the multipliers busy.
        const TOGETHER: usize = 8;
        let Self { gain, partial, rows } = self;
        let (width, groups) = (gain.width(), gain.width().div_ceil(WIDTH));
        for (node, values) in &mut partial.nodes {
            let lanes = gain.members.lanes_of(node.start);
            let (anomalies, first) =
                (&gain.anomalies[lanes.start * groups..lanes.end * groups], values.len());
            values.resize(first + rows.len() * width, 0.0);
            for (some, found) in rows.chunks(TOGETHER).zip(values[first..].chunks_mut(TOGETHER * width)) {
                let members: [&[f64]; TOGETHER] = std::array::from_fn(|row| {
                    &cast_slice::<_, f64>(some[row.min(some.len() - 1)])[lanes.clone()]
                });
                if members.iter().all(|row| row.iter().all(|&value| value == 0.0)) {
                    continue;
                }
                for group in 0..groups {
                    let mut sums = [L::splat(0.0); TOGETHER];
                    for member in 0..lanes.len() {
                        let anomalies = L::load(&anomalies[member * groups + group]);
                        for row in 0..TOGETHER {
                            sums[row] = anomalies.mul_add(L::splat(members[row][member]), sums[row]);
                        }
                    }
                    for (sum, found) in sums.into_iter().zip(found.chunks_mut(width)) {
                        let (sum, rest) = (sum.pack().0, &mut found[group * WIDTH..]);
                        match rest.first_chunk_mut() {
                            Some(whole) => *whole = sum,
                            None => rest.copy_from_slice(&sum[..rest.len()]),
                        }
                    }
                }
            }
        }
    }
}

struct Shift<'a> {
    gain: &'a Gain,
    row: &'a mut [Pack],
    products: &'a [f64],
    limits: Option<(&'a Limits, &'a mut [Pack])>,
}

impl Kernel for Shift<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self) {
        let Self { gain, row, products, mut limits } = self;
        let packs = row.len();
        for (pack, members) in row.iter_mut().enumerate() {
            let before = L::load(members);
            let mut free = before;
            for (observation, &product) in products.iter().enumerate() {
                free = L::load(&gain.weights[observation * packs + pack]).mul_add(L::splat(product), free);
            }
            let Some((Limits { bounds: [least, most], water }, added)) = &mut limits else {
                *members = free.pack();
                continue;
            };
            let (after, water) =
                (free.max(L::load(&least[pack])).min(L::load(&most[pack])), L::load(&water[pack]));
            *members = after.pack();
            added[pack] = (after - before).mul_add(water, L::load(&added[pack])).pack();
            added[packs + pack] = (after - free).mul_add(water, L::load(&added[packs + pack])).pack();
        }
    }
}

#[cfg(test)]
mod tests {
    use faer::Mat;
    use faer::linalg::solvers::DenseSolveCore;

    use super::*;
    use crate::assimilate::ensemble::sums::at_once;
    use crate::linalg::random;

    fn alone(count: usize) -> AllMembers {
        AllMembers { own: Members::new(count), mailbox: None }
    }

    fn observe<'a>(
        members: &AllMembers,
        value: f64,
        predicted: &'a [Pack],
        errors: &'a [Pack],
        taper: f64,
    ) -> Observation {
        let with_mean = |row| (row, at_once(members.moments(row))[0][0]);
        Observation::new(value, with_mean(predicted), with_mean(errors), taper)
    }

    fn row_of(members: &Members, mut value: impl FnMut(usize) -> f64) -> Vec<Pack> {
        let mut row = vec![Pack::splat(1e6); members.packs()];
        members.of_mut(&mut row).iter_mut().enumerate().for_each(|(member, slot)| *slot = value(member));
        row
    }

    /// Six days of a linear reservoir, seen on five of them and as a mean, with correlated errors.
    /// Returns the largest misses of the exact smoother's means and sigmas.
    fn misses_of_the_exact_smoother(count: usize, tapers: [f64; 6]) -> [f64; 2] {
        let members = alone(count);
        let mut stream = random::stream(3, "test", 0, 0);
        let root = Mat::from_fn(
            6,
            6,
            |day, shock| if shock <= day { 0.8f64.powi((day - shock) as i32) } else { 0.0 },
        );
        let operator = Mat::from_fn(6, 6, |i, day| if i == 5 { 1.0 / 6.0 } else { f64::from(i == day) });
        let error_root = Mat::from_fn(6, 6, |i, j| [0.6, 0.4].get(i.wrapping_sub(j)).copied().unwrap_or(0.0));
        let (errors, values) =
            (&error_root * error_root.transpose(), Mat::from_fn(6, 1, |i, _| (i as f64).cos()));

        let states = &root * Mat::from_fn(6, count, |_, _| random::normal(&mut stream));
        let draws = &error_root * Mat::from_fn(6, count, |_, _| random::normal(&mut stream));
        let predicted = &operator * &states;
        let row = |matrix: &Mat<f64>, i: usize| row_of(&members, |member| matrix[(i, member)]);
        let observation =
            |i| observe(&members, values[(i, 0)], &row(&predicted, i), &row(&draws, i), tapers[i]);
        let gain =
            at_once(Gain::new(&members, &Vec::from_iter((0..6).map(observation)), &|i, j| errors[(i, j)]));

        let prior = &root * root.transpose();
        let localised = Mat::from_fn(6, 6, |i, j| errors[(i, j)] / (tapers[i] * tapers[j]).sqrt());
        let innovations = &operator * &prior * operator.transpose() + localised;
        let exact_gain = &prior * operator.transpose() * innovations.partial_piv_lu().inverse();
        let (mean, posterior) = (&exact_gain * &values, &prior - &exact_gain * &operator * &prior);
        (0..6).fold([0.0; 2], |worst, day| {
            let mut analysed = row(&states, day);
            let products = at_once(gain.products(&members, &[&analysed]));
            gain.shift(&mut analysed, &products, None);
            let [found, sigma] = at_once(members.moments(&analysed))[0];
            let sigma_miss = (sigma - posterior[(day, day)].sqrt()).abs();
            [f64::max(worst[0], (found - mean[(day, 0)]).abs()), f64::max(worst[1], sigma_miss)]
        })
    }

    #[test]
    fn many_members_tend_to_the_exact_smoother() {
        let (few, many) =
            (misses_of_the_exact_smoother(51, [1.0; 6]), misses_of_the_exact_smoother(50_003, [1.0; 6]));
        assert!(many[0] < 0.015 && many[1] < 0.01, "{many:?}");
        assert!(many[0] < few[0] / 5.0 && many[1] < few[1] / 5.0, "{few:?} against {many:?}");
    }

    #[test]
    fn correlated_errors_can_be_localised() {
        let misses = misses_of_the_exact_smoother(50_003, [1.0, 0.7, 0.3, 0.05, 1e-6, 1.0]);
        assert!(misses[0] < 0.02 && misses[1] < 0.015, "{misses:?}");
    }

    #[test]
    fn bounds_hold_and_their_water_is_counted() {
        let members = alone(11);
        let prior = row_of(&members, |member| member as f64);
        let observation = observe(&members, -20.0, &prior, &row_of(&members, |_| 0.0), 1.0);
        let gain = at_once(Gain::new(&members, &[observation], &|_, _| 11.0));
        let mut row = prior.clone();
        let [least, most, water] = [0.0, 30.0, 1.0].map(|value| vec![Pack::splat(value); 2]);
        let (products, mut added) = (at_once(gain.products(&members, &[&row])), [Pack::ZERO; 4]);
        gain.shift(&mut row, &products, Some((&Limits { bounds: [least, most], water }, &mut added)));
        let change = at_once(members.moments(&added));
        // The prior's variance is 11 too, so the mean would move half-way from 5 to −20.
        assert!(members.of(&row).iter().all(|&value| value == 0.0));
        assert!((change[0][0] + 5.0).abs() < 1e-12 && (change[1][0] - 7.5).abs() < 1e-12);
    }
}
