//! The range rates of one arc, less those of the fitted orbits, and their partials by the arc's own parameters.

use faer::Mat;
use nalgebra::{Vector3, Vector6};

use super::arcs::Arc;
use super::flight::{position, velocity};
use super::interpolation::POINTS;
use super::least_squares::Equations;
use super::observations::Observations;
use super::orbit_fit::FittedOrbit;
use super::settings::DynamicSettings;
use crate::error::Result;
use crate::orbit::forces::Forces;

/// The laser's frequency and clock are not quite known, which leaves a scale and a shift in time, in s.
const LASER_PRIOR_SIGMAS: [f64; 2] = [1e-5, 1e-3];

/// The geometry of the pair at one time.
pub struct LineOfSight {
    pub range: f64,
    pub rate: f64,
    /// From the first satellite to the second. It is also the rate's derivative by the second's velocity.
    pub direction: Vector3<f64>,
    /// The change of `direction` in a second. It is also the rate's derivative by the second's position.
    pub turning: Vector3<f64>,
}

impl LineOfSight {
    pub fn new(first: &Vector6<f64>, second: &Vector6<f64>) -> Self {
        let (baseline, relative) = (position(&(second - first)), velocity(&(second - first)));
        let (range, direction) = (baseline.norm(), baseline.normalize());
        let rate = direction.dot(&relative);
        Self { range, rate, direction, turning: (relative - rate * direction) / range }
    }
}

/// The sign of each satellite in the baseline.
pub const SIGNS: [f64; 2] = [-1.0, 1.0];

pub struct ArcRangeRates {
    pub arc: Arc,
    pub orbits: [FittedOrbit; 2],
    pub lines_of_sight: Vec<LineOfSight>,
    /// For each satellite and node, the range rate's derivatives by that satellite's first state.
    pub by_first_state: [Vec<Vector6<f64>>; 2],
    /// Whether a node has a range rate. Those at the ends do not count, since the integration is one-sided there.
    pub is_observed: Vec<bool>,
    /// A column for each node: the partials by the parameters of one orbit, the other and the laser, and last the
    /// observed less the computed rate, or zero.
    pub equations: Mat<f64>,
    /// On the same parameters.
    pub prior: Equations,
}

impl ArcRangeRates {
    pub fn new(arc: Arc, day: &Observations, forces: &Forces, settings: &DynamicSettings) -> Result<Self> {
        let fit = |satellite: usize| FittedOrbit::new(&arc, &day.satellites[satellite], forces, settings);
        let (first, second) = rayon::join(|| fit(0), || fit(1));
        let (orbits, nodes) = ([first?, second?], arc.nodes());
        let sights: Vec<_> =
            orbits[0].states.iter().zip(&orbits[1].states).map(|(a, b)| LineOfSight::new(a, b)).collect();
        let by_first_state: [Vec<Vector6<f64>>; 2] = [0, 1].map(|satellite| {
            let pairs = orbits[satellite].transitions.iter().zip(&sights);
            let partials = pairs.map(|(own, sight)| {
                own.position.tr_mul(&sight.turning) + own.velocity.tr_mul(&sight.direction)
            });
            partials.map(|partials| SIGNS[satellite] * partials).collect()
        });
        let inner = POINTS / 2..nodes - POINTS / 2;
        let is_observed: Vec<_> =
            (0..nodes).map(|node| inner.contains(&node) && arc.range_rates[node].is_finite()).collect();

        let mut rows: Vec<Vec<f64>> = Vec::new();
        for (orbit, partials) in orbits.iter().zip(&by_first_state) {
            let row =
                |parameter| orbit.variations(parameter).iter().zip(partials).map(|(a, b)| a.dot(b)).collect();
            rows.extend((0..orbit.parameters.len()).map(row));
        }
        if day.is_laser {
            let change =
                |node: usize| sights[(node + 1).min(nodes - 1)].rate - sights[node.saturating_sub(1)].rate;
            rows.push(sights.iter().map(|sight| sight.rate).collect());
            rows.push((0..nodes).map(|node| change(node) / (2.0 * arc.step_s)).collect());
        }
        let prior = joint_prior(&orbits, if day.is_laser { &LASER_PRIOR_SIGMAS } else { &[] });
        let residual =
            |node: usize| if is_observed[node] { arc.range_rates[node] - sights[node].rate } else { 0.0 };
        rows.push((0..nodes).map(residual).collect());
        let equations = Mat::from_fn(rows.len(), nodes, |row, node| rows[row][node]);
        Ok(Self { arc, orbits, lines_of_sight: sights, by_first_state, is_observed, equations, prior })
    }

    pub fn parameter_count(&self) -> usize {
        self.equations.nrows() - 1
    }

    /// Earth-fixed.
    pub fn midpoint(&self, node: usize) -> Vector3<f64> {
        let [first, second] = &self.orbits;
        first.to_terrestrial[node] * position(&(first.states[node] + second.states[node])) / 2.0
    }
}

fn joint_prior(orbits: &[FittedOrbit; 2], further_sigmas: &[f64]) -> Equations {
    let size = orbits[0].parameters.len() + orbits[1].parameters.len() + further_sigmas.len();
    let mut prior = Equations { design: Mat::zeros(size, size), observed: Vec::new() };
    for FittedOrbit { prior: own, .. } in orbits {
        let (first, count) = (prior.observed.len(), own.observed.len());
        prior.design.submatrix_mut(first, first, count, count).copy_from(&own.design);
        prior.observed.extend(&own.observed);
    }
    for (place, sigma) in (prior.observed.len()..).zip(further_sigmas) {
        prior.design[(place, place)] = sigma.recip();
    }
    prior.observed.resize(size, 0.0);
    prior
}
