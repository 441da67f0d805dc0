//! One rank's share of what is to be solved, as values.

use std::ops::Range;

use super::cells::{Fields, LoadOperator, MasconLayout, TestLoad};
use super::config::{Output, Uncertainty};
use super::data::Data;
use super::prior::Prior;
use crate::earth::time::Span;
use crate::gravity::corrections::Applied;
use crate::run::ScratchBudget;

/// Fields and data are those of this rank's epochs.
pub struct Problem {
    /// Of all epochs, by mid-point.
    pub spans: Vec<Span>,
    /// The epochs of each rank.
    pub shares: Vec<Range<usize>>,
    pub layout: MasconLayout,
    pub loads: LoadOperator,
    pub data: Data,
    pub prior: Box<dyn Prior>,
    /// The epochs whose mean is zero. `None` if there is no baseline, or it has epochs outside the run.
    pub baseline: Option<Range<usize>>,
    pub forward_model: Option<Fields>,
    /// GAD, which is added to the estimate.
    pub bottom_pressure: Option<Fields>,
    pub uncertainty: Uncertainty,
    pub test_loads: Vec<TestLoad>,
    pub factor_budget: ScratchBudget,
    pub description: Description,
}

/// What the result says or holds, but the solution does not depend on.
pub struct Description {
    pub corrections: Applied,
    pub resolution_deg: f64,
    /// Of simulated input.
    pub truth: Option<Fields>,
    pub output: Output,
}
