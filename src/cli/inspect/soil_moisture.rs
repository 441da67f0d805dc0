//! Soil moisture as maps, swaths and time series.

use super::facts::Facts;
use super::probe::Probe;
use crate::earth::time::Span;
use crate::error::Result;
use crate::formats::cf_grid::is_netcdf;
use crate::formats::moisture_points::{self, MoisturePoints, Request};
use crate::formats::smos::{Pass, Screen, SmosMap};

const EVERY: Screen = Screen { pass: Pass::Both, max_dqx: f64::INFINITY, max_rfi_probability: f64::INFINITY };

pub fn smos(probe: &Probe) -> Result<Option<Facts>> {
    let map = if is_netcdf(probe.path) { SmosMap::open(probe.path)? } else { None };
    let Some(map) = map else { return Ok(None) };
    let found: Vec<_> =
        map.read(&Vec::from_iter(0..map.axes().cells()), &EVERY)?.into_iter().flatten().collect();
    let facts = Facts::new("SMOS Level 3 soil moisture")
        .covering(found.iter().map(|found| Span::new(found.day as f64, found.day as f64 + 1.0)))
        .with("pass", serde_json::json!(map.pass))
        .with("grid", map.axes().to_string())
        .with("retrievals", found.len())
        .with("sigmas", found.iter().any(|found| found.sigma.is_some()));
    Ok(Some(facts))
}

/// Of SMAP, the retrievals are those of the recommended quality.
pub fn points(probe: &Probe) -> Result<Option<Facts>> {
    let request = Request { variable: None, smos: EVERY, smap_pass: Pass::Both, is_wanted: &|_, _| true };
    let found = if is_netcdf(probe.path) { moisture_points::read(probe.path, &request)? } else { None };
    let Some(MoisturePoints { format, points }) = found else { return Ok(None) };
    let found = || points.iter().flat_map(|point| &point.retrievals);
    let places =
        points.iter().filter(|point| !point.retrievals.is_empty()).filter_map(|point| point.position);
    let extent = |part: fn((f64, f64)) -> f64| {
        let [least, most] = [f64::min, f64::max].map(|pick| places.clone().map(part).reduce(pick));
        Some(format!("{:.2} to {:.2}", least?, most?))
    };
    let facts = Facts::new(format)
        .covering(found().map(|found| Span::new(found.day as f64, found.day as f64 + 1.0)))
        .with("points", points.len())
        .with("retrievals", found().count())
        .with("latitude_deg", extent(|place| place.0))
        .with("longitude_deg", extent(|place| place.1))
        .with("sigmas", found().any(|found| found.sigma.is_some()));
    Ok(Some(facts))
}
