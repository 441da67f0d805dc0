//! Cuts normal equations to the degrees that are wanted, and warns if that leaves next to nothing.

use super::parameters::coefficients;
use crate::earth::time::Span;
use crate::error::Result;
use crate::gravity::normals::{Degrees, Normals};
use crate::gravity::system::{Cut, System};
use crate::linalg::statistics::median;

/// The share of its weight below which the median coefficient is as good as unobserved.
const LEAST_KEPT: f64 = 0.02;

pub(super) fn cut_to(system: System, span: Span, degrees: Degrees, cut: Cut) -> Result<Normals> {
    let highest = coefficients(&system.parameters).map(|(_, harmonic)| harmonic.degree).max().unwrap_or(0);
    let wanted = coefficients(&system.parameters).filter(|(_, harmonic)| degrees.contains(harmonic.degree));
    let weights = Vec::from_iter(wanted.map(|(index, harmonic)| {
        (degrees.index(harmonic.degree, harmonic.order, harmonic.cos_sin), system.matrix.get(index, index))
    }));
    let normals = system.reduce(span, degrees, cut)?;
    let seen = weights.into_iter().filter(|&(_, weight)| weight > 0.0);
    let kept = median(seen.map(|(place, weight)| normals.matrix.get(place, place) / weight));
    if highest > degrees.max && kept.is_some_and(|share| share < LEAST_KEPT) {
        tracing::warn!(
            "eliminating the degrees from {} to {highest} leaves the normal equations almost no weight, as a few days \
             of data cannot determine those; set input.max_degree = {highest}, or input.cut = \"drop\"",
            degrees.max + 1
        );
    }
    Ok(normals)
}
