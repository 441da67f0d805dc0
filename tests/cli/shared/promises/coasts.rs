//! Where a map of mascons may differ from that of a release which spread the land's mass over the sea.

use crate::support::ResultFile;

const STEP_DEG: f64 = 0.5;
const ROWS: i32 = 360;
const COLUMNS: i32 = 720;
/// Estuaries that are too narrow for the land mask reach this far inland.
const MARGIN_DEG: f64 = 3.0;

pub struct Coasts {
    /// The relative area of each cell of the map that meets a coastal mascon, and zero for the others.
    areas: Vec<f64>,
}

impl Coasts {
    /// `None` unless `variable` is a map of mascons, and only today's has a land mask.
    pub fn of(today: &ResultFile, released: &ResultFile, variable: &str) -> Option<Self> {
        let has_mask = |file: &ResultFile| file.0.variable("land_mask").is_some();
        if !variable.starts_with("lwe_thickness") || !has_mask(today) || has_mask(released) {
            return None;
        }
        let (mask, map_lats) = (today.values("land_mask"), released.values("lat"));
        let (lats, lons) = (released.values("mascon_lat_bounds"), released.values("mascon_lon_bounds"));
        let mut areas = vec![0.0; mask.len()];
        for (lats, lons) in lats.chunks(2).zip(lons.chunks(2)) {
            let near = cells_near(lats, lons, MARGIN_DEG);
            if near.iter().any(|&cell| mask[cell] != mask[near[0]]) {
                for cell in cells_near(lats, lons, 0.0) {
                    areas[cell] = map_lats[cell / COLUMNS as usize].to_radians().cos();
                }
            }
        }
        assert!(areas.iter().filter(|&&area| area == 0.0).count() > areas.len() / 5);
        Some(Self { areas })
    }

    /// Gives the cells near coasts their mean in each epoch, which leaves only their total mass to compare.
    pub fn pooled(&self, maps: &[f64]) -> Vec<f64> {
        let total: f64 = self.areas.iter().sum();
        let pool = |map: &[f64]| -> Vec<f64> {
            let cells = || map.iter().zip(&self.areas);
            let mean = cells().map(|(height, area)| height * area).sum::<f64>() / total;
            cells().map(|(&height, &area)| if area > 0.0 { mean } else { height }).collect()
        };
        maps.chunks_exact(self.areas.len()).flat_map(pool).collect()
    }
}

/// The cells of the map that lie within a margin of a box.
fn cells_near(lats: &[f64], lons: &[f64], margin_deg: f64) -> Vec<usize> {
    let steps = |edges: &[f64], margin: f64| {
        ((edges[0] - margin) / STEP_DEG).floor() as i32..((edges[1] + margin) / STEP_DEG).ceil() as i32
    };
    let along = margin_deg / (0.5 * (lats[0] + lats[1])).to_radians().cos();
    let rows = steps(lats, margin_deg).map(|row| (row + ROWS / 2).clamp(0, ROWS - 1));
    rows.flat_map(|row| {
        steps(lons, along).map(move |column| (row * COLUMNS + column.rem_euclid(COLUMNS)) as usize)
    })
    .collect()
}
