//! Two sets of lanes that go through the same steps.

use std::ops::{Add, Div, Mul, Neg, Sub};

use super::arithmetic::Lanes;
use super::pack::Pack;

/// Interleaves two independent computations, so that one runs while the other waits for a result.
/// `load` fills both halves, and `pack` keeps the first.
#[derive(Clone, Copy)]
pub struct Pair<L>(pub L, pub L);

impl<L: Lanes> Pair<L> {
    #[inline(always)]
    pub fn both(lanes: L) -> Self {
        Self(lanes, lanes)
    }

    #[inline(always)]
    pub fn of(values: [f64; 2]) -> Self {
        Self(L::splat(values[0]), L::splat(values[1]))
    }
}

macro_rules! operators {
    ($($operator:ident $method:ident),*) => {$(
        impl<L: Lanes> $operator for Pair<L> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0.$method(other.0), self.1.$method(other.1))
            }
        }

        impl<L: Lanes> $operator<f64> for Pair<L> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(Self::splat(other))
            }
        }

        impl<L: Lanes> $operator<[f64; 2]> for Pair<L> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: [f64; 2]) -> Self {
                self.$method(Self::of(other))
            }
        }
    )*};
}
operators!(Add add, Sub sub, Mul mul, Div div);

impl<L: Lanes> Neg for Pair<L> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self(-self.0, -self.1)
    }
}

/// Methods that act on each half, with further pairs or with plain bits as arguments.
macro_rules! on_each_half {
    ($($name:ident($($pair:ident),* ; $($bits:ident)?))*) => {$(
        #[inline(always)]
        fn $name(self $(, $pair: Self)* $(, $bits: u64)?) -> Self {
            Self(self.0.$name($($pair.0),* $($bits)?), self.1.$name($($pair.1),* $($bits)?))
        }
    )*};
}

impl<L: Lanes> Lanes for Pair<L> {
    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self::both(L::splat(value))
    }

    #[inline(always)]
    fn load(pack: &Pack) -> Self {
        Self::both(L::load(pack))
    }

    #[inline(always)]
    fn pack(self) -> Pack {
        self.0.pack()
    }

    on_each_half! {
        mul_add(factor, term;) sqrt(;) min(other;) max(other;) if_less(other, then, otherwise;)
        bits_and(; bits) bits_add(; bits) bits_into_exponent(;) bits_from_exponent(;)
    }
}
