//! What every format of outlines is read into.

use super::crs::Crs;
use crate::earth::outline::Boundary;

/// One polygon, or several that belong together, in the file's own coordinates.
#[derive(Default)]
pub(super) struct Feature {
    /// Names and values, in the file's order.
    pub properties: Vec<(String, String)>,
    pub boundaries: Vec<Boundary>,
}

/// Features in one coordinate system. Only a GeoPackage can have several layers.
pub(super) struct Layer {
    pub name: String,
    pub crs: Crs,
    pub features: Vec<Feature>,
    /// The number of points and lines that were left out.
    pub not_areas: usize,
}

impl Layer {
    pub fn new(crs: Crs, features: Vec<Feature>) -> Self {
        Self { name: String::new(), crs, features, not_areas: 0 }
    }

    pub fn vertices(&self) -> impl Iterator<Item = &[f64; 2]> {
        self.features.iter().flat_map(|feature| &feature.boundaries).flat_map(|boundary| &boundary.vertices)
    }
}

/// Twice the area of a ring in the plane, which is positive if it runs clockwise.
pub(super) fn clockwise_area(ring: &[[f64; 2]]) -> f64 {
    edges(ring).map(|(a, b)| (b[0] - a[0]) * (a[1] + b[1])).sum()
}

/// The ends of each edge of a ring, the closing one included.
pub(super) fn edges(ring: &[[f64; 2]]) -> impl Iterator<Item = ([f64; 2], [f64; 2])> {
    ring.iter().copied().zip(ring.iter().copied().cycle().skip(1))
}
