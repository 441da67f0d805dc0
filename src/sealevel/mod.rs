//! Ice melt and global sea level from tide gauges (Hay et al. 2013).

mod calibration;
mod config;
mod exchange;
mod fingerprint;
mod input;
mod job;
mod kalman;
mod model;
mod problem;
pub mod report;
mod result;
mod simulate;
mod smoothing;
mod solution;
mod solve;
#[cfg(test)]
mod tests;

pub use fingerprint::equation::PolarMotion;
pub use fingerprint::patterns::{DEFAULT_RESOLUTION_DEG, Fingerprints, Pattern, RESOLUTIONS_DEG};
pub use input::history::LoadHistory;
pub use input::melt::{FingerprintSettings, MeltSource, builtin_names};
pub use job::SeaLevel;
pub use report::series;
pub use result::fingerprints::{write_geotiff, write_maps, write_sites};
