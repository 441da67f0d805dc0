//! What a run solves for, as values.

use std::sync::Arc;

use faer::Mat;

use super::config::{Output, Solver};
use super::observations::days::{DailyNormals, Days};
use super::process::learn::ProcessModel;
use super::smoother::schedule::{Method, Task};
use crate::gravity::corrections::Baseline;
use crate::gravity::processing::Processing;
use crate::linalg::tiled::Precision;

/// With fewer coefficients, refining the fields costs more than factors in single precision save.
const FEWEST_FOR_SINGLE: usize = 600;

pub struct Problem {
    pub days: Days,
    pub normals: Box<dyn DailyNormals>,
    /// The static field, or zero. The equations, the climatology and all estimates are relative to it.
    pub origin: Vec<f64>,
    /// Its climatology is the prior mean.
    pub model: ProcessModel,
    pub baseline: Baseline,
    /// What is known of the origin of the equations.
    pub processing: Processing,
    pub solver: Solver,
    /// The true fields of a simulation, with a column a day.
    pub truth: Option<Arc<Mat<f64>>>,
    pub output: Output,
    /// The memory that a rank needs beside the daily matrices, which get what is left.
    pub working_bytes: u64,
}

impl Solver {
    pub fn task(&self, days: &Days) -> Task {
        let (size, has_data) = (days.degrees.count(), days.has_data.contains(&true));
        let draws = if self.sigmas { self.samples } else { 0 };
        let can_refine = has_data && !self.sigmas && self.method == Method::Smoother;
        let precision =
            if can_refine && size >= FEWEST_FOR_SINGLE { Precision::Single } else { Precision::Double };
        Task {
            days: days.count(),
            size,
            method: self.method,
            sigmas: self.sigmas,
            draws,
            has_data,
            precision,
        }
    }
}
