//! The days that a run has to reduce, and where it keeps them.

use serde::{Deserialize, Serialize};

use super::day::method::{ListedDay, Method, Reduction, Residuals, Statistic};
use super::day::reference::Reference;
use crate::earth::time::Date;
use crate::error::Result;

pub struct Problem {
    pub method: Box<dyn Method>,
    pub reference: Reference,
    /// All days of the run, in order.
    pub days: Vec<ListedDay>,
    /// The places in `days` of those that no earlier run has finished.
    pub missing: Vec<usize>,
    pub store: Box<dyn DayStore>,
    pub is_simulated: bool,
}

/// The finished days, which outlive the run.
pub trait DayStore {
    /// `forward_model` is what the method added to the reference's a-priori field.
    fn keep(&self, day: &ListedDay, reduction: &Reduction, forward_model: &[f64]) -> Result<()>;

    fn summary(&self, date: Date) -> Result<DaySummary>;

    fn residuals(&self, date: Date) -> Result<Residuals>;
}

/// What is small enough to hold of every day.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DaySummary {
    pub observations: usize,
    pub interval_s: f64,
    pub sigma: f64,
    pub statistics: Vec<Statistic>,
    pub warnings: Vec<String>,
}
