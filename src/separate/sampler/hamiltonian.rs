//! Hamiltonian Monte Carlo for Q, on the likelihood that the Kalman filter gives with the path integrated
//! out.
//!
//! Given a path, the directions in which Q is large can hardly change, and the next path follows them again,
//! so plain Gibbs turns them by tiny steps. Here Q moves as A Q Aᵀ with A near the identity, which turns and
//! stretches it by relative amounts whatever its size. Against the measure that such moves preserve, the
//! log-density is ℓ(Q) − ν/2 ln|Q| − s/2 tr Q⁻¹, and its gradient in A is 2 (∂ℓ/∂Q) Q − ν I + s Q⁻¹.
//! A is the Cayley transform of the velocity, so reversing the velocity undoes the move exactly.

use rand::RngExt;

use super::kalman::Filter;
use super::lane::packs;
use super::model::{MAX_FACTORS, Model};
use super::series::Series;
use super::square::Square;
use crate::linalg::lanes::Pack;
use crate::linalg::random::{Stream, normal};

const LEAPFROG_STEPS: usize = 8;
const TARGET_ACCEPTANCE: f64 = 0.75;

/// What one cell's chain learns during the burn-in, and how its last trajectory went.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tuning {
    pub step_size: f64,
    pub acceptance: f64,
    /// The mass of each row of A: its mean squared force, which estimates the curvature.
    masses: [f64; MAX_FACTORS],
}

impl Tuning {
    pub const LENGTH: usize = 2 + MAX_FACTORS;

    /// These values would suit the prior without any data.
    pub fn initial(model: &Model) -> Self {
        Self { step_size: 0.2, acceptance: f64::NAN, masses: [model.degrees_of_freedom; MAX_FACTORS] }
    }

    pub fn read(values: &[f64]) -> Self {
        Self { step_size: values[0], acceptance: values[1], masses: std::array::from_fn(|i| values[2 + i]) }
    }

    pub fn write(&self, values: &mut [f64]) {
        values[..2].copy_from_slice(&[self.step_size, self.acceptance]);
        values[2..].copy_from_slice(&self.masses);
    }

    /// Learns from trajectory number `count` of the burn-in, which started at `force`.
    fn adapt(&mut self, model: &Model, force: &Square, count: usize) {
        let gain = (count as f64 + 2.0).powf(-0.5);
        self.step_size *= (1.5 * gain * (self.acceptance - TARGET_ACCEPTANCE)).exp();
        for (i, mass) in self.masses[..force.size].iter_mut().enumerate() {
            let squares = (0..force.size).map(|j| force[(i, j)].powi(2)).sum::<f64>() / force.size as f64;
            // A start far out in a tail gives forces that say nothing about the posterior.
            *mass += 0.5 * gain * (squares.min(10.0 * *mass) - *mass);
            *mass = mass.max(model.degrees_of_freedom);
        }
    }
}

/// −ν/2 ln|Q| − s/2 tr Q⁻¹, and Q⁻¹. Both are NaN if Q is not positive definite.
pub fn log_prior(model: &Model, covariance: &Square) -> (f64, Square) {
    let (size, root) = (covariance.size, covariance.upper_root());
    let inverse = root.solve_upper(Square::scaled_identity(size, 1.0)).squared();
    let determinant_root: f64 = (0..size).map(|i| root[(i, i)]).product();
    let trace: f64 = (0..size).map(|i| inverse[(i, i)]).sum();
    (-model.degrees_of_freedom * determinant_root.ln() - 0.5 * model.innovation_scale * trace, inverse)
}

/// One cell on its way along a trajectory.
struct Particle {
    covariance: Square,
    momentum: Square,
    force: Square,
    log_prior: f64,
    step_size: f64,
}

impl Particle {
    fn update_force(&mut self, model: &Model, score: &Square) {
        let size = score.size;
        let inverse;
        (self.log_prior, inverse) = log_prior(model, &self.covariance);
        self.force = score.times(&self.covariance);
        self.force.add(model.innovation_scale, &inverse);
        for i in 0..size {
            self.force[(i, i)] -= model.degrees_of_freedom;
        }
    }

    fn kick(&mut self, steps: f64) {
        self.momentum.add(steps * self.step_size, &self.force);
    }

    fn drift(&mut self, masses: &[f64]) {
        let size = self.covariance.size;
        let scales: [f64; MAX_FACTORS] = std::array::from_fn(|i| 0.5 * self.step_size / masses[i]);
        let identity_plus = |sign: f64| {
            Square::from_fn(size, |i, j| {
                f64::from(u8::from(i == j)) + sign * scales[i] * self.momentum[(i, j)]
            })
        };
        let turn = identity_plus(-1.0).solve(identity_plus(1.0));
        self.covariance = self.covariance.transformed(&turn);
    }

    fn energy(&self, masses: &[f64], log_likelihood: f64) -> f64 {
        let size = self.momentum.size;
        let row = |i: usize| (0..size).map(|j| self.momentum[(i, j)].powi(2)).sum::<f64>() / masses[i];
        0.5 * (0..size).map(row).sum::<f64>() - self.log_prior - log_likelihood
    }
}

fn update_forces(
    model: &Model,
    series: &Series,
    filter: &mut Filter,
    particles: &mut [Particle],
    score: &mut [Pack],
) {
    for (lane, particle) in particles.iter().enumerate() {
        particle.covariance.to_lane(&mut filter.covariance, lane);
    }
    filter.score(series, score);
    for (lane, particle) in particles.iter_mut().enumerate() {
        particle.update_force(model, &Square::from_lane(model.factors, score, lane));
    }
}

/// Moves each lane's Cholesky factor of Q along one trajectory. `adapting` counts those of the burn-in.
pub fn update(
    model: &Model,
    series: &Series,
    filter: &mut Filter,
    roots: &mut [Square],
    tunings: &mut [Tuning],
    streams: &mut [Stream],
    adapting: Option<usize>,
) {
    let mut score = packs(series.shape.triangle());
    let mut particles: Vec<Particle> = (roots.iter().zip(tunings.iter()).zip(streams.iter_mut()))
        .map(|((root, tuning), stream)| Particle {
            covariance: root.squared(),
            momentum: Square::from_fn(root.size, |i, _| tuning.masses[i].sqrt() * normal(stream)),
            force: Square::scaled_identity(root.size, 0.0),
            log_prior: 0.0,
            // Short steps now and then get a chain out of places that are narrower than it was tuned for.
            step_size: tuning.step_size * stream.random_range(0.3..1.5),
        })
        .collect();
    update_forces(model, series, filter, &mut particles, &mut score);
    let likelihoods = filter.log_likelihood();
    let starts: Vec<(f64, Square)> = (particles.iter().enumerate())
        .map(|(lane, start)| (start.energy(&tunings[lane].masses, likelihoods[lane]), start.force.clone()))
        .collect();

    for step in 0..LEAPFROG_STEPS {
        for (particle, tuning) in particles.iter_mut().zip(tunings.iter()) {
            particle.kick(if step == 0 { 0.5 } else { 1.0 });
            particle.drift(&tuning.masses);
        }
        update_forces(model, series, filter, &mut particles, &mut score);
    }

    let likelihoods = filter.log_likelihood();
    for (lane, (particle, (start_energy, start_force))) in particles.iter_mut().zip(&starts).enumerate() {
        let tuning = &mut tunings[lane];
        particle.kick(0.5);
        let gain = start_energy - particle.energy(&tuning.masses, likelihoods[lane]);
        // A trajectory that has run away ends in overflow or in a matrix that is no longer definite.
        tuning.acceptance = if gain.is_finite() { gain.exp().min(1.0) } else { 0.0 };
        if streams[lane].random::<f64>() < tuning.acceptance {
            roots[lane] = particle.covariance.upper_root().transposed();
        }
        if let Some(count) = adapting {
            tuning.adapt(model, start_force, count);
        }
    }
}
