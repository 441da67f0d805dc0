//! The rows of one day of an ensemble, each with one value for every member. The first six quantities
//! have two rows, trees and then grass.

pub const TOP_SOIL: usize = 0;
pub const SHALLOW_SOIL: usize = 2;
pub const DEEP_SOIL: usize = 4;
pub const FROZEN_SNOW: usize = 6;
pub const LIQUID_SNOW: usize = 8;
/// Dry mass in kg/m².
pub const LEAVES: usize = 10;
pub const GROUNDWATER: usize = 12;
pub const STREAMS: usize = 13;
/// The rows before this one are the state at the end of the day.
pub const STATES: usize = 14;
/// The saturated share of the cell at the start of the day.
pub const SATURATED: usize = 14;
pub const EVAPORATION: usize = 15;
pub const STREAMFLOW: usize = 16;
pub const PRECIPITATION: usize = 17;
pub const POTENTIAL_EVAPORATION: usize = 18;
/// Total water storage as forecast.
pub const STORAGE: usize = 19;
pub const COUNT: usize = 20;
