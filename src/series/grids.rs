//! Series of a latitude-longitude grid, with cells split by area, or by side of the shore in a map of our own mascons.

use std::path::{Path, PathBuf};

use super::footprint::Footprint;
use super::gain::Gains;
use super::{Place, Series, Shape, WATER_UNIT};
use crate::earth::coastline::Side;
use crate::earth::grid::Bounds;
use crate::earth::shape::EarthShape;
use crate::earth::shore::{CellShares, prevailing_sides};
use crate::earth::surface::Surface;
use crate::error::{Error, Result};
use crate::formats::cf_grid::{GridAxes, StorageGrid};
use crate::formats::maps::is_regridded_on_ellipsoid;
use crate::formats::mascon_result::with_masked_maps;
use crate::formats::text::quoted;

/// A step at which less than this share of a region's cells has values is missing, and a region of
/// which less than this share ever has values draws a warning.
const ENOUGH: f64 = 0.9;
/// At most this many values are read at a time, which bounds the memory.
const BATCH: usize = 1 << 22;

/// The errors of neighbouring cells are taken as fully correlated, which can only overstate a sum's.
pub fn read(
    paths: &[PathBuf],
    variable: Option<&str>,
    gain: Option<&Path>,
    places: &[Place],
) -> Result<Vec<Series>> {
    let path = &paths[0];
    let grid = match variable {
        Some(name) => StorageGrid::open_in_any_unit(paths, name)?,
        None => StorageGrid::open(paths, None)?,
    };
    let (name, axes) = (&grid.variable.name, grid.axes());
    let mascons = with_masked_maps(path)?;
    let masked = mascons.as_ref().map(|result| Masked::new(result.shape, axes));
    let whole = [Place::named("global")];
    let wanted = if places.is_empty() { &whole } else { places };
    let (mut footprints, sizes): (Vec<Footprint>, Vec<Size>) =
        wanted.iter().map(|place| footprint(axes, masked.as_ref(), place)).collect::<Result<_>>()?;
    if is_regridded_on_ellipsoid(path) {
        for (cell, area) in footprints.iter_mut().flat_map(|footprint| &mut footprint.0) {
            *area *= EarthShape::Ellipsoid.area_m2(axes.bounds(*cell)) / axes.bounds(*cell).area_m2();
        }
    }
    let cells = renumber(&mut footprints);
    let gains = Gains::read(gain, axes, &cells)?;

    let unit = if grid.variable.to_mm().is_ok() { WATER_UNIT } else { &grid.variable.units };
    let blank = |place: &Place| Series::new(&place.name, name, unit, &grid.spans, Vec::new());
    let mut all: Vec<Series> = wanted.iter().map(blank).collect();
    let mut areas = vec![Vec::new(); all.len()];
    let (steps, width) = (grid.spans.len(), cells.len().max(1));
    let batch = (BATCH / width).max(1);
    for range in (0..steps).step_by(batch).map(|first| first..steps.min(first + batch)) {
        let (values, sigmas) = (grid.read_cells(range.clone(), &cells)?, grid.read_sigmas(range, &cells)?);
        let (values, sigmas) = (gains.of_values(values), sigmas.map(|sigmas| gains.of_sigmas(sigmas)));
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

    for ((series, areas), Size { true_area, gathering }) in all.iter_mut().zip(areas).zip(sizes) {
        let (place, area) = (quoted(&series.name), areas.iter().copied().fold(0.0, f64::max));
        if area == 0.0 {
            return Err(Error::in_file(
                path,
                format!("{name} has no values in {place}; the grid has {axes}"),
            ));
        }
        if places.is_empty() {
            series.name = "whole grid".into();
        } else if area / gathering < ENOUGH * true_area {
            let percent = 100.0 * area / gathering / true_area;
            tracing::warn!("{name} has values on {percent:.1} % of {place}; the series is of that part");
        }
        series.covered_share = if places.is_empty() { 1.0 } else { (area / gathering / true_area).min(1.0) };
        series.area_m2 = if true_area.is_nan() { f64::NAN } else { area / gathering };
        *series = series.clone().scaled(gathering, unit);
        for step in (0..steps).filter(|&step| areas[step] < ENOUGH * area) {
            series.values[step] = f64::NAN;
            series.sigmas.get_mut(step).into_iter().for_each(|sigma| *sigma = f64::NAN);
        }
    }
    let observed = mascons.map_or_else(Vec::new, |result| result.observed);
    Ok(all.into_iter().map(|series| series.with_filled(&observed)).collect())
}

struct Size {
    /// The place's own area in m², which is NaN for a point.
    true_area: f64,
    /// The area of the cells whose mass the place takes, over the area that it covers of the grid.
    gathering: f64,
}

/// A map of mascons, in which all of a cell's mass lies on one side of the shore.
struct Masked {
    shape: EarthShape,
    boxes: Vec<Bounds>,
    sides: Vec<Side>,
}

impl Masked {
    fn new(shape: EarthShape, axes: &GridAxes) -> Self {
        let boxes: Vec<Bounds> = (0..axes.cells()).map(|cell| axes.bounds(cell)).collect();
        Self { shape, sides: prevailing_sides(&boxes), boxes }
    }

    /// Also returns [`Size::gathering`]. A region that has no cell of its own side takes those that it meets.
    fn footprint(&self, region: &(dyn Surface + Sync)) -> (Footprint, f64) {
        let boxes = &self.boxes;
        let (shares, area) =
            (CellShares::within(region, boxes), |cell: usize| self.shape.area_m2(boxes[cell]));
        let by_area = Footprint::of_fractions(shares.iter().map(|shares| shares.of_area), area);
        let by_side = Footprint::of_fractions(
            shares.iter().zip(&self.sides).map(|(shares, &side)| shares.of(side)),
            area,
        );
        if by_side.0.is_empty() {
            return (by_area, 1.0);
        }
        let gathering = by_side.area_m2() / by_area.area_m2();
        (by_side, gathering)
    }
}

fn footprint(axes: &GridAxes, masked: Option<&Masked>, place: &Place) -> Result<(Footprint, Size)> {
    let of_surface = |surface: &(dyn Surface + Sync)| {
        let (footprint, gathering) = match masked {
            Some(map) => map.footprint(surface),
            None => (Footprint::on_grid(surface, axes), 1.0),
        };
        (footprint, Size { true_area: surface.area_m2(), gathering })
    };
    Ok(match &place.shape {
        Shape::Named => of_surface(&place.builtin()?),
        Shape::Outline(outline) => of_surface(outline),
        Shape::Point { lat_deg, lon_deg } => (
            Footprint(axes.cell_at(*lat_deg, *lon_deg).map(|cell| (cell, 1.0)).into_iter().collect()),
            Size { true_area: f64::NAN, gathering: 1.0 },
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
