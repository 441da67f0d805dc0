//! The regions of the Earth's ice, and how much each is measured to lose.

use super::glaciers;
use crate::earth::grid::Grid;
use crate::earth::regions::BuiltinRegion;
use crate::earth::surface::Surface;

/// The mean loss from 2000 to 2023 in Gt/yr (The GlaMBIE Team 2025). The glaciers around the two ice sheets count
/// with those, and North Asia's 1.4 Gt/yr has no built-in region.
pub const GLACIERS: [(&str, f64); 14] = [
    ("alaska", 61.4),
    ("western_north_america", 9.2),
    ("arctic_canada_north", 30.4),
    ("arctic_canada_south", 23.0),
    ("iceland", 8.3),
    ("svalbard", 13.8),
    ("scandinavia", 1.7),
    ("russian_arctic", 16.0),
    ("alps", 2.0),
    ("caucasus", 0.7),
    ("high_mountain_asia", 23.5),
    ("tropical_andes", 0.9),
    ("patagonia", 26.3),
    ("new_zealand", 0.8),
];

/// The mean loss from 1992 to 2020 in Gt/yr (IMBIE; Otosaka et al. 2023), plus GlaMBIE's for the glaciers around
/// Greenland and the Antarctic islands, which count with the Peninsula. East Antarctica's loss cannot be told from
/// zero, so its error stands for it.
pub const ICE_SHEETS: [(&str, f64); 4] = [
    ("greenland", 168.7 + 35.4),
    ("west_antarctica", 82.1),
    ("antarctic_peninsula", 12.9 + 17.8),
    ("east_antarctica", 15.3),
];

/// The share of each cell that a built-in region's land covers.
pub fn cover(name: &str, grid: &Grid, land: &[f64]) -> Vec<f64> {
    let region = BuiltinRegion::named(name).map(|region| region.fractions(grid));
    region.or_else(|| glaciers::cover(name, grid, land)).unwrap_or_default()
}
