//! Series of a latitude-longitude grid, with cells split by area.

use std::path::Path;

use super::footprint::Footprint;
use super::{Place, Series, Shape, WATER_UNIT};
use crate::earth::grid::Bounds;
use crate::earth::surface::Surface;
use crate::error::{Error, Result};
use crate::formats::cf_grid::{GridAxes, StorageGrid};
use crate::formats::text::quoted;

/// A step at which less than this share of a region's cells has values is missing, and a region of
/// which less than this share ever has values draws a warning.
const ENOUGH: f64 = 0.9;
/// At most this many values are read at a time, which bounds the memory.
const BATCH: usize = 1 << 22;

/// The errors of neighbouring cells are taken as fully correlated, which can only overstate a sum's.
pub fn read(path: &Path, variable: Option<&str>, places: &[Place]) -> Result<Vec<Series>> {
    let grid = match variable {
        Some(name) => StorageGrid::open_in_any_unit(&[path], name)?,
        None => StorageGrid::open(&[path], None)?,
    };
    let (name, axes) = (&grid.variable.name, grid.axes());
    let boxes = cell_bounds(axes);
    let whole = [Place::named("global")];
    let wanted = if places.is_empty() { &whole } else { places };
    let (mut footprints, true_areas): (Vec<Footprint>, Vec<f64>) =
        wanted.iter().map(|place| footprint(axes, &boxes, place)).collect::<Result<_>>()?;
    let cells = renumber(&mut footprints);

    let unit = if grid.variable.to_mm().is_ok() { WATER_UNIT } else { &grid.variable.units };
    let blank = |place: &Place| Series::new(&place.name, name, unit, &grid.spans, Vec::new());
    let mut all: Vec<Series> = wanted.iter().map(blank).collect();
    let mut areas = vec![Vec::new(); all.len()];
    let (steps, width) = (grid.spans.len(), cells.len().max(1));
    let batch = (BATCH / width).max(1);
    for range in (0..steps).step_by(batch).map(|first| first..steps.min(first + batch)) {
        let (values, sigmas) = (grid.read_cells(range.clone(), &cells)?, grid.read_sigmas(range, &cells)?);
        for ((series, areas), footprint) in all.iter_mut().zip(&mut areas).zip(&footprints) {
            for (mean, area) in values.chunks(width).map(|step| footprint.mean(step)) {
                series.values.push(mean);
                areas.push(area);
            }
            series.sigmas.extend(
                sigmas.iter().flat_map(|sigmas| sigmas.chunks(width)).map(|step| footprint.mean(step).0),
            );
        }
    }

    for ((series, areas), true_area) in all.iter_mut().zip(areas).zip(true_areas) {
        let (place, area) = (quoted(&series.name), areas.iter().copied().fold(0.0, f64::max));
        if area == 0.0 {
            return Err(Error::in_file(
                path,
                format!("{name} has no values in {place}; the grid has {axes}"),
            ));
        }
        if places.is_empty() {
            series.name = "whole grid".into();
        } else if area < ENOUGH * true_area {
            let percent = 100.0 * area / true_area;
            tracing::warn!("{name} has values on {percent:.1} % of {place}; the series is of that part");
        }
        series.area_m2 = if true_area.is_nan() { f64::NAN } else { area };
        for step in (0..steps).filter(|&step| areas[step] < ENOUGH * area) {
            series.values[step] = f64::NAN;
            series.sigmas.get_mut(step).into_iter().for_each(|sigma| *sigma = f64::NAN);
        }
    }
    Ok(all)
}

fn cell_bounds(axes: &GridAxes) -> Vec<Bounds> {
    let row = |&[south, north]: &[f64; 2]| {
        axes.lon.edges.iter().map(move |&[west, east]| Bounds { south, north, west, east })
    };
    axes.lat.edges.iter().flat_map(row).collect()
}

/// Also returns the place's own area in m², which is NaN for a point.
fn footprint(axes: &GridAxes, boxes: &[Bounds], place: &Place) -> Result<(Footprint, f64)> {
    let of_surface = |surface: &dyn Surface| {
        (
            Footprint::of_fractions(surface.fractions_of_boxes(boxes), |cell| boxes[cell].area_m2()),
            surface.area_m2(),
        )
    };
    Ok(match &place.shape {
        Shape::Named => of_surface(&place.builtin()?),
        Shape::Outline(outline) => of_surface(outline),
        Shape::Point { lat_deg, lon_deg } => (
            Footprint(axes.cell_at(*lat_deg, *lon_deg).map(|cell| (cell, 1.0)).into_iter().collect()),
            f64::NAN,
        ),
    })
}

/// Lists the cells in use, and makes the footprints point into that list.
fn renumber(footprints: &mut [Footprint]) -> Vec<usize> {
    let mut cells: Vec<usize> =
        footprints.iter().flat_map(|footprint| &footprint.0).map(|part| part.0).collect();
    cells.sort_unstable();
    cells.dedup();
    for part in footprints.iter_mut().flat_map(|footprint| &mut footprint.0) {
        part.0 = cells.partition_point(|&cell| cell < part.0);
    }
    cells
}
