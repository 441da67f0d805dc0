//! Tides of the solid Earth, the ocean and the air, and pole tides, each as changes of the Stokes coefficients.

pub mod doodson;
pub mod pole;
pub(super) mod solid;
pub mod waves;
