//! One satellite's orbit over one arc, with its first state and its accelerations fitted to the GNV1B positions.

use faer::Mat;
use nalgebra::{Matrix3, Matrix6x3, Vector6};

use super::arcs::Arc;
use super::flight::{Flight, Transition, position, state_of, velocity};
use super::least_squares::{Equations, Factored};
use super::nongravitational::{Nongravitational, Term};
use super::observations::Satellite;
use super::settings::DynamicSettings;
use crate::error::{Error, Result};
use crate::linalg::dense::add_scaled;
use crate::linalg::statistics::rms;
use crate::orbit::forces::Forces;

/// The errors of GNV1B are smooth, so a position every two minutes tells all that it knows.
const POSITION_INTERVAL_S: f64 = 120.0;
const POSITION_SIGMA_M: f64 = 0.1;
/// The range rates may move an orbit by about this much, in rms. GNV1B leans on a gravity field of its own, and
/// this is so far above its errors and above the signal's effect that it tells the normal equations nothing.
const FREEDOM_M: f64 = 1.0;
/// A fit is settled when an iteration changes the misfit by less than this.
const SETTLED_M: f64 = 0.01;
const MOST_ITERATIONS: usize = 8;
const LARGEST_MISFIT_M: f64 = 2.0;
/// Published scales along the track lie between 0.9 and 1.05. One satellite's data have about −1 on the other.
const PLAUSIBLE_SCALES: std::ops::Range<f64> = 0.5..1.5;

pub struct FittedOrbit {
    /// Celestial, at the arc's nodes.
    pub states: Vec<Vector6<f64>>,
    pub transitions: Vec<Transition>,
    pub impulses: Vec<Matrix6x3<f64>>,
    pub to_terrestrial: Vec<Matrix3<f64>>,
    pub nongravitational: Nongravitational,
    /// The first state, and then the terms of `nongravitational`.
    pub parameters: Vec<f64>,
    /// The rms of the distance from GNV1B.
    pub misfit_m: f64,
    /// Of the accelerometer along the track, if there is one.
    pub scale: Option<f64>,
    /// What is known of corrections to the parameters before the range rates are used.
    pub prior: Equations,
    step_s: f64,
}

impl FittedOrbit {
    pub fn new(
        arc: &Arc,
        satellite: &Satellite,
        forces: &Forces,
        settings: &DynamicSettings,
    ) -> Result<Self> {
        let stretch = satellite.orbit.between(arc.covered.start, arc.covered.end);
        let in_celestial_frame = |node| {
            let (state, rotation) = (
                satellite.orbit.state_at(arc.seconds(node), stretch.clone()),
                forces.frames().at(arc.seconds(node)),
            );
            (
                state_of(rotation.celestial_state(&position(&state), &velocity(&state))),
                rotation.to_terrestrial,
            )
        };
        let (given, to_terrestrial): (Vec<_>, Vec<_>) = (0..arc.nodes()).map(in_celestial_frame).unzip();
        let flight = Flight::new(forces, arc.first_s, arc.step_s);
        let (gravitation, transitions) = (flight.perturbations(forces, &given), flight.transitions(&given));
        let nongravitational = match &satellite.accelerometer {
            Some(accelerometer) => Nongravitational::measured(arc, accelerometer),
            None => Nongravitational::empirical(arc, &given, 60.0 * settings.empirical_minutes),
        };
        let mut orbit = Self {
            states: Vec::new(),
            impulses: transitions.iter().map(Transition::of_impulse).collect(),
            transitions,
            to_terrestrial,
            parameters: given[0].iter().copied().chain(nongravitational.terms.iter().map(|_| 0.0)).collect(),
            nongravitational,
            misfit_m: f64::INFINITY,
            scale: None,
            prior: Equations { design: Mat::new(), observed: Vec::new() },
            step_s: arc.step_s,
        };
        let nodes: Vec<usize> =
            (0..arc.nodes()).step_by((POSITION_INTERVAL_S / arc.step_s).ceil() as usize).collect();
        let partials = orbit.position_partials(&nodes);
        let factored = Factored::new(orbit.design(&partials, POSITION_SIGMA_M).as_ref());
        let mut misfits = Vec::new();
        for iteration in 0..MOST_ITERATIONS {
            if iteration > 0 {
                let correction = factored.solve(&orbit.observed(&misfits, POSITION_SIGMA_M));
                add_scaled(&mut orbit.parameters, 1.0, &correction);
            }
            let (start, terms) = orbit.parameters.split_at(6);
            orbit.states = flight
                .fly(&Vector6::from_row_slice(start), &orbit.nongravitational.added_to(&gravitation, terms));
            misfits = nodes
                .iter()
                .flat_map(|&node| <[f64; 3]>::from(position(&(given[node] - orbit.states[node]))))
                .collect();
            let earlier = std::mem::replace(&mut orbit.misfit_m, 3f64.sqrt() * rms(misfits.iter().copied()));
            if (earlier - orbit.misfit_m).abs() < SETTLED_M {
                break;
            }
        }
        let scale = || 1.0 + orbit.parameters[6 + Nongravitational::ALONG_TRACK_SCALE];
        orbit.scale = satellite.accelerometer.is_some().then(scale);
        orbit.check().map_err(|fault| {
            Error::input(format!("the orbit fit of satellite {} {fault}", satellite.name))
        })?;
        let sigma = FREEDOM_M * (nodes.len() as f64).sqrt();
        orbit.prior =
            Equations { design: orbit.design(&partials, sigma), observed: orbit.observed(&misfits, sigma) }
                .condensed();
        Ok(orbit)
    }

    fn check(&self) -> Result<(), String> {
        if self.misfit_m.is_nan() || self.misfit_m > LARGEST_MISFIT_M {
            return Err(format!(
                "fails, with {:.1} m left of GNV1B: there is a manoeuvre, or the accelerometer or a background model \
                 is wrong",
                self.misfit_m
            ));
        }
        match self.scale {
            Some(scale) if !PLAUSIBLE_SCALES.contains(&scale) => Err(format!(
                "fails, since it needs a scale of {scale:.2}: the accelerometer is faulty, or the pair's are swapped"
            )),
            _ => Ok(()),
        }
    }

    /// Variation of constants: at each node, the change of the first state that one unit of a parameter has come to.
    /// Φ takes it to the change of that node's state.
    pub fn variations(&self, parameter: usize) -> Vec<Vector6<f64>> {
        match parameter.checked_sub(6) {
            Some(term) => self.variations_by(&self.nongravitational.terms[term]),
            None => vec![Vector6::ith(parameter, 1.0); self.impulses.len()],
        }
    }

    /// The terms are smooth enough for the trapezoid rule.
    fn variations_by(&self, term: &Term) -> Vec<Vector6<f64>> {
        let (mut variations, mut sum) = (vec![Vector6::zeros(); term.first_node], Vector6::zeros());
        for (node, acceleration) in (term.first_node..).zip(&term.accelerations) {
            let half = self.impulses[node] * (0.5 * self.step_s * acceleration);
            if node > 0 {
                sum += half;
            }
            variations.push(sum);
            sum += half;
        }
        variations.resize(self.impulses.len(), sum);
        variations
    }

    fn position_partials(&self, nodes: &[usize]) -> Mat<f64> {
        let mut partials = Mat::zeros(3 * nodes.len(), self.parameters.len());
        for parameter in 0..self.parameters.len() {
            let variations = self.variations(parameter);
            for (rows, &node) in partials.col_as_slice_mut(parameter).chunks_exact_mut(3).zip(nodes) {
                rows.copy_from_slice((self.transitions[node].position * variations[node]).as_slice());
            }
        }
        partials
    }

    /// The rows of the positions, and below them one for the prior of each term.
    fn design(&self, partials: &Mat<f64>, sigma_m: f64) -> Mat<f64> {
        let terms = &self.nongravitational.terms;
        Mat::from_fn(partials.nrows() + terms.len(), partials.ncols(), |row, column| {
            match row.checked_sub(partials.nrows()) {
                None => partials[(row, column)] / sigma_m,
                Some(term) => f64::from(column == term + 6) / terms[term].prior_sigma,
            }
        })
    }

    fn observed(&self, misfits: &[f64], sigma_m: f64) -> Vec<f64> {
        let terms = self.nongravitational.terms.iter().zip(&self.parameters[6..]);
        misfits
            .iter()
            .map(|misfit| misfit / sigma_m)
            .chain(terms.map(|(term, value)| -value / term.prior_sigma))
            .collect()
    }
}
