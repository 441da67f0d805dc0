//! A Cholesky factor that the ranks make together, in panels of columns that they own in turn.

use std::ops::Range;

use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, Par};
use rayon::prelude::*;

use crate::cluster::Cluster;
use crate::linalg::dense::{add_product, cholesky, columns, columns_mut};
use crate::linalg::memory;
use crate::mascon::solver::Meter;

/// Wide enough for fast products, and narrow enough that the other ranks wait little for its owner.
const WIDTH: usize = 128;

/// A panel is a rectangle from its diagonal block downwards, column after column.
pub struct PanelFactor {
    size: usize,
    values: Vec<f64>,
}

fn panels(size: usize) -> impl DoubleEndedIterator<Item = Range<usize>> {
    (0..size).step_by(WIDTH).map(move |first| first..size.min(first + WIDTH))
}

fn owner(panel: &Range<usize>, cluster: &Cluster) -> usize {
    panel.start / WIDTH % cluster.size()
}

impl PanelFactor {
    /// The number of values for a matrix of `size`.
    pub fn length(size: usize) -> usize {
        panels(size).map(|panel| panel.len() * (size - panel.start)).sum()
    }

    /// The columns of each of this rank's panels.
    pub fn own_panels(size: usize, cluster: &Cluster) -> Vec<Range<usize>> {
        panels(size).filter(|panel| owner(panel, cluster) == cluster.rank()).collect()
    }

    /// Collective: gives every rank the whole factor. `fill(index, values)` writes one of [`Self::own_panels`].
    /// There is no factor if a squared pivot is under `least_pivot` of its diagonal entry.
    pub fn new(
        size: usize,
        cluster: &Cluster,
        meter: &Meter,
        least_pivot: f64,
        fill: impl Fn(usize, &mut [f64]) + Sync,
    ) -> Option<Self> {
        let mut values = memory::zeros(Self::length(size));
        let mut rest = &mut values[..];
        let mut parts: Vec<(Range<usize>, &mut [f64])> = panels(size)
            .map(|panel| (rest.split_off_mut(..panel.len() * (size - panel.start)), panel))
            .map(|(values, panel)| (panel, values.expect("the lengths add up")))
            .collect();
        let is_own = |panel: &Range<usize>| owner(panel, cluster) == cluster.rank();
        let mut floors = Vec::new();
        for (index, (panel, values)) in parts.iter_mut().filter(|(panel, _)| is_own(panel)).enumerate() {
            fill(index, values);
            floors.extend(
                columns(values, size - panel.start)
                    .diagonal()
                    .column_vector()
                    .iter()
                    .map(|entry| least_pivot * entry),
            );
        }

        let (mut later, mut floors) = (&mut parts[..], floors.chunks(WIDTH));
        while let Some((panel, values)) = later.split_off_first_mut() {
            let height = size - panel.start;
            // The verdict travels with the panel, so that all ranks give up together.
            if is_own(panel) && !finish(columns_mut(values, height), floors.next().unwrap_or_default()) {
                values[0] = f64::NAN;
            }
            cluster.broadcast(values, owner(panel, cluster));
            if values[0].is_nan() {
                return None;
            }
            let finished = columns(values, height);
            let targets: Vec<_> = later.iter_mut().filter(|(panel, _)| is_own(panel)).collect();
            let entries: usize = targets.iter().map(|(_, values)| values.len()).sum();
            meter.measure("gram_factor", 2.0 * (entries * panel.len()) as f64, 0.0, || {
                targets.into_par_iter().with_max_len(1).for_each(|(target, values)| {
                    let rows = finished.get(target.start - panel.start.., ..);
                    let beside = rows.get(..target.len(), ..).transpose();
                    add_product(columns_mut(values, rows.nrows()), -1.0, rows, beside, Par::Seq);
                })
            });
        }
        Some(Self { size, values })
    }

    /// The first row of the panel that holds `column`.
    pub fn panel_start(column: usize) -> usize {
        column / WIDTH * WIDTH
    }

    /// Solves for right-hand sides that are zero above some panel. `right` holds their rows from there down.
    pub fn solve_below(&self, mut right: MatMut<f64>) {
        let top = self.size - right.nrows();
        let mut rest = &self.values[..];
        let parts: Vec<_> = panels(self.size)
            .filter_map(|panel| {
                let height = self.size - panel.start;
                let values = rest.split_off(..panel.len() * height)?;
                Some((panel.start.checked_sub(top)?, columns(values, height).split_at_row(panel.len())))
            })
            .collect();
        for &(first, (corner, below)) in &parts {
            let (mut own, lower) = right.rb_mut().get_mut(first.., ..).split_at_row_mut(corner.nrows());
            solve_lower_triangular_in_place(corner, own.rb_mut(), Par::Seq);
            add_product(lower, -1.0, below, own.rb(), Par::Seq);
        }
        for &(first, (corner, below)) in parts.iter().rev() {
            let (mut own, lower) = right.rb_mut().get_mut(first.., ..).split_at_row_mut(corner.nrows());
            add_product(own.rb_mut(), -1.0, below.transpose(), lower.rb(), Par::Seq);
            solve_upper_triangular_in_place(corner.transpose(), own, Par::Seq);
        }
    }
}

/// Factors a panel that has had all its updates, and says whether every squared pivot is above its floor.
fn finish(panel: MatMut<f64>, floors: &[f64]) -> bool {
    let (mut corner, below) = panel.split_at_row_mut(floors.len());
    let is_factored = cholesky(corner.rb_mut(), Par::Seq).is_ok();
    solve_lower_triangular_in_place(corner.rb(), below.transpose_mut(), Par::Seq);
    is_factored && floors.iter().enumerate().all(|(index, &floor)| corner[(index, index)].powi(2) > floor)
}

#[cfg(test)]
mod tests {
    use faer::Mat;

    use super::*;
    use crate::linalg::dense::cholesky_inverse;
    use crate::linalg::dense::testing::positive_definite;

    fn factor(matrix: &Mat<f64>, cluster: &Cluster, least_pivot: f64) -> Option<PanelFactor> {
        let (size, own) = (matrix.nrows(), PanelFactor::own_panels(matrix.nrows(), cluster));
        PanelFactor::new(size, cluster, &Meter::default(), least_pivot, |index, values| {
            let panel = own[index].clone();
            columns_mut(values, size - panel.start).copy_from(matrix.get(panel.start.., panel));
        })
    }

    #[test]
    fn any_number_of_ranks_gives_the_dense_inverse_and_gives_up_together() {
        let (size, rows) = (2 * WIDTH + 9, WIDTH + 9);
        let matrix = positive_definite(size, 1);
        let mut dense = matrix.clone();
        cholesky(dense.as_mut(), Par::Seq).unwrap();
        let inverse = cholesky_inverse(dense.as_ref(), Par::Seq);
        let mut indefinite = matrix.clone();
        indefinite[(WIDTH + 3, WIDTH + 3)] = -1.0;
        for ranks in [1, 2, 5] {
            Cluster::with_ranks(ranks, |cluster| {
                let mut solved = Mat::identity(rows, rows);
                factor(&matrix, cluster, 1e-7).unwrap().solve_below(solved.as_mut());
                assert!((solved - inverse.get(WIDTH.., WIDTH..)).norm_max() < 1e-13);
                assert!(
                    factor(&indefinite, cluster, 0.0).is_none() && factor(&matrix, cluster, 0.99).is_none()
                );
            });
        }
    }
}
