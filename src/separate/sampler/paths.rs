//! What is computed from the drawn paths of eight cells.

use super::lane::Fused;
use super::model::MAX_FACTORS;
use super::series::Series;
use super::square::packed;
use crate::linalg::lanes::{Kernel, Lanes, Pack, dispatch};

/// Σ δ δᵀ over the steps of each path, packed.
pub fn scatter(factors: usize, path: &[Pack], scatter: &mut [Pack]) {
    dispatch(Scatter { factors, path, scatter });
}

/// The running sums of one epoch: for each factor φ, φ² and the square of its signal about the signal's
/// mean over time; then that square for all the stores together.
pub const fn sums_per_epoch(factors: usize) -> usize {
    3 * factors + 1
}

pub fn add_to_sums(series: &Series, path: &[Pack], sums: &mut [Pack]) {
    dispatch(Sums { series, path, sums });
}

struct Scatter<'a> {
    factors: usize,
    path: &'a [Pack],
    scatter: &'a mut [Pack],
}

impl Kernel for Scatter<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(mut self) {
        match self.factors {
            7 => self.sized::<L>(7),
            factors => self.sized::<L>(factors),
        }
    }
}

impl Scatter<'_> {
    #[inline(always)]
    fn sized<L: Lanes>(&mut self, factors: usize) {
        let mut sums = [L::splat(0.0); packed(MAX_FACTORS, 0)];
        let mut step = [L::splat(0.0); MAX_FACTORS];
        let epochs = self.path.chunks_exact(factors);
        for (before, after) in epochs.clone().zip(epochs.skip(1)) {
            for i in 0..factors {
                step[i] = L::load(&after[i]) - L::load(&before[i]);
            }
            for i in 0..factors {
                for j in 0..factors {
                    if j <= i {
                        sums[packed(i, j)] = sums[packed(i, j)].plus(step[i], step[j]);
                    }
                }
            }
        }
        for i in 0..packed(factors, 0) {
            self.scatter[i] = sums[i].pack();
        }
    }
}

#[inline(always)]
fn accumulate<L: Lanes>(sum: &mut Pack, left: L, right: L) {
    *sum = L::load(sum).plus(left, right).pack();
}

struct Sums<'a> {
    series: &'a Series,
    path: &'a [Pack],
    sums: &'a mut [Pack],
}

impl Kernel for Sums<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(mut self) {
        match self.series.shape.factors {
            7 => self.sized::<L>(7),
            factors => self.sized::<L>(factors),
        }
    }
}

impl Sums<'_> {
    #[inline(always)]
    fn sized<L: Lanes>(&mut self, factors: usize) {
        let (zero, one) = (L::splat(0.0), L::splat(1.0));
        let loadings = self.series.signal_loadings();
        let share = L::splat(1.0 / loadings.len() as f64);
        let epochs = loadings.zip(self.path[factors..].chunks_exact(factors));
        let mut means = [zero; MAX_FACTORS];
        for (loadings, state) in epochs.clone() {
            for i in 0..factors {
                means[i] = means[i].plus(L::load(&loadings[i]), L::load(&state[i]));
            }
        }
        for i in 0..factors {
            means[i] = means[i] * share;
        }
        for ((loadings, state), sums) in epochs.zip(self.sums.chunks_exact_mut(sums_per_epoch(factors))) {
            let mut water = zero;
            for i in 0..factors {
                let factor = L::load(&state[i]);
                let anomaly = means[i].minus(L::load(&loadings[i]), factor);
                accumulate(&mut sums[3 * i], factor, one);
                accumulate(&mut sums[3 * i + 1], factor, factor);
                accumulate(&mut sums[3 * i + 2], anomaly, anomaly);
                if i + 1 < factors {
                    water = water + anomaly;
                }
            }
            accumulate(&mut sums[3 * factors], water, water);
        }
    }
}
