//! GNSS rates and maps of rebound.

use super::facts::Facts;
use super::probe::Probe;
use crate::error::Result;
use crate::formats::gnss;
use crate::formats::rate_grid::{self, Quantity};

pub fn gnss(probe: &Probe) -> Result<Option<Facts>> {
    let Some(format) = gnss::Format::recognise(&probe.head) else { return Ok(None) };
    let name = match format {
        gnss::Format::Midas => "MIDAS table of GNSS rates",
        gnss::Format::Gage => "GAGE table of GNSS rates",
        gnss::Format::Holdings => "list of GNSS stations (DataHoldings), without rates",
    };
    Ok(Some(Facts::new(name).with("sites", gnss::read_stations(probe.path)?.len())))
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
