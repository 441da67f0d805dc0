//! This machine's limits for one core, as JSON: faer's matrix product and the rate of reading memory.
//!
//! `limits CORES` keeps that many cores busy at once, as a run with as many ranks would.
//! `scripts/benchmark mascon` holds each kernel of the solver against these figures.

use std::hint::black_box;
use std::sync::Barrier;
use std::thread;
use std::time::Instant;

use faer::linalg::matmul::matmul;
use faer::traits::RealField;
use faer::traits::math_utils::from_f64;
use faer::{Accum, Mat, Par};
use memmap2::MmapMut;

const MATRIX_SIZE: usize = 2048;
/// For each core; far more than any cache holds.
const SWEPT_BYTES: usize = 1 << 30;
const REPEATS: usize = 5;

fn main() {
    let cores: usize = std::env::args().nth(1).map_or(1, |word| word.parse().expect("a number of cores"));
    let together = Barrier::new(cores);
    let measure = || [matmul_rate::<f64>(&together), matmul_rate::<f32>(&together), reading_rate(&together)];
    let rates: Vec<[f64; 3]> = thread::scope(|scope| {
        let threads: Vec<_> = (0..cores).map(|_| scope.spawn(measure)).collect();
        threads.into_iter().map(|thread| thread.join().expect("no panic")).collect()
    });
    let mean = |which: usize| rates.iter().map(|rates| rates[which]).sum::<f64>() / cores as f64 / 1e9;
    let limits = serde_json::json!({
        "matmul_f64_gflops": mean(0),
        "matmul_f32_gflops": mean(1),
        "memory_gb_per_second": mean(2),
    });
    println!("{limits}");
}

/// The best of several runs, which all cores start together.
fn seconds(together: &Barrier, mut task: impl FnMut()) -> f64 {
    let once = |_| {
        together.wait();
        let started = Instant::now();
        task();
        started.elapsed().as_secs_f64()
    };
    (0..REPEATS).map(once).fold(f64::INFINITY, f64::min)
}

fn matmul_rate<T: RealField>(together: &Barrier) -> f64 {
    let size = MATRIX_SIZE;
    let source = Mat::<T>::from_fn(size, size, |row, column| from_f64(((row + 3 * column) % 7) as f64));
    let mut target = source.clone();
    let product =
        || matmul(black_box(&mut target), Accum::Replace, &source, &source, from_f64::<T>(1.0), Par::Seq);
    2.0 * (size as f64).powi(3) / seconds(together, product)
}

/// One core reads faster from several places at once, so this takes the best of 1, 4 and 8.
fn reading_rate(together: &Barrier) -> f64 {
    let mut memory = MmapMut::map_anon(SWEPT_BYTES).expect("enough memory");
    // The solver's matrices lie on huge pages too, where the system has them.
    #[cfg(target_os = "linux")]
    let _ = memory.advise(memmap2::Advice::HugePage);
    memory.fill(1);
    let lines: &[[u64; 8]] = bytemuck::cast_slice(&memory);
    let sweeps = [sum::<1>, sum::<4>, sum::<8>];
    let times = sweeps.map(|sweep| seconds(together, || _ = black_box(sweep(black_box(lines)))));
    SWEPT_BYTES as f64 / times.into_iter().fold(f64::INFINITY, f64::min)
}

/// Reads one word of each cache line, which is enough to fetch it, so no arithmetic slows the sweep.
fn sum<const STREAMS: usize>(lines: &[[u64; 8]]) -> u64 {
    // Streams a power of two apart would compete for the same places in the cache.
    let length = lines.len() / STREAMS - 37;
    let streams: [&[[u64; 8]]; STREAMS] = std::array::from_fn(|stream| &lines[stream * length..][..length]);
    (0..length)
        .map(|line| streams.iter().map(|stream| stream[line][0]).fold(0, u64::wrapping_add))
        .fold(0, u64::wrapping_add)
}
