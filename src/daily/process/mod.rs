//! The process model that carries information from day to day, and how it is learned.

pub mod learn;
pub mod learnt_prior;
pub mod model;
pub mod prior_mean;
