//! Conservative regridding between two grids of latitude and longitude.
//!
//! The area that two cells share is the product of a height, which depends on their rows, and a width, which depends
//! on their columns. The weights are therefore two short lists, whatever the size of the grids.

use super::grid::Bounds;
use super::shape::EarthShape;

/// Cells that share less than this many degrees only touch: files often hold their coordinates in 32 bits.
const TOUCHING_DEG: f64 = 2e-5;

/// The lower and upper edges of a grid's rows and columns, in degrees and in rising order.
#[derive(Clone, Copy)]
pub struct Edges<'a> {
    pub rows: &'a [[f64; 2]],
    pub columns: &'a [[f64; 2]],
}

/// A row or column of the source, one of the target, and the share of the latter that the two have in common.
type Overlap = (usize, usize, f64);

pub struct Regridder {
    rows: Vec<Overlap>,
    columns: Vec<Overlap>,
    source_columns: usize,
    target_columns: usize,
    target_cells: usize,
}

/// A map on the target's cells.
pub struct Regridded {
    /// The integral of the source over each cell, divided by the whole cell's area. It is 0 where nothing is covered.
    pub amounts: Vec<f64>,
    /// The share of each cell on which the source has values.
    pub cover: Vec<f64>,
}

impl Regridder {
    /// The longitudes of the two grids may follow different conventions.
    pub fn new(source: Edges, target: Edges, shape: EarthShape) -> Self {
        let height = |[south, north]: [f64; 2]| shape.area_m2(Bounds { south, north, west: 0.0, east: 1.0 });
        let turns = [-1080.0, -720.0, -360.0, 0.0, 360.0, 720.0, 1080.0];
        Self {
            rows: overlaps(source.rows, target.rows, &[0.0], height),
            columns: overlaps(source.columns, target.columns, &turns, |[west, east]| east - west),
            source_columns: source.columns.len(),
            target_columns: target.columns.len(),
            target_cells: target.rows.len() * target.columns.len(),
        }
    }

    pub fn grids_meet(&self) -> bool {
        !self.rows.is_empty() && !self.columns.is_empty()
    }

    /// `values` run by rows, with NaN where there is none.
    pub fn apply(&self, values: &[f64]) -> Regridded {
        let (mut amounts, mut cover) = (vec![0.0; self.target_cells], vec![0.0; self.target_cells]);
        let mut along_row = vec![[0.0; 2]; self.target_columns];
        for of_row in self.rows.chunk_by(|a, b| a.0 == b.0) {
            let row = &values[of_row[0].0 * self.source_columns..][..self.source_columns];
            along_row.fill([0.0; 2]);
            for &(from, to, share) in self.columns.iter().filter(|overlap| row[overlap.0].is_finite()) {
                along_row[to][0] += share * row[from];
                along_row[to][1] += share;
            }
            for &(_, to, share) in of_row {
                for (cell, [amount, covered]) in (to * self.target_columns..).zip(&along_row) {
                    amounts[cell] += share * amount;
                    cover[cell] += share * covered;
                }
            }
        }
        Regridded { amounts, cover }
    }
}

/// `size` measures a range of degrees, and each source cell is tried at each of `shifts`.
fn overlaps(
    source: &[[f64; 2]],
    target: &[[f64; 2]],
    shifts: &[f64],
    size: impl Fn([f64; 2]) -> f64,
) -> Vec<Overlap> {
    let mut found = Vec::new();
    for (from, edges) in source.iter().enumerate() {
        for [lower, upper] in shifts.iter().map(|shift| edges.map(|edge| edge + shift)) {
            let first = target.partition_point(|cell| cell[1] <= lower + TOUCHING_DEG);
            let met =
                target.iter().enumerate().skip(first).take_while(|(_, cell)| cell[0] < upper - TOUCHING_DEG);
            let share = |cell: &[f64; 2]| size([lower.max(cell[0]), upper.min(cell[1])]) / size(*cell);
            found.extend(met.filter(|(_, cell)| cell[1] > cell[0]).map(|(to, cell)| (from, to, share(cell))));
        }
    }
    found
}
