//! The settings of `geomass assimilate`, and what they must satisfy.

mod check;
mod settings;

pub use settings::{
    Accumulation, Analysis, Config, Ensemble, Fill, Footprint, Forcing, Mapping, Method, Model,
    ObservationKind, Observations, OutputSettings, Outside, Perturbations, Precision, ScoreSettings,
    Simulate, SoilMoisture, Split, Step, Storage, Variables, Withheld, number_in,
};
