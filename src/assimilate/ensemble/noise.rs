//! Random numbers that are a function of seed, purpose, place, day and member, and of nothing else.
//!
//! The ensemble needs three for every 25 ns of the model's work, so they come from SplitMix64 hashes
//! and tables of normal quantiles, and not from a stream.

use std::f64::consts::PI;
use std::ops::Range;
use std::sync::LazyLock;

use bytemuck::cast_slice_mut;
use rand::Rng;

use crate::earth::constants::MEAN_RADIUS_KM;
use crate::earth::grid::arc_km;
use crate::linalg::lanes::{Kernel, Lanes, Pack, WIDTH, dispatch};
use crate::linalg::random;

/// Names a family of random numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key(u64);

impl Key {
    pub fn new(seed: u64, purpose: &str) -> Self {
        Self(random::stream(seed, purpose, 0, 0).next_u64())
    }

    /// An independent family for each `index`.
    #[inline(always)]
    pub fn at(self, index: i64) -> Self {
        let mut bits =
            self.0.wrapping_add((index as u64).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        Self(bits ^ (bits >> 31))
    }

    /// The same for a place whatever the longitude's convention, and whichever other cells are run.
    pub fn at_place(self, (lat, lon): (f64, f64)) -> Self {
        // The offset keeps the centres of usual grids clear of a rounding edge.
        let step = |degrees: f64| (degrees * 1e3 + 0.37).floor() as i64;
        self.at(step(lat)).at(step(lon).rem_euclid(360_000))
    }

    /// Uniform between 0 and 1, and independent of [`Self::normals`].
    #[inline(always)]
    pub fn uniform(self) -> f64 {
        (f64::from((self.0 >> 32) as u32) + 0.5) / 4_294_967_296.0
    }

    /// Two independent standard normal numbers, within ±[`LARGEST_NORMAL`].
    #[inline(always)]
    pub fn normals(self, table: &Quantiles) -> [f64; 2] {
        [table.fine[self.0 as usize % FINE], table.fine[(self.0 >> 16) as usize % FINE]]
    }

    /// A standard normal number for each member of `packs`.
    pub fn draws(self, packs: Range<usize>) -> Vec<Pack> {
        let (mut draws, table) = (vec![Pack::ZERO; packs.len()], &*QUANTILES);
        for (pair, draws) in (packs.start * WIDTH / 2..).zip(cast_slice_mut::<_, [f64; 2]>(&mut draws)) {
            *draws = self.at(pair as i64).normals(table);
        }
        draws
    }
}

pub const LARGEST_NORMAL: f64 = 3.5;
const FINE: usize = 2048;
const COARSE: usize = 256;

/// Equally likely values of a standard normal number, scaled to a variance of exactly 1.
pub struct Quantiles {
    fine: [f64; FINE],
    /// For terms of a sum, where a byte each is enough.
    coarse: [f64; COARSE],
}

pub static QUANTILES: LazyLock<Quantiles> =
    LazyLock::new(|| Quantiles { fine: quantiles(), coarse: quantiles() });

fn quantiles<const COUNT: usize>() -> [f64; COUNT] {
    struct Quantile(f64);
    impl Kernel for Quantile {
        type Output = f64;

        #[inline(always)]
        fn run<L: Lanes>(self) -> f64 {
            L::splat(self.0).normal_quantile().pack().0[0]
        }
    }
    let values: [f64; COUNT] = std::array::from_fn(|i| dispatch(Quantile((i as f64 + 0.5) / COUNT as f64)));
    let sigma = (values.iter().map(|value| value * value).sum::<f64>() / COUNT as f64).sqrt();
    values.map(|value| value / sigma)
}

/// One place in a Gaussian field whose correlation is exp(−d² / 2L²), to 0.04.
///
/// White noise on a lattice of spacing L is smoothed with exp(−d² / L²). A place needs only the 15
/// nodes around it, so the cost does not grow with the domain and ranks need not communicate.
#[derive(Clone, Default)]
pub struct FieldPoint {
    /// Nodes by rising number, with weights whose squares sum to 1.
    nodes: Vec<(i64, f64)>,
}

impl FieldPoint {
    /// Weights beyond this many L are below 1 %.
    const REACH: f64 = 2.2;
    /// The six nodes that fit around a pole would be too few to keep the correlation there.
    const SMALLEST_RING: i64 = 9;

    pub fn new(place: (f64, f64), length_km: f64) -> Self {
        let rows = (PI * MEAN_RADIUS_KM / length_km).ceil() as i64;
        let own_row = ((place.0 + 90.0) / 180.0 * rows as f64).round() as i64;
        let latitude = |row: f64| (row * 180.0 / rows as f64 - 90.0).clamp(-90.0, 90.0);
        let mut nodes = Vec::new();
        for row in (own_row - 3).max(0)..=(own_row + 3).min(rows) {
            let [south, lat, north] = [-0.5, 0.0, 0.5].map(|offset| latitude(row as f64 + offset));
            let around = (2.0 * rows as f64 * lat.to_radians().cos()).round() as i64;
            let columns = if row % rows == 0 { 1 } else { around.max(Self::SMALLEST_RING) };
            // The noise at a node has the variance of the area that it stands for.
            let sigma = ((north.to_radians().sin() - south.to_radians().sin()) / columns as f64).sqrt();
            let own_column = (place.1 / 360.0 * columns as f64).round() as i64;
            for column in (own_column - 8..).take(columns.min(17) as usize) {
                let column = column.rem_euclid(columns);
                let distance = arc_km(place, (lat, column as f64 * 360.0 / columns as f64)) / length_km;
                if distance < Self::REACH {
                    nodes.push((row << 32 | column, sigma * (-distance * distance).exp()));
                }
            }
        }
        nodes.sort_by_key(|node| node.0);
        let norm = nodes.iter().map(|node| node.1 * node.1).sum::<f64>().sqrt();
        Self { nodes: nodes.into_iter().map(|(node, weight)| (node, weight / norm)).collect() }
    }

    /// The exact correlation of the draws at two places.
    pub fn correlation(&self, other: &Self) -> f64 {
        let mut others = other.nodes.iter().peekable();
        let product = |&(node, weight): &(i64, f64)| {
            while others.next_if(|other| other.0 < node).is_some() {}
            others.next_if(|other| other.0 == node).map_or(0.0, |other| weight * other.1)
        };
        self.nodes.iter().map(product).sum()
    }

    /// Fills `draws`, which start at the ensemble's pack `first_pack`.
    #[inline(always)]
    pub fn draw<L: Lanes>(&self, key: Key, first_pack: usize, draws: &mut [Pack]) {
        let table = &QUANTILES.coarse;
        draws.fill(Pack::ZERO);
        for &(node, weight) in &self.nodes {
            let key = key.at(node);
            for (pack, sum) in draws.iter_mut().enumerate() {
                let bytes: [u8; WIDTH] = key.at((first_pack + pack) as i64).0.to_le_bytes();
                let mut terms = Pack::ZERO;
                for lane in 0..WIDTH {
                    terms.0[lane] = table[usize::from(bytes[lane])];
                }
                *sum = L::load(&terms).mul_add(L::splat(weight), L::load(sum)).pack();
            }
        }
    }

    pub fn draws(&self, key: Key, packs: Range<usize>) -> Vec<Pack> {
        struct Draw<'a>(&'a FieldPoint, Key, usize, &'a mut [Pack]);
        impl Kernel for Draw<'_> {
            type Output = ();

            #[inline(always)]
            fn run<L: Lanes>(self) {
                self.0.draw::<L>(self.1, self.2, self.3);
            }
        }
        let mut draws = vec![Pack::ZERO; packs.len()];
        dispatch(Draw(self, key, packs.start, &mut draws));
        draws
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mean_product(left: &[f64], right: &[f64]) -> f64 {
        crate::linalg::dense::dot(left, right) / left.len() as f64
    }

    #[test]
    fn draws_are_independent_with_the_right_moments() {
        let key = Key::new(1, "test");
        let series =
            |pick: &dyn Fn(Key) -> f64, day| Vec::from_iter((0..40_000).map(|i| pick(key.at(day).at(i))));
        let all = [
            series(&|key| key.normals(&QUANTILES)[0], 0),
            series(&|key| key.normals(&QUANTILES)[0], 1),
            series(&|key| key.normals(&QUANTILES)[1], 0),
            series(&|key| (key.uniform() - 0.5) * 12f64.sqrt(), 0),
            vec![1.0; 40_000],
        ];
        for (i, left) in all.iter().enumerate() {
            for (j, right) in all.iter().enumerate() {
                assert!((mean_product(left, right) - f64::from(i == j)).abs() < 0.025, "{i} with {j}");
            }
        }
        assert_eq!(key.at_place((40.25, -75.25)), key.at_place((40.250001, 284.749999)));
    }

    #[test]
    fn the_correlation_is_gaussian_across_the_seam_and_the_poles() {
        for (lat, lon_step) in [(-90.0, 71.0), (-32.0, 0.07), (85.0, 71.0)] {
            let places =
                (0..100).map(|i| (lat + 0.05 * f64::from(i), 357.0 + lon_step * f64::from(i * 37 % 100)));
            let points: Vec<_> = places.map(|place| (place, FieldPoint::new(place, 200.0))).collect();
            for ((a, first), (b, second)) in points.iter().flat_map(|a| points.iter().map(move |b| (a, b))) {
                let gaussian = (-0.5 * (arc_km(*a, *b) / 200.0).powi(2)).exp();
                assert!((first.correlation(second) - gaussian).abs() < 0.04, "{a:?} with {b:?}");
            }
        }
    }

    #[test]
    fn the_draws_have_the_stated_correlation() {
        let key = Key::new(2, "test");
        for (a, b) in
            [((-30.0, 140.0), (-31.0, 141.5)), ((10.0, 359.5), (10.0, 2.0)), ((89.5, 0.0), (89.0, 180.0))]
        {
            let points = [a, b].map(|place| FieldPoint::new(place, 200.0));
            let stated = points[0].correlation(&points[1]);
            assert!(
                (stated - (-0.5 * (arc_km(a, b) / 200.0).powi(2)).exp()).abs() < 0.025,
                "{a:?}: {stated}"
            );
            let draws =
                points.map(|point| bytemuck::cast_slice::<_, f64>(&point.draws(key, 0..5000)).to_vec());
            assert!((mean_product(&draws[0], &draws[1]) - stated).abs() < 0.025);
            assert!((mean_product(&draws[0], &draws[0]) - 1.0).abs() < 0.025);
        }
    }
}
