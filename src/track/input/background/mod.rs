//! Reads the models that Level-1B is reduced against.

pub mod along_orbit;
pub mod files;
mod hydrology;
#[cfg(test)]
mod tests;
