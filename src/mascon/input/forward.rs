//! Signals that are known beforehand: a hydrology model, and the ocean-bottom pressure that the centres removed.

use std::ops::Range;
use std::path::PathBuf;

use crate::earth::grid::{Bounds, Grid};
use crate::earth::regions::Kind;
use crate::earth::time::Span;
use crate::earth::transform::CellTransform;
use crate::error::{Error, Result};
use crate::formats::cf_grid::StorageGrid;
use crate::gravity::field::Field;
use crate::linalg::dense::add_scaled;
use crate::mascon::cells::{Fields, MasconLayout};
use crate::mascon::solver::EpochShare;
use crate::run::Monitor;

/// The share of each epoch that a model must cover.
const LEAST_COVER: f64 = 0.9;

/// Gridded stores of water, which are added up.
pub struct HydrologyModel(Vec<StorageGrid>);

impl HydrologyModel {
    pub fn open(paths: &[PathBuf], variables: &[String], spans: &[Span]) -> Result<Self> {
        let stores = match variables {
            [] => vec![StorageGrid::open(paths, None)?],
            names => names.iter().map(|name| StorageGrid::open(paths, Some(name))).collect::<Result<_>>()?,
        };
        for store in &stores {
            let missed: Vec<&Span> =
                spans.iter().filter(|&&span| cover(span, &store.spans) < LEAST_COVER).collect();
            if let Some(first) = missed.first() {
                let extent = Span::new(store.spans[0].start, store.spans[store.spans.len() - 1].end);
                let message = format!(
                    "the forward model does not cover {} of the {} epochs, first {first}; {} runs from {extent}",
                    missed.len(),
                    spans.len(),
                    store.variable.name
                );
                return Err(Error::in_file(store.variable.path(0), message));
            }
        }
        Ok(Self(stores))
    }

    /// The model's mean over each of `spans` on the mascons, in cm. Its missing cells hold no water.
    pub fn on_mascons(&self, grid: &Grid, spans: &[Span], monitor: &Monitor) -> Result<Fields> {
        let mut fields = Fields::zeros(spans.len(), 1, grid.cell_count());
        for store in &self.0 {
            let known: Vec<bool> = store.read_step(0)?.iter().map(|value| value.is_finite()).collect();
            let shares = shares(store, &known, grid);
            for (span, field) in spans.iter().zip(fields.epochs_mut()) {
                monitor.check_stop()?;
                let mean_mm = mean_over(store, *span, &known)?;
                shares.iter().for_each(|&(cell, mascon, share)| field[mascon] += 0.1 * share * mean_mm[cell]);
            }
        }
        Ok(fields)
    }
}

/// The share of `span` that lies in any of `steps`, which rise.
fn cover(span: Span, steps: &[Span]) -> f64 {
    let (mut covered, mut reached) = (0.0, span.start);
    for step in steps {
        covered += step.overlap(Span::new(reached, span.end));
        reached = reached.max(step.end.min(span.end));
    }
    covered / span.length()
}

/// Each known model cell, a mascon that it meets, and the share of that mascon that it covers.
fn shares(store: &StorageGrid, known: &[bool], grid: &Grid) -> Vec<(usize, usize, f64)> {
    let axes = store.axes();
    let mut shares = Vec::new();
    for cell in (0..known.len()).filter(|&cell| known[cell]) {
        let ([south, north], [west, east]) =
            (axes.lat.edges[cell / axes.lon.len()], axes.lon.edges[cell % axes.lon.len()]);
        let overlaps = grid.overlaps_with(Bounds { south, north, west, east });
        shares.extend(overlaps.into_iter().map(|(mascon, area)| (cell, mascon, area / grid.area_m2(mascon))));
    }
    shares
}

fn mean_over(store: &StorageGrid, span: Span, known: &[bool]) -> Result<Vec<f64>> {
    let total: f64 = store.spans.iter().map(|step| step.overlap(span)).sum();
    let mut mean = vec![0.0; known.len()];
    for (index, step) in store.spans.iter().enumerate().filter(|(_, step)| step.overlap(span) > 0.0) {
        let values = store.read_step(index)?;
        // Counting a lost cell as dry would put its whole store into that epoch as a signal.
        if let Some(cell) = (0..known.len()).find(|&cell| known[cell] && !values[cell].is_finite()) {
            let (lat, lon) = store.axes().centre(cell);
            let message = format!(
                "{} is missing at {lat}°N {lon}°E in {step}, but not at its first time",
                store.variable.name
            );
            return Err(Error::in_file(store.variable.path(index), message));
        }
        add_scaled(&mut mean, step.overlap(span) / total, &values);
    }
    Ok(mean)
}

/// Collective: a model's storage as the anomalies about the `reference` epochs that are removed and restored.
pub fn as_forward_model(
    mut storage: Fields,
    layout: &MasconLayout,
    share: &EpochShare,
    reference: &Range<usize>,
) -> Fields {
    share.remove_mean(&mut storage, reference);
    // Land models pile up snow for ever on ice sheets and glaciers.
    clear(&mut storage, |cell| matches!(layout.builtin.kind_of_cell(cell), Kind::IceSheet | Kind::Glacier));
    layout.close_mass(&mut storage);
    storage
}

/// The `own` epochs of GAD as cm of water over the ocean and its seas, and zero elsewhere.
pub fn bottom_pressure(gad: &[Field], own: Range<usize>, layout: &MasconLayout) -> Fields {
    let water: Vec<f64> = gad[own].iter().flat_map(Field::water_cm).collect();
    let (means, is_sea) =
        (CellTransform::new(&layout.grid, gad[0].max_degree).cell_means(&water), layout.sea_cells());
    let mut fields = Fields::new(means, 1, is_sea.len());
    clear(&mut fields, |cell| !is_sea[cell]);
    fields
}

fn clear(fields: &mut Fields, is_cleared: impl Fn(usize) -> bool) {
    let cells = fields.vectors_mut().flat_map(|field| field.iter_mut().enumerate());
    cells.filter(|&(cell, _)| is_cleared(cell)).for_each(|(_, value)| *value = 0.0);
}
