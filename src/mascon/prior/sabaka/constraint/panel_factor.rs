//! A Cholesky factor that the ranks make together, in panels of columns that they own in turn. No rank holds it
//! whole: each uses a finished panel as it passes by.

use std::ops::Range;

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef, Par};
use rayon::prelude::*;

use crate::cluster::Cluster;
use crate::error::Result;
use crate::linalg::dense::{add_product, all_threads, cholesky, columns, columns_mut};
use crate::linalg::memory;

/// Wide enough for fast products, and narrow enough that the other ranks wait little for its owner.
const WIDTH: usize = 128;

/// The most that one of `ranks` holds for a matrix of `size`.
pub fn panel_bytes(size: usize, ranks: usize) -> usize {
    8 * size * (size / (2 * ranks) + 3 * WIDTH)
}

/// Collective: shows `visit` the first column of each panel of the factor, and the panel from that row downwards.
/// Says whether the matrix with these entries is positive definite.
pub fn for_each_panel(
    size: usize,
    cluster: &Cluster,
    entry: impl Fn(usize, usize) -> f64 + Sync,
    mut visit: impl FnMut(usize, MatRef<f64>),
) -> Result<bool> {
    let panels: Vec<Range<usize>> =
        (0..size).step_by(WIDTH).map(|first| first..size.min(first + WIDTH)).collect();
    let zeros = |panel: &Range<usize>| memory::zeros::<f64>(panel.len() * (size - panel.start));
    let filled = |(index, panel): (usize, &Range<usize>)| {
        (index % cluster.size() == cluster.rank()).then(|| {
            let mut values = zeros(panel);
            for (values, column) in values.chunks_exact_mut(size - panel.start).zip(panel.clone()) {
                (column..size).for_each(|row| values[row - panel.start] = entry(row, column));
            }
            values
        })
    };
    let mut own: Vec<Option<Vec<f64>>> = panels.par_iter().enumerate().map(filled).collect();
    for (index, panel) in panels.iter().enumerate() {
        cluster.agree(cluster.stop_request().check())?;
        let (height, owner) = (size - panel.start, index % cluster.size());
        let mut values = own[index].take().unwrap_or_else(|| zeros(panel));
        // The verdict travels with the panel, so that all ranks give up together.
        if owner == cluster.rank() && !finish(columns_mut(&mut values, height)) {
            values[0] = f64::NAN;
        }
        cluster.broadcast(&mut values, owner);
        if values[0].is_nan() {
            return Ok(false);
        }
        let finished = columns(&values, height);
        own.par_iter_mut().zip(&panels).with_max_len(1).for_each(|(values, later)| {
            let Some(values) = values else { return };
            let rows = finished.get(later.start - panel.start.., ..);
            let beside = rows.get(..later.len(), ..).transpose();
            add_product(columns_mut(values, rows.nrows()), -1.0, rows, beside, Par::Seq);
        });
        visit(panel.start, finished);
    }
    Ok(true)
}

/// Factors a panel that has had all its updates, and says whether that succeeded.
fn finish(panel: MatMut<f64>) -> bool {
    let width = panel.ncols();
    let (mut corner, below) = panel.split_at_row_mut(width);
    let is_factored = cholesky(corner.rb_mut(), Par::Seq).is_ok();
    solve_lower_triangular_in_place(corner.rb(), below.transpose_mut(), all_threads());
    (0..width).for_each(|column| corner.rb_mut().get_mut(..column, column).fill(0.0));
    is_factored
}

#[cfg(test)]
mod tests {
    use faer::{Mat, Side};

    use super::*;
    use crate::linalg::dense::testing::positive_definite;

    #[test]
    fn any_number_of_ranks_gives_the_dense_factor_and_gives_up_together() {
        let size = 2 * WIDTH + 9;
        let matrix = positive_definite(size, 1);
        let dense = matrix.llt(Side::Lower).unwrap();
        let indefinite =
            |row, column| if (row, column) == (WIDTH + 3, WIDTH + 3) { -1.0 } else { matrix[(row, column)] };
        for ranks in [1, 2, 5] {
            Cluster::with_ranks(ranks, |cluster| {
                let mut factor = Mat::zeros(size, size);
                let keep = |first: usize, panel: MatRef<f64>| {
                    factor.get_mut(first.., first..first + panel.ncols()).copy_from(panel)
                };
                assert!(for_each_panel(size, cluster, |row, column| matrix[(row, column)], keep).unwrap());
                assert!((factor - dense.L()).norm_max() < 1e-13);
                assert!(!for_each_panel(size, cluster, indefinite, |_, _| ()).unwrap());
            });
        }
    }
}
