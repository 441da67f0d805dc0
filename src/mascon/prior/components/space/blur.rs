//! Gaussian smoothing on a ring grid, along each ring and then across the rings.

use super::earth::{Earth, SurfaceKind};
use crate::earth::constants::MEAN_RADIUS_KM;

/// In standard deviations.
const REACH: f64 = 3.0;

/// Smooths pairs of values on a surface's tiles, each counted by its share of its cell. The weights do not add up
/// to one, so only the ratio within a pair has a meaning.
pub fn blur(earth: &Earth, surface: SurfaceKind, values: [&[f64]; 2], km: f64) -> Vec<[f64; 2]> {
    let (tiling, rings) = (earth.tiling(surface), &earth.grid.rings);
    let latitudes: Vec<f64> =
        rings.iter().map(|ring| 0.5 * (ring.south_deg + ring.north_deg).to_radians()).collect();
    let width = km / MEAN_RADIUS_KM;
    let bell = |angle: f64| (-0.5 * (angle / width).powi(2)).exp();
    let mut along = vec![[0.0; 2]; earth.grid.cell_count()];
    for ((ring, tiles), latitude) in rings.iter().zip(&tiling.rings).zip(&latitudes) {
        let step = ring.width_deg().to_radians() * latitude.cos();
        let reach = ((REACH * width / step) as usize).min((ring.cells - 1) / 2);
        let weights: Vec<f64> = (0..=2 * reach).map(|at| bell(at.abs_diff(reach) as f64 * step)).collect();
        // The ring with `reach` cells more at each end, which are folded back afterwards.
        let mut padded = vec![[0.0; 2]; ring.cells + 2 * reach];
        for tile in tiles.clone() {
            let own = values.map(|values| tiling.shares[tile] * values[tile]);
            for (sums, weight) in padded[tiling.cells[tile] - ring.first..].iter_mut().zip(&weights) {
                *sums = [sums[0] + weight * own[0], sums[1] + weight * own[1]];
            }
        }
        for (at, sums) in padded.iter().enumerate() {
            let target = &mut along[ring.first + (at + ring.cells - reach) % ring.cells];
            *target = [target[0] + sums[0], target[1] + sums[1]];
        }
    }
    let mut smoothed = vec![[0.0; 2]; tiling.len()];
    for ((ring, tiles), latitude) in rings.iter().zip(&tiling.rings).zip(&latitudes) {
        for (other, other_latitude) in
            rings.iter().zip(&latitudes).filter(|(_, other)| (*other - latitude).abs() < REACH * width)
        {
            let (weight, stretch) = (bell(other_latitude - latitude), other.cells as f64 / ring.cells as f64);
            for (sums, cell) in smoothed[tiles.clone()].iter_mut().zip(&tiling.cells[tiles.clone()]) {
                let beside = along[other.first + (((cell - ring.first) as f64 + 0.5) * stretch) as usize];
                *sums = [sums[0] + weight * beside[0], sums[1] + weight * beside[1]];
            }
        }
    }
    smoothed
}
