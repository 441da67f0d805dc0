//! Sixteen `f32` in the room of eight `f64`. A [`Pack`] then only carries their bits.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Neg, Sub};

use bytemuck::cast;

use super::arithmetic::{Lanes, derived_operators};
use super::pack::{Pack, WIDTH};

type Numbers = [f32; 2 * WIDTH];

/// The lanes of two packs, rounded to single precision.
#[inline(always)]
pub fn narrow(first: &Pack, second: &Pack) -> Pack {
    let mut numbers: Numbers = [0.0; 2 * WIDTH];
    for lane in 0..WIDTH {
        (numbers[lane], numbers[WIDTH + lane]) = (first.0[lane] as f32, second.0[lane] as f32);
    }
    cast(numbers)
}

/// The first or the second `half` of what [`narrow`] made.
#[inline(always)]
pub fn widen(pack: &Pack, half: usize) -> Pack {
    let (numbers, mut wide) = (&bytemuck::cast_ref::<_, [[f32; WIDTH]; 2]>(pack)[half], Pack::ZERO);
    for lane in 0..WIDTH {
        wide.0[lane] = f64::from(numbers[lane]);
    }
    wide
}

/// As a plain array, for processors without AVX2.
#[derive(Clone, Copy)]
pub struct PortableSingle(Numbers);

macro_rules! operators {
    ($($operator:ident $method:ident),*) => {$(
        impl $operator for PortableSingle {
            type Output = Self;
            #[inline]
            fn $method(self, other: Self) -> Self {
                Self(from_fn(|i| self.0[i].$method(other.0[i])))
            }
        }
    )*};
}
operators!(Add add, Sub sub, Mul mul, Div div);
derived_operators!(PortableSingle);

/// Methods of `Lanes` that are given by what they do to the lane `i`.
macro_rules! by_lane {
    ($i:ident; $(fn $name:ident($($arguments:tt)*) $body:block)*) => {$(
        #[inline]
        fn $name($($arguments)*) -> Self {
            Self(from_fn(|$i| $body))
        }
    )*};
}

impl Lanes for PortableSingle {
    type Single = Self;
    const IS_SINGLE: bool = true;

    #[inline]
    fn splat(value: f64) -> Self {
        Self([value as f32; 2 * WIDTH])
    }

    #[inline]
    fn load(pack: &Pack) -> Self {
        Self(cast(*pack))
    }

    #[inline]
    fn pack(self) -> Pack {
        cast(self.0)
    }

    by_lane! { i;
        fn mul_add(self, factor: Self, term: Self) { self.0[i].mul_add(factor.0[i], term.0[i]) }
        fn sqrt(self) { self.0[i].sqrt() }
        fn min(self, other: Self) { if self.0[i] < other.0[i] { self.0[i] } else { other.0[i] } }
        fn max(self, other: Self) { if self.0[i] > other.0[i] { self.0[i] } else { other.0[i] } }
        fn if_less(self, other: Self, then: Self, otherwise: Self) {
            if self.0[i] < other.0[i] { then.0[i] } else { otherwise.0[i] }
        }
        fn bits_and(self, bits: u64) { f32::from_bits(self.0[i].to_bits() & bits as u32) }
        fn bits_add(self, bits: u64) { f32::from_bits(self.0[i].to_bits().wrapping_add(bits as u32)) }
        fn bits_into_exponent(self) { f32::from_bits(self.0[i].to_bits() << 23) }
        fn bits_from_exponent(self) { f32::from_bits(self.0[i].to_bits() >> 23) }
    }
}
