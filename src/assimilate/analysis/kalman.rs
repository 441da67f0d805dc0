//! The ensemble Kalman update with perturbed observations (Tian et al. 2017, equation 3).
//!
//! With Y the members' predictions less their mean and D their innovations, every quantity x moves by
//! cov(x, Y) (cov(Y, Y) + R)⁻¹ D. Sums over members run in one fixed order.

use crate::assimilate::ensemble::members::{Members, total};
use crate::linalg::lanes::{Kernel, Lanes, Pack, dispatch};

/// One observation as the members meet it.
pub struct Observation {
    /// Predictions less their mean; 0 in lanes that are not counted.
    anomalies: Vec<Pack>,
    innovations: Vec<Pack>,
}

impl Observation {
    /// `errors` are draws of the observation's error, whose mean is removed here. A `taper` below 1
    /// divides the error's variance by it and keeps its correlations, which localises any R.
    pub fn new(members: &Members, value: f64, predicted: &[Pack], errors: &[Pack], taper: f64) -> Self {
        let (mean, mean_error, scale) =
            (members.moments(predicted)[0], members.moments(errors)[0], taper.sqrt());
        let mut anomalies = vec![Pack::ZERO; members.packs()];
        let mut innovations = anomalies.clone();
        let given = members.of(predicted).iter().zip(members.of(errors));
        let wanted = members.of_mut(&mut anomalies).iter_mut().zip(members.of_mut(&mut innovations));
        for ((anomaly, innovation), (predicted, error)) in wanted.zip(given) {
            *anomaly = scale * (predicted - mean);
            *innovation = scale * (value - predicted) + (error - mean_error);
        }
        Self { anomalies, innovations }
    }
}

/// Each member's least and most of a row, and the mm of water that one unit of it stands for.
pub struct Limits {
    pub bounds: [Vec<Pack>; 2],
    pub water: Vec<Pack>,
}

/// The water that an update added to the ensemble mean through one row.
#[derive(Clone, Copy, Default)]
pub struct Change {
    pub total: f64,
    /// The part of it that came from keeping members within bounds.
    pub clipped: f64,
}

/// Everything of an update that is the same for all the rows that it moves.
pub struct Gain {
    members: Members,
    /// Y, by observation and pack.
    anomalies: Vec<Pack>,
    /// (cov(Y, Y) + R)⁻¹ D / (members − 1), laid out alike.
    weights: Vec<Pack>,
}

impl Gain {
    /// `error_covariance(i, j)` is asked for j ≤ i, and must be positive definite.
    pub fn new(
        members: Members,
        observations: &[Observation],
        error_covariance: &dyn Fn(usize, usize) -> f64,
    ) -> Self {
        let mut gain = Self {
            members,
            anomalies: observations.iter().flat_map(|observation| &observation.anomalies).copied().collect(),
            weights: observations.iter().flat_map(|observation| &observation.innovations).copied().collect(),
        };
        dispatch(Solve { gain: &mut gain, error_covariance });
        gain
    }

    /// For each observation, the sum over the members of its anomaly times their value in `row`.
    pub fn products(&self, row: &[Pack]) -> Vec<f64> {
        products_with(row, &self.anomalies)
    }

    /// Moves a row that has these `products`, and keeps its members within their bounds.
    pub fn shift(&self, row: &mut [Pack], products: &[f64], limits: &Limits) -> Change {
        // A row without spread, such as snow in summer, cannot move.
        if products.iter().all(|&product| product == 0.0) {
            return Change::default();
        }
        dispatch(Shift { gain: self, row, products, limits })
    }

    /// Updates a row and keeps its members within `bounds`.
    pub fn apply(&self, row: &mut [Pack], bounds: [f64; 2]) -> Change {
        let [least, most, water] =
            [bounds[0], bounds[1], 1.0].map(|value| vec![Pack::splat(value); row.len()]);
        self.shift(row, &self.products(row), &Limits { bounds: [least, most], water })
    }
}

/// The products of `row` with each row of `departures`, whose members must sum to 0.
pub fn products_with(row: &[Pack], departures: &[Pack]) -> Vec<f64> {
    dispatch(Products { row, departures })
}

struct Solve<'a> {
    gain: &'a mut Gain,
    error_covariance: &'a dyn Fn(usize, usize) -> f64,
}

impl Kernel for Solve<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self) {
        let Gain { members, anomalies, weights } = self.gain;
        let (packs, degrees_of_freedom) = (members.packs(), members.count as f64 - 1.0);
        let size = anomalies.len() / packs;
        // The Cholesky factor of Y Yᵀ + (members − 1) R, by rows.
        let mut factor = vec![0.0; size * size];
        for i in 0..size {
            for j in 0..=i {
                let [product] =
                    products::<L, 1>(&anomalies[i * packs..][..packs], 0.0, &anomalies[j * packs..]);
                let entry = product + degrees_of_freedom * (self.error_covariance)(i, j);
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

/// The products of `row − origin` with the first `COUNT` rows of `others`.
#[inline(always)]
fn products<L: Lanes, const COUNT: usize>(row: &[Pack], origin: f64, others: &[Pack]) -> [f64; COUNT] {
    let others = &others[..COUNT * row.len()];
    let mut sums = [L::splat(0.0); COUNT];
    for (pack, value) in row.iter().enumerate() {
        let value = L::load(value) - origin;
        for other in 0..COUNT {
            sums[other] = L::load(&others[other * row.len() + pack]).mul_add(value, sums[other]);
        }
    }
    let mut totals = [0.0; COUNT];
    for other in 0..COUNT {
        totals[other] = total(sums[other]);
    }
    totals
}

struct Products<'a> {
    row: &'a [Pack],
    departures: &'a [Pack],
}

impl Kernel for Products<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn run<L: Lanes>(self) -> Vec<f64> {
        const BLOCK: usize = 4;
        let Self { row, departures } = self;
        let (packs, origin) = (row.len(), row[0].0[0]);
        let size = departures.len() / packs;
        let mut found = vec![0.0; size];
        if row.iter().all(|pack| *pack == Pack::splat(origin)) {
            return found;
        }
        let blocked = size - size % BLOCK;
        for first in (0..blocked).step_by(BLOCK) {
            let block = products::<L, BLOCK>(row, origin, &departures[first * packs..]);
            found[first..first + BLOCK].copy_from_slice(&block);
        }
        for single in blocked..size {
            [found[single]] = products::<L, 1>(row, origin, &departures[single * packs..]);
        }
        found
    }
}

struct Shift<'a> {
    gain: &'a Gain,
    row: &'a mut [Pack],
    products: &'a [f64],
    limits: &'a Limits,
}

impl Kernel for Shift<'_> {
    type Output = Change;

    #[inline(always)]
    fn run<L: Lanes>(self) -> Change {
        let Self { gain, row, products, limits: Limits { bounds: [least, most], water } } = self;
        let (packs, mut moved, mut clipped) = (row.len(), L::splat(0.0), L::splat(0.0));
        for (pack, members) in row.iter_mut().enumerate() {
            let before = L::load(members);
            let mut free = before;
            for (observation, &product) in products.iter().enumerate() {
                free = L::load(&gain.weights[observation * packs + pack]).mul_add(L::splat(product), free);
            }
            let after = free.max(L::load(&least[pack])).min(L::load(&most[pack]));
            *members = after.pack();
            let counted = if pack + 1 == packs { L::load(&gain.members.counted) } else { L::splat(1.0) };
            let weight = counted * L::load(&water[pack]);
            moved = (after - before).mul_add(weight, moved);
            clipped = (after - free).mul_add(weight, clipped);
        }
        let count = gain.members.count as f64;
        Change { total: total(moved) / count, clipped: total(clipped) / count }
    }
}

#[cfg(test)]
mod tests {
    use faer::Mat;
    use faer::linalg::solvers::DenseSolveCore;

    use super::*;
    use crate::linalg::random;

    const FREE: [f64; 2] = [f64::MIN, f64::MAX];

    fn row_of(members: &Members, mut value: impl FnMut(usize) -> f64) -> Vec<Pack> {
        let mut row = vec![Pack::splat(1e6); members.packs()];
        members.of_mut(&mut row).iter_mut().enumerate().for_each(|(member, slot)| *slot = value(member));
        row
    }

    /// Six days of a linear reservoir, seen on five of them and as a mean, with correlated errors.
    /// Returns the largest misses of the exact smoother's means and sigmas.
    fn misses_of_the_exact_smoother(count: usize, tapers: [f64; 6]) -> [f64; 2] {
        let members = Members::new(count);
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
        let observe =
            |i| Observation::new(&members, values[(i, 0)], &row(&predicted, i), &row(&draws, i), tapers[i]);
        let gain = Gain::new(members, &Vec::from_iter((0..6).map(observe)), &|i, j| errors[(i, j)]);

        let prior = &root * root.transpose();
        let localised = Mat::from_fn(6, 6, |i, j| errors[(i, j)] / (tapers[i] * tapers[j]).sqrt());
        let innovations = &operator * &prior * operator.transpose() + localised;
        let exact_gain = &prior * operator.transpose() * innovations.partial_piv_lu().inverse();
        let (mean, posterior) = (&exact_gain * &values, &prior - &exact_gain * &operator * &prior);
        (0..6).fold([0.0; 2], |worst, day| {
            let mut analysed = row(&states, day);
            gain.apply(&mut analysed, FREE);
            let [found, sigma] = members.moments(&analysed);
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
        let members = Members::new(11);
        let prior = row_of(&members, |member| member as f64);
        let observation = Observation::new(&members, -20.0, &prior, &row_of(&members, |_| 0.0), 1.0);
        let gain = Gain::new(members, &[observation], &|_, _| 11.0);
        let mut row = prior.clone();
        let change = gain.apply(&mut row, [0.0, 30.0]);
        // The prior's variance is 11 too, so the mean would move half-way from 5 to −20.
        assert!(members.of(&row).iter().all(|&value| value == 0.0));
        assert!((change.total + 5.0).abs() < 1e-12 && (change.clipped - 7.5).abs() < 1e-12);
    }
}
