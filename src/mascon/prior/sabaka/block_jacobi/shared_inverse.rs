//! The inverse of a positive definite matrix, which the ranks make together and each node holds once.
//!
//! Each rank has an equal area of the lower triangle, as a run of rows. The matrix is inverted where it lies by
//! symmetric Gauss-Jordan sweeps. They do the arithmetic of a Cholesky factorisation and its inversion, but every
//! sweep changes every entry, so all ranks have the same work from the first to the last.

use std::ops::Range;

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Mat, MatMut, MatRef, Par};
use rayon::prelude::*;

use crate::cluster::{Cluster, SharedValues};
use crate::error::Result;
use crate::linalg::dense::{add_product, all_threads, cholesky, columns, columns_mut};
use crate::linalg::memory;
use crate::linalg::packed::{add_product_of_rows, triangle};
use crate::mascon::data::DataTerm;
use crate::mascon::solver::{Meter, Portion, shared_product};

/// Rows that are stored as one rectangle, and changed by one product.
const STRIP: usize = 128;
/// Unknowns in one sweep: enough for fast products, and few enough that every rank can factor their block.
const SWEEP: usize = 128;

pub struct SharedInverse {
    size: usize,
    /// The packed lower triangle.
    values: SharedValues,
}

/// The rows of a packed triangle that start in a portion of its values.
fn rows_in(portion: &Portion, size: usize) -> Range<usize> {
    let Range { start, end } = portion.places(triangle(size));
    let first_from =
        |place: usize| ((2 * place).isqrt().saturating_sub(1)..).find(|&row| triangle(row) >= place);
    first_from(start).unwrap_or(size)..first_from(end).unwrap_or(size)
}

/// The places of some rows in a packed triangle.
pub fn places_of(rows: &Range<usize>) -> Range<usize> {
    triangle(rows.start)..triangle(rows.end)
}

impl SharedInverse {
    /// The rows that each rank supplies.
    pub fn rows_by_rank(size: usize, ranks: usize) -> Vec<Range<usize>> {
        (0..ranks).map(|rank| rows_in(&Portion::one_of(rank, ranks), size)).collect()
    }

    /// Collective. `fill(row, values)` writes one of this rank's rows, up to its diagonal entry. There is no inverse
    /// if a squared pivot is under `least_pivot` of that entry.
    pub fn new(
        size: usize,
        cluster: &Cluster,
        meter: &Meter,
        least_pivot: f64,
        fill: impl Fn(usize, &mut [f64]),
    ) -> Result<Option<Self>> {
        let mut own = OwnRows::zeros(Self::rows_by_rank(size, cluster.size()).swap_remove(cluster.rank()));
        let mut floors = Vec::new();
        for (row, values) in own.each_mut() {
            fill(row, &mut values[..=row]);
            floors.push(least_pivot * values[row]);
        }
        let floors = cluster.all_gather(&floors);
        let [mut cross, mut root] = [(); 2].map(|()| cluster.shared_zeros(size * SWEEP.min(size)));
        for pivots in (0..size).step_by(SWEEP).map(|first| first..size.min(first + SWEEP)) {
            cluster.agree(cluster.stop_request().check())?;
            cluster.all_gather_into_shared(&own.take_cross(&pivots), &mut cross);
            let cross = Cross { pivots: &pivots, values: &cross };
            let factor = cross.factor(&floors);
            // Processors of different kinds might not agree on a pivot that is close to its floor.
            let (false, Some(factor)) = (cluster.any(factor.is_none()), factor) else { return Ok(None) };
            meter.measure("gram_factor", 0.0, 0.0, || {
                cluster.fill_shared(&mut root, size, |rows, root| {
                    let target = columns_mut(root, size).get_mut(rows.clone(), ..pivots.len());
                    cross.write_root(factor.as_ref(), rows, target)
                })
            });
            meter.measure("gram_inverse", 2.0 * (own.values.len() * pivots.len()) as f64, 0.0, || {
                own.subtract_square(columns(&root, size).get(.., ..pivots.len()))
            });
        }
        Ok(Some(Self { size, values: cluster.all_gather_shared(own.into_negated_rows()) }))
    }

    /// Up to and including the diagonal.
    pub fn row(&self, row: usize) -> &[f64] {
        &self.values[triangle(row)..triangle(row + 1)]
    }

    /// Collective: replaces this rank's vectors by their products. Each rank has so many as `counts` says.
    pub fn multiply(&self, data: DataTerm, counts: &[usize], vectors: &mut [f64]) {
        data.meter.measure("gram_product", 2.0 * (self.size * vectors.len()) as f64, 0.0, || {
            shared_product(data.share.cluster, counts, self.size, vectors, |portion, vectors| {
                let source = vectors.to_vec();
                vectors.fill(0.0);
                add_product_of_rows(
                    &self.values[..],
                    self.size,
                    rows_in(portion, self.size),
                    &source,
                    vectors,
                );
            })
        });
    }
}

/// The entries in the rows and columns of one sweep's pivots, row after row.
///
/// The sweep clears them and subtracts C P⁻¹ Cᵀ, where P is the pivots' block and C their columns with −I in place of P.
/// Once every unknown has been a pivot, the matrix has become its negated inverse.
struct Cross<'a> {
    pivots: &'a Range<usize>,
    values: &'a [f64],
}

impl Cross<'_> {
    fn pivot_row(&self, index: usize) -> &[f64] {
        &self.values[places_of(&(self.pivots.start..self.pivots.start + index)).len()..]
    }

    /// The Cholesky factor R of P, if every squared pivot is above its floor.
    fn factor(&self, floors: &[f64]) -> Option<Mat<f64>> {
        let (first, width) = (self.pivots.start, self.pivots.len());
        let mut factor = Mat::from_fn(width, width, |i, j| self.pivot_row(i.max(j))[first + i.min(j)]);
        cholesky(factor.as_mut(), Par::Seq).ok()?;
        (0..width).all(|index| factor[(index, index)].powi(2) > floors[first + index]).then_some(factor)
    }

    /// Some rows of C R⁻ᵀ.
    fn write_root(&self, factor: MatRef<f64>, rows: Range<usize>, mut root: MatMut<f64>) {
        let (&Range { start, end }, width) = (self.pivots, self.pivots.len());
        let below = self.pivot_row(width);
        for (index, column) in root.as_mut().col_iter_mut().enumerate() {
            let above = self.pivot_row(index);
            for (value, row) in column.iter_mut().zip(rows.clone()) {
                *value = match row {
                    _ if row < start => above[row],
                    _ if row < end => -f64::from(row == start + index),
                    _ => below[(row - end) * width + index],
                };
            }
        }
        solve_lower_triangular_in_place(factor, root.transpose_mut(), all_threads());
    }
}

/// A rank's rows, in strips. Each row is as long as the last of its strip; what lies right of the diagonal is not used.
struct OwnRows {
    rows: Range<usize>,
    values: Vec<f64>,
}

fn strips(rows: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    rows.clone().step_by(STRIP).map(move |first| first..rows.end.min(first + STRIP))
}

impl OwnRows {
    fn zeros(rows: Range<usize>) -> Self {
        Self { values: memory::zeros(strips(rows.clone()).map(|strip| strip.len() * strip.end).sum()), rows }
    }

    fn strips_mut(&mut self) -> impl Iterator<Item = (Range<usize>, &mut [f64])> {
        let mut rest = &mut self.values[..];
        strips(self.rows.clone())
            .filter_map(move |strip| Some((strip.clone(), rest.split_off_mut(..strip.len() * strip.end)?)))
    }

    fn each_mut(&mut self) -> impl Iterator<Item = (usize, &mut [f64])> {
        self.strips_mut().flat_map(|(strip, values)| strip.clone().zip(values.chunks_exact_mut(strip.end)))
    }

    /// Our entries in the rows and columns of the pivots, row after row. It leaves zeros in their place.
    fn take_cross(&mut self, pivots: &Range<usize>) -> Vec<f64> {
        let mut cross = Vec::new();
        for (row, values) in self.each_mut().filter(|(row, _)| *row >= pivots.start) {
            let part = if row < pivots.end { &mut values[..=row] } else { &mut values[pivots.clone()] };
            cross.extend_from_slice(part);
            part.fill(0.0);
        }
        cross
    }

    fn subtract_square(&mut self, root: MatRef<f64>) {
        self.strips_mut().collect::<Vec<_>>().into_par_iter().with_max_len(1).for_each(|(strip, values)| {
            let (left, beside) = (root.get(..strip.end, ..), root.get(strip.clone(), ..).transpose());
            add_product(columns_mut(values, strip.end), -1.0, left, beside, Par::Seq);
        });
    }

    /// Our part of the packed triangle, with the opposite sign.
    fn into_negated_rows(mut self) -> Vec<f64> {
        let (mut from, mut to) = (0, 0);
        for (row, length) in
            strips(self.rows).flat_map(|strip| strip.clone().map(move |row| (row, strip.end)))
        {
            self.values.copy_within(from..=from + row, to);
            self.values[to..=to + row].iter_mut().for_each(|value| *value = -*value);
            (from, to) = (from + length, to + row + 1);
        }
        self.values.truncate(to);
        self.values
    }
}

#[cfg(test)]
mod tests {
    use faer::Side;
    use faer::linalg::solvers::DenseSolveCore;

    use super::*;
    use crate::linalg::dense::testing::{positive_definite, relative_error};
    use crate::linalg::packed::PackedSymmetric;

    #[test]
    fn any_number_of_ranks_gives_the_dense_inverse_and_gives_up_together() {
        for (size, ranks) in [(265, 1), (265, 2), (150, 5), (3, 7)] {
            let dense = positive_definite(size, 1);
            let inverse = PackedSymmetric::from_lower(dense.llt(Side::Lower).unwrap().inverse().as_ref());
            let matrix = PackedSymmetric::from_lower(dense.as_ref());
            let mut indefinite = matrix.clone();
            indefinite.set(size - 2, size - 2, -1.0);
            Cluster::with_ranks(ranks, |cluster| {
                let invert = |matrix: &PackedSymmetric, least_pivot: f64| {
                    let fill = |row: usize, values: &mut [f64]| values.copy_from_slice(matrix.row(row));
                    SharedInverse::new(size, cluster, &Meter::default(), least_pivot, fill).unwrap()
                };
                assert!(relative_error(&invert(&matrix, 1e-7).unwrap().values, inverse.values()) < 1e-13);
                assert!(invert(&indefinite, 0.0).is_none() && invert(&matrix, 0.9999).is_none());
            });
        }
    }
}
