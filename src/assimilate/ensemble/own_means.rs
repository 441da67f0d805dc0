//! Each member's own long-term means in the open loop.
//!
//! Anomalies of storage and rescaled soil moisture say nothing of a cell's means. A member that is always
//! wetter than the others must therefore not be told that it is too wet, or the spread would lose that error.

use super::members::{combine, divide_rows};
use super::models::MemberConstants;
use super::sums::AllMembers;
use crate::assimilate::w3::row;
use crate::linalg::lanes::Pack;

/// The share of the ensemble's mean that is added to each member's scale, for members that are nearly always empty.
const SMALLEST_SCALE: f64 = 0.1;

/// The members' means of one row of a day.
pub struct OwnMean {
    /// For a row whose changes are in proportion to its size, the unit in which each member is updated.
    pub scales: Option<Vec<Pack>>,
    /// Each member's mean in that unit, less the ensemble's.
    pub departures: Vec<Pack>,
}

/// One for each of the rows of `means`.
pub async fn own_means(members: &AllMembers, constants: MemberConstants<'_>, means: &[Pack]) -> Vec<OwnMean> {
    let (packs, mut scaled, mut scales) = (members.packs(), means.to_vec(), Vec::new());
    let moments = members.moments(means).await;
    for (place, row) in scaled.chunks_mut(packs).enumerate() {
        let floor = SMALLEST_SCALE * moments[place][0] + 1e-6;
        scales.push(match place {
            row::TOP_SOIL..row::SHALLOW_SOIL => constants.bounds(place).into_iter().next_back(),
            row::GROUNDWATER | row::STREAMS | row::SATURATED => Some(combine([row], |[mean]| mean + floor)),
            _ => None,
        });
        scales[place].iter().for_each(|scales| divide_rows(row, scales));
    }
    let moments = members.moments(&scaled).await;
    let departures =
        scaled.chunks(packs).zip(moments).map(|(row, [mean, _])| combine([row], |[own]| own - mean));
    scales.into_iter().zip(departures).map(|(scales, departures)| OwnMean { scales, departures }).collect()
}
