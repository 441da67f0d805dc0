//! How much of a cell's land, and how much of its sea, a region holds.
//!
//! The mass of a cell that straddles a coast belongs to one side or the other. Splitting it by area alone loses a
//! third of Greenland's trend, which sits at the coast.

use rayon::prelude::*;

use super::coastline::{Land, Side};
use super::grid::Bounds;
use super::surface::{Band, Surface, slabs};

/// A smaller share of a cell is rounding in the outlines.
const LEAST_SHARE: f64 = 1e-9;

/// The shares of one cell that lie in a region.
#[derive(Clone, Copy, Debug, Default)]
pub struct CellShares {
    pub of_area: f64,
    /// Of a side that the cell lacks, the share is that of the area.
    pub of_land: f64,
    pub of_sea: f64,
}

impl CellShares {
    /// It is fastest when the cells of one row follow each other.
    pub fn within(region: &(impl Surface + Sync + ?Sized), cells: &[Bounds]) -> Vec<Self> {
        let of_row = |row: &[Bounds]| -> Vec<Self> {
            let slabs = slabs(row[0].south, row[0].north, region.corner_latitudes());
            let inside: Vec<_> = slabs.iter().map(|slab| region.arcs(slab.lat_deg)).collect();
            if inside.iter().all(|arcs| arcs.is_empty()) {
                return vec![Self::default(); row.len()];
            }
            // The land is sampled on the region's own parallels, so that a whole island gets a share of exactly one.
            let land: Vec<_> = slabs.iter().map(|slab| Land.arcs(slab.lat_deg)).collect();
            let both: Vec<_> =
                inside.iter().zip(&land).map(|(inside, land)| inside.intersection(land)).collect();
            let bands =
                [inside, land, both].map(|arcs| Band::new(slabs.iter().map(|slab| slab.share).zip(arcs)));
            let of_cell = |cell: &Bounds| {
                let [inside, land, both] = bands.each_ref().map(|band| band.fraction(cell.west, cell.east));
                let over = |part: f64, whole: f64| match inside > 0.0 && inside < 1.0 && whole > LEAST_SHARE {
                    true if part > LEAST_SHARE * whole => (part / whole).min(1.0),
                    true => 0.0,
                    false => inside,
                };
                Self { of_area: inside, of_land: over(both, land), of_sea: over(inside - both, 1.0 - land) }
            };
            row.iter().map(of_cell).collect()
        };
        cells.par_chunk_by(|a, b| a.south == b.south && a.north == b.north).flat_map_iter(of_row).collect()
    }

    pub fn of(self, side: Side) -> f64 {
        if side == Side::Land { self.of_land } else { self.of_sea }
    }
}

/// The side that has the greater part of each cell, as in the land mask of a map of mascons.
pub fn prevailing_sides(cells: &[Bounds]) -> Vec<Side> {
    Land.fractions_of_boxes(cells).into_iter().map(Side::prevailing).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::grid::Grid;
    use crate::earth::outline::Outline;

    #[test]
    fn an_outline_around_an_island_takes_all_of_its_land_and_a_box_at_sea_none() {
        let grid = Grid::equal_area(4.0);
        let cells: Vec<Bounds> = grid.cells().collect();
        let madagascar = Outline::polygon(&[
            [43.0, -26.0],
            [48.0, -26.0],
            [51.0, -15.0],
            [51.0, -11.5],
            [46.5, -11.5],
            [43.0, -17.0],
        ]);
        let east_coast = grid.locate(-20.0, 48.5);
        let island = CellShares::within(&madagascar, &cells)[east_coast];
        assert!(
            island.of_sea < island.of_area && island.of_area < 0.98 && island.of_land > 1.0 - 1e-9,
            "{island:?}"
        );

        let offshore = Outline::polygon(&[[49.5, -21.0], [53.0, -21.0], [53.0, -19.5], [49.5, -19.5]]);
        let at_sea = CellShares::within(&offshore, &cells)[east_coast];
        let sea = 1.0 - Land.fractions(&grid)[east_coast];
        assert!(
            at_sea.of_land == 0.0 && (at_sea.of_sea * sea / at_sea.of_area - 1.0).abs() < 0.01,
            "{at_sea:?}"
        );
    }
}
