//! Rebound as uplift and as water height: how one follows from the other, and how GNSS rates are gridded.

mod collocation;
mod conversion;
mod covariance;

pub use collocation::{Collocation, FrameDrift, Gridded, Hyperparameters, SiteResidual};
#[cfg(test)]
pub use conversion::elastic_per_water;
pub use conversion::{local_water_per_uplift, uplift_per_stokes, water_per_stokes, water_per_uplift};
pub use covariance::Sensitivity;
