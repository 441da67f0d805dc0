//! The process model `x_t = B x_(t−1) + w` that carries information from day to day.

use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Mat, MatRef, Par};
use serde::{Deserialize, Serialize};

use crate::cluster::StopRequest;
use crate::error::{Error, Result};
use crate::gravity::normals::Degrees;
use crate::linalg::dense::{
    NotPositive, add_product, add_product_lower, all_threads, cholesky, columns, lower_product, mirror_lower,
    product,
};
use crate::linalg::random;

/// A transition must have begun to decay after 2 to this power days.
const MOST_SQUARINGS: i32 = 24;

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
    /// B, which predicts a day from the day before.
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

    /// Runs the model with random noise, and gives a column a day. Each `purpose` has noise of its own.
    pub fn draw(&self, days: usize, seed: u64, purpose: &str, stop: &StopRequest) -> Result<Mat<f64>> {
        let size = self.noise.nrows();
        let white: Vec<f64> = (0..days)
            .flat_map(|day| random::normals(&mut random::stream(seed, purpose, 0, day as u64), size))
            .collect();
        let mut fields = Mat::zeros(size, days);
        for (covariance, first, count) in [(&self.initial, 0, 1), (&self.noise, 1, days - 1)] {
            let factor = factorised(covariance).map_err(|_| not_definite())?;
            let white = columns(&white, size).subcols(first, count);
            lower_product(fields.subcols_mut(first, count), factor.as_ref(), white, all_threads());
        }
        for day in 1..days {
            stop.check()?;
            let (yesterday, today) = fields.subcols_mut(day - 1, 2).split_at_col_mut(1);
            add_product(today, 1.0, self.transition.as_ref(), yesterday.as_ref(), Par::Seq);
        }
        Ok(fields)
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

pub fn not_definite() -> Error {
    Error::other("the covariance of the simulated process is not positive definite")
}

/// As [`factorised`], with an error that names the matrix and the coefficient.
pub fn definite_factor(name: &str, matrix: &Mat<f64>, degrees: Degrees) -> Result<Mat<f64>> {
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
