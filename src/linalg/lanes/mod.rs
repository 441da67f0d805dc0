//! Eight `f64` side by side, with AVX2 or AVX-512 chosen at run time.
//!
//! A [`Kernel`] is written once, generic over [`Lanes`], and run by [`dispatch`]. Every operation is a
//! correctly rounded IEEE one, so a lane's result depends neither on its position nor on the processor.
//!
//! pulp chooses the instructions, but its own vectors cannot give that guarantee: their width, and whether
//! they fuse a multiplication with an addition, depend on the processor.
//!
//! Mark `Kernel::run` and every function that it hands lanes to `#[inline(always)]`, and keep lanes out of
//! closures: code that is not inlined into `dispatch` is compiled without the vector instructions.

mod arithmetic;
mod pack;
mod pair;
mod portable;
#[cfg(target_arch = "x86_64")]
mod x86;

pub use arithmetic::Lanes;
pub use pack::{Pack, WIDTH};
pub use pair::Pair;

use super::simd::instruction_set;

/// Work to be compiled once for each instruction set.
pub trait Kernel {
    type Output;
    fn run<L: Lanes>(self) -> Self::Output;
}

/// Runs `kernel` with the widest instructions that this processor has.
pub fn dispatch<K: Kernel>(kernel: K) -> K::Output {
    match instruction_set() {
        #[cfg(target_arch = "x86_64")]
        pulp::Arch::V4(simd) => simd.vectorize(
            #[inline(always)]
            || kernel.run::<x86::Avx512>(),
        ),
        #[cfg(target_arch = "x86_64")]
        pulp::Arch::V3(simd) => simd.vectorize(
            #[inline(always)]
            || kernel.run::<x86::Avx2>(),
        ),
        _ => kernel.run::<portable::Portable>(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::simd::on_each_instruction_set;

    /// exp(x), log₂(x²), (x²)^0.14, a choice and a normal quantile, of each argument.
    #[derive(Clone, Copy)]
    struct Functions<'a>(&'a [Pack]);

    impl Kernel for Functions<'_> {
        type Output = Vec<[Pack; 5]>;

        #[inline(always)]
        fn run<L: Lanes>(self) -> Self::Output {
            let mut results = Vec::new();
            for pack in self.0 {
                let x = L::load(pack);
                let choice = x.if_less(L::splat(1.0), (-x).at_least(0.5).sqrt(), x.at_most(9.0).recip());
                let power = ((x * x).log2() * 0.14).exp2();
                let quantile = (x / 1500.0 + 0.5).normal_quantile();
                results.push([x.exp(), (x * x).log2(), power, choice, quantile].map(L::pack));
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
        let results = on_each_instruction_set(|| dispatch(Functions(&arguments)));
        let portable = Functions(&arguments).run::<portable::Portable>();
        assert!(results.iter().all(|results| *results == portable));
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
