//! Eight `f64` side by side, with AVX2 or AVX-512 chosen at run time.
//!
//! A [`Kernel`] is written once, generic over [`Lanes`], and run by [`dispatch`]. Every operation is a
//! correctly rounded IEEE one, so a lane's result depends neither on its position nor on the processor.
//!
//! Mark `Kernel::run` and every function that it hands lanes to `#[inline(always)]`, and keep lanes out of
//! closures: code that is not inlined into `dispatch` is compiled without the vector instructions.

mod functions;
mod pair;
mod portable;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::ops::{Add, Div, Mul, Neg, Sub};

pub use pair::Pair;

pub const WIDTH: usize = 8;

/// Lanes at rest: one cache line.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(64))]
pub struct Pack(pub [f64; WIDTH]);

// SAFETY: all-zero bytes are eight zeros.
unsafe impl bytemuck::Zeroable for Pack {}
// SAFETY: eight `f64` fill the 64 bytes without padding, and every bit pattern is an `f64`.
unsafe impl bytemuck::Pod for Pack {}

impl Pack {
    pub const ZERO: Self = Self([0.0; WIDTH]);

    pub const fn splat(value: f64) -> Self {
        Self([value; WIDTH])
    }
}

/// Lanes in registers. Arithmetic takes lanes or a plain `f64` on the right.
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
    /// False for a last resort on old processors, which is not worth compiling special cases for.
    const USUAL: bool = true;
    /// Whether the lanes fit one register, which leaves room for many of them at a time.
    const IS_ONE_REGISTER: bool = false;

    fn splat(value: f64) -> Self;
    fn load(pack: &Pack) -> Self;
    fn pack(self) -> Pack;
    /// `self * factor + term`, rounded once.
    fn mul_add(self, factor: Self, term: Self) -> Self;
    fn sqrt(self) -> Self;
    /// `other` where either is NaN.
    fn min(self, other: Self) -> Self;
    /// `other` where either is NaN.
    fn max(self, other: Self) -> Self;
    /// `then` where `self < other`, and `otherwise` elsewhere.
    fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self;

    // The bit patterns taken as integers, for `exp` and `log2`.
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

    /// Good to 2 ulp. The argument is held to −708..709, so the result is never 0 or infinite.
    #[inline(always)]
    fn exp(self) -> Self {
        functions::exp(self)
    }

    /// Quicker than `exp`: good to 2e-14, and meaningless beyond ±1022.
    #[inline(always)]
    fn exp2(self) -> Self {
        functions::exp2(self)
    }

    /// Good to 3e-14 for positive normal numbers, and meaningless for others.
    #[inline(always)]
    fn log2(self) -> Self {
        functions::log2(self)
    }

    /// The standard normal quantile of a probability in (0, 1): good to 1e-6 within 5.3 sigma.
    #[inline(always)]
    fn normal_quantile(self) -> Self {
        functions::normal_quantile(self)
    }
}

/// Work to be compiled once for each instruction set.
pub trait Kernel {
    type Output;
    fn run<L: Lanes>(self) -> Self::Output;
}

/// Runs `kernel` with the widest instructions that this processor has.
pub fn dispatch<K: Kernel>(kernel: K) -> K::Output {
    #[cfg(target_arch = "x86_64")]
    let kernel = match x86::try_avx512(kernel).or_else(x86::try_avx2) {
        Ok(output) => return output,
        Err(kernel) => kernel,
    };
    kernel.run::<portable::Portable>()
}

/// Negation, and arithmetic with a plain number on the right, from the four operations on lanes.
macro_rules! derived_operators {
    ($lanes:ty) => {
        $crate::linalg::lanes::derived_operators!($lanes: Add add, Sub sub, Mul mul, Div div);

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
use derived_operators;

#[cfg(test)]
mod tests {
    use super::*;

    /// exp(x), log₂(x²), (x²)^0.14 and a choice, of each argument.
    #[derive(Clone, Copy)]
    struct Functions<'a>(&'a [Pack]);

    impl Kernel for Functions<'_> {
        type Output = Vec<[Pack; 4]>;

        #[inline(always)]
        fn run<L: Lanes>(self) -> Self::Output {
            let mut results = Vec::new();
            for pack in self.0 {
                let x = L::load(pack);
                let choice = x.if_less(L::splat(1.0), (-x).at_least(0.5).sqrt(), x.at_most(9.0).recip());
                let power = ((x * x).log2() * 0.14).exp2();
                results.push([x.exp().pack(), (x * x).log2().pack(), power.pack(), choice.pack()]);
            }
            results
        }
    }

    fn arguments() -> Vec<Pack> {
        let argument = |i: usize| (i as f64 + 0.5).sin() * 700.0 / 1.7f64.powi(i as i32 % 23);
        (0..4000).map(|row| Pack(std::array::from_fn(|lane| argument(row * WIDTH + lane)))).collect()
    }

    #[test]
    fn functions_match_the_standard_library() {
        let arguments = arguments();
        for (pack, results) in arguments.iter().zip(dispatch(Functions(&arguments))) {
            for (lane, &x) in pack.0.iter().enumerate() {
                let choice = if x < 1.0 { (-x).max(0.5).sqrt() } else { 1.0 / x.min(9.0) };
                let expected =
                    [(x.exp(), 2.0), ((x * x).log2(), 140.0), ((x * x).powf(0.14), 120.0), (choice, 0.0)];
                for (result, (value, ulps)) in results.iter().zip(expected) {
                    let error = (result.0[lane] - value).abs();
                    assert!(error <= ulps * f64::EPSILON * value.abs(), "at {x}: {value} missed by {error}");
                }
            }
        }
    }

    #[test]
    fn every_instruction_set_and_lane_gives_the_same_bits() {
        let arguments = arguments();
        let portable = Functions(&arguments).run::<portable::Portable>();
        #[cfg(target_arch = "x86_64")]
        for results in [x86::try_avx2(Functions(&arguments)), x86::try_avx512(Functions(&arguments))] {
            assert!(results.ok().is_none_or(|results| results == portable));
        }
        let reverse = |pack: &Pack| Pack(std::array::from_fn(|lane| pack.0[WIDTH - 1 - lane]));
        let reversed = dispatch(Functions(&arguments.iter().map(reverse).collect::<Vec<_>>()));
        assert!(reversed.iter().zip(&portable).all(|(a, b)| a.each_ref().map(reverse) == *b));
    }

    #[test]
    fn normal_quantiles_match_the_tables() {
        let probabilities = Pack([0.5, 0.8413447460685429, 0.975, 0.025, 0.999, 1e-4, 1e-6, 0.3]);
        let tables = [0.0, 1.0, 1.959964, -1.959964, 3.090232, -3.719016, -4.753424, -0.524401];
        let quantiles = portable::Portable::load(&probabilities).normal_quantile().pack();
        for (quantile, table) in quantiles.0.iter().zip(tables) {
            assert!((quantile - table).abs() < 2e-6, "{quantile} against {table}");
        }
    }
}
