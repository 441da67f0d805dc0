//! The wells that can score a result, as water in each epoch.

use tracing::warn;

use crate::earth::time::Span;
use crate::formats::wells::Well;
use crate::linalg::statistics::mean;
use crate::separate::problem::{Problem, WellSeries};

/// A well is scored if it has readings in this many epochs.
const MIN_EPOCHS: usize = 12;

/// `coefficient` is the storage coefficient of wells that do not give their own.
pub fn scorable(wells: Vec<Well>, problem: &Problem, coefficient: f64) -> Vec<WellSeries> {
    let series = |well: Well| {
        let cell = problem.sampler.model.groundwater.and(problem.domain.index_at(well.lat, well.lon))?;
        let water = water_by_span(&well, &problem.spans, coefficient);
        let is_long = water.iter().filter(|water| water.is_finite()).count() >= MIN_EPOCHS;
        is_long.then_some(WellSeries { name: well.name, lat: well.lat, lon: well.lon, cell, water })
    };
    let listed = wells.len();
    let scorable: Vec<WellSeries> = wells.into_iter().filter_map(series).collect();
    if scorable.len() < listed {
        warn!(
            "{} of {listed} wells are not scored: that takes a groundwater store, a cell and readings in {MIN_EPOCHS} epochs",
            listed - scorable.len()
        );
    }
    scorable
}

fn water_by_span(well: &Well, spans: &[Span], coefficient: f64) -> Vec<f64> {
    let level = |span: &Span| {
        mean(well.levels.iter().filter(|(time, _)| span.contains(*time)).map(|(_, level)| *level))
    };
    spans.iter().map(|span| well.storage_coefficient.unwrap_or(coefficient) * level(span)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levels_become_water_by_span() {
        let levels = vec![(1.0, 100.0), (9.0, 300.0), (10.0, 500.0)];
        let well = Well { name: String::new(), lat: 0.0, lon: 0.0, storage_coefficient: None, levels };
        let water =
            water_by_span(&well, &[0.0, 10.0, 20.0].map(|start| Span::new(start, start + 10.0)), 0.25);
        assert!(water[..2] == [50.0, 125.0] && water[2].is_nan());
    }
}
