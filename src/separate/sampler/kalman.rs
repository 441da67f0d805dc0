//! The Kalman filter of eight cells, and the two backward passes over it: the simulation smoother of
//! Durbin and Koopman (2002), and the gradient of the likelihood (Koopman and Shephard 1992).
//!
//! The state is the factors, then the offset, then the error of the GNSS rate; the last two do not walk.
//! Observations are taken one at a time and only lower triangles exist, so nothing is inverted and every
//! covariance is symmetric by construction.

use super::lane::{Fused, packs};
use super::model::{MAX_FACTORS, OFFSET_SIGMA_MM};
use super::series::{Series, Shape};
use super::square::packed;
use crate::linalg::lanes::{Kernel, Lanes, Pack, WIDTH, dispatch};

const MAX_STATES: usize = MAX_FACTORS + 2;

/// Innovation variances are multiplied over this many epochs before one logarithm is taken.
const EPOCHS_PER_PRODUCT: usize = 6;

/// The filter's input Q and what it leaves for a backward pass.
pub struct Filter {
    /// Packed lower triangles of Q and of its Cholesky factor.
    pub covariance: Vec<Pack>,
    pub root: Vec<Pack>,
    /// Standard normals, to be filled before [`Filter::draw_path`].
    pub noise: Vec<Pack>,
    gains: Vec<Pack>,
    variance_products: Vec<Pack>,
    squares: Pack,
}

impl Filter {
    pub fn new(series: &Series) -> Self {
        let (shape, epochs) = (series.shape, series.years.len());
        Self {
            covariance: packs(shape.triangle()),
            root: packs(shape.triangle()),
            noise: packs((shape.states() + epochs * shape.noise_packs()).next_multiple_of(2)),
            gains: packs(epochs * shape.gain_packs()),
            variance_products: packs(epochs.div_ceil(EPOCHS_PER_PRODUCT)),
            squares: Pack::ZERO,
        }
    }

    /// One draw of the states given the data and the Q whose factor is in `root`.
    pub fn draw_path(&mut self, series: &Series, path: &mut [Pack]) {
        dispatch(Pass::<true> { series, filter: self, output: path });
    }

    /// Twice the gradient of the log-likelihood with respect to Q, packed. An empty `score` asks for the
    /// likelihood alone.
    pub fn score(&mut self, series: &Series, score: &mut [Pack]) {
        dispatch(Pass::<false> { series, filter: self, output: score });
    }

    /// The log-likelihood at the last [`Filter::score`], but for a term that does not depend on Q.
    pub fn log_likelihood(&self) -> [f64; WIDTH] {
        std::array::from_fn(|lane| {
            let logarithms: f64 = self.variance_products.iter().map(|row| row.0[lane].ln()).sum();
            -0.5 * (logarithms + self.squares.0[lane])
        })
    }
}

type Vector<L> = [L; MAX_STATES];
type Triangle<L> = [L; packed(MAX_STATES, 0)];

/// Runs `$body` with `$i` at 0, 1, … below `$end`, written out, because the compiler keeps a matrix in
/// registers only if every index is a constant and it gives up unrolling loops this large.
macro_rules! unrolled {
    ($i:ident in 0..$end:expr => $body:expr) => {
        unrolled!(@ $i, $end, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13)
    };
    (@ $i:ident, $end:expr, $body:expr, $($index:literal)*) => {{
        let end: usize = $end;
        $(if $index < end {
            let $i: usize = $index;
            $body;
        })*
    }};
}

/// `matrix · vector`, where `vector` is zero from `length` on.
#[inline(always)]
fn times<L: Lanes>(matrix: &Triangle<L>, size: usize, vector: &Vector<L>, length: usize) -> Vector<L> {
    let mut product = *vector;
    unrolled!(i in 0..size => {
        let mut sum = matrix[packed(i, 0)] * vector[0];
        for j in 1..length {
            sum = sum.plus(matrix[if j <= i { packed(i, j) } else { packed(j, i) }], vector[j]);
        }
        product[i] = sum;
    });
    product
}

#[inline(always)]
fn dot<L: Lanes>(left: &Vector<L>, right: &Vector<L>, length: usize) -> L {
    let mut sum = left[0] * right[0];
    for i in 1..length {
        sum = sum.plus(left[i], right[i]);
    }
    sum
}

#[inline(always)]
fn load<L: Lanes>(packs: &[Pack], length: usize) -> Vector<L> {
    let mut vector = [L::splat(0.0); MAX_STATES];
    for i in 0..length {
        vector[i] = L::load(&packs[i]);
    }
    vector
}

/// One scalar observation as the filter meets it.
struct Innovation<L: Lanes> {
    /// P h.
    spread: Vector<L>,
    /// hᵀ P h.
    variance: L,
    /// y − hᵀ x.
    residual: L,
    /// 1/sigma.
    weight: L,
    /// A standard normal, for a simulated observation.
    noise: L,
}

struct Estimate<L: Lanes> {
    mean: Vector<L>,
    covariance: Triangle<L>,
    variance_product: L,
    squares: L,
}

impl<L: Lanes> Estimate<L> {
    /// The Kalman update, scaled by the weight so that a missing month needs no branch.
    #[inline(always)]
    fn update(&mut self, states: usize, innovation: Innovation<L>, gains: &mut [Pack]) {
        let Innovation { spread, variance, residual, weight, noise } = innovation;
        let variance = L::splat(1.0).plus(weight * weight, variance);
        let scale = weight / variance;
        let precision = weight * scale;
        let whitened = weight * residual - noise;
        let step = whitened * scale;
        self.variance_product = self.variance_product * variance;
        self.squares = self.squares.plus(residual, step);
        unrolled!(i in 0..states => {
            let gain = spread[i] * precision;
            gains[i] = gain.pack();
            self.mean[i] = self.mean[i].plus(spread[i], step);
            for j in 0..i + 1 {
                self.covariance[packed(i, j)] = self.covariance[packed(i, j)].minus(gain, spread[j]);
            }
        });
        gains[states] = step.pack();
        gains[states + 1] = precision.pack();
    }
}

struct Pass<'a, const DRAW: bool> {
    series: &'a Series,
    filter: &'a mut Filter,
    output: &'a mut [Pack],
}

impl<const DRAW: bool> Kernel for Pass<'_, DRAW> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(mut self) {
        // The usual shapes get code of their own, in which the sizes are constants.
        const PAPER: Shape = Shape { factors: 7, offset: false, gnss: false };
        const GRACE_ONLY: Shape = Shape { offset: true, ..PAPER };
        const JOINT: Shape = Shape { gnss: true, ..GRACE_ONLY };
        const WITH_LAKES: Shape = Shape { factors: 8, ..JOINT };
        match self.series.shape {
            PAPER if L::USUAL => self.both_ways::<L>(PAPER),
            GRACE_ONLY if L::USUAL => self.both_ways::<L>(GRACE_ONLY),
            JOINT if L::USUAL => self.both_ways::<L>(JOINT),
            WITH_LAKES if L::USUAL => self.both_ways::<L>(WITH_LAKES),
            shape => self.both_ways::<L>(Shape { factors: shape.factors.clamp(1, MAX_FACTORS), ..shape }),
        }
    }
}

impl<const DRAW: bool> Pass<'_, DRAW> {
    #[inline(always)]
    fn both_ways<L: Lanes>(&mut self, shape: Shape) {
        if DRAW {
            self.square_the_root::<L>(shape.factors);
        }
        self.forward::<L>(shape);
        if !self.output.is_empty() {
            self.backward::<L>(shape);
        }
    }

    /// Makes Q from its factor.
    #[inline(always)]
    fn square_the_root<L: Lanes>(&mut self, factors: usize) {
        let Filter { root, covariance, .. } = self.filter;
        for i in 0..factors {
            for j in 0..i + 1 {
                let mut sum = L::splat(0.0);
                for k in 0..j + 1 {
                    sum = sum.plus(L::load(&root[packed(i, k)]), L::load(&root[packed(j, k)]));
                }
                covariance[packed(i, j)] = sum.pack();
            }
        }
    }

    /// The two loadings of the GNSS observation: on the rebound's factor and on the rate's error.
    #[inline(always)]
    fn gnss_loadings<L: Lanes>(&self, t: usize, rebound: L) -> (L, L) {
        (rebound, L::splat(self.series.years[t]) * L::load(&self.series.gnss_sigma))
    }

    /// For a draw, the mean carries a simulated path plus the filter's estimate of how the truth differs
    /// from it, and the path's steps are left in the output.
    #[inline(always)]
    fn forward<L: Lanes>(&mut self, shape: Shape) {
        let (factors, seen, states) = (shape.factors, shape.seen(), shape.states());
        let (zero, one) = (L::splat(0.0), L::splat(1.0));
        let mut estimate = Estimate {
            mean: if DRAW { load(&self.filter.noise, states) } else { [zero; MAX_STATES] },
            covariance: [zero; packed(MAX_STATES, 0)],
            variance_product: one,
            squares: zero,
        };
        for i in 0..states {
            estimate.covariance[packed(i, i)] = one;
        }
        for t in 0..self.series.years.len() {
            let epoch = &self.series.epochs[t * shape.series_packs()..][..shape.series_packs()];
            let loadings = load(epoch, seen);
            let (rebound, error) = self.gnss_loadings(t, loadings[factors - 1]);
            let filter = &mut *self.filter;
            let (covariance, root) =
                (&filter.covariance[..shape.triangle()], &filter.root[..shape.triangle()]);
            let gains = &mut filter.gains[t * shape.gain_packs()..][..shape.gain_packs()];
            let noise = if DRAW {
                load(&filter.noise[states + t * shape.noise_packs()..], shape.noise_packs())
            } else {
                [zero; MAX_STATES]
            };

            unrolled!(i in 0..factors => {
                for j in 0..i + 1 {
                    let entry = &mut estimate.covariance[packed(i, j)];
                    *entry = *entry + L::load(&covariance[packed(i, j)]);
                }
                if DRAW {
                    let step = dot(&load(&root[packed(i, 0)..], i + 1), &noise, i + 1);
                    estimate.mean[i] = estimate.mean[i] + step;
                    self.output[(t + 1) * factors + i] = step.pack();
                }
            });

            let spread = times(&estimate.covariance, states, &loadings, seen);
            let grace = Innovation {
                variance: dot(&spread, &loadings, seen),
                spread,
                residual: L::load(&epoch[seen]) - dot(&estimate.mean, &loadings, seen),
                weight: L::load(&epoch[seen + 1]),
                noise: noise[factors],
            };
            estimate.update(states, grace, gains);

            if shape.gnss {
                let mut spread = [zero; MAX_STATES];
                for i in 0..states {
                    let with_rebound = estimate.covariance[packed(i.max(factors - 1), i.min(factors - 1))];
                    spread[i] = (with_rebound * rebound).plus(estimate.covariance[packed(seen, i)], error);
                }
                let observed = L::splat(self.series.years[t]) * L::load(&self.series.gnss_rate);
                let gnss = Innovation {
                    variance: (spread[factors - 1] * rebound).plus(spread[seen], error),
                    spread,
                    residual: observed
                        .minus(estimate.mean[factors - 1], rebound)
                        .minus(estimate.mean[seen], error),
                    weight: L::splat(self.series.gnss_weight),
                    noise: noise[factors + 1],
                };
                estimate.update(states, gnss, &mut gains[states + 2..]);
            }

            if !DRAW {
                filter.variance_products[t / EPOCHS_PER_PRODUCT] = estimate.variance_product.pack();
                if (t + 1) % EPOCHS_PER_PRODUCT == 0 {
                    estimate.variance_product = one;
                }
            }
        }
        if !DRAW {
            self.filter.squares = estimate.squares.pack();
        }
    }

    /// The recursions for r and, for the score, its variance N. A step of the path gains Q r, and the
    /// score gains r rᵀ − N.
    #[inline(always)]
    fn backward<L: Lanes>(&mut self, shape: Shape) {
        let (factors, seen, states) = (shape.factors, shape.seen(), shape.states());
        let (zero, half) = (L::splat(0.0), L::splat(0.5));
        let epochs = self.series.years.len();
        let mut r = [zero; MAX_STATES];
        let mut n = [zero; packed(MAX_STATES, 0)];
        // Q for a draw, and the running sum for the score.
        let mut small = [zero; packed(MAX_STATES, 0)];
        if DRAW {
            for i in 0..shape.triangle() {
                small[i] = L::load(&self.filter.covariance[i]);
            }
        }
        for t in (0..epochs).rev() {
            let loadings = load(&self.series.epochs[t * shape.series_packs()..], seen);
            let gains = &self.filter.gains[t * shape.gain_packs()..][..shape.gain_packs()];

            if shape.gnss {
                let (rebound, error) = self.gnss_loadings(t, loadings[factors - 1]);
                let (gains, b) = (&gains[states + 2..], factors - 1);
                let gain = load(gains, states);
                let step = L::load(&gains[states]) - dot(&gain, &r, states);
                r[b] = r[b].plus(rebound, step);
                r[seen] = r[seen].plus(error, step);
                if !DRAW {
                    // N ← N − h wᵀ − w hᵀ, with w = N k − (kᵀ N k + 1/F) h / 2.
                    let mut w = times(&n, states, &gain, states);
                    let scale = half * (dot(&w, &gain, states) + L::load(&gains[states + 1]));
                    w[b] = w[b].minus(scale, rebound);
                    w[seen] = w[seen].minus(scale, error);
                    for i in 0..states {
                        let with_rebound = packed(i.max(b), i.min(b));
                        n[with_rebound] = n[with_rebound].minus(rebound, w[i]);
                        n[packed(seen, i)] = n[packed(seen, i)].minus(error, w[i]);
                    }
                    n[packed(b, b)] = n[packed(b, b)].minus(rebound, w[b]);
                    n[packed(seen, seen)] = n[packed(seen, seen)].minus(error, w[seen]);
                }
            }

            let gain = load(gains, states);
            let step = L::load(&gains[states]) - dot(&gain, &r, states);
            for i in 0..seen {
                r[i] = r[i].plus(loadings[i], step);
            }

            if DRAW {
                let pull = times(&small, factors, &r, factors);
                let steps = &mut self.output[(t + 1) * factors..][..factors];
                for i in 0..factors {
                    let step = L::load(&steps[i]) + pull[i];
                    steps[i] = step.pack();
                }
            } else {
                let mut w = times(&n, states, &gain, states);
                let scale = half * (dot(&w, &gain, states) + L::load(&gains[states + 1]));
                for i in 0..seen {
                    w[i] = w[i].minus(scale, loadings[i]);
                }
                unrolled!(i in 0..states => for j in 0..(i + 1).min(seen) {
                    let entry = n[packed(i, j)].minus(w[i], loadings[j]);
                    n[packed(i, j)] = if i < seen { entry.minus(loadings[i], w[j]) } else { entry };
                    if i < factors {
                        small[packed(i, j)] = small[packed(i, j)].plus(r[i], r[j]) - n[packed(i, j)];
                    }
                });
            }
        }

        if !DRAW {
            for i in 0..shape.triangle() {
                self.output[i] = small[i].pack();
            }
            return;
        }
        let mut state: Vector<L> = load(&self.filter.noise, seen);
        for i in 0..seen {
            state[i] = state[i] + r[i];
        }
        let (walk, offset) = self.output.split_at_mut((epochs + 1) * factors);
        offset[0] = (state[factors] * L::splat(OFFSET_SIGMA_MM)).pack();
        for (t, steps) in walk.chunks_exact_mut(factors).enumerate() {
            for i in 0..factors {
                if t > 0 {
                    state[i] = state[i] + L::load(&steps[i]);
                }
                steps[i] = state[i].pack();
            }
        }
    }
}
