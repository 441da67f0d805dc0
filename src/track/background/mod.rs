//! The models that are removed from the observations.

pub mod settings;
