//! The partials of the range rate by all Stokes coefficients, node after node, by variation of constants.
//!
//! For each coefficient and satellite, six sums hold ∫ Φ⁻¹ (0, ∂a/∂c) dt. The harmonics are made and added in one
//! pass, eight orders side by side, while those sums stay in registers for a batch of nodes. Writing the gradients
//! out first would move forty times as many bytes as the partials have.

use std::ops::Range;

use nalgebra::{Matrix3, RowVector3, Vector3};

use super::flight::position;
use super::range_rates::{ArcRangeRates, SIGNS};
use crate::earth::constants::{REFERENCE_GM, REFERENCE_RADIUS_M};
use crate::gravity::normals::Degrees;
use crate::linalg::lanes::{Kernel, Lanes, Pack, WIDTH, dispatch};

/// The sums are by the trapezoid rule, and this filter over its results gives the integral to eighth order:
/// 1 − δ²/12 + 11 δ⁴/720 − 191 δ⁶/60480. It is applied with the whitening, where it costs nearly nothing.
pub const QUADRATURE_FILTER: [f64; 7] = {
    let [second, fourth, sixth] = [-1.0 / 12.0, 11.0 / 720.0, -191.0 / 60480.0];
    let [near, far] = [second - 4.0 * fourth + 15.0 * sixth, fourth - 6.0 * sixth];
    [sixth, far, near, 1.0 - 2.0 * second + 6.0 * fourth - 20.0 * sixth, near, far, sixth]
};
/// With this many nodes in a batch, all that the inner loop reads fits the first-level cache.
const BATCH_NODES: usize = 16;

/// One degree of eight orders. The factors are those of P_nm = a sin φ P_(n-1)m − b P_(n-2)m, and of
/// cos φ dP_nm/dφ = slope P_(n-1)m − n sin φ P_nm. They are zero from the order n on.
struct Row {
    a: Pack,
    minus_b: Pack,
    slope: Pack,
    /// 1 for the order n.
    is_sectorial: Pack,
    /// By satellite, for C and S.
    sums: [[[Pack; 6]; 2]; 2],
}

/// One satellite at one node. Its vectors have the components up, north and east.
struct Place {
    /// The reference radius over the satellite's.
    ratio: f64,
    sin_lat: f64,
    cos_lat: f64,
    cos_lon: f64,
    sin_lon: f64,
    /// What an acceleration adds to the six sums.
    into_sums: [[f64; 3]; 6],
    /// The range rate's derivatives by the sums, and by the acceleration at this node itself.
    by_sums: [f64; 6],
    by_acceleration: [f64; 3],
}

/// Eight orders at a place. The functions are (GM / r²) (R / r)ⁿ P_nm / cos φ.
#[derive(Clone, Copy, Default)]
struct Orders {
    cos: Pack,
    sin: Pack,
    sectorial: Pack,
    last: Pack,
    before_last: Pack,
}

pub struct StokesPartials<'a> {
    rates: &'a ArcRangeRates,
    degrees: Degrees,
    /// For each eight orders, their degrees from the lowest of those orders on.
    strips: Vec<Vec<Row>>,
    /// P_mm / (cos φ P_(m-1)(m-1)), for m from 1.
    sectorial_growth: Vec<f64>,
    /// The node that comes next.
    pub node: usize,
}

impl<'a> StokesPartials<'a> {
    pub fn new(rates: &'a ArcRangeRates, degrees: Degrees) -> Self {
        let a = |n: f64, m: f64| ((4.0 * n * n - 1.0) / (n * n - m * m)).sqrt();
        let row = |first_order: usize, degree: usize| {
            let (n, order) = (degree as f64, |lane: usize| (first_order + lane) as f64);
            let below = |limit: f64, factor: &dyn Fn(f64) -> f64| {
                Pack(std::array::from_fn(|lane| if order(lane) < limit { factor(order(lane)) } else { 0.0 }))
            };
            Row {
                a: below(n, &|m| a(n, m)),
                minus_b: below(n - 1.0, &|m| -a(n, m) / a(n - 1.0, m)),
                slope: below(n, &|m| (2.0 * n + 1.0) / a(n, m)),
                is_sectorial: below(n + 1.0, &|m| f64::from(m == n)),
                sums: Default::default(),
            }
        };
        let strips = (0..=degrees.max)
            .step_by(WIDTH)
            .map(|first| (first..=degrees.max).map(|degree| row(first, degree)).collect());
        let growth = |order: usize| if order == 1 { 3.0 } else { 1.0 + 0.5 / order as f64 }.sqrt();
        let sectorial_growth = (1..=(degrees.max + 1).next_multiple_of(WIDTH)).map(growth).collect();
        Self { rates, degrees, strips: strips.collect(), sectorial_growth, node: 0 }
    }

    /// Fills `partials` with those of the next nodes, one node after another. They still lack [`QUADRATURE_FILTER`],
    /// and are off by a change of the first states, which the arc's own parameters take up.
    pub fn advance(&mut self, partials: &mut [f64]) {
        let count = self.degrees.count();
        for partials in partials.chunks_mut(BATCH_NODES * count) {
            let nodes = self.node..self.node + partials.len() / count;
            let places = [0, 1]
                .map(|satellite| nodes.clone().map(|node| self.place(satellite, node)).collect::<Vec<_>>());
            let orders = places.each_ref().map(|places| self.orders(places));
            dispatch(Batch { degrees: self.degrees, strips: &mut self.strips, places, orders, partials });
            self.node = nodes.end;
        }
    }

    fn place(&self, satellite: usize, node: usize) -> Place {
        let (orbit, step) = (&self.rates.orbits[satellite], self.rates.arc.step_s);
        let fixed = orbit.to_terrestrial[node] * position(&orbit.states[node]);
        // The functions are divided by the cosine, so the pole itself is missed by a few centimetres.
        let (sin_lat, cos_lat) = (fixed.z / fixed.norm(), (fixed.x.hypot(fixed.y) / fixed.norm()).max(1e-8));
        let (sin_lon, cos_lon) = fixed.y.atan2(fixed.x).sin_cos();
        let (up, east) = (
            Vector3::new(cos_lat * cos_lon, cos_lat * sin_lon, sin_lat),
            Vector3::new(-sin_lon, cos_lon, 0.0),
        );
        let to_celestial =
            orbit.to_terrestrial[node].tr_mul(&Matrix3::from_columns(&[up, up.cross(&east), east]));
        let (into_sums, by_sums) =
            (orbit.impulses[node] * to_celestial * step, self.rates.by_first_state[satellite][node]);
        // The trapezoid rule gives this node half its weight. The second term makes up for the turn of the line
        // of sight, which the quadrature filter cannot know.
        let turning = SIGNS[satellite] * step * step / 3.0 * self.rates.lines_of_sight[node].turning;
        let by_acceleration: RowVector3<f64> =
            turning.tr_mul(&to_celestial) - 0.5 * by_sums.tr_mul(&into_sums);
        Place {
            ratio: REFERENCE_RADIUS_M / fixed.norm(),
            sin_lat,
            cos_lat,
            cos_lon,
            sin_lon,
            into_sums: into_sums.transpose().into(),
            by_sums: by_sums.into(),
            by_acceleration: by_acceleration.into(),
        }
    }

    /// By strip, and then by place.
    fn orders(&self, places: &[Place]) -> Vec<Orders> {
        let mut all = vec![Orders::default(); self.strips.len() * places.len()];
        for (index, place) in places.iter().enumerate() {
            let (mut cos, mut sin) = (1.0, 0.0);
            let mut sectorial = REFERENCE_GM * (place.ratio / REFERENCE_RADIUS_M).powi(2) / place.cos_lat;
            for (order, growth) in self.sectorial_growth.iter().enumerate() {
                let (orders, lane) = (&mut all[order / WIDTH * places.len() + index], order % WIDTH);
                (orders.cos.0[lane], orders.sin.0[lane], orders.sectorial.0[lane]) = (cos, sin, sectorial);
                (cos, sin) =
                    (cos * place.cos_lon - sin * place.sin_lon, sin * place.cos_lon + cos * place.sin_lon);
                // Products of smaller numbers would be subnormal, which is slow.
                sectorial =
                    if sectorial > 1e-100 { sectorial * growth * place.ratio * place.cos_lat } else { 0.0 };
            }
        }
        all
    }
}

struct Batch<'a> {
    degrees: Degrees,
    strips: &'a mut [Vec<Row>],
    places: [Vec<Place>; 2],
    orders: [Vec<Orders>; 2],
    partials: &'a mut [f64],
}

impl Kernel for Batch<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(mut self) {
        let nodes = self.places[0].len();
        for (strip, rows) in self.strips.iter_mut().enumerate() {
            let first_order = strip * WIDTH;
            let order = L::load(&Pack(std::array::from_fn(|lane| (first_order + lane) as f64)));
            for (degree, row) in (first_order..).zip(rows) {
                let mut rates = [[Pack::ZERO; 2]; BATCH_NODES];
                for satellite in 0..2 {
                    let orders = &mut self.orders[satellite][strip * nodes..][..nodes];
                    add_satellite(
                        row,
                        satellite,
                        degree as f64,
                        order,
                        &self.places[satellite],
                        orders,
                        &mut rates,
                    );
                }
                if degree >= self.degrees.min {
                    store(
                        &rates,
                        first_order,
                        self.degrees.range_of(degree),
                        self.degrees.count(),
                        self.partials,
                    );
                }
            }
        }
    }
}

#[inline(always)]
fn dot3<L: Lanes>(weights: &[f64; 3], vector: &[L; 3], sum: L) -> L {
    let sum = vector[0].mul_add(L::splat(weights[0]), sum);
    vector[2].mul_add(L::splat(weights[2]), vector[1].mul_add(L::splat(weights[1]), sum))
}

/// Adds the gradients of one kind of coefficient to its sums, and their effect on the range rate to `rate`.
#[inline(always)]
fn integrate<L: Lanes>(place: &Place, gradient: [L; 3], sums: &mut [L; 6], rate: &mut Pack) {
    let mut total = dot3(&place.by_acceleration, &gradient, L::load(rate));
    // The loop is written out because the sums stay in registers only then, in a build that optimises little.
    macro_rules! add {
        ($($sum:literal)*) => {$(
            sums[$sum] = dot3(&place.into_sums[$sum], &gradient, sums[$sum]);
            total = sums[$sum].mul_add(L::splat(place.by_sums[$sum]), total);
        )*};
    }
    add!(0 1 2 3 4 5);
    *rate = total.pack();
}

#[inline(always)]
fn add_satellite<L: Lanes>(
    row: &mut Row,
    satellite: usize,
    degree: f64,
    order: L,
    places: &[Place],
    orders: &mut [Orders],
    rates: &mut [[Pack; 2]],
) {
    let (mut of_cos, mut of_sin) =
        (load_sums::<L>(&row.sums[satellite][0]), load_sums::<L>(&row.sums[satellite][1]));
    let (a, minus_b, slope) = (L::load(&row.a), L::load(&row.minus_b), L::load(&row.slope));
    for ((place, orders), rates) in places.iter().zip(orders).zip(rates) {
        let last = L::load(&orders.last) * place.ratio;
        let seeded = L::load(&orders.sectorial) * L::load(&row.is_sectorial);
        let older = (minus_b * place.ratio).mul_add(L::load(&orders.before_last), seeded);
        let value = (a * place.sin_lat).mul_add(last, older);
        (orders.before_last, orders.last) = (last.pack(), value.pack());
        let up = value * (-(degree + 1.0) * place.cos_lat);
        let north = slope.mul_add(last, value * (-degree * place.sin_lat));
        let (east, cos, sin) = (value * order, L::load(&orders.cos), L::load(&orders.sin));
        integrate(place, [up * cos, north * cos, -east * sin], &mut of_cos, &mut rates[0]);
        integrate(place, [up * sin, north * sin, east * cos], &mut of_sin, &mut rates[1]);
    }
    row.sums[satellite] = [packed_sums(of_cos), packed_sums(of_sin)];
}

#[inline(always)]
fn load_sums<L: Lanes>([a, b, c, d, e, f]: &[Pack; 6]) -> [L; 6] {
    [L::load(a), L::load(b), L::load(c), L::load(d), L::load(e), L::load(f)]
}

#[inline(always)]
fn packed_sums<L: Lanes>([a, b, c, d, e, f]: [L; 6]) -> [Pack; 6] {
    [a.pack(), b.pack(), c.pack(), d.pack(), e.pack(), f.pack()]
}

/// Puts C and S of eight orders in their places within one degree, for each node.
#[inline(always)]
fn store(rates: &[[Pack; 2]], first_order: usize, degree: Range<usize>, count: usize, partials: &mut [f64]) {
    // Order 0 has no sine, so its cosine takes that place and the first place is skipped.
    let skipped = usize::from(first_order == 0);
    let start = degree.start + 2 * first_order + skipped - 1;
    let length = (degree.end - start).min(2 * WIDTH - skipped);
    for ([Pack(c), Pack(s)], partials) in rates.iter().zip(partials.chunks_exact_mut(count)) {
        let second = if first_order == 0 { c[0] } else { s[0] };
        let pairs = [
            c[0], second, c[1], s[1], c[2], s[2], c[3], s[3], c[4], s[4], c[5], s[5], c[6], s[6], c[7], s[7],
        ];
        if length == pairs.len() {
            partials[start..start + 2 * WIDTH].copy_from_slice(&pairs);
        } else {
            partials[start..start + length].copy_from_slice(&pairs[skipped..skipped + length]);
        }
    }
}
