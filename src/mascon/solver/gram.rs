//! G⁻¹, where G = L B⁻¹ Lᵀ: the constraint's diagonal block as the coefficients see it.
//!
//! G is singular when the grid cannot resolve the degree. A ridge far below the noise mends that: with
//! G + Δ for G, the preconditioner is the exact block inverse for data of covariance N⁻¹ + Δ.

use faer::Par;
use rayon::prelude::*;

use super::Problem;
use super::tile_inverse::TileInverse;
use crate::cluster::{Cluster, SharedValues, partition, signals};
use crate::error::{Error, Result};
use crate::linalg::dense::{all_threads, cholesky, cholesky_solve, columns, columns_mut};
use crate::linalg::memory;
use crate::linalg::packed::{add_packed_product, triangle};
use crate::mascon::share::{FIELDS_PER_BATCH, batches};

/// Δ as a share of the smallest variance that the data or the constraint give a coefficient.
const RIDGE: f64 = 1e-3;
/// Rounding in G⁻¹ must stay below the smallest term that it is added to, which limits its condition.
const LEAST_PIVOT: f64 = 1e-7;
const ROWS_PER_SOLVE: usize = 192;

/// The most that set-up holds on each rank, and once on each node.
pub fn gram_bytes(size: usize) -> (usize, usize) {
    (8 * (size * size + triangle(size)), 8 * triangle(size))
}

pub struct GramInverse {
    size: usize,
    /// The packed lower triangle.
    pub values: SharedValues,
}

impl GramInverse {
    /// Collective. `lambda` sets the size of the ridge alone.
    pub fn new(problem: Problem, tiles: &TileInverse, lambda: f64) -> Result<Self> {
        let (cluster, size) = (problem.share.cluster, problem.loading.size());
        let flops = cluster.share(size).len() as f64
            * (2.0 * problem.loading.flops_per_field() + tiles.flops_per_field());
        let rows = problem.meter.measure("gram_rows", flops, 0.0, || own_rows(problem, tiles));
        let gram = cluster.all_gather_shared(cluster.agree(rows)?);
        let mut information = problem.information.largest_diagonal(size);
        cluster.max(&mut information);
        let flops = (size as f64).powi(3) / 3.0;
        let factor = problem.meter.measure("gram_factor", flops, 0.0, || {
            reversed_factor(&gram, size, |index, own| RIDGE * own.min(lambda / information[index]))
        })?;
        drop(gram);
        let rows = problem.meter.measure("gram_inverse", 2.0 * flops / cluster.size() as f64, 0.0, || {
            own_inverse_rows(&factor, size, cluster)
        });
        drop(factor);
        Ok(Self { size, values: cluster.all_gather_shared(cluster.agree(rows)?) })
    }

    pub fn diagonal(&self, index: usize) -> f64 {
        self.values[triangle(index) + index]
    }

    /// G⁻¹ · each vector.
    pub fn product(&self, vectors: &[f64]) -> Vec<f64> {
        let mut products = vectors.to_vec();
        batches(&mut products, self.size).for_each(|batch| {
            let source = batch.to_vec();
            batch.fill(0.0);
            add_packed_product(&self.values, self.size, &source, batch);
        });
        products
    }
}

/// This rank's rows of the packed G.
fn own_rows(problem: Problem, tiles: &TileInverse) -> Result<Vec<f64>> {
    let size = problem.loading.size();
    let rows = problem.share.cluster.share(size);
    let mut packed = Vec::with_capacity(triangle(rows.end) - triangle(rows.start));
    let step = FIELDS_PER_BATCH * rayon::current_num_threads();
    for first in rows.clone().step_by(step) {
        signals::check()?;
        let mut units = vec![0.0; step.min(rows.end - first) * size];
        units.chunks_exact_mut(size).zip(first..).for_each(|(unit, row)| unit[row] = 1.0);
        let mut fields = problem.loading.transposed(&units);
        tiles.solve(&mut fields);
        for (values, row) in problem.loading.to_stokes(&fields).chunks_exact(size).zip(first..) {
            packed.extend_from_slice(&values[..=row]);
        }
    }
    Ok(packed)
}

/// The Cholesky factor of G + Δ with its unknowns in reverse order, which makes packed rows its columns.
fn reversed_factor(gram: &[f64], size: usize, ridge: impl Fn(usize, f64) -> f64 + Sync) -> Result<Vec<f64>> {
    let mut factor = memory::zeros(size * size);
    let own = |column: usize| gram[triangle(size - column) - 1];
    for floor in [0.0, LEAST_PIVOT] {
        factor.par_chunks_mut(size).enumerate().for_each(|(column, values)| {
            let row = size - 1 - column;
            values[column..].copy_from_slice(&gram[triangle(row)..triangle(row + 1)]);
            values[column..].reverse();
            values[column] += ridge(row, own(column)).max(floor * own(column));
        });
        let factored = cholesky(columns_mut(&mut factor, size), all_threads()).is_ok();
        let sound = |column: usize| factor[column * (size + 1)].powi(2) > 0.5 * LEAST_PIVOT * own(column);
        if factored && (0..size).all(sound) {
            return Ok(factor);
        }
    }
    Err(Error::other("the constraint is singular in coefficient space"))
}

/// This rank's rows of the packed inverse. Rows up to `i` need only the last `i + 1` columns of the factor.
fn own_inverse_rows(factor: &[f64], size: usize, cluster: &Cluster) -> Result<Vec<f64>> {
    let costs: Vec<f64> = (0..size).map(|row| ((row + ROWS_PER_SOLVE / 2) as f64).powi(2)).collect();
    let rows = partition::by_cost(&costs, cluster.size()).swap_remove(cluster.rank());
    let mut packed = memory::zeros(triangle(rows.end) - triangle(rows.start));
    let mut rest = &mut packed[..];
    let parts: Vec<_> = (rows.clone().step_by(ROWS_PER_SOLVE))
        .map(|first| first..rows.end.min(first + ROWS_PER_SOLVE))
        .map(|part| {
            (rest.split_off_mut(..triangle(part.end) - triangle(part.start)).expect("the sizes add up"), part)
        })
        .collect();
    parts.into_par_iter().with_max_len(1).try_for_each(|(mut target, part)| {
        signals::check()?;
        let height = part.end;
        let mut solved = vec![0.0; height * part.len()];
        solved
            .chunks_exact_mut(height)
            .zip(part.clone())
            .for_each(|(unit, row)| unit[height - 1 - row] = 1.0);
        let corner = columns(factor, size).get(size - height.., size - height..);
        cholesky_solve(corner, columns_mut(&mut solved, height), Par::Seq);
        for (values, row) in solved.chunks_exact(height).zip(part) {
            let packed = target.split_off_mut(..=row).expect("the sizes add up");
            packed.copy_from_slice(&values[height - 1 - row..]);
            packed.reverse();
        }
        Ok(())
    })?;
    Ok(packed)
}
