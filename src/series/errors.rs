//! The error of any linear function of a series, split by its source.

use std::collections::BTreeMap;

use super::noise::Noise;
use super::time_series::{Series, Subtracted};

/// A linear function of a series: rising epochs, each with its weight.
#[derive(Clone, Debug, Default)]
pub struct Combination(pub Vec<(usize, f64)>);

impl Combination {
    pub fn of_epoch(epoch: usize) -> Self {
        Self(vec![(epoch, 1.0)])
    }

    /// The sum of combinations, each times its factor.
    pub fn sum<'a>(terms: impl IntoIterator<Item = (f64, &'a Self)>) -> Self {
        let mut weights = BTreeMap::new();
        for (factor, term) in terms {
            term.0
                .iter()
                .for_each(|&(epoch, weight)| *weights.entry(epoch).or_insert(0.0) += factor * weight);
        }
        Self(weights.into_iter().collect())
    }

    pub fn apply(&self, column: &[f64]) -> f64 {
        self.0.iter().map(|&(epoch, weight)| weight * column[epoch]).sum()
    }

    /// The standard deviation under a covariance of which `members` are a square root.
    pub fn norm_over(&self, members: &[Vec<f64>]) -> f64 {
        members.iter().fold(0.0, |squares, member| squares + self.apply(member).powi(2)).sqrt()
    }
}

/// A value with the standard deviation that each source of error gives it. What is unknown is NaN.
#[derive(Clone, Copy, Debug)]
pub struct Budgeted {
    pub value: f64,
    /// The solution's own error: noise and leakage.
    pub solution: f64,
    pub rebound: f64,
    pub low_degrees: f64,
    /// The error of what was subtracted, if anything was.
    pub subtracted: Option<f64>,
}

impl Budgeted {
    pub const UNKNOWN: Self = Self {
        value: f64::NAN,
        solution: f64::NAN,
        rebound: f64::NAN,
        low_degrees: f64::NAN,
        subtracted: None,
    };

    /// Each source's name in the output, and its standard deviation.
    pub fn parts(&self) -> Vec<(&'static str, f64)> {
        let own = [("solution", self.solution), ("rebound", self.rebound), ("low_degrees", self.low_degrees)];
        own.into_iter().chain(self.subtracted.map(|sigma| ("subtracted", sigma))).collect()
    }

    /// The sources are independent. The total is unknown if any of them is.
    pub fn total(&self) -> f64 {
        self.parts().iter().map(|(_, sigma)| sigma * sigma).sum::<f64>().sqrt()
    }

    /// In another unit, of which `factor` make one of this.
    pub fn scaled(&self, factor: f64) -> Self {
        Self {
            value: factor * self.value,
            solution: factor * self.solution,
            rebound: factor * self.rebound,
            low_degrees: factor * self.low_degrees,
            subtracted: self.subtracted.map(|sigma| factor * sigma),
        }
    }
}

impl Series {
    /// The solution's own error comes from the draws, or from `fallback` if there are none.
    pub(super) fn budgeted(&self, combination: &Combination, fallback: impl FnOnce() -> f64) -> Budgeted {
        let solution = match self.draws.len() {
            0 => fallback(),
            count => combination.norm_over(&self.draws) / (count as f64).sqrt(),
        };
        self.with_corrections(combination, solution)
    }

    /// One epoch's value and errors.
    pub fn at(&self, epoch: usize) -> Budgeted {
        if !self.values[epoch].is_finite() {
            return Budgeted::UNKNOWN;
        }
        self.with_corrections(
            &Combination::of_epoch(epoch),
            self.sigmas.get(epoch).copied().unwrap_or(f64::NAN),
        )
    }

    fn with_corrections(&self, combination: &Combination, solution: f64) -> Budgeted {
        let [rebound, low_degrees] = self.budget.as_ref().map_or([f64::NAN; 2], |budget| {
            [&budget.rebound, &budget.low_degrees].map(|members| combination.norm_over(members))
        });
        let variance = |Subtracted { members, sigmas, persistence, .. }: &Subtracted| match members[..] {
            [] => Noise { spans: &self.spans, sigmas, persistence: *persistence }
                .upper_sigma_of(&combination.0)
                .powi(2),
            _ => combination.norm_over(members).powi(2),
        };
        let subtracted = self.subtracted.iter().map(variance).reduce(|sum, next| sum + next).map(f64::sqrt);
        Budgeted { value: combination.apply(&self.values), solution, rebound, low_degrees, subtracted }
    }

    /// How the errors of a fit were found, what they leave out and what was done to the series, in sentences.
    pub fn all_notes(&self) -> Vec<String> {
        let solution = match self.draws.len() {
            0 => "There are no error draws, so the solution's error comes from the scatter about the fit, which includes real variation from year to year.".into(),
            count => format!("The solution's error is the spread of {count} draws."),
        };
        let corrections = match &self.budget {
            Some(budget) => budget.notes.clone(),
            None if self.is_water() => vec![
                "The file gives no errors of a rebound model or of the low degrees, so there is no total."
                    .into(),
            ],
            None => Vec::new(),
        };
        std::iter::once(solution).chain(corrections).chain(self.notes.iter().cloned()).collect()
    }
}
