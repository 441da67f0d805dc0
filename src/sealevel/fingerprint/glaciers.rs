//! Glacier regions too small to be among the built-in regions, as the land inside a few boxes. The boxes
//! are model-labelled: they place the ice to a few hundred kilometres, which serves gauges beyond that.

use crate::earth::grid::{Bounds, Grid};

/// South, north, west and east, in degrees.
type Boxes = &'static [[f64; 4]];

const REGIONS: [(&str, Boxes); 6] = [
    (
        "western_north_america",
        &[[53.0, 56.0, -131.0, -127.0], [49.5, 53.0, -127.0, -122.0], [51.0, 53.5, -120.0, -116.0]],
    ),
    ("scandinavia", &[[60.0, 62.2, 6.0, 8.6], [66.2, 68.2, 13.5, 18.8]]),
    ("alps", &[[45.6, 47.2, 6.5, 13.0]]),
    ("caucasus", &[[42.4, 43.6, 41.0, 45.0]]),
    ("tropical_andes", &[[-10.5, -8.5, -78.0, -76.7], [-16.7, -13.0, -72.5, -67.7]]),
    ("new_zealand", &[[-44.7, -43.0, 168.0, 171.0]]),
];

pub fn names() -> impl Iterator<Item = &'static str> {
    REGIONS.iter().map(|(name, _)| *name)
}

/// The share of each cell that the region's land covers.
pub fn cover(name: &str, grid: &Grid, land: &[f64]) -> Option<Vec<f64>> {
    let (_, boxes) = REGIONS.iter().find(|(known, _)| *known == name)?;
    let mut cover = vec![0.0; grid.cell_count()];
    for &[south, north, west, east] in *boxes {
        for (cell, area_m2) in grid.overlaps_with(Bounds { south, north, west, east }) {
            cover[cell] += land[cell] * area_m2 / grid.area_m2(cell);
        }
    }
    Some(cover)
}
