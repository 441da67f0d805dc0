//! Other choices for the corrections of the input, and what each does to the solution.
//!
//! The estimator is linear once its prior is fixed, so the change of the input is one more right-hand side.

use super::stored::{Precision, StoredSeries};
use crate::earth::constants::DAYS_PER_YEAR;
use crate::earth::time::Span;
use crate::linalg::dense::add_scaled;
use crate::mascon::cells::{Fields, Stokes};
use crate::mascon::solver::EpochShare;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// Another rebound model in place of the run's.
    ReboundModel,
    /// The run's own model, against none.
    ReboundCorrection,
    /// One term of the error of the lowest degrees. The variances of the terms add up.
    LowDegrees,
}

/// A change of the input.
pub struct Perturbation {
    pub source: Source,
    pub name: String,
    /// At this rank's epochs of the data.
    pub stokes: Stokes,
}

#[derive(Default)]
pub struct Budget {
    pub perturbations: Vec<Perturbation>,
    /// The time at which rebound is taken to be zero.
    pub origin: f64,
    /// The share of the rebound correction that counts as error, beside the spread of other models.
    pub rebound_share: f64,
    /// How each part is found, and what is left out.
    pub notes: Vec<String>,
}

/// What a perturbation adds to the solution. A field has each cell's mean, and then the land's part of each shore cell.
pub enum Response {
    /// In cm a year, on every rank. Rebound is steady, so this is all but the whole of its response.
    Rate(Vec<f64>),
    Series(StoredSeries),
}

impl Budget {
    /// Collective. `heights` are our epochs of the result, whose epochs are `spans`.
    pub fn response(&self, index: usize, heights: &Fields, spans: &[Span], share: &EpochShare) -> Response {
        if self.perturbations[index].source == Source::LowDegrees {
            return Response::Series(StoredSeries::new(heights, Precision::Packed, share.cluster));
        }
        let years: Vec<f64> = spans.iter().map(|span| (span.mid() - self.origin) / DAYS_PER_YEAR).collect();
        let squares = years.iter().map(|years| years * years).sum::<f64>().max(f64::MIN_POSITIVE);
        let mut rates = vec![0.0; heights.width()];
        for (field, years) in heights.epochs().zip(&years[share.own.clone()]) {
            add_scaled(&mut rates, years / squares, field);
        }
        share.cluster.sum(&mut rates);
        Response::Rate(rates)
    }

    /// The perturbations of a batch as one system each.
    pub fn side_by_side(&self, batch: std::ops::Range<usize>) -> Stokes {
        let each = self.perturbations[batch].iter().map(|perturbation| perturbation.stokes.clone());
        each.reduce(|first, next| Stokes::side_by_side(&first, &next)).expect("a batch is not empty")
    }
}
