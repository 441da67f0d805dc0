//! Drag and radiation pressure over an arc, as a linear function of the arc's own parameters.

use nalgebra::{Vector3, Vector6};

use super::arcs::Arc;
use super::flight::{position, velocity};
use super::observations::Accelerometer;

/// What is known of the parameters beforehand, in m/s² but for the scale. All are far wider than they turn out.
const MEAN_SIGMA: f64 = 1e-5;
const DRIFT_SIGMA: f64 = 1e-7;
const SCALE_SIGMA: f64 = 0.1;
const EMPIRICAL_SIGMA: f64 = 1e-7;

/// The celestial acceleration that one unit of a parameter causes.
pub struct Term {
    pub first_node: usize,
    /// From `first_node` on, and zero after them.
    pub accelerations: Vec<Vector3<f64>>,
    pub prior_sigma: f64,
}

pub struct Nongravitational {
    /// With all parameters at zero.
    nominal: Vec<Vector3<f64>>,
    pub terms: Vec<Term>,
}

impl Nongravitational {
    /// The term of an accelerometer that adds to the scale of its x axis, which lies along the track.
    pub const ALONG_TRACK_SCALE: usize = 2;

    /// Each axis has a bias, a drift and a scale. The raw mean is removed, so the biases may be of any size.
    pub fn measured(arc: &Arc, accelerometer: &Accelerometer) -> Self {
        let nodes = arc.nodes();
        let mut raw = accelerometer.accelerations.decimated(arc.first_s, arc.step_s, nodes);
        let mean = raw.iter().sum::<Vector3<f64>>() / nodes as f64;
        raw.iter_mut().for_each(|value| *value -= mean);
        let attitude =
            |node| accelerometer.attitudes.attitude_at(arc.seconds(node)).to_rotation_matrix().into_inner();
        let attitudes: Vec<_> = (0..nodes).map(attitude).collect();
        let mut terms = Vec::new();
        for axis in 0..3 {
            let term = |prior_sigma, size: &dyn Fn(usize) -> f64| Term {
                first_node: 0,
                accelerations: (0..nodes).map(|node| attitudes[node].column(axis) * size(node)).collect(),
                prior_sigma,
            };
            terms.push(term(MEAN_SIGMA, &|_| 1.0));
            terms.push(term(DRIFT_SIGMA, &|node| 2.0 * node as f64 / nodes as f64 - 1.0));
            terms.push(term(SCALE_SIGMA, &|node| raw[node][axis]));
        }
        Self { nominal: attitudes.iter().zip(&raw).map(|(attitude, raw)| attitude * raw).collect(), terms }
    }

    /// Radially, along the track and across it: a mean, and a polygon with corners about `spacing_s` apart.
    pub fn empirical(arc: &Arc, orbit: &[Vector6<f64>], spacing_s: f64) -> Self {
        let mut terms = Vec::new();
        for axis in 0..3 {
            let directions = directions(orbit, axis);
            let corners = polygon(arc, &directions, spacing_s);
            terms.push(Term { first_node: 0, accelerations: directions, prior_sigma: MEAN_SIGMA });
            terms.extend(corners);
        }
        Self { nominal: vec![Vector3::zeros(); arc.nodes()], terms }
    }

    /// `others` plus the acceleration under these parameters.
    pub fn added_to(&self, others: &[Vector3<f64>], parameters: &[f64]) -> Vec<Vector3<f64>> {
        let mut sums: Vec<_> = others.iter().zip(&self.nominal).map(|(other, own)| other + own).collect();
        for (term, &parameter) in self.terms.iter().zip(parameters) {
            let nodes = sums[term.first_node..].iter_mut().zip(&term.accelerations);
            nodes.for_each(|(sum, acceleration)| *sum += parameter * acceleration);
        }
        sums
    }
}

/// Axis 0 points up, 1 along the track and 2 across it.
fn directions(orbit: &[Vector6<f64>], axis: usize) -> Vec<Vector3<f64>> {
    let direction = |state| {
        let (up, across) = (position(state), position(state).cross(&velocity(state)));
        [up, across.cross(&up), across][axis].normalize()
    };
    orbit.iter().map(direction).collect()
}

/// The corners, about `spacing_s` apart, of an acceleration along `directions` that is linear between them.
fn polygon(arc: &Arc, directions: &[Vector3<f64>], spacing_s: f64) -> Vec<Term> {
    let last = arc.nodes() - 1;
    let pieces = (last as f64 * arc.step_s / spacing_s).round().max(1.0);
    let width = last as f64 / pieces;
    let term = |corner: usize| {
        let peak = corner as f64 * width;
        let nodes = (peak - width).ceil().max(0.0) as usize..=last.min((peak + width) as usize);
        let height = |node: usize| directions[node] * (1.0 - (node as f64 - peak).abs() / width);
        Term {
            first_node: *nodes.start(),
            accelerations: nodes.map(height).collect(),
            prior_sigma: EMPIRICAL_SIGMA,
        }
    };
    (0..=pieces as usize).map(term).collect()
}
