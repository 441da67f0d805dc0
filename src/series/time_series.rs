//! One quantity at one place through time, with its errors.

use super::noise::Persistence;
use crate::earth::constants::{KG_PER_GT, WATER_DENSITY};
use crate::earth::time::Span;
use crate::formats::cf_grid::units::water_height_to_mm;

/// The unit of every series that is a height of water.
pub const WATER_UNIT: &str = "mm";

/// A missing value is NaN.
#[derive(Clone, Debug)]
pub struct Series {
    pub name: String,
    pub variable: String,
    pub unit: String,
    /// What the values are the mean over; NaN for a point.
    pub area_m2: f64,
    /// The share of the region that this is: under 1 where a grid has values on only a part of it.
    pub covered_share: f64,
    pub spans: Vec<Span>,
    pub values: Vec<f64>,
    /// The standard deviation of each value; empty if the errors are unknown.
    pub sigmas: Vec<f64>,
    /// Posterior draws of the series' error, whose mean is zero.
    pub draws: Vec<Vec<f64>>,
    /// What the corrections of the input leave uncertain; `None` if the result does not say.
    pub budget: Option<Budget>,
    /// Whether each epoch is filled in, having no data; empty if the result has no such epoch.
    pub filled: Vec<bool>,
    /// The models that were taken away.
    pub subtracted: Vec<Subtracted>,
    /// What the user should know about the values, in sentences.
    pub notes: Vec<String>,
    /// The file's name, where several results are listed together.
    pub result: Option<String>,
}

/// A model that was taken from a series. Its error is unknown if it has neither `members` nor `sigmas`.
#[derive(Clone, Debug, Default)]
pub struct Subtracted {
    pub name: String,
    /// The share of the region on which it has values.
    pub covered_share: f64,
    /// A square root of its error's covariance, as in [`Budget`].
    pub members: Vec<Vec<f64>>,
    pub sigmas: Vec<f64>,
    /// That of its own departures from trend and seasons, which stands in for that of the errors behind `sigmas`.
    pub persistence: Persistence,
}

/// The errors that a series has beside the solution's own, as series that have its epochs and unit.
///
/// Each list is a square root of a covariance: the variance of any linear function of the series is the sum of
/// that function's squares over the list. An empty list is an error that does not apply.
#[derive(Clone, Debug, Default)]
pub struct Budget {
    pub rebound: Vec<Vec<f64>>,
    pub low_degrees: Vec<Vec<f64>>,
    /// How each was found, and what the budget leaves out, in sentences for the user.
    pub notes: Vec<String>,
}

impl Series {
    /// A series at a point, which has no area and no errors.
    pub fn new(name: &str, variable: &str, unit: &str, spans: &[Span], values: Vec<f64>) -> Self {
        Self {
            name: name.into(),
            variable: variable.into(),
            unit: unit.into(),
            area_m2: f64::NAN,
            covered_share: 1.0,
            spans: spans.into(),
            values,
            sigmas: Vec::new(),
            draws: Vec::new(),
            budget: None,
            filled: Vec::new(),
            subtracted: Vec::new(),
            notes: Vec::new(),
            result: None,
        }
    }

    /// Marks the epochs that are not `observed`.
    pub(super) fn with_filled(self, observed: &[bool]) -> Self {
        let filled = observed.contains(&false).then(|| observed.iter().map(|observed| !observed).collect());
        Self { filled: filled.unwrap_or_default(), ..self }
    }

    pub fn is_filled(&self, epoch: usize) -> bool {
        self.filled.get(epoch).is_some_and(|&filled| filled)
    }

    /// The epochs that have a value which rests on data.
    pub fn observed_epochs(&self) -> Vec<usize> {
        (0..self.values.len())
            .filter(|&epoch| self.values[epoch].is_finite() && !self.is_filled(epoch))
            .collect()
    }

    pub fn times(&self) -> Vec<f64> {
        self.spans.iter().map(|span| span.mid()).collect()
    }

    /// The span from the first epoch to the last. The series must have at least one.
    pub fn whole_span(&self) -> Span {
        Span::covering(self.spans.iter().copied()).expect("a series has an epoch")
    }

    pub fn is_water(&self) -> bool {
        self.unit == WATER_UNIT
    }

    /// The mass of a millimetre of water on the region; NaN for a point, or for what is not water.
    pub fn gt_per_mm(&self) -> f64 {
        if self.is_water() { 1e-3 * self.area_m2 * WATER_DENSITY / KG_PER_GT } else { f64::NAN }
    }

    /// Every list that has a number for each epoch, in the series' unit: first those with a sign, and then the sigmas.
    fn lists(&mut self) -> [Vec<&mut Vec<f64>>; 2] {
        let (mut signed, mut sigmas) = (vec![&mut self.values], vec![&mut self.sigmas]);
        signed.extend(&mut self.draws);
        if let Some(budget) = &mut self.budget {
            signed.extend(budget.rebound.iter_mut().chain(&mut budget.low_degrees));
        }
        for part in &mut self.subtracted {
            signed.extend(&mut part.members);
            sigmas.push(&mut part.sigmas);
        }
        [signed, sigmas]
    }

    pub(super) fn columns(&mut self) -> impl Iterator<Item = &mut Vec<f64>> {
        self.lists().into_iter().flatten()
    }

    /// The values and each series of errors, on which a linear operation acts alike.
    pub(super) fn signed_columns(&mut self) -> Vec<&mut Vec<f64>> {
        let [signed, _] = self.lists();
        signed
    }

    /// Multiplied by a positive `factor`, which puts it in `unit`.
    pub fn scaled(mut self, factor: f64, unit: &str) -> Self {
        self.columns().flatten().for_each(|value| *value *= factor);
        Self { unit: unit.into(), ..self }
    }

    /// In mm if it is a height of water, and else as it is.
    pub(super) fn in_usual_unit(self) -> Self {
        match water_height_to_mm(&self.unit) {
            Some(factor) => self.scaled(factor, WATER_UNIT),
            None => self,
        }
    }

    /// Keeps the epochs whose mid-point is in `period`.
    pub fn keep(&mut self, period: Span) {
        let all = self.spans.clone();
        for column in self.columns() {
            let mut spans = all.iter();
            column.retain(|_| spans.next().is_some_and(|span| period.contains(span.mid())));
        }
        let mut spans = self.spans.iter();
        self.filled.retain(|_| spans.next().is_some_and(|span| period.contains(span.mid())));
        self.spans.retain(|span| period.contains(span.mid()));
    }
}

/// Whether no epoch is missing between two spans.
pub fn are_adjacent(earlier: Span, later: Span) -> bool {
    later.start - earlier.end < 0.5 * earlier.length().max(later.length())
}
