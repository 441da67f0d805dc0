//! One rank's share of the answer.

use super::cells::Fields;
use super::prior::Estimate;
use crate::linalg::pcg::{Accuracy, Record};

pub struct Solution {
    /// With GAD restored, and without a mean over the baseline.
    pub estimate: Estimate,
    /// The rms of the error draws, if there are any.
    pub sigmas: Option<Fields>,
}

impl Solution {
    /// The course of the solve that took the most iterations.
    pub fn history(&self) -> &[Record] {
        self.estimate.histories.iter().max_by_key(|history| history.len()).map_or(&[], Vec::as_slice)
    }

    /// The worst of the solves that gave mascons.
    pub fn accuracy(&self) -> Accuracy {
        let each = || self.estimate.histories.iter().map(|history| Accuracy::estimate(history));
        Accuracy {
            condition: each().map(|accuracy| accuracy.condition).fold(0.0, f64::max),
            error: each().map(|accuracy| accuracy.error).fold(0.0, f64::max),
        }
    }
}
