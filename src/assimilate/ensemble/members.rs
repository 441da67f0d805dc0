//! The members of an ensemble, which lie along the vector lanes, and their moments.

use bytemuck::{cast_slice, cast_slice_mut};

use crate::linalg::dense::add_scaled;
use crate::linalg::lanes::{Kernel, Lanes, Pack, WIDTH, dispatch};

/// The size of an ensemble. The lanes that fill up its last pack are run, but never counted.
#[derive(Clone, Copy)]
pub struct Members {
    pub count: usize,
    /// 1 for the members of the last pack, and 0 for the rest.
    pub counted: Pack,
}

impl Members {
    pub fn new(count: usize) -> Self {
        Self { count, counted: Pack(std::array::from_fn(|lane| f64::from(lane <= (count - 1) % WIDTH))) }
    }

    pub fn packs(&self) -> usize {
        self.count.div_ceil(WIDTH)
    }

    pub fn of<'a>(&self, row: &'a [Pack]) -> &'a [f64] {
        &cast_slice(row)[..self.count]
    }

    pub fn of_mut<'a>(&self, row: &'a mut [Pack]) -> &'a mut [f64] {
        &mut cast_slice_mut(row)[..self.count]
    }

    /// Each member less their mean, and 0 in the lanes that are not counted.
    pub fn departures(&self, row: &[Pack]) -> Vec<Pack> {
        let (mean, mut departures) = (self.moments(row)[0], vec![Pack::ZERO; row.len()]);
        self.of_mut(&mut departures)
            .iter_mut()
            .zip(self.of(row))
            .for_each(|(slot, value)| *slot = value - mean);
        departures
    }

    /// The mean and the standard deviation, which is 0 for one member.
    pub fn moments(&self, row: &[Pack]) -> [f64; 2] {
        struct Moments<'a>(&'a Members, &'a [Pack]);
        impl Kernel for Moments<'_> {
            type Output = [f64; 2];

            #[inline(always)]
            fn run<L: Lanes>(self) -> [f64; 2] {
                self.0.moments_with::<L>(self.1)
            }
        }
        dispatch(Moments(self, row))
    }

    #[inline(always)]
    pub fn moments_with<L: Lanes>(&self, row: &[Pack]) -> [f64; 2] {
        // Sums about the first member lose no digits to a large mean.
        let origin = row[0].0[0];
        let last = (L::load(&row[row.len() - 1]) - origin) * L::load(&self.counted);
        let (mut sum, mut squares) = (last, last * last);
        for pack in &row[..row.len() - 1] {
            let value = L::load(pack) - origin;
            (sum, squares) = (sum + value, value.mul_add(value, squares));
        }
        let (sum, count) = (total(sum), self.count as f64);
        let variance = (total(squares) - sum * sum / count) / (count - 1.0).max(1.0);
        [origin + sum / count, variance.max(0.0).sqrt()]
    }
}

/// `target += scale · source` for every member.
pub fn add_rows(target: &mut [Pack], scale: f64, source: &[Pack]) {
    add_scaled(cast_slice_mut(target), scale, cast_slice(source));
}

pub fn multiply_rows(target: &mut [Pack], factors: &[Pack]) {
    let factors: &[f64] = cast_slice(factors);
    cast_slice_mut::<_, f64>(target).iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
}

pub fn divide_rows(target: &mut [Pack], divisors: &[Pack]) {
    let divisors: &[f64] = cast_slice(divisors);
    cast_slice_mut::<_, f64>(target).iter_mut().zip(divisors).for_each(|(value, divisor)| *value /= divisor);
}

/// A row with a function of each member's values in other `rows`.
pub fn combine<const COUNT: usize>(
    rows: [&[Pack]; COUNT],
    formula: impl Fn([f64; COUNT]) -> f64,
) -> Vec<Pack> {
    let pack = |pack: usize| {
        let packs = rows.map(|row| &row[pack]);
        Pack(std::array::from_fn(|lane| formula(std::array::from_fn(|row| packs[row].0[lane]))))
    };
    (0..rows[0].len()).map(pack).collect()
}

/// The sum of the lanes, in one fixed order.
#[inline(always)]
pub fn total<L: Lanes>(lanes: L) -> f64 {
    let [a, b, c, d, e, f, g, h] = lanes.pack().0;
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}
