//! Elementary functions without branches or tables.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E, SQRT_2};

use super::Lanes;

/// ln 2 less its nearest `f64`.
const LN_2_REST: f64 = 2.319_046_813_846_299_6e-17;
/// From here up the last bit of an `f64` is worth 1, so sums round to integers.
const INTEGERS: f64 = (1u64 << 52) as f64;
const EXPONENT_BIAS: f64 = 1023.0;

/// Σ c_i x^i, as two Horner chains in x² that can run side by side.
#[inline(always)]
fn polynomial<L: Lanes, const PAIRS: usize>(x: L, even_and_odd: [[f64; 2]; PAIRS]) -> L {
    let square = x * x;
    let mut even = L::splat(even_and_odd[PAIRS - 1][0]);
    let mut odd = L::splat(even_and_odd[PAIRS - 1][1]);
    for i in (0..PAIRS - 1).rev() {
        even = even.mul_add(square, L::splat(even_and_odd[i][0]));
        odd = odd.mul_add(square, L::splat(even_and_odd[i][1]));
    }
    odd.mul_add(x, even)
}

/// 2^n e^r with |r| ≤ ln 2 / 2, and Taylor's series to r^13.
#[inline(always)]
pub fn exp<L: Lanes>(x: L) -> L {
    const FROM_THE_SQUARE: [[f64; 2]; 6] = [
        [1.0 / 2.0, 1.0 / 6.0],
        [1.0 / 24.0, 1.0 / 120.0],
        [1.0 / 720.0, 1.0 / 5040.0],
        [1.0 / 40320.0, 1.0 / 362880.0],
        [1.0 / 3628800.0, 1.0 / 39916800.0],
        [1.0 / 479001600.0, 1.0 / 6227020800.0],
    ];
    // With `x` on the right a NaN passes through.
    let x = L::splat(709.0).min(L::splat(-708.0).max(x));
    let biased = x.mul_add(L::splat(LOG2_E), L::splat(INTEGERS + EXPONENT_BIAS));
    let n = biased - (INTEGERS + EXPONENT_BIAS);
    let r = n.mul_add(L::splat(-LN_2_REST), n.mul_add(L::splat(-LN_2), x));
    let scale = biased.bits_into_exponent();
    polynomial(r, FROM_THE_SQUARE).mul_add(r * r, r).mul_add(scale, scale)
}

/// 2^n 2^r with |r| ≤ 1/2, interpolated at ten Chebyshev nodes.
#[inline(always)]
pub fn exp2<L: Lanes>(x: L) -> L {
    const SERIES: [[f64; 2]; 5] = [
        [1.000_000_000_000_013_5, 0.693_147_180_559_946_2],
        [0.240_226_506_956_403_4, 0.055_504_108_664_651_67],
        [0.009_618_129_193_934_313, 0.001_333_355_820_079_459_2],
        [1.540_343_375_125_101e-4, 1.525_267_292_485_073_7e-5],
        [1.325_964_524_488_711e-6, 1.020_590_541_376_559_5e-7],
    ];
    let biased = x + (INTEGERS + EXPONENT_BIAS);
    polynomial(x - (biased - (INTEGERS + EXPONENT_BIAS)), SERIES) * biased.bits_into_exponent()
}

/// x = 2^n m with m in √½..√2, and ln m = 2 artanh s for s = (m − 1) / (m + 1). The series is
/// interpolated at six Chebyshev nodes.
#[inline(always)]
pub fn log2<L: Lanes>(x: L) -> L {
    const SERIES: [[f64; 2]; 3] = [
        [2.885_390_081_777_850_4, 0.961_796_694_112_353_1],
        [0.577_077_942_632_254_8, 0.412_209_227_113_652_9],
        [0.319_906_670_368_924_5, 0.282_887_039_415_608_3],
    ];
    let shifted = x.bits_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let n = shifted.bits_from_exponent().bits_add(INTEGERS.to_bits()) - (INTEGERS + EXPONENT_BIAS);
    let m = shifted.bits_and((1 << 52) - 1).bits_add(FRAC_1_SQRT_2.to_bits());
    let s = (m - 1.0) / (m + 1.0);
    polynomial(s * s, SERIES).mul_add(s, n)
}

/// √2 erf⁻¹(2p − 1), with the single-precision fit of Giles, "Approximating the erfinv function".
#[inline(always)]
pub fn normal_quantile<L: Lanes>(probability: L) -> L {
    const CENTRE: [[f64; 2]; 5] = [
        [1.50140941, 0.246640727],
        [-0.00417768164, -0.00125372503],
        [0.00021858087, -4.39150654e-06],
        [-3.5233877e-06, 3.43273939e-07],
        [2.81022636e-08, 0.0],
    ];
    const TAILS: [[f64; 2]; 5] = [
        [2.83297682, 1.00167406],
        [0.00943887047, -0.0076224613],
        [0.00573950773, -0.00367342844],
        [0.00134934322, 0.000100950558],
        [-0.000200214257, 0.0],
    ];
    let w = log2(probability * (L::splat(1.0) - probability) * 4.0) * -LN_2;
    let ratio = w.if_less(L::splat(5.0), polynomial(w - 2.5, CENTRE), polynomial(w.sqrt() - 3.0, TAILS));
    ratio * (probability - 0.5) * (2.0 * SQRT_2)
}
