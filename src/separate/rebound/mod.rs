//! Rebound as uplift and as water height: how one follows from the other, and how GNSS rates are gridded.

mod collocation;
mod conversion;

pub use collocation::{Collocation, Gridded, Hyperparameters, SiteResidual};
pub use conversion::{local_water_per_uplift, uplift_per_stokes, water_per_stokes, water_per_uplift};
