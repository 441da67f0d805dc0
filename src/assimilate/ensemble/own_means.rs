//! Each member's own long-term means in the open loop.
//!
//! Anomalies of storage and rescaled soil moisture say nothing of a cell's means. A member that is always
//! wetter than the others must therefore not be told that it is too wet, or the spread would lose that error.

use super::members::{Members, combine, divide_rows};
use super::models::MemberConstants;
use crate::assimilate::w3::row;
use crate::linalg::lanes::Pack;

/// The share of the ensemble's mean that is added to each member's scale, for members that are nearly always empty.
const SMALLEST_SCALE: f64 = 0.1;

/// The members' means of one row of a day.
pub struct OwnMean {
    /// For a row whose changes are in proportion to its size, the unit in which each member is updated.
    pub scales: Option<Vec<Pack>>,
    /// Each member's mean in that unit less the ensemble's; 0 in lanes that are not counted.
    pub departures: Vec<Pack>,
    /// The sum of their squares.
    pub squares: f64,
}

impl OwnMean {
    pub fn new(members: &Members, constants: MemberConstants, place: usize, means: &[Pack]) -> Self {
        let scales = match place {
            row::TOP_SOIL..row::SHALLOW_SOIL => constants.bounds(place).into_iter().next_back(),
            row::GROUNDWATER | row::STREAMS | row::SATURATED => {
                let floor = SMALLEST_SCALE * members.moments(means)[0] + 1e-6;
                Some(combine([means], |[mean]| mean + floor))
            }
            _ => None,
        };
        let mut scaled = means.to_vec();
        scales.iter().for_each(|scales| divide_rows(&mut scaled, scales));
        let departures = members.departures(&scaled);
        let squares = members.moments(&scaled)[1].powi(2) * (members.count - 1) as f64;
        Self { scales, departures, squares }
    }
}
