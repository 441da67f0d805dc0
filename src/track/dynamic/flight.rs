//! The equations of motion and their variational equations, in the celestial frame.
//!
//! Only the attraction of an oblate Earth is evaluated where the satellite flies. All other gravitation is taken
//! once, for all nodes together, along an orbit that is known to be close. Its gradient is about 2e-10 /s², so an
//! orbit that is off by 2 cm costs 4e-12 m/s².

use std::ops::{Add, Mul};

use nalgebra::{Matrix3, Matrix3x6, Matrix6, Matrix6x3, Vector3, Vector6};

use super::interpolation::{POINTS, even_weights, stencil};
use crate::earth::constants::{REFERENCE_GM, REFERENCE_RADIUS_M};
use crate::orbit::forces::{Forces, State};

/// Any value near the Earth's would do, since the remainder is a part of the perturbation.
pub const J2: f64 = 1.082_635e-3;
const LONGEST_SUBSTEP_S: f64 = 2.5;

pub fn position(state: &Vector6<f64>) -> Vector3<f64> {
    Vector3::new(state[0], state[1], state[2])
}

pub fn velocity(state: &Vector6<f64>) -> Vector3<f64> {
    Vector3::new(state[3], state[4], state[5])
}

pub fn state_of((position, velocity): (Vector3<f64>, Vector3<f64>)) -> Vector6<f64> {
    Vector6::new(position.x, position.y, position.z, velocity.x, velocity.y, velocity.z)
}

/// Motion over evenly spaced nodes, of which there must be at least ten.
pub struct Flight {
    first_s: f64,
    step_s: f64,
    /// The Earth's axis.
    pole: Vector3<f64>,
}

impl Flight {
    pub fn new(forces: &Forces, first_s: f64, step_s: f64) -> Self {
        Self { first_s, step_s, pole: forces.frames().at(first_s).spin.normalize() }
    }

    fn oblate_attraction(&self, place: &Vector3<f64>) -> Vector3<f64> {
        let ([x, y, z], [u, v, w]): ([f64; 3], [f64; 3]) = ((*place).into(), self.pole.into());
        let (inverse_square, height) = ((x * x + y * y + z * z).recip(), x * u + y * v + z * w);
        let central = -REFERENCE_GM * inverse_square * inverse_square.sqrt();
        let flattening = 1.5 * J2 * REFERENCE_RADIUS_M * REFERENCE_RADIUS_M * inverse_square;
        let outward = central * (1.0 + flattening * (1.0 - 5.0 * height * height * inverse_square));
        let northward = central * flattening * 2.0 * height;
        Vector3::new(outward * x + northward * u, outward * y + northward * v, outward * z + northward * w)
    }

    fn oblate_gradient(&self, place: &Vector3<f64>) -> Matrix3<f64> {
        let (radius, up) = (place.norm(), place.normalize());
        let (sine, flattening) = (up.dot(&self.pole), 1.5 * J2 * (REFERENCE_RADIUS_M / radius).powi(2));
        let isotropic = 1.0 + flattening * (1.0 - 5.0 * sine * sine);
        let with_up =
            (flattening * (35.0 * sine * sine - 5.0) - 3.0) * up - 10.0 * flattening * sine * self.pole;
        let with_pole = flattening * (2.0 * self.pole - 10.0 * sine * up);
        let shape = Matrix3::from_diagonal_element(isotropic)
            + with_up * up.transpose()
            + with_pole * self.pole.transpose();
        -REFERENCE_GM / radius.powi(3) * shape
    }

    /// All gravitation along `orbit` but that of the oblate Earth.
    pub fn perturbations(&self, forces: &Forces, orbit: &[Vector6<f64>]) -> Vec<Vector3<f64>> {
        let at_node = |(node, state)| State {
            seconds: self.first_s + node as f64 * self.step_s,
            position: position(state),
            velocity: velocity(state),
        };
        let states: Vec<State> = orbit.iter().enumerate().map(at_node).collect();
        let whole = forces.accelerations(&states);
        whole
            .iter()
            .zip(&states)
            .map(|(whole, state)| whole - self.oblate_attraction(&state.position))
            .collect()
    }

    /// The states at the nodes, under the oblate Earth and `perturbations`, which are given at the nodes.
    pub fn fly(&self, start: &Vector6<f64>, perturbations: &[Vector3<f64>]) -> Vec<Vector6<f64>> {
        let substeps = (self.step_s / LONGEST_SUBSTEP_S).ceil() as usize;
        // By the step's place in its stencil, and then by half substeps.
        let halves = 2 * substeps;
        let weights: Vec<_> =
            (1..=(POINTS - 1) * halves).map(|half| even_weights(half as f64 / halves as f64)).collect();
        let plain: Vec<[f64; 3]> = perturbations.iter().map(|&vector| vector.into()).collect();
        let (mut state, mut states) = ((position(start), velocity(start)), vec![*start]);
        for node in 0..perturbations.len() - 1 {
            let points = stencil(node, 0..perturbations.len());
            let between = |weights: &[f64; POINTS]| {
                let add = |[x, y, z]: [f64; 3], (value, weight): (&[f64; 3], &f64)| {
                    [x + weight * value[0], y + weight * value[1], z + weight * value[2]]
                };
                Vector3::from(plain[points.clone()].iter().zip(weights).fold([0.0; 3], add))
            };
            let mut before = perturbations[node];
            for pair in weights[(node - points.start) * halves..][..halves].chunks_exact(2) {
                let stages = [before, between(&pair[0]), between(&pair[1])];
                let acceleration =
                    |stage: usize, place: Vector3<f64>| self.oblate_attraction(&place) + stages[stage];
                state = nystrom_step(state, self.step_s / substeps as f64, acceleration);
                before = stages[2];
            }
            states.push(state_of(state));
        }
        states
    }

    /// An orbit for which no close one is known. Piece by piece, the forces are taken along the latest guess, and the
    /// piece is flown again until it stays put. `further` gives the other accelerations at a node and a state.
    pub fn fly_afresh(
        &self,
        forces: &Forces,
        start: &Vector6<f64>,
        nodes: usize,
        further: impl Fn(usize, &Vector6<f64>) -> Vector3<f64>,
    ) -> Vec<Vector6<f64>> {
        const PIECE_S: f64 = 10_800.0;
        const SETTLED_M: f64 = 0.01;
        const MOST_ITERATIONS: usize = 10;
        let (mut perturbations, mut state) = (Vec::new(), *start);
        while perturbations.len() < nodes {
            let (first, length) =
                (perturbations.len(), (nodes - perturbations.len()).min((PIECE_S / self.step_s) as usize));
            let piece = Self { first_s: self.first_s + first as f64 * self.step_s, ..*self };
            let mut guess = vec![Vector3::zeros(); length + POINTS];
            let mut orbit = piece.fly(&state, &guess);
            for _ in 0..MOST_ITERATIONS {
                guess = piece.perturbations(forces, &orbit);
                (first..)
                    .zip(&mut guess)
                    .zip(&orbit)
                    .for_each(|((node, sum), state)| *sum += further(node, state));
                let earlier = std::mem::replace(&mut orbit, piece.fly(&state, &guess));
                if earlier.iter().zip(&orbit).all(|(old, new)| position(&(new - old)).norm() < SETTLED_M) {
                    break;
                }
            }
            perturbations.extend(&guess[..length]);
            state = orbit[length];
        }
        self.fly(start, &perturbations)
    }

    /// Φ: the derivatives of each state of `orbit` by its first.
    pub fn transitions(&self, orbit: &[Vector6<f64>]) -> Vec<Transition> {
        let identity = Matrix6::identity();
        let mut latest = (identity.fixed_rows::<3>(0).into_owned(), identity.fixed_rows::<3>(3).into_owned());
        let mut transitions = vec![Transition { position: latest.0, velocity: latest.1 }];
        let mut before = self.oblate_gradient(&position(&orbit[0]));
        for pair in orbit.windows(2) {
            let middle =
                0.5 * position(&(pair[0] + pair[1])) + self.step_s / 8.0 * velocity(&(pair[0] - pair[1]));
            let gradients =
                [before, self.oblate_gradient(&middle), self.oblate_gradient(&position(&pair[1]))];
            latest =
                nystrom_step(latest, self.step_s, |stage, shift: Matrix3x6<f64>| gradients[stage] * shift);
            transitions.push(Transition { position: latest.0, velocity: latest.1 });
            before = gradients[2];
        }
        transitions
    }
}

/// The upper and lower rows of Φ.
pub struct Transition {
    pub position: Matrix3x6<f64>,
    pub velocity: Matrix3x6<f64>,
}

impl Transition {
    /// The change of the first state that has the same effect from here on as a change of velocity here.
    /// These are the last columns of Φ⁻¹, which needs no inversion because Φ is symplectic.
    pub fn of_impulse(&self) -> Matrix6x3<f64> {
        Matrix6x3::from_fn(|row, axis| {
            if row < 3 { -self.position[(axis, row + 3)] } else { self.position[(axis, row - 3)] }
        })
    }
}

/// Nyström's fourth-order step for y″ = f(t, y). Stages 0, 1 and 2 are its start, middle and end.
#[inline]
fn nystrom_step<T>((value, rate): (T, T), step: f64, second_derivative: impl Fn(usize, T) -> T) -> (T, T)
where
    T: Copy + Add<Output = T> + Mul<f64, Output = T>,
{
    let start = second_derivative(0, value);
    let middle = second_derivative(1, value + (rate + start * (step / 4.0)) * (step / 2.0));
    let end = second_derivative(2, value + (rate + middle * (step / 2.0)) * step);
    let moved = value + (rate + (start + middle * 2.0) * (step / 6.0)) * step;
    (moved, rate + (start + middle * 4.0 + end) * (step / 6.0))
}
