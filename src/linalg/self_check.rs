//! A check, of a few milliseconds, that our AVX-512 kernels agree with the AVX2 ones on this machine.

use faer::Mat;

use super::lanes::{Kernel, Lanes, Pack, WIDTH, dispatch};
use super::packed::{PackedSymmetric, add_packed_product};
use super::simd::{allow_avx512, has_avx512};
use super::single_factor;
use super::tiled::{Precision, Tiled};

/// Not a multiple of any vector's width, so that the kernels' ragged ends run too.
const SIZE: usize = 77;
/// The sums of single precision run in another order with wider vectors.
const SINGLE_TOLERANCE: f64 = 1e-4;
const DOUBLE_TOLERANCE: f64 = 1e-12;

struct Sample {
    kernel: &'static str,
    tolerance: f64,
    values: Vec<f64>,
}

/// Falls back on AVX2, with a warning, if the two disagree. Only a process's first call does anything, and it must
/// come before any kernel runs on another thread.
pub fn check_kernels_once() {
    static FAULT: std::sync::OnceLock<Option<&str>> = std::sync::OnceLock::new();
    let fault = FAULT.get_or_init(|| {
        let wanted = has_avx512() && std::env::var_os("GEOMASS_SIMD").is_none_or(|name| name != "avx2");
        let with = |is_wide: bool| {
            allow_avx512(is_wide);
            samples()
        };
        let fault = wanted.then(|| disagreement(&with(false), &with(true))).flatten();
        allow_avx512(wanted && fault.is_none());
        fault
    });
    if let Some(kernel) = fault {
        tracing::warn!("on this processor AVX-512 and AVX2 disagree in {kernel}, so the slower AVX2 is used");
    }
}

fn disagreement(trusted: &[Sample], tried: &[Sample]) -> Option<&'static str> {
    let agree = |trusted: &Sample, tried: &Sample| {
        let largest = trusted.values.iter().fold(0.0, |largest, value| value.abs().max(largest));
        let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= trusted.tolerance * largest;
        trusted.values.len() == tried.values.len() && trusted.values.iter().zip(&tried.values).all(is_near)
    };
    trusted.iter().zip(tried).find(|(trusted, tried)| !agree(trusted, tried)).map(|(sample, _)| sample.kernel)
}

fn samples() -> Vec<Sample> {
    // The correlations of a first-order autoregression, which are definite and far from singular.
    let matrix = Mat::from_fn(SIZE, SIZE, |row, column| 0.7f64.powi(row.abs_diff(column) as i32));
    let vectors = |count: usize| Vec::from_iter((0..count * SIZE).map(|index| (index as f64 + 0.5).sin()));
    let sample = |kernel, tolerance, values| Sample { kernel, tolerance, values };
    let mut samples = vec![
        sample("the elementary functions", 0.0, dispatch(Functions(&vectors(WIDTH)))),
        sample("tiles of double precision", 0.0, elimination(&matrix, Precision::Double)),
        sample("tiles of single precision", 0.0, elimination(&matrix, Precision::Single)),
    ];
    let packed = PackedSymmetric::from_lower(matrix.as_ref());
    let mut factor = vec![0.0; single_factor::factor_length(SIZE)];
    let fill = |row: usize, values: &mut [f32]| {
        values
            .iter_mut()
            .enumerate()
            .for_each(|(distance, value)| *value = matrix[(row, row - distance)] as f32);
    };
    // A failure leaves a factor that gives other solutions.
    let _ = single_factor::Workspace::new(SIZE).factor(fill, &mut factor);
    // One vector and many take different kernels.
    for mut vectors in [vectors(1), vectors(19)] {
        let mut products = vec![0.0; vectors.len()];
        add_packed_product(packed.values(), SIZE, &vectors, &mut products);
        samples.push(sample("products with packed matrices", DOUBLE_TOLERANCE, products));
        single_factor::solve(&factor, SIZE, &mut vectors);
        samples.push(sample("factors of single precision", SINGLE_TOLERANCE, vectors));
    }
    samples
}

/// The last row of each step of an elimination.
fn elimination(matrix: &Mat<f64>, precision: Precision) -> Vec<f64> {
    let mut steps = [(); 3].map(|()| Tiled::from_dense(matrix.as_ref(), precision));
    let [factor, rows, rest] = &mut steps;
    if factor.cholesky().is_err() {
        return Vec::new();
    }
    rows.solve_rows(factor);
    rest.add_product(rows, rows);
    let mut values = vec![0.0; 3 * SIZE];
    steps.iter().zip(values.chunks_mut(SIZE)).for_each(|(step, row)| step.read_row(SIZE - 1, row));
    values
}

/// Every operation of the lanes, on values between −1 and 1.
struct Functions<'a>(&'a [f64]);

impl Kernel for Functions<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn run<L: Lanes>(self) -> Vec<f64> {
        let mut results = Vec::new();
        for &values in self.0.as_chunks().0 {
            let x = L::load(&Pack(values));
            let choice = x.if_less(L::splat(0.1), (-x).at_least(0.5).sqrt(), x.at_most(0.9).recip());
            for result in [x.exp(), (x * x).log2(), x.mul_add(x, choice), (x / 2.5 + 0.5).normal_quantile()] {
                results.extend(result.pack().0);
            }
        }
        results
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::simd::on_each_instruction_set;

    #[test]
    fn sound_kernels_pass_and_a_faulty_one_is_named() {
        let mut all = on_each_instruction_set(samples);
        assert!(all.iter().all(|tried| disagreement(&all[0], tried).is_none()));
        let trusted = samples();
        for (index, sound) in trusted.iter().enumerate() {
            for fault in [1.01, f64::NAN] {
                all[0] = samples();
                all[0][index].values.iter_mut().for_each(|value| *value *= fault);
                assert_eq!(disagreement(&trusted, &all[0]), Some(sound.kernel));
            }
        }
    }
}
