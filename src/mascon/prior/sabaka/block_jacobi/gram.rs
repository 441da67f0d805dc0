//! G⁻¹, where G = L B⁻¹ Lᵀ: the constraint's diagonal block as the coefficients see it.
//!
//! G is singular when the grid cannot resolve the degree. A ridge far below the noise mends that: with
//! G + Δ for G, the preconditioner is the exact block inverse for data of covariance N⁻¹ + Δ.

use std::ops::Range;

use rayon::prelude::*;

use super::shared_inverse::{SharedInverse, places_of};
use super::tile_inverse::TileInverse;
use crate::cluster::partition;
use crate::error::{Error, Result};
use crate::linalg::memory;
use crate::mascon::data::DataTerm;

/// Δ as a share of the smallest variance that the data or the constraint give a coefficient.
const RIDGE: f64 = 1e-3;
/// Rounding in G⁻¹ must stay below the smallest term that it is added to, which limits its condition.
const LEAST_PIVOT: f64 = 1e-7;
/// Few enough that their fields stay in cache.
const ROWS_TOGETHER: usize = 16;

/// Collective. `lambda` sets the size of the ridge alone.
pub fn gram_inverse(data: DataTerm, tiles: &TileInverse, lambda: f64) -> Result<SharedInverse> {
    let (cluster, size) = (data.share.cluster, data.loads.size());
    let mut information = vec![0.0; size];
    for diagonal in (0..data.share.own.len()).map(|epoch| data.information.diagonal(epoch)) {
        information.iter_mut().zip(diagonal).for_each(|(most, value)| *most = value.max(*most));
    }
    cluster.max(&mut information);

    // Every row costs the same to make, but a longer one costs more to invert, so the rows change hands.
    let (made, inverted) =
        (partition::even(size, cluster.size()), SharedInverse::rows_by_rank(size, cluster.size()));
    let (rank, first) = (cluster.rank(), inverted[cluster.rank()].start);
    let places = |maker: usize, taker: usize, first: usize| {
        let rows = made[maker].start.max(inverted[taker].start)..made[maker].end.min(inverted[taker].end);
        if rows.is_empty() {
            0..0
        } else {
            places_of(&(first..rows.start)).len()..places_of(&(first..rows.end)).len()
        }
    };
    let flops = made[rank].len() as f64 * (2.0 * data.loads.flops_per_field() + tiles.flops_per_field());
    let rows = cluster
        .agree(data.meter.measure("gram_rows", flops, 0.0, || packed_rows(data, tiles, &made[rank])))?;
    let mut own = memory::zeros(places_of(&inverted[rank]).len());
    cluster.all_to_all(
        |to| rows[places(rank, to, made[rank].start)].to_vec(),
        |from| places(from, rank, first).len(),
        |from, values| own[places(from, rank, first)].copy_from_slice(values),
    );
    drop(rows);

    for floor in [0.0, LEAST_PIVOT] {
        let fill = |row: usize, values: &mut [f64]| {
            values.copy_from_slice(&own[places_of(&(first..row)).len()..][..=row]);
            values[row] += (RIDGE * values[row].min(lambda / information[row])).max(floor * values[row]);
        };
        if let Some(inverse) = SharedInverse::new(size, cluster, data.meter, 0.5 * LEAST_PIVOT, fill)? {
            return Ok(inverse);
        }
    }
    Err(Error::other("the constraint is singular in coefficient space"))
}

/// Some rows of the packed triangle of G.
fn packed_rows(data: DataTerm, tiles: &TileInverse, rows: &Range<usize>) -> Result<Vec<f64>> {
    let (size, mut packed) = (data.loads.size(), memory::zeros(places_of(rows).len()));
    let mut rest = &mut packed[..];
    let batches = rows.clone().step_by(ROWS_TOGETHER).map(|first| first..rows.end.min(first + ROWS_TOGETHER));
    let batches: Vec<_> =
        batches.filter_map(|rows| Some((rest.split_off_mut(..places_of(&rows).len())?, rows))).collect();
    batches.into_par_iter().try_for_each(|(packed, rows)| {
        data.share.check_stop()?;
        let mut units = vec![0.0; rows.len() * size];
        units.chunks_exact_mut(size).zip(rows.clone()).for_each(|(unit, row)| unit[row] = 1.0);
        let mut fields = data.loads.transposed(&units);
        tiles.solve(&mut fields);
        for (values, row) in data.loads.to_stokes(&fields).chunks_exact(size).zip(rows.clone()) {
            packed[places_of(&(rows.start..row)).len()..][..=row].copy_from_slice(&values[..=row]);
        }
        Ok::<_, Error>(())
    })?;
    Ok(packed)
}
