//! Process models of `geomass daily`.

use super::facts::Facts;
use super::probe::Probe;
use crate::error::Result;
use crate::formats::process_model::{describe, is_process_model};

pub fn process_model(probe: &Probe) -> Result<Option<Facts>> {
    if !is_process_model(probe.path) {
        return Ok(None);
    }
    let (degrees, has_climatology) = describe(probe.path)?;
    let facts = Facts::new("process model for geomass daily").with("max_degree", degrees.max);
    Ok(Some(facts.with("coefficients", degrees.count()).with("trend_and_seasons", has_climatology)))
}
