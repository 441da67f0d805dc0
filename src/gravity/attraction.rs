//! The acceleration of one field at many Earth-fixed positions.
//!
//! Each component is itself a field of solid harmonics, so one kernel sums them all, for sixteen positions at a
//! time. It runs the recursion on P_nm / cos^m φ, and brings in the powers of (x + iy) / r by Horner's rule
//! (Holmes and Featherstone 2002). That needs no sine or cosine, and nothing underflows near the poles.

use nalgebra::Vector3;
use rayon::prelude::*;

use super::solid_harmonics::{SURFACE_GRAVITY, degree_of, differentiate};
use crate::earth::constants::{REFERENCE_GM, REFERENCE_RADIUS_M};
use crate::earth::harmonics::CosSin::{Cos, Sin};
use crate::earth::harmonics::{Legendre, index};
use crate::linalg::lanes::{Kernel, Lanes, Pack, Pair, WIDTH, dispatch};

/// P_nm / cos^m φ would overflow from about degree 1400 on.
pub const MAX_DEGREE: usize = 1200;
/// One field for each of x, y and z.
const FIELDS: usize = 3;
const BATCH: usize = 2 * WIDTH;
/// Fewer positions than this are not worth another thread.
const POSITIONS_PER_TASK: usize = 64 * BATCH;

/// The acceleration towards a point mass at the origin.
pub fn central_acceleration(gm: f64, position: &Vector3<f64>) -> Vector3<f64> {
    position * (-gm / position.norm().powi(3))
}

pub struct Attraction {
    central_gm: f64,
    components: Synthesis,
}

impl Attraction {
    /// The coefficients start at degree 0.
    pub fn new(coefficients: &[f64]) -> Self {
        // The central term is kept apart, since it would round away the last digits of every other.
        let mut derivatives = differentiate(coefficients);
        derivatives.iter_mut().for_each(|field| field[..4].fill(0.0));
        Self {
            central_gm: REFERENCE_GM * coefficients[0],
            components: Synthesis::new(&derivatives, SURFACE_GRAVITY),
        }
    }

    pub fn accelerations(&self, positions: &[Vector3<f64>]) -> Vec<Vector3<f64>> {
        let whole = |(rest, position)| Vector3::from(rest) + central_acceleration(self.central_gm, position);
        self.components.at(positions).into_iter().zip(positions).map(whole).collect()
    }
}

/// One degree and order of the fields.
struct Term {
    /// a and −b of the recursion that leads on to the next degree.
    recursion: [f64; 2],
    /// C and −S.
    coefficients: [[f64; 2]; FIELDS],
}

/// Fields of one degree, laid out in the order in which the kernel reads them.
struct Synthesis {
    /// From the highest order down: P_mm / cos^m φ, and the terms by rising degree.
    orders: Vec<(f64, Vec<Term>)>,
}

impl Synthesis {
    fn new(fields: &[Vec<f64>; FIELDS], scale: f64) -> Self {
        let max_degree = degree_of(&fields[0]);
        let legendre = Legendre::new(max_degree + 1);
        let term = |degree: usize, order: usize| {
            let (a, b) = legendre.recursion(degree + 1, order);
            let coefficients = fields.each_ref().map(|field| {
                let sin = if order > 0 { field[index(degree, order, Sin)] } else { 0.0 };
                [scale * field[index(degree, order, Cos)], -scale * sin]
            });
            Term { recursion: [a, -b], coefficients }
        };
        let of_order =
            |order| (legendre.sectorial(order), (order..=max_degree).map(|n| term(n, order)).collect());
        Self { orders: (0..=max_degree).rev().map(of_order).collect() }
    }

    fn at(&self, positions: &[Vector3<f64>]) -> Vec<[f64; FIELDS]> {
        let mut sums = vec![[0.0; FIELDS]; positions.len()];
        let tasks = positions.par_chunks(POSITIONS_PER_TASK).zip(sums.par_chunks_mut(POSITIONS_PER_TASK));
        tasks.for_each(|(positions, sums)| {
            for (positions, sums) in positions.chunks(BATCH).zip(sums.chunks_mut(BATCH)) {
                let packs = dispatch(Batch { synthesis: self, inverted: inverted(positions) });
                for (place, sum) in sums.iter_mut().enumerate() {
                    *sum = std::array::from_fn(|field| packs[field][place / WIDTH].0[place % WIDTH]);
                }
            }
        });
        sums
    }
}

/// x, y and z times R / r², of up to [`BATCH`] positions. The last one fills the lanes that are left.
fn inverted(positions: &[Vector3<f64>]) -> [[Pack; 2]; 3] {
    let mut packs = [[Pack::ZERO; 2]; 3];
    for place in 0..BATCH {
        let position = positions[place.min(positions.len() - 1)];
        let scale = REFERENCE_RADIUS_M / position.norm_squared();
        for axis in 0..3 {
            packs[axis][place / WIDTH].0[place % WIDTH] = scale * position[axis];
        }
    }
    packs
}

struct Batch<'a> {
    synthesis: &'a Synthesis,
    inverted: [[Pack; 2]; 3],
}

#[inline(always)]
fn load<L: Lanes>(packs: &[Pack; 2]) -> Pair<L> {
    Pair(L::load(&packs[0]), L::load(&packs[1]))
}

impl Kernel for Batch<'_> {
    type Output = [[Pack; 2]; FIELDS];

    #[inline(always)]
    fn run<L: Lanes>(self) -> Self::Output {
        let (x, y, z) = (load::<L>(&self.inverted[0]), load(&self.inverted[1]), load(&self.inverted[2]));
        let ratio_squared = x * x + y * y + z * z;
        let (ratio, zero) = (ratio_squared.sqrt(), Pair::<L>::splat(0.0));
        let mut sums = [[zero; 2]; FIELDS];
        for (sectorial, terms) in &self.synthesis.orders {
            for field in 0..FIELDS {
                let [real, imaginary] = sums[field];
                sums[field] = [real * x - imaginary * y, real * y + imaginary * x];
            }
            let (mut before, mut harmonic) = (zero, ratio * *sectorial);
            for term in terms {
                for field in 0..FIELDS {
                    let [cos, sin] = term.coefficients[field];
                    sums[field][0] = harmonic.mul_add(Pair::splat(cos), sums[field][0]);
                    sums[field][1] = harmonic.mul_add(Pair::splat(sin), sums[field][1]);
                }
                let [a, minus_b] = term.recursion;
                (before, harmonic) = (harmonic, harmonic.mul_add(z * a, before * (ratio_squared * minus_b)));
            }
        }
        let mut packs = [[Pack::ZERO; 2]; FIELDS];
        for field in 0..FIELDS {
            packs[field] = [sums[field][0].0.pack(), sums[field][0].1.pack()];
        }
        packs
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::harmonics::count;
    use crate::gravity::solid_harmonics::SolidHarmonics;
    use crate::linalg::dense::dot;
    use crate::linalg::simd::on_each_instruction_set;

    fn field(max_degree: usize) -> Vec<f64> {
        (0..count(max_degree)).map(|i| if i == 0 { 1.0 } else { 1e-6 * (i as f64).powi(2).sin() }).collect()
    }

    /// From one pole to the other, in more than one batch.
    fn positions() -> Vec<Vector3<f64>> {
        let at = |step: i32| {
            let z = f64::from(step) / 10.0 - 1.0;
            let (from_axis, (sin, cos)) = ((1.0 - z * z).sqrt(), f64::from(step).sin_cos());
            Vector3::new(from_axis * cos, from_axis * sin, z) * (6.6e6 + 1e4 * f64::from(step))
        };
        (0..=20).map(at).collect()
    }

    #[test]
    fn the_acceleration_is_the_sum_of_every_harmonics_gradient() {
        let (field, positions) = (field(200), positions());
        let attraction = Attraction::new(&field);
        let found = on_each_instruction_set(|| attraction.accelerations(&positions));
        assert!(found.iter().all(|other| *other == found[0]));
        let mut harmonics = SolidHarmonics::new(200);
        for (position, found) in positions.iter().zip(&found[0]) {
            harmonics.set_position(position);
            let expected = Vector3::from_fn(|axis, _| {
                let mut row = vec![0.0; field.len()];
                harmonics.add_along(&Vector3::ith(axis, 1.0), &mut row);
                dot(&row, &field)
            });
            assert!((found - expected).norm() < 1e-12, "{found} {expected}");
        }
    }
}
