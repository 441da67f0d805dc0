//! The fields that a run has found.

use std::ops::Range;

use super::observations::innovations::Innovations;
use super::problem::Problem;
use super::smoother::estimates::{Estimate, Estimates};
use crate::cluster::Cluster;
use crate::error::Result;
use crate::gravity::climatology::Climatology;
use crate::linalg::dense::add_scaled;

/// The days that are brought together at a time, which bounds the memory of their grids.
const BATCH_DAYS: usize = 8;

pub struct Solution {
    /// Each day's departure from the prior mean, and its sigmas.
    pub estimates: Estimates,
    /// The model's climatology, plus the mean field that the baseline's equations show.
    pub prior_mean: Climatology,
    /// `None` if no day has data.
    pub innovations: Option<Innovations>,
    /// The main series comes first.
    pub series: Vec<FieldSeries>,
}

pub struct FieldSeries {
    pub kind: SeriesKind,
    /// The mean of its fields over the baseline, which is zero if there is no baseline.
    pub baseline_mean: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum SeriesKind {
    Estimated(Estimate),
    Truth,
}

pub struct DailyField {
    pub day: usize,
    /// Relative to the problem's origin.
    pub values: Vec<f64>,
    /// Empty where none were computed.
    pub sigmas: Vec<f64>,
    /// The draws of the error, end to end.
    pub draws: Vec<f64>,
}

impl Solution {
    /// Collective: gives every rank the fields of `days`, of which there must be at least one.
    pub fn fields(
        &self,
        problem: &Problem,
        kind: SeriesKind,
        days: Range<usize>,
        cluster: &Cluster,
    ) -> Result<Vec<DailyField>> {
        let SeriesKind::Estimated(estimate) = kind else {
            let truth = problem.truth.as_ref().expect("only a simulation has a true series");
            let field = |day| DailyField {
                day,
                values: truth.col_as_slice(day).to_vec(),
                sigmas: Vec::new(),
                draws: Vec::new(),
            };
            return Ok(days.map(field).collect());
        };
        let records = self.estimates.gather(estimate, days.clone(), cluster)?;
        let fields = records.chunks(records.len() / days.len()).zip(days).map(|(record, day)| {
            let (departure, errors) = record.split_at(problem.days.degrees.count());
            let (sigmas, draws) = errors.split_at(departure.len().min(errors.len()));
            let mut values = departure.to_vec();
            add_scaled(&mut values, 1.0, &self.prior_mean.at(problem.days.span(day).mid()));
            DailyField { day, values, sigmas: sigmas.to_vec(), draws: draws.to_vec() }
        });
        Ok(fields.collect())
    }
}

pub fn batches(days: usize) -> impl Iterator<Item = Range<usize>> {
    (0..days).step_by(BATCH_DAYS).map(move |first| first..days.min(first + BATCH_DAYS))
}
