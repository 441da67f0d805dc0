//! The process model `x_t = B x_(t−1) + w` that carries information from day to day.

pub mod learn;

use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use super::smoother::elimination::{Information, Link};
use crate::error::{Error, Result};
use crate::gravity::normals::Degrees;
use crate::linalg::dense::{
    NotPositive, add_product_lower, add_scaled, all_threads, cholesky, cholesky_inverse, mirror_lower,
    product,
};
use crate::linalg::packed::{PackedSymmetric, triangle, unpack};
use crate::linalg::tiled::Tiled;

/// Rounding errors grow with the condition of the noise matrix. Beyond this, digits that matter are lost.
const WORST_CONDITION: f64 = 1e8;
/// A transition must have begun to decay after 2 to this power days.
const MOST_SQUARINGS: i32 = 24;
/// A covariance whose daily change is below this share of its variances has stopped changing.
const STEADY_CHANGE: f64 = 1e-13;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Model {
    #[default]
    Autoregressive,
    RandomWalk,
}

impl Model {
    pub fn name(self) -> &'static str {
        match self {
            Self::Autoregressive => "autoregressive",
            Self::RandomWalk => "random-walk",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Process {
    /// B.
    pub transition: Mat<f64>,
    /// Q, the covariance of w.
    pub noise: Mat<f64>,
    /// The first day's prior covariance. Its mean is zero.
    pub initial: Mat<f64>,
}

impl Process {
    /// The least-squares predictor of a stationary process: `B = Σ_Δ Σ⁻¹` and `Q = Σ − Σ_Δ Σ⁻¹ Σ_Δᵀ`,
    /// where `lagged` is Σ_Δ = Cov(x_t, x_(t−1)).
    pub fn autoregressive(covariance: Mat<f64>, lagged: MatRef<f64>) -> Result<Self, NotPositive> {
        let par = all_threads();
        let factor = factorised(&covariance)?;
        let mut solved = lagged.transpose().to_owned();
        solve_lower_triangular_in_place(factor.as_ref(), solved.as_mut(), par);
        let mut noise = covariance.clone();
        add_product_lower(noise.as_mut(), -1.0, solved.transpose(), solved.as_ref(), par);
        mirror_lower(noise.as_mut());
        solve_upper_triangular_in_place(factor.transpose(), solved.as_mut(), par);
        Ok(Self { transition: solved.transpose().to_owned(), noise, initial: covariance })
    }

    pub fn random_walk(noise: Mat<f64>, initial: Mat<f64>) -> Self {
        Self { transition: Mat::identity(noise.nrows(), noise.nrows()), noise, initial }
    }

    pub fn model(&self) -> Model {
        let size = self.transition.nrows();
        let is_unit =
            |column: usize| (0..size).all(|row| self.transition[(row, column)] == f64::from(row == column));
        if (0..size).all(is_unit) { Model::RandomWalk } else { Model::Autoregressive }
    }

    /// Refuses a model that the smoother cannot use, or that is not of the `wanted` kind.
    pub fn check(&self, degrees: Degrees, wanted: Option<Model>) -> Result<()> {
        definite_factor("noise", &self.noise, degrees)?;
        definite_factor("initial", &self.initial, degrees)?;
        let radius = match (self.model(), wanted) {
            (Model::RandomWalk, Some(Model::Autoregressive)) => Some(1.0),
            (Model::RandomWalk, _) => None,
            (Model::Autoregressive, Some(Model::RandomWalk)) => {
                return Err(Error::input(
                    "process.model is \"random-walk\", but the transition is not the identity",
                ));
            }
            (Model::Autoregressive, _) => self.instability(),
        };
        radius.map_or(Ok(()), |radius| {
            Err(Error::input(format!(
                "the autoregressive transition is unstable: its spectral radius is {radius:.6}, and must be below 1 \
                 (a random walk has the identity, and model = \"random-walk\")"
            )))
        })
    }

    /// The transition's spectral radius, unless it is below 1.
    pub fn instability(&self) -> Option<f64> {
        let par = all_threads();
        let size = self.transition.nrows();
        // Lyapunov: B is stable if P − B P Bᵀ is definite for some definite P. A stationary start is such a P.
        let mut spread = Mat::zeros(size, size);
        product(spread.as_mut(), self.transition.as_ref(), self.initial.as_ref(), par);
        let mut lost = &self.initial * (1.0 - 0.5f64.powi(MOST_SQUARINGS));
        add_product_lower(lost.as_mut(), -1.0, spread.as_ref(), self.transition.transpose(), par);
        if cholesky(lost.as_mut(), par).is_ok() {
            return None;
        }
        // Gelfand: the k-th root of a norm of Bᵏ tends to the radius from above.
        let (mut power, mut log_radius) = (self.transition.clone(), 0.0);
        for squarings in 0..=MOST_SQUARINGS {
            let norm = power.norm_l2();
            log_radius += norm.ln() * 0.5f64.powi(squarings);
            if log_radius * 2f64.powi(squarings) < 0.5f64.ln() {
                return None;
            }
            power *= norm.recip();
            product(spread.as_mut(), power.as_ref(), power.as_ref(), par);
            std::mem::swap(&mut power, &mut spread);
        }
        Some(log_radius.exp())
    }
}

/// A process model with definite covariances, and the terms that it adds to the normal equations.
pub struct Dynamics {
    pub process: Process,
    pub model: Model,
    /// `BᵀQ⁻¹B` for the earlier day, `Q⁻¹` for the later, and the coupling `Q⁻¹B`.
    pub link: Link,
    pub prior: Information,
}

impl Dynamics {
    pub fn new(process: Process, degrees: Degrees) -> Result<Self> {
        let par = all_threads();
        let factor_of = |name, matrix| definite_factor(name, matrix, degrees);
        let factor = factor_of("noise", &process.noise)?;
        let prior = Information::centred(
            cholesky_inverse(factor_of("initial", &process.initial)?.as_ref(), par).as_ref(),
        );
        let weights = cholesky_inverse(factor.as_ref(), par);
        let condition =
            (0..degrees.count()).map(|i| weights[(i, i)] * process.noise[(i, i)]).fold(0.0, f64::max);
        if condition > WORST_CONDITION {
            tracing::warn!(
                "the process noise is nearly singular (condition at least {condition:.0e}): expect no more than {} \
                 good digits",
                (14.0 - condition.log10()).max(0.0).floor()
            );
        }
        let (model, later) = (process.model(), Information::centred(weights.as_ref()));
        let link = if model == Model::RandomWalk {
            Link::new(later.clone(), later, Tiled::from_dense(weights.as_ref()))
        } else {
            let (mut coupling, mut earlier) = (process.transition.clone(), weights);
            solve_lower_triangular_in_place(factor.as_ref(), coupling.as_mut(), par);
            earlier.fill(0.0);
            add_product_lower(earlier.as_mut(), 1.0, coupling.transpose(), coupling.as_ref(), par);
            solve_upper_triangular_in_place(factor.transpose(), coupling.as_mut(), par);
            Link::new(Information::centred(earlier.as_ref()), later, Tiled::from_dense(coupling.as_ref()))
        };
        Ok(Self { process, model, link, prior })
    }

    /// Replaces the packed covariance P by `B P Bᵀ + Q`. Returns false if that is P again, to rounding.
    pub fn predict(&self, covariance: &mut [f64]) -> bool {
        let Process { transition, noise, .. } = &self.process;
        let (size, par) = (noise.nrows(), all_threads());
        if self.model == Model::RandomWalk {
            for row in 0..size {
                add_scaled(
                    &mut covariance[triangle(row)..triangle(row + 1)],
                    1.0,
                    &noise.col_as_slice(row)[..=row],
                );
            }
            return true;
        }
        let (mut spread, mut next) = (Mat::zeros(size, size), noise.clone());
        product(spread.as_mut(), transition.as_ref(), unpack(covariance, size).as_ref(), par);
        add_product_lower(next.as_mut(), 1.0, spread.as_ref(), transition.transpose(), par);
        let next = PackedSymmetric::from_lower(next.as_ref());
        let sigmas: Vec<f64> = (0..size).map(|index| next.get(index, index).sqrt()).collect();
        let has_changed = (0..size).any(|row| {
            let pairs = next.row(row).iter().zip(&covariance[triangle(row)..]).zip(&sigmas);
            pairs
                .into_iter()
                .any(|((new, old), sigma)| (new - old).abs() > STEADY_CHANGE * sigma * sigmas[row])
        });
        covariance.copy_from_slice(next.values());
        has_changed
    }
}

fn definite_factor(name: &str, matrix: &Mat<f64>, degrees: Degrees) -> Result<Mat<f64>> {
    factorised(matrix).map_err(|NotPositive { pivot }| {
        let harmonic = degrees.harmonic(pivot);
        Error::input(format!("the {name} matrix is not positive definite: it fails at {harmonic}"))
    })
}

/// The Cholesky factor, in the lower triangle.
pub fn factorised(matrix: &Mat<f64>) -> Result<Mat<f64>, NotPositive> {
    let mut factor = matrix.clone();
    cholesky(factor.as_mut(), all_threads())?;
    Ok(factor)
}

#[cfg(test)]
mod tests {
    use faer::mat;

    use super::*;

    fn instability(transition: Mat<f64>) -> Option<f64> {
        Process { transition, noise: Mat::identity(2, 2), initial: Mat::identity(2, 2) }.instability()
    }

    #[test]
    fn stability_depends_on_eigenvalues_and_not_on_the_norm() {
        assert_eq!(instability(mat![[0.5, 0.1], [0.0, 0.5]]), None);
        assert_eq!(instability(mat![[0.999, 50.0], [0.0, 0.999]]), None);
        assert_eq!(instability(mat![[0.0, 3.0], [0.0, 0.0]]), None);
        let spiral = instability(mat![[0.6, -0.9], [0.9, 0.6]]).unwrap();
        assert!((spiral - 0.6f64.hypot(0.9)).abs() < 1e-6, "{spiral}");
        for marginal in [mat![[0.6, -0.8], [0.8, 0.6]], mat![[1.0, 0.0], [0.0, 0.5]]] {
            assert!((instability(marginal).unwrap() - 1.0).abs() < 1e-6);
        }
    }

    #[test]
    fn the_predictor_runs_forwards_in_time() {
        // The second value is half of yesterday's first, plus noise of variance 3/4.
        let process =
            Process::autoregressive(Mat::identity(2, 2), mat![[0.0, 0.0], [0.5, 0.0]].as_ref()).unwrap();
        assert_eq!(process.transition, mat![[0.0, 0.0], [0.5, 0.0]]);
        assert_eq!(process.noise, mat![[1.0, 0.0], [0.0, 0.75]]);
    }
}
