//! Maps of soil moisture.

use super::facts::Facts;
use super::probe::Probe;
use crate::earth::time::Span;
use crate::error::Result;
use crate::formats::cf_grid::is_netcdf;
use crate::formats::smos::{Pass, Screen, SmosMap};

pub fn smos(probe: &Probe) -> Result<Option<Facts>> {
    let map = if is_netcdf(probe.path) { SmosMap::open(probe.path)? } else { None };
    let Some(map) = map else { return Ok(None) };
    let every = Screen { pass: Pass::Both, max_dqx: f64::INFINITY, max_rfi_probability: f64::INFINITY };
    let found: Vec<_> =
        map.read(&Vec::from_iter(0..map.axes().cells()), &every)?.into_iter().flatten().collect();
    let facts = Facts::new("SMOS Level 3 soil moisture")
        .covering(found.iter().map(|found| Span::new(found.day as f64, found.day as f64 + 1.0)))
        .with("pass", serde_json::json!(map.pass))
        .with("grid", map.axes().to_string())
        .with("retrievals", found.len())
        .with("sigmas", found.iter().any(|found| found.sigma.is_some()));
    Ok(Some(facts))
}
