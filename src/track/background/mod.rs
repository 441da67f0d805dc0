//! The models that are removed from the observations.

pub mod along_orbit;
pub mod files;
mod hydrology;
pub mod settings;
#[cfg(test)]
mod tests;
