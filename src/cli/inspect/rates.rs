//! GNSS rates and maps of rebound.

use super::facts::Facts;
use super::probe::Probe;
use crate::error::Result;
use crate::formats::gnss;
use crate::formats::rate_grid::{self, Quantity};

pub fn midas(probe: &Probe) -> Result<Option<Facts>> {
    if !gnss::is_midas(&probe.head) {
        return Ok(None);
    }
    Ok(Some(Facts::new("MIDAS table of GNSS rates").with("sites", gnss::read(probe.path, None)?.len())))
}

/// Other maps in text are described as the tables that they are.
pub fn map(probe: &Probe) -> Result<Option<Facts>> {
    if !probe.head.starts_with("HDR") || !probe.head.contains("/yr") || !probe.head.contains("Longitude") {
        return Ok(None);
    }
    let map = rate_grid::read(probe.path, None)?;
    let quantity =
        map.quantity.map(|quantity| if quantity == Quantity::Uplift { "uplift" } else { "water height" });
    Ok(Some(Facts::new("map of yearly rates").with("quantity", quantity).with("grid", map.axes.to_string())))
}
