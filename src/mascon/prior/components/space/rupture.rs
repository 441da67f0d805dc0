//! The patterns from which an earthquake's field is made: bumps on a lattice, which fade away from the rupture.

use crate::earth::constants::MEAN_RADIUS_KM;
use crate::earth::earthquakes::Earthquake;
use crate::earth::grid::arc_km;
use crate::mascon::cells::MasconLayout;

/// The standard deviation of a bump, which is about the finest detail that GRACE sees.
const BUMP_KM: f64 = 130.0;
/// In standard deviations of a bump.
const SPACING: f64 = 1.8;
/// The envelope's standard deviation is this share of the length of the rupture, and at least the next.
const ENVELOPE_SHARE: f64 = 0.55;
const NARROWEST_ENVELOPE_KM: f64 = 350.0;
/// In standard deviations of the envelope.
const REACH: f64 = 2.3;

fn envelope_km(quake: &Earthquake) -> f64 {
    (ENVELOPE_SHARE * quake.rupture_km()).max(NARROWEST_ENVELOPE_KM)
}

/// Whether a place lies among the earthquake's bumps.
pub fn reaches(quake: &Earthquake, place: (f64, f64)) -> bool {
    arc_km(place, (quake.lat_deg, quake.lon_deg)) < REACH * envelope_km(quake)
}

/// Each pattern is heights on the same few cells. None has a net mass, since the solid Earth keeps its own.
pub fn patterns(quake: &Earthquake, layout: &MasconLayout) -> Vec<Vec<(usize, f64)>> {
    let (grid, centre) = (&layout.grid, (quake.lat_deg, quake.lon_deg));
    let bump_km = BUMP_KM.max(0.55 * grid.area_m2(0).sqrt() / 1000.0);
    let envelope_km = envelope_km(quake).max(bump_km);
    let (spacing, reach) = (SPACING * bump_km, REACH * envelope_km);
    let bell = |km: f64, width: f64| (-0.5 * (km / width).powi(2)).exp();
    let outermost = reach + 3.0 * bump_km;
    let rings =
        grid.rings.iter().filter(|ring| arc_km((ring.south_deg, centre.1), centre) < outermost + spacing);
    let near =
        rings.flat_map(|ring| ring.indices()).filter(|&cell| arc_km(grid.centre(cell), centre) < outermost);
    // Each cell with its centre, its area, and its part in the broad layer that takes up a bump's mass.
    let cells: Vec<(usize, (f64, f64), f64, f64)> = near
        .map(|cell| {
            let place = grid.centre(cell);
            (
                cell,
                place,
                layout.shape.area_m2(grid.bounds(cell)),
                bell(arc_km(place, centre), 0.5 * outermost),
            )
        })
        .collect();
    let layer_mass: f64 = cells.iter().map(|&(_, _, area, layer)| area * layer).sum();
    let steps = (reach / spacing) as i32;
    let lattice = (-steps..=steps).flat_map(|north| {
        (-steps..=steps).map(move |east| (f64::from(north) * spacing, f64::from(east) * spacing))
    });
    let pattern = |(north, east): (f64, f64)| {
        let middle = travelled(centre, north.hypot(east), east.atan2(north));
        let heights: Vec<f64> =
            cells.iter().map(|&(_, place, ..)| bell(arc_km(place, middle), bump_km)).collect();
        let mass: f64 = cells.iter().zip(&heights).map(|(&(_, _, area, _), height)| area * height).sum();
        let size = bell(north.hypot(east), envelope_km);
        cells
            .iter()
            .zip(heights)
            .map(|(&(cell, _, _, layer), height)| (cell, size * (height - layer * mass / layer_mass)))
            .collect()
    };
    lattice.filter(|&(north, east)| north.hypot(east) <= reach).map(pattern).collect()
}

/// Where a great circle leads from `start` in the direction `azimuth`, in radians from north.
fn travelled(start: (f64, f64), km: f64, azimuth: f64) -> (f64, f64) {
    let ((sin_lat, cos_lat), (sin, cos)) = (start.0.to_radians().sin_cos(), (km / MEAN_RADIUS_KM).sin_cos());
    let lat = (sin_lat * cos + cos_lat * sin * azimuth.cos()).clamp(-1.0, 1.0).asin();
    let east = (azimuth.sin() * sin).atan2(cos_lat * cos - sin_lat * sin * azimuth.cos());
    (lat.to_degrees(), start.1 + east.to_degrees())
}
