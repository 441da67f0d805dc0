//! All that the rest of the job knows of a prior.

use std::ops::Range;

use crate::earth::time::Span;
use crate::error::Result;
use crate::linalg::pcg::{Record, Stop};
use crate::mascon::cells::{Fields, MasconLayout, Shore, Stokes, TestLoad};
use crate::mascon::data::DataTerm;
use crate::mascon::errors::{Budget, ErrorDraws, Precision, Response, Sampling};
use crate::mascon::solver::EpochShare;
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
    /// Whether the mascons are known already, so that the learnt prior may leave them at zero.
    pub is_solved: bool,
    /// Of all epochs.
    pub spans: &'a [Span],
    /// The epochs whose mean is zero, if they are all in the run.
    pub baseline: Option<&'a Range<usize>>,
    /// The baseline, wherever that lies.
    pub baseline_span: Option<Span>,
    /// The epochs for which mascons are wanted. The paper's constraint has only those of the data.
    pub result_spans: &'a [Span],
    pub result_share: &'a EpochShare<'a>,
    pub layout: &'a MasconLayout,
    /// A signal that is known beforehand. It is removed from the data, and restored to the estimate.
    pub forward_model: Option<&'a Fields>,
    pub sampling: &'a Sampling,
    pub budget: &'a Budget,
    pub test_loads: &'a [TestLoad],
    /// For the preconditioner's factors.
    pub factor_budget: &'a ScratchBudget,
}

/// Fields are for this rank's epochs of the result.
pub struct Estimate {
    pub mascons: Fields,
    /// Like the responses, they have no mean over the baseline.
    pub errors: ErrorDraws,
    /// To each perturbation of the budget.
    pub responses: Vec<Response>,
    /// Of a prior that tells land from sea inside a cell.
    pub shore: Option<Shore>,
    /// Of a prior that keeps them out of the water.
    pub earthquakes: Option<Fields>,
    /// All that a later run needs in order to use the same prior.
    pub learnt: Vec<NamedArray>,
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

/// A variable of the result, or an attribute if it has no dimensions. NaN is missing.
pub struct NamedArray {
    pub name: &'static str,
    /// Each one's name and length.
    pub dimensions: Vec<(&'static str, usize)>,
    pub units: &'static str,
    pub meaning: &'static str,
    pub values: Vec<f64>,
}

/// What one rank's memory depends on.
pub struct Sizes {
    pub epochs: usize,
    pub own_epochs: usize,
    pub own_result_epochs: usize,
    pub cells: usize,
    pub coefficients: usize,
    pub threads: usize,
    /// How many of this rank's epochs have a full normal matrix.
    pub full_matrices: usize,
    /// How many factors it holds, if no epoch of normal equations turns out to be like the others.
    pub most_factors: usize,
    pub samples: usize,
    pub precision: Precision,
    pub perturbations: usize,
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
    /// How many of them are likely to be needed.
    pub likely_factors: usize,
    /// Held once by the ranks of a node between them.
    pub shared: usize,
}

#[derive(Clone, Copy)]
pub struct Matrices {
    pub count: usize,
    pub bytes_each: usize,
}
