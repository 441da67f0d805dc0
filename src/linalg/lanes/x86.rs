//! Lanes in AVX-512 and AVX2 registers.
//!
//! With AVX-512 the elementary functions run 1.35 times as fast on these intrinsics as on the portable arrays,
//! when the compiler may use the same instructions for both.
//!
//! The methods of these types are safe only because `dispatch` alone names them, and does so after pulp has
//! found their instructions on the processor.

use std::arch::x86_64::*;
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::arithmetic::{Lanes, derived_operators};
use super::pack::Pack;

#[derive(Clone, Copy)]
pub(super) struct Avx512(__m512d);

#[derive(Clone, Copy)]
pub(super) struct Avx2([__m256d; 2]);

/// Methods of `Lanes` whose bodies are intrinsics.
macro_rules! methods {
    ($(fn $name:ident($($arguments:tt)*) -> $result:ty $body:block)*) => {$(
        #[inline(always)]
        fn $name($($arguments)*) -> $result {
            // SAFETY: this type is instantiated only after its instructions were detected. The intrinsics
            // touch no memory, and a `Pack` and the registers are both 64 bytes of plain `f64`.
            unsafe { $body }
        }
    )*};
}

/// Evaluates `$body` for each of the two AVX2 registers.
macro_rules! halves {
    ($half:ident => $body:expr) => {
        Avx2([
            {
                let $half = 0;
                $body
            },
            {
                let $half = 1;
                $body
            },
        ])
    };
}

macro_rules! operators {
    ($($operator:ident $method:ident $wide:ident $narrow:ident),*) => {$(
        impl $operator for Avx512 {
            type Output = Self;
            methods! { fn $method(self, other: Self) -> Self { Self($wide(self.0, other.0)) } }
        }

        impl $operator for Avx2 {
            type Output = Self;
            methods! { fn $method(self, other: Self) -> Self { halves!(h => $narrow(self.0[h], other.0[h])) } }
        }
    )*};
}
operators!(
    Add add _mm512_add_pd _mm256_add_pd,
    Sub sub _mm512_sub_pd _mm256_sub_pd,
    Mul mul _mm512_mul_pd _mm256_mul_pd,
    Div div _mm512_div_pd _mm256_div_pd
);
derived_operators!(Avx512);
derived_operators!(Avx2);

impl Lanes for Avx512 {
    methods! {
        fn splat(value: f64) -> Self { Self(_mm512_set1_pd(value)) }
        fn load(pack: &Pack) -> Self { Self(std::mem::transmute::<Pack, __m512d>(*pack)) }
        fn pack(self) -> Pack { std::mem::transmute::<__m512d, Pack>(self.0) }
        fn mul_add(self, factor: Self, term: Self) -> Self { Self(_mm512_fmadd_pd(self.0, factor.0, term.0)) }
        fn sqrt(self) -> Self { Self(_mm512_sqrt_pd(self.0)) }
        fn min(self, other: Self) -> Self { Self(_mm512_min_pd(self.0, other.0)) }
        fn max(self, other: Self) -> Self { Self(_mm512_max_pd(self.0, other.0)) }
        fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self {
            Self(_mm512_mask_blend_pd(_mm512_cmp_pd_mask::<_CMP_LT_OQ>(self.0, other.0), otherwise.0, then.0))
        }
        fn bits_and(self, bits: u64) -> Self { Self(_mm512_and_pd(self.0, _mm512_set1_pd(f64::from_bits(bits)))) }
        fn bits_add(self, bits: u64) -> Self {
            Self(_mm512_castsi512_pd(_mm512_add_epi64(_mm512_castpd_si512(self.0), _mm512_set1_epi64(bits as i64))))
        }
        fn bits_into_exponent(self) -> Self {
            Self(_mm512_castsi512_pd(_mm512_slli_epi64::<52>(_mm512_castpd_si512(self.0))))
        }
        fn bits_from_exponent(self) -> Self {
            Self(_mm512_castsi512_pd(_mm512_srli_epi64::<52>(_mm512_castpd_si512(self.0))))
        }
    }
}

impl Lanes for Avx2 {
    methods! {
        fn splat(value: f64) -> Self { Self([_mm256_set1_pd(value); 2]) }
        fn load(pack: &Pack) -> Self { Self(std::mem::transmute::<Pack, [__m256d; 2]>(*pack)) }
        fn pack(self) -> Pack { std::mem::transmute::<[__m256d; 2], Pack>(self.0) }
        fn mul_add(self, factor: Self, term: Self) -> Self {
            halves!(h => _mm256_fmadd_pd(self.0[h], factor.0[h], term.0[h]))
        }
        fn sqrt(self) -> Self { halves!(h => _mm256_sqrt_pd(self.0[h])) }
        fn min(self, other: Self) -> Self { halves!(h => _mm256_min_pd(self.0[h], other.0[h])) }
        fn max(self, other: Self) -> Self { halves!(h => _mm256_max_pd(self.0[h], other.0[h])) }
        fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self {
            halves!(h => {
                _mm256_blendv_pd(otherwise.0[h], then.0[h], _mm256_cmp_pd::<_CMP_LT_OQ>(self.0[h], other.0[h]))
            })
        }
        fn bits_and(self, bits: u64) -> Self {
            halves!(h => _mm256_and_pd(self.0[h], _mm256_set1_pd(f64::from_bits(bits))))
        }
        fn bits_add(self, bits: u64) -> Self {
            let term = _mm256_set1_epi64x(bits as i64);
            halves!(h => _mm256_castsi256_pd(_mm256_add_epi64(_mm256_castpd_si256(self.0[h]), term)))
        }
        fn bits_into_exponent(self) -> Self {
            halves!(h => _mm256_castsi256_pd(_mm256_slli_epi64::<52>(_mm256_castpd_si256(self.0[h]))))
        }
        fn bits_from_exponent(self) -> Self {
            halves!(h => _mm256_castsi256_pd(_mm256_srli_epi64::<52>(_mm256_castpd_si256(self.0[h]))))
        }
    }
}
