//! Time spans, grids, regions, harmonics and Love numbers.

pub mod axes;
pub mod box_transform;
pub mod coastline;
pub mod constants;
pub mod correlation;
pub mod cover;
pub mod displacement;
pub mod earthquakes;
pub mod grid;
pub mod harmonics;
pub mod love;
pub mod outline;
pub mod regions;
pub mod regrid;
pub mod seasonal;
pub mod shape;
pub mod shore;
pub mod surface;
pub mod time;
pub mod transform;
