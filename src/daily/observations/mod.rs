//! The daily normal equations, and how they become observations of the process.

pub mod days;
pub mod departures;
pub mod innovations;
pub mod mean_field;
