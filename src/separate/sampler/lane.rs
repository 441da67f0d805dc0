//! Between one cell and its lane, and random numbers for all lanes at once.

use rand::Rng;

use crate::linalg::lanes::{Kernel, Lanes, Pack, WIDTH, dispatch};
use crate::linalg::random::Stream;

pub fn packs(count: usize) -> Vec<Pack> {
    vec![Pack::ZERO; count]
}

pub fn set_lane(packs: &mut [Pack], lane: usize, values: &[f64]) {
    for (pack, &value) in packs.iter_mut().zip(values) {
        pack.0[lane] = value;
    }
}

pub fn get_lane(packs: &[Pack], lane: usize, values: &mut [f64]) {
    for (pack, value) in packs.iter().zip(values) {
        *value = pack.0[lane];
    }
}

/// Fused multiply-adds in the order in which a recursion is read.
pub trait Fused: Lanes {
    #[inline(always)]
    fn plus(self, left: Self, right: Self) -> Self {
        left.mul_add(right, self)
    }

    #[inline(always)]
    fn minus(self, left: Self, right: Self) -> Self {
        (-left).mul_add(right, self)
    }
}

impl<L: Lanes> Fused for L {}

/// Fills an even number of packs with standard normals, each lane from its own stream.
///
/// A sweep takes over a thousand, so the stream only seeds a generator that runs in the lanes: xoshiro256++
/// (Blackman and Vigna 2021).
pub fn fill_normals(normals: &mut [Pack], streams: &mut [Stream]) {
    let mut state = [[1; WIDTH]; 4];
    for (lane, stream) in streams.iter_mut().enumerate() {
        for words in &mut state {
            words[lane] = stream.next_u64();
        }
    }
    dispatch(Normals { state, normals });
}

struct Normals<'a> {
    state: [[u64; WIDTH]; 4],
    normals: &'a mut [Pack],
}

/// Two standard normals from 64 random bits (Box and Muller 1958), good to 1e-6 and reaching 6.6 sigma.
/// Single precision and no branches let eight pairs share each AVX2 instruction.
#[inline(always)]
fn normal_pair(first: u32, second: u32) -> (f32, f32) {
    use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2};
    const TO_UNIT: f32 = 1.0 / (1u32 << 31) as f32;
    let uniform = ((first >> 1) as i32 as f32 + 0.5) * TO_UNIT;
    let shifted = uniform.to_bits().wrapping_sub(FRAC_1_SQRT_2.to_bits());
    let mantissa = f32::from_bits((shifted & 0x007f_ffff).wrapping_add(FRAC_1_SQRT_2.to_bits()));
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let square = ratio * ratio;
    let series = ratio * (2.0 + square * (2.0 / 3.0 + square * (2.0 / 5.0 + square * (2.0 / 7.0))));
    let radius = (-2.0 * ((shifted as i32 >> 23) as f32 * LN_2 + series)).sqrt();

    // The angle covers half the circle, and the spare bit picks the half.
    let angle = second as i32 as f32 * (TO_UNIT * FRAC_PI_2);
    let (x, xx) = (angle * angle, angle * angle * (angle * angle));
    let sine = (1.0 - x * (1.0 / 6.0))
        + xx * ((1.0 / 120.0 - x * (1.0 / 5040.0)) + xx * (1.0 / 362_880.0 - x * (1.0 / 39_916_800.0)));
    let cosine = (1.0 - x * 0.5)
        + xx * ((1.0 / 24.0 - x * (1.0 / 720.0)) + xx * (1.0 / 40_320.0 - x * (1.0 / 3_628_800.0)));
    (radius * (angle * sine), f32::from_bits((radius * cosine).to_bits() ^ (first << 31)))
}

impl Kernel for Normals<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self) {
        const BATCH: usize = 64;
        let [mut a, mut b, mut c, mut d] = self.state;
        let mut words = [[0_u64; WIDTH]; BATCH];
        for batch in self.normals.chunks_mut(2 * BATCH) {
            for words in &mut words[..batch.len() / 2] {
                for lane in 0..WIDTH {
                    words[lane] = a[lane].wrapping_add(d[lane]).rotate_left(23).wrapping_add(a[lane]);
                    let shifted = b[lane] << 17;
                    c[lane] ^= a[lane];
                    d[lane] ^= b[lane];
                    b[lane] ^= c[lane];
                    a[lane] ^= d[lane];
                    c[lane] ^= shifted;
                    d[lane] = d[lane].rotate_left(45);
                }
            }
            let values: &mut [f64] = bytemuck::cast_slice_mut(batch);
            let (sines, cosines) = values.split_at_mut(values.len() / 2);
            for ((sine, cosine), &word) in sines.iter_mut().zip(cosines).zip(words.as_flattened()) {
                let pair = normal_pair((word >> 32) as u32, word as u32);
                (*sine, *cosine) = (f64::from(pair.0), f64::from(pair.1));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random::stream;

    #[test]
    fn a_pair_is_that_of_the_exact_functions() {
        let mut stream = stream(1, "test", 0, 0);
        for shift in (0..32).cycle().take(20_000) {
            let (first, second) = (stream.next_u32() >> shift, stream.next_u32());
            let uniform = (f64::from(first >> 1) + 0.5) / 2_f64.powi(31);
            let angle = f64::from(second as i32) / 2_f64.powi(32) * std::f64::consts::PI;
            let (radius, sign) = ((-2.0 * uniform.ln()).sqrt(), if first % 2 == 1 { -1.0 } else { 1.0 });
            let (sine, cosine) = normal_pair(first, second);
            let gap = (f64::from(sine) - radius * angle.sin())
                .hypot(f64::from(cosine) - sign * radius * angle.cos());
            assert!(gap < 1e-6 * radius + 1e-7 / radius, "{first} {second}: {gap}");
        }
        assert_eq!(normal_pair(u32::MAX, 0), (0.0, 0.0));
    }

    #[test]
    fn normals_have_the_moments_of_independent_ones() {
        let mut normals = packs(100_000);
        let mut streams: Vec<_> = (0..8).map(|lane| stream(1, "test", lane, 0)).collect();
        fill_normals(&mut normals, &mut streams);
        let values: &[f64] = bytemuck::cast_slice(&normals);
        let mean = |term: &dyn Fn(usize) -> f64| (0..790_000).map(term).sum::<f64>() / 790_000.0;
        assert!(mean(&|i| values[i]).abs() < 0.004);
        assert!((mean(&|i| values[i].powi(2)) - 1.0).abs() < 0.006);
        assert!((mean(&|i| values[i].powi(4)) - 3.0).abs() < 0.04);
        for lag in [1, WIDTH, 64 * WIDTH] {
            assert!(mean(&|i| values[i] * values[i + lag]).abs() < 0.004);
        }
    }
}
