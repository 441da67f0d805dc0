//! Tracking data.

use super::facts::Facts;
use super::probe::Probe;
use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::Span;
use crate::error::Result;
use crate::formats::lgd;
use crate::linalg::statistics::median;

pub fn gravity_differences(probe: &Probe) -> Result<Option<Facts>> {
    if !lgd::recognise(&probe.head) {
        return Ok(None);
    }
    let rows = lgd::read(probe.path)?;
    let observed = Vec::from_iter(rows.iter().filter(|row| !row.value.is_nan()));
    let days = rows.iter().map(|row| (row.seconds / SECONDS_PER_DAY).floor());
    let separations = observed.iter().map(|row| ((row.positions[1] - row.positions[0]).norm() / 1e3).round());
    let facts = Facts::new("line-of-sight gravity differences")
        .covering(days.map(|day| Span::new(day, day + 1.0)))
        .with("rows", rows.len())
        .with("missing_values", rows.len() - observed.len())
        .with("interval_s", median(rows.windows(2).map(|pair| pair[1].seconds - pair[0].seconds)))
        .with("separation_km", median(separations))
        .with("median_size_nm_s2", median(observed.iter().map(|row| (row.value.abs() * 1e12).round() / 1e3)));
    Ok(Some(facts))
}
