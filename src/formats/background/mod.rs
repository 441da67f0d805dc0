//! The files of the models that are taken out of the satellites' tracking data.

pub mod aod1b;
pub mod aod1b_series;
pub mod earth_orientation;
pub mod ocean_pole_tide;
pub mod spk;
#[cfg(test)]
mod tests;
pub mod tide_model;
pub mod tide_table;
