//! The settings of `geomass assimilate`, and what they must satisfy.

mod calibration;
mod check;
mod errors;
mod settings;

pub use calibration::{Calibration, Objective, OtherCatchment};
pub use errors::ModelErrors;
pub use settings::{
    Accumulation, Analysis, Config, Ensemble, Fill, Footprint, Forcing, Mapping, Method, Model,
    ObservationKind, Observations, OutputSettings, Outside, Perturbations, Precision, ScoreSettings,
    Simulate, SoilMoisture, SpinUp, Split, Step, Storage, Variables, Withheld, number_in,
};
