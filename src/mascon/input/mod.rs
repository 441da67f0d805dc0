//! From files to the values of a problem.

mod budget;
mod centres;
pub mod earlier;
mod exclusion;
mod fields;
mod forward;
mod memory;
mod noise;
pub mod normals;
mod prior;
mod regions;
mod series;
mod weak;

pub use budget::Alternatives;
pub use centres::CentreWeights;
pub use forward::{HydrologyModel, as_forward_model, bottom_pressure};
pub use memory::MemoryNeeds;
pub use prior::read_prior;
pub use regions::{read_layout, read_test_loads};
pub use series::{InputSeries, OwnEpochs};
