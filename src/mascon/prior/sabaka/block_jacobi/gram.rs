//! G⁻¹, where G = L B⁻¹ Lᵀ: the constraint's diagonal block as the coefficients see it.
//!
//! G is singular when the grid cannot resolve the degree. A ridge far below the noise mends that: with
//! G + Δ for G, the preconditioner is the exact block inverse for data of covariance N⁻¹ + Δ.

use std::ops::Range;

use rayon::prelude::*;

use super::panel_factor::PanelFactor;
use super::tile_inverse::TileInverse;
use crate::cluster::{Cluster, SharedValues, partition};
use crate::error::{Error, Result};
use crate::linalg::dense::columns_mut;
use crate::linalg::memory;
use crate::linalg::packed::{add_packed_product, triangle};
use crate::mascon::data::DataTerm;
use crate::mascon::solver::batches;

/// Δ as a share of the smallest variance that the data or the constraint give a coefficient.
const RIDGE: f64 = 1e-3;
/// Rounding in G⁻¹ must stay below the smallest term that it is added to, which limits its condition.
const LEAST_PIVOT: f64 = 1e-7;
const ROWS_PER_SOLVE: usize = 192;

/// The most that set-up holds.
pub struct GramBytes {
    pub each_rank: usize,
    pub each_node: usize,
}

pub fn gram_bytes(size: usize) -> GramBytes {
    GramBytes { each_rank: 2 * 8 * PanelFactor::length(size), each_node: 8 * triangle(size) }
}

pub struct GramInverse {
    size: usize,
    /// The packed lower triangle.
    pub values: SharedValues,
}

impl GramInverse {
    /// Collective. `lambda` sets the size of the ridge alone.
    pub fn new(data: DataTerm, tiles: &TileInverse, lambda: f64) -> Result<Self> {
        let (cluster, size) = (data.share.cluster, data.loads.size());
        let own = PanelFactor::own_panels(size, cluster);
        let flops = own.iter().map(Range::len).sum::<usize>() as f64
            * (2.0 * data.loads.flops_per_field() + tiles.flops_per_field());
        let panels: Result<Vec<Vec<f64>>> = data.meter.measure("gram_rows", flops, 0.0, || {
            own.par_iter().with_max_len(1).map(|panel| reversed_panel(data, tiles, panel.clone())).collect()
        });
        let panels = cluster.agree(panels)?;
        let mut information = data.information.largest_diagonal(size);
        cluster.max(&mut information);
        let with_floor = |floor: f64| {
            PanelFactor::new(size, cluster, data.meter, 0.5 * LEAST_PIVOT, |index, values| {
                values.copy_from_slice(&panels[index]);
                let diagonal = columns_mut(values, size - own[index].start)
                    .diagonal_mut()
                    .column_vector_mut()
                    .iter_mut();
                for (entry, column) in diagonal.zip(own[index].clone()) {
                    *entry +=
                        (RIDGE * entry.min(lambda / information[size - 1 - column])).max(floor * *entry);
                }
            })
        };
        let factor = with_floor(0.0)
            .or_else(|| with_floor(LEAST_PIVOT))
            .ok_or_else(|| Error::other("the constraint is singular in coefficient space"))?;
        drop(panels);
        let flops = (size as f64).powi(3) / 3.0;
        let rows = data.meter.measure("gram_inverse", 2.0 * flops / cluster.size() as f64, 0.0, || {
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

/// One panel of G with its unknowns in reverse order, which makes its columns the rows of a packed triangle.
fn reversed_panel(data: DataTerm, tiles: &TileInverse, panel: Range<usize>) -> Result<Vec<f64>> {
    data.share.check_stop()?;
    let size = data.loads.size();
    let mut units = vec![0.0; panel.len() * size];
    units.chunks_exact_mut(size).zip(panel.clone()).for_each(|(unit, column)| unit[size - 1 - column] = 1.0);
    let mut fields = data.loads.transposed(&units);
    tiles.solve(&mut fields);
    let mut values = Vec::with_capacity(panel.len() * (size - panel.start));
    for column in data.loads.to_stokes(&fields).chunks_exact(size) {
        values.extend(column[..size - panel.start].iter().rev());
    }
    Ok(values)
}

/// This rank's rows of the packed inverse. Rows up to `i` need only the last `i + 1` columns of the factor.
fn own_inverse_rows(factor: &PanelFactor, size: usize, cluster: &Cluster) -> Result<Vec<f64>> {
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
        cluster.stop_request().check()?;
        let height = size - PanelFactor::panel_start(size - part.end);
        let mut solved = vec![0.0; height * part.len()];
        solved
            .chunks_exact_mut(height)
            .zip(part.clone())
            .for_each(|(unit, row)| unit[height - 1 - row] = 1.0);
        factor.solve_below(columns_mut(&mut solved, height));
        for (values, row) in solved.chunks_exact(height).zip(part) {
            let packed = target.split_off_mut(..=row).expect("the sizes add up");
            packed.copy_from_slice(&values[height - 1 - row..]);
            packed.reverse();
        }
        Ok(())
    })?;
    Ok(packed)
}
