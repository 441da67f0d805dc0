//! The settings of `geomass assimilate`, and what they must satisfy.

mod calibration;
mod check;
mod errors;
mod forcing;
mod observations;
mod settings;

pub use calibration::{Calibration, Objective, OtherCatchment};
pub use errors::ModelErrors;
pub use forcing::{Accumulation, Fill, Forcing, Mapping, Variables};
pub use observations::{Footprint, Observations, Outside, SoilMoisture, Storage, number_in};
pub use settings::{
    Analysis, Config, Ensemble, Method, Model, ObservationKind, OutputSettings, Perturbations, Precision,
    ScoreSettings, Simulate, SpinUp, Split, Step, Withheld,
};
