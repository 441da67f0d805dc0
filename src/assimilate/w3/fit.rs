//! What a calibration knows of a catchment: sets of parameters, and the error that they leave in the flow.

use serde::Serialize;

use super::adjustable::Adjustable;
use super::parameters::{Parameter, Parameters};

#[derive(Clone, Debug, PartialEq)]
pub struct Fit {
    pub adjusted: Vec<&'static Adjustable>,
    /// Each has a value for each of `adjusted`. The best comes first.
    pub sets: Vec<Vec<f64>>,
    pub flow_error: Option<FlowError>,
}

impl Fit {
    /// A cell's `own` parameters with the values of the set that falls to `member`.
    pub fn applied_to(&self, own: &Parameters, member: usize) -> Parameters {
        let mut parameters = own.clone();
        for (adjustable, &value) in self.adjusted.iter().zip(&self.sets[member % self.sets.len()]) {
            adjustable.set(&mut parameters, value);
        }
        parameters
    }

    pub fn without(&self, left_out: &[Parameter]) -> Self {
        let kept = || (0..self.adjusted.len()).filter(|&at| !left_out.contains(&self.adjusted[at].parameter));
        Self {
            adjusted: kept().map(|at| self.adjusted[at]).collect(),
            sets: self.sets.iter().map(|set| kept().map(|at| set[at]).collect()).collect(),
            flow_error: self.flow_error,
        }
    }
}

/// The size of observed less modelled flow, which holds the errors of weather, model and gauge together.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct FlowError {
    /// The standard deviation without flow, in mm/d.
    pub floor: f64,
    /// What each mm/d of modelled flow adds to it.
    pub share: f64,
    /// The correlation between one day's error and the next day's.
    pub persistence: f64,
}

impl FlowError {
    /// The name, the units and the description of each field in a file.
    pub const TEXTS: [[&str; 3]; 3] = [
        [
            "flow_error_floor",
            "mm d-1",
            "standard deviation of observed less modelled flow, where the model has none",
        ],
        ["flow_error_share", "1", "what each mm/d of modelled flow adds to that standard deviation"],
        ["flow_error_persistence", "1", "correlation between the errors of flow on consecutive days"],
    ];

    pub fn sigma(&self, flow: f64) -> f64 {
        self.floor + self.share * flow
    }
}
