//! Gravity fields, normal equations, corrections and the orbit simulator.

pub mod attraction;
pub mod climatology;
pub mod corrections;
pub mod field;
pub mod filter;
pub mod line_of_sight;
pub mod load;
pub mod normals;
pub mod processing;
pub mod simulator;
pub mod solid_harmonics;
pub mod system;
