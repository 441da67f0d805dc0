//! All that the rest of the job knows of a prior.

use crate::earth::time::Span;
use crate::error::Result;
use crate::linalg::pcg::{Record, Stop};
use crate::mascon::cells::{Fields, MasconLayout, Stokes, TestLoad};
use crate::mascon::config::Uncertainty;
use crate::mascon::data::DataTerm;
use crate::run::{Monitor, ScratchBudget};

pub trait Prior: Send + Sync {
    fn memory(&self, sizes: &Sizes) -> PriorMemory;

    /// Collective.
    fn estimate(&self, question: &Question, monitor: &Monitor) -> Result<Estimate>;
}

/// The data, and what is to be estimated from them.
pub struct Question<'a> {
    pub data: DataTerm<'a>,
    /// The b_k.
    pub right_sides: &'a Stokes,
    /// Of all epochs.
    pub spans: &'a [Span],
    pub layout: &'a MasconLayout,
    /// A signal that is known beforehand. It is removed from the data, and restored to the estimate.
    pub forward_model: Option<&'a Fields>,
    pub uncertainty: Uncertainty,
    pub test_loads: &'a [TestLoad],
    /// For the preconditioner's factors.
    pub factor_budget: &'a ScratchBudget,
}

/// Fields are for this rank's epochs.
pub struct Estimate {
    pub mascons: Fields,
    /// Draws of the error, by the batch in which they were solved.
    pub errors: Vec<Fields>,
    /// What is recovered of each test load, on every rank.
    pub leakage: Vec<Vec<f64>>,
    /// What the prior chose for itself, by the name that it has in the result and the summary.
    pub figures: Vec<(&'static str, f64)>,
    /// The course of each solve that gave mascons.
    pub histories: Vec<Vec<Record>>,
    /// Of all solves.
    pub total_iterations: usize,
    /// Why the first solve that missed its tolerance stopped.
    pub shortfall: Option<Stop>,
}

/// What one rank's memory depends on.
pub struct Sizes {
    pub own_epochs: usize,
    pub cells: usize,
    pub coefficients: usize,
    pub threads: usize,
    /// How many of this rank's epochs have a full normal matrix.
    pub full_matrices: usize,
    /// How many of its epochs differ so much in their noise that they cannot share a factor.
    pub unlike_epochs: usize,
    pub samples: usize,
    pub test_loads: usize,
}

/// In bytes.
pub struct PriorMemory {
    /// Held all through the solves.
    pub held: usize,
    /// The most that any stage of the set-up holds beside that.
    pub set_up: usize,
    /// These can go to disk.
    pub factors: Matrices,
    /// Held once by the ranks of a node between them.
    pub shared: usize,
}

#[derive(Clone, Copy)]
pub struct Matrices {
    pub count: usize,
    pub bytes_each: usize,
}
