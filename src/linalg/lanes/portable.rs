//! Lanes as a plain array, for processors without AVX2.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::arithmetic::{Lanes, derived_operators};
use super::pack::{Pack, WIDTH};

#[derive(Clone, Copy)]
pub struct Portable([f64; WIDTH]);

macro_rules! operators {
    ($($operator:ident $method:ident),*) => {$(
        impl $operator for Portable {
            type Output = Self;
            #[inline]
            fn $method(self, other: Self) -> Self {
                Self(from_fn(|i| self.0[i].$method(other.0[i])))
            }
        }
    )*};
}
operators!(Add add, Sub sub, Mul mul, Div div);
derived_operators!(Portable);

impl Portable {
    #[inline]
    fn map_bits(self, change: impl Fn(u64) -> u64) -> Self {
        Self(self.0.map(|x| f64::from_bits(change(x.to_bits()))))
    }
}

impl Lanes for Portable {
    const USUAL: bool = !cfg!(target_arch = "x86_64");

    #[inline]
    fn splat(value: f64) -> Self {
        Self([value; WIDTH])
    }

    #[inline]
    fn load(pack: &Pack) -> Self {
        Self(pack.0)
    }

    #[inline]
    fn pack(self) -> Pack {
        Pack(self.0)
    }

    #[inline]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        Self(from_fn(|i| self.0[i].mul_add(factor.0[i], term.0[i])))
    }

    #[inline]
    fn sqrt(self) -> Self {
        Self(self.0.map(f64::sqrt))
    }

    #[inline]
    fn min(self, other: Self) -> Self {
        self.if_less(other, self, other)
    }

    #[inline]
    fn max(self, other: Self) -> Self {
        other.if_less(self, self, other)
    }

    #[inline]
    fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self {
        Self(from_fn(|i| if self.0[i] < other.0[i] { then.0[i] } else { otherwise.0[i] }))
    }

    #[inline]
    fn bits_and(self, bits: u64) -> Self {
        self.map_bits(|x| x & bits)
    }

    #[inline]
    fn bits_add(self, bits: u64) -> Self {
        self.map_bits(|x| x.wrapping_add(bits))
    }

    #[inline]
    fn bits_into_exponent(self) -> Self {
        self.map_bits(|x| x << 52)
    }

    #[inline]
    fn bits_from_exponent(self) -> Self {
        self.map_bits(|x| x >> 52)
    }
}
