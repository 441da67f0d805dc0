//! The covariances in space, and the harmonics and surfaces that they are built on.

mod basis;
mod blur;
mod covariance;
mod earth;
mod gram;
mod rupture;
mod tiling;

pub use basis::{RingBasis, Row};
pub use blur::blur;
pub use covariance::{Covariance, PartSpread, SurfaceSpread};
pub use earth::{Earth, Resolution, SURFACES, SurfaceKind};
pub use gram::gram;
