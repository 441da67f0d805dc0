//! What can be computed on lanes. The elementary functions use neither branches nor tables.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E, SQRT_2};
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::pack::Pack;

/// ln 2 less its nearest `f64`.
const LN_2_REST: f64 = 2.319_046_813_846_299_6e-17;
/// From here up the last bit of an `f64` is worth 1, so sums round to integers.
const INTEGERS: f64 = (1u64 << 52) as f64;
const EXPONENT_BIAS: f64 = 1023.0;

/// Lanes in registers. The right operand of an operator may be lanes or a plain `f64`.
pub trait Lanes:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
    + Div<f64, Output = Self>
{
    /// False for the fallback on old processors. A kernel need not compile its special cases for that.
    const USUAL: bool = true;

    fn splat(value: f64) -> Self;
    fn load(pack: &Pack) -> Self;
    fn pack(self) -> Pack;
    /// `self * factor + term`, rounded once.
    fn mul_add(self, factor: Self, term: Self) -> Self;
    fn sqrt(self) -> Self;
    /// Gives `other` where either is NaN.
    fn min(self, other: Self) -> Self;
    /// Gives `other` where either is NaN.
    fn max(self, other: Self) -> Self;
    /// `then` where `self < other`, and `otherwise` elsewhere.
    fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self;

    // These treat the bit patterns as integers, for `exp` and `log2`.
    fn bits_and(self, bits: u64) -> Self;
    fn bits_add(self, bits: u64) -> Self;
    fn bits_into_exponent(self) -> Self;
    fn bits_from_exponent(self) -> Self;

    #[inline(always)]
    fn at_least(self, floor: f64) -> Self {
        self.max(Self::splat(floor))
    }

    #[inline(always)]
    fn at_most(self, ceiling: f64) -> Self {
        self.min(Self::splat(ceiling))
    }

    #[inline(always)]
    fn recip(self) -> Self {
        Self::splat(1.0) / self
    }

    /// Good to 2 ulp. The argument is clamped to −708..709, so the result is never 0 or infinite.
    /// It is computed as 2^n e^r with |r| ≤ ln 2 / 2, from Taylor's series up to r^13.
    #[inline(always)]
    fn exp(self) -> Self {
        const FROM_THE_SQUARE: [[f64; 2]; 6] = [
            [1.0 / 2.0, 1.0 / 6.0],
            [1.0 / 24.0, 1.0 / 120.0],
            [1.0 / 720.0, 1.0 / 5040.0],
            [1.0 / 40320.0, 1.0 / 362880.0],
            [1.0 / 3628800.0, 1.0 / 39916800.0],
            [1.0 / 479001600.0, 1.0 / 6227020800.0],
        ];
        // With `self` as the right operand, a NaN passes through.
        let x = Self::splat(709.0).min(Self::splat(-708.0).max(self));
        let biased = x.mul_add(Self::splat(LOG2_E), Self::splat(INTEGERS + EXPONENT_BIAS));
        let n = biased - (INTEGERS + EXPONENT_BIAS);
        let r = n.mul_add(Self::splat(-LN_2_REST), n.mul_add(Self::splat(-LN_2), x));
        let scale = biased.bits_into_exponent();
        polynomial(r, FROM_THE_SQUARE).mul_add(r * r, r).mul_add(scale, scale)
    }

    /// Quicker than `exp`, good to 2e-14, and meaningless beyond ±1022.
    /// It is computed as 2^n 2^r with |r| ≤ 1/2, where 2^r is interpolated at ten Chebyshev nodes.
    #[inline(always)]
    fn exp2(self) -> Self {
        const SERIES: [[f64; 2]; 5] = [
            [1.000_000_000_000_013_5, 0.693_147_180_559_946_2],
            [0.240_226_506_956_403_4, 0.055_504_108_664_651_67],
            [0.009_618_129_193_934_313, 0.001_333_355_820_079_459_2],
            [1.540_343_375_125_101e-4, 1.525_267_292_485_073_7e-5],
            [1.325_964_524_488_711e-6, 1.020_590_541_376_559_5e-7],
        ];
        let biased = self + (INTEGERS + EXPONENT_BIAS);
        polynomial(self - (biased - (INTEGERS + EXPONENT_BIAS)), SERIES) * biased.bits_into_exponent()
    }

    /// Good to 3e-14 for positive normal numbers, and meaningless for others.
    /// It writes the argument as 2^n m with m in √½..√2. Then ln m = 2 artanh s for s = (m − 1) / (m + 1),
    /// and the series in s is interpolated at six Chebyshev nodes.
    #[inline(always)]
    fn log2(self) -> Self {
        const SERIES: [[f64; 2]; 3] = [
            [2.885_390_081_777_850_4, 0.961_796_694_112_353_1],
            [0.577_077_942_632_254_8, 0.412_209_227_113_652_9],
            [0.319_906_670_368_924_5, 0.282_887_039_415_608_3],
        ];
        let shifted = self.bits_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
        let n = shifted.bits_from_exponent().bits_add(INTEGERS.to_bits()) - (INTEGERS + EXPONENT_BIAS);
        let m = shifted.bits_and((1 << 52) - 1).bits_add(FRAC_1_SQRT_2.to_bits());
        let s = (m - 1.0) / (m + 1.0);
        polynomial(s * s, SERIES).mul_add(s, n)
    }

    /// The standard normal quantile of a probability p in (0, 1), good to 1e-6 within 5.3 sigma.
    /// It is √2 erf⁻¹(2p − 1), with the single-precision fit of Giles, "Approximating the erfinv function".
    #[inline(always)]
    fn normal_quantile(self) -> Self {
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
        let w = (self * (Self::splat(1.0) - self) * 4.0).log2() * -LN_2;
        let ratio =
            w.if_less(Self::splat(5.0), polynomial(w - 2.5, CENTRE), polynomial(w.sqrt() - 3.0, TAILS));
        ratio * (self - 0.5) * (2.0 * SQRT_2)
    }
}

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

/// Negation, and arithmetic with a plain number on the right, from the four operations on lanes.
macro_rules! derived_operators {
    ($lanes:ty) => {
        $crate::linalg::lanes::arithmetic::derived_operators!($lanes: Add add, Sub sub, Mul mul, Div div);

        impl Neg for $lanes {
            type Output = Self;
            #[inline(always)]
            fn neg(self) -> Self {
                self * -1.0
            }
        }
    };
    ($lanes:ty: $($operator:ident $method:ident),*) => {$(
        impl $operator<f64> for $lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(Self::splat(other))
            }
        }
    )*};
}
pub(super) use derived_operators;
