//! The W3 daily water balance: AWRA-L v0.5 (van Dijk 2010; van Dijk et al. 2013) with HBV-96 snow.
//!
//! A cell has two response units, trees and grass. Water is in mm and fluxes in mm a day.

mod adjustable;
mod air;
mod constants;
mod fit;
mod parameters;
mod quantities;
pub mod row;
mod step;
#[cfg(test)]
mod tests;
mod weather;

pub use adjustable::{ADJUSTABLE, Adjustable, Transform};
pub use constants::{Constants, LEAF_WATER, LaneValue};
pub use fit::{Fit, FlowError};
pub use parameters::{Climate, Parameter, ParameterSet, Parameters};
pub use quantities::{OUTPUTS, Output, Store};
pub use step::{Forcing, Work, step};
pub use weather::{Day, Sun};
