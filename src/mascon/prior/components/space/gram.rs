//! G = L S Lᵀ, a part's covariance as the coefficients see it, in single precision.
//!
//! With M(f) = ∫ f Y_a Y_b, each surface gives G the terms M(D) diag(k − white) M(D)ᵀ and M(white D²).

use faer::{Mat, MatMut, MatRef, Par};
use rayon::prelude::*;

use super::basis::{RingBasis, wave_sums};
use super::covariance::Covariance;
use super::earth::{Earth, Resolution, SURFACES, SurfaceKind};
use crate::linalg::dense::{add_product_lower, all_threads, columns_mut, product};
use crate::linalg::memory;

/// Column after column. Only the lower triangle is meant.
pub fn gram(covariance: Covariance) -> Vec<f32> {
    let Covariance { earth, resolution: Resolution { observed, smooth, water_bodies, .. }, spread } =
        covariance;
    let size = observed.size();
    let mut white = vec![vec![0.0; 4 * observed.max_degree + 1]; observed.rings()];
    for (surface, own) in SURFACES.into_iter().zip(&spread.surfaces) {
        let level = covariance.spectrum(surface).white;
        let sums =
            ring_sums(earth, surface, |tile| level * own.sigmas[tile].powi(2), 2 * observed.max_degree);
        white.iter_mut().flatten().zip(sums.iter().flatten()).for_each(|(sum, term)| *sum += term);
    }
    let mut gram = memory::zeros(size * size);
    Multiplier { sums: &white, rows: observed, columns: observed }.fill(
        columns_mut(&mut gram, size),
        |_| 1.0,
        Filled::Lower,
    );
    let mut add_square = |root: MatRef<f32>| {
        add_product_lower(columns_mut(&mut gram, size), 1.0, root.transpose(), root, all_threads())
    };
    // The transpose of M(D) √(k − white).
    let mut root = Mat::zeros(smooth.size(), size);
    for (surface, own) in SURFACES.into_iter().zip(&spread.surfaces) {
        let (sums, spectrum) = (
            ring_sums(earth, surface, |tile| own.sigmas[tile], observed.max_degree + smooth.max_degree),
            covariance.spectrum(surface),
        );
        Multiplier { sums: &sums, rows: smooth, columns: observed }.fill(
            root.as_mut(),
            |degree| spectrum.smooth[degree].sqrt(),
            Filled::Whole,
        );
        add_square(root.as_ref());
    }
    add_square(
        Mat::from_fn(spread.levels.len(), size, |body, row| {
            (spread.levels[body] * water_bodies[(row, body)]) as f32
        })
        .as_ref(),
    );
    gram
}

/// For each ring, ∫ f · wave over one surface.
fn ring_sums(
    earth: &Earth,
    surface: SurfaceKind,
    f: impl Fn(usize) -> f64 + Sync,
    max_order: usize,
) -> Vec<Vec<f64>> {
    let tiling = earth.tiling(surface);
    let rings = tiling.rings.par_iter().zip(&earth.grid.rings);
    rings
        .map(|(tiles, ring)| {
            let values =
                tiles.clone().map(|tile| (tiling.cells[tile] - ring.first, tiling.areas[tile] * f(tile)));
            wave_sums(values, ring.cells, max_order)
        })
        .collect()
}

#[derive(Clone, Copy, PartialEq)]
enum Filled {
    Whole,
    Lower,
}

/// M(f), given the sums of f along the rings.
struct Multiplier<'a> {
    sums: &'a [Vec<f64>],
    rows: &'a RingBasis,
    columns: &'a RingBasis,
}

impl Multiplier<'_> {
    /// Each row is multiplied by `scale` of its degree.
    fn fill(&self, mut target: MatMut<f32>, scale: impl Fn(usize) -> f64, filled: Filled) {
        let Self { sums, rows, columns } = *self;
        let rings: Vec<usize> = (0..sums.len()).filter(|&ring| sums[ring][0] > 0.0).collect();
        let scales: Vec<f64> = rows.rows.iter().map(|row| scale(row.degree)).collect();
        let means = Mat::from_fn(rows.size(), rings.len(), |index, ring| {
            let row = rows.rows[index];
            (scales[index] * rows.means_of(row.wave)[(row.degree - row.order, rings[ring])]) as f32
        });
        let mut parts = Vec::new();
        for wave in 0..columns.waves() {
            let part;
            (part, target) = target.split_at_col_mut(columns.rows_of(wave).len());
            parts.push((wave, part));
        }
        let buffer = || Mat::<f32>::zeros(rows.size(), rings.len());
        parts.into_par_iter().with_min_len(8).for_each_init(buffer, |weighted, (wave, part)| {
            let first_wave = if filled == Filled::Lower { wave } else { 0 };
            for (index, &ring) in rings.iter().enumerate() {
                let (weighted, means) = (weighted.col_as_slice_mut(index), means.col_as_slice(index));
                for other in first_wave..rows.waves() {
                    let (overlap, places) = (overlap(&sums[ring], wave, other) as f32, rows.rows_of(other));
                    weighted[places.clone()]
                        .iter_mut()
                        .zip(&means[places])
                        .for_each(|(value, mean)| *value = overlap * mean);
                }
            }
            let (own, first) = (columns.means_of(wave), rows.rows_of(first_wave).start);
            let own =
                Mat::from_fn(rings.len(), own.nrows(), |ring, degree| own[(degree, rings[ring])] as f32);
            product(part.get_mut(first.., ..), weighted.get(first.., ..), own.as_ref(), Par::Seq);
        });
    }
}

/// ∫ f times two waves along a ring, from the sums of f times single waves.
fn overlap(sums: &[f64], first: usize, second: usize) -> f64 {
    let cos = |order: isize| sums[(2 * order.unsigned_abs()).saturating_sub(1)];
    let sin = |order: isize| order.signum() as f64 * sums[2 * order.unsigned_abs()];
    let is_sine = |wave: usize| wave > 0 && wave.is_multiple_of(2);
    let (a, b) = (first.div_ceil(2) as isize, second.div_ceil(2) as isize);
    0.5 * match (is_sine(first), is_sine(second)) {
        (false, false) => cos(a - b) + cos(a + b),
        (true, true) => cos(a - b) - cos(a + b),
        (true, false) => sin(a + b) + sin(a - b),
        (false, true) => sin(a + b) - sin(a - b),
    }
}
