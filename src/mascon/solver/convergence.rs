//! How the solves that gave mascons fared.

use crate::linalg::pcg::{Accuracy, Record};

#[derive(Clone)]
pub struct Convergence {
    /// The worst of the solves.
    pub accuracy: Accuracy,
    /// By iteration, of the solve that took the most.
    pub steps: Vec<f64>,
    pub residuals: Vec<f64>,
    /// Conjugate residuals record no step lengths, and give the fall of the residual in place of the step.
    pub steps_are_residuals: bool,
}

impl Convergence {
    pub fn of(histories: &[Vec<Record>]) -> Self {
        let each = || histories.iter().map(|history| Accuracy::estimate(history));
        let longest = histories.iter().max_by_key(|history| history.len()).map_or(&[][..], Vec::as_slice);
        Self {
            accuracy: Accuracy {
                condition: each().map(|accuracy| accuracy.condition).fold(0.0, f64::max),
                error: each().map(|accuracy| accuracy.error).fold(0.0, f64::max),
            },
            steps: longest.iter().map(|record| record.step_norm).collect(),
            residuals: longest.iter().map(|record| record.residual_norm).collect(),
            steps_are_residuals: longest
                .first()
                .is_some_and(|first| first.alpha == 0.0 && first.step_norm > 0.0),
        }
    }
}
