//! Tide-gauge records, rebound and ocean models at the gauges, and altimetry's global mean.

use super::facts::Facts;
use super::probe::Probe;
use crate::error::Result;
use crate::formats::psmsl::{self, Value};
use crate::formats::{gauge_tables, sea_level_series};

fn with_values<'a>(facts: Facts, values: impl Iterator<Item = &'a Value> + Clone) -> Facts {
    let years = || values.clone().map(|value| value.year);
    facts
        .with("first_year", years().min())
        .with("last_year", years().max())
        .with("annual_values", values.clone().filter(|value| value.month.is_none()).count())
        .with("monthly_values", values.clone().filter(|value| value.month.is_some()).count())
        .with("suspect_values", values.clone().filter(|value| value.suspect).count())
}

pub fn psmsl(probe: &Probe) -> Result<Option<Facts>> {
    if psmsl::is_record(&probe.head) {
        return Ok(Some(with_values(Facts::new("PSMSL record"), psmsl::read_record(probe.path)?.iter())));
    }
    if !psmsl::is_set(probe.path) {
        return Ok(None);
    }
    let stations =
        if probe.head.is_empty() { psmsl::read(probe.path)? } else { psmsl::read_stations(probe.path)? };
    let with_stations = |format: &str| {
        let flagged = stations.iter().filter(|station| station.flagged).count();
        Facts::new(format).with("stations", stations.len()).with("flagged_stations", flagged)
    };
    if !probe.head.is_empty() {
        return Ok(Some(with_stations("PSMSL station list")));
    }
    let records = stations.iter().filter_map(|station| station.values.as_ref());
    let facts = with_stations("PSMSL records").with("records", records.clone().count());
    Ok(Some(with_values(facts, records.flatten())))
}

pub fn altimetry(probe: &Probe) -> Result<Option<Facts>> {
    if !sea_level_series::is_altimetry(&probe.head) {
        return Ok(None);
    }
    let series = sea_level_series::read_altimetry(probe.path, None)?;
    let facts = Facts::new("global mean sea level from altimetry").with("epochs", series.values.len());
    Ok(Some(facts.covering(series.spans).with("corrected_for_rebound", series.has_rebound_correction)))
}

pub fn model(probe: &Probe) -> Result<Option<Facts>> {
    if gauge_tables::is_peltier_table(&probe.head) {
        let rates = gauge_tables::read_rates(probe.path)?;
        let [lowest, highest] = [f64::min, f64::max].map(|pick| rates.values().copied().reduce(pick));
        let facts = Facts::new("rebound rates at tide gauges").with("stations", rates.len());
        return Ok(Some(facts.with("lowest_mm_per_year", lowest).with("highest_mm_per_year", highest)));
    }
    if !gauge_tables::is_series(&probe.head) {
        return Ok(None);
    }
    let series = gauge_tables::read_series(probe.path)?;
    let complete = series.heights.values().filter(|heights| heights.iter().all(|height| !height.is_nan()));
    let facts = Facts::new("ocean model at tide gauges")
        .with("stations", series.heights.len())
        .with("stations_without_gaps", complete.count());
    Ok(Some(
        facts
            .with("first_year", series.years.first().copied())
            .with("last_year", series.years.last().copied()),
    ))
}
