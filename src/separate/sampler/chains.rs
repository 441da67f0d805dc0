//! What defines the chains. A unit of work is one chain of one cell, and units are numbered chain by chain.

use super::error_patterns::ErrorPatterns;
use super::model::{Cell, Model};
use super::record::Layout;
use super::settings::{Constraint, Sampling};

/// A draw of the shared errors, and a Hamiltonian trajectory of the burn-in, come once in this many iterations.
pub const CYCLE: usize = 4;

pub struct Sampler {
    pub model: Model,
    pub cells: Vec<Cell>,
    pub settings: Sampling,
    pub layout: Layout,
    /// `None` if the GRACE errors of the cells are independent.
    pub error_patterns: Option<ErrorPatterns>,
}

impl Sampler {
    pub fn new(model: Model, cells: Vec<Cell>, settings: Sampling) -> Self {
        let ranked_epochs = if settings.constraint == Constraint::Greedy { model.epochs() } else { 0 };
        Self {
            layout: Layout::new(&model, settings.stored_draws).with_best_ranks(ranked_epochs),
            model,
            cells,
            settings,
            error_patterns: None,
        }
    }

    pub fn units(&self) -> usize {
        self.settings.chains * self.cells.len()
    }
}
