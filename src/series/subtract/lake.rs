//! A table of a lake's levels, volumes or masses, spread over the regions that hold the lake.

use std::path::Path;

use super::spec::{Area, Subtrahend};
use crate::earth::constants::{KG_PER_GT, WATER_DENSITY};
use crate::earth::surface::{Arcs, Surface};
use crate::earth::time::Span;
use crate::error::Result;
use crate::formats::cf_grid::units::{canonical, water_height_to_mm};
use crate::formats::outlines;
use crate::formats::record::{self, Record};
use crate::formats::text::quoted;
use crate::series::{Place, Series, WATER_UNIT};

const SIGMA_COLUMNS: [&str; 4] = ["sigma", "error", "uncertainty", "std"];
const UNITS: &str = "mm, cm, m or ft for levels, m3 or km3 for volumes, or Gt";

/// What one unit of the table is.
enum Unit {
    Millimetres(f64),
    CubicMetres(f64),
}

impl Unit {
    fn named(name: &str) -> Option<Self> {
        match canonical(name).as_str() {
            "m3" => Some(Self::CubicMetres(1.0)),
            "km3" => Some(Self::CubicMetres(1e9)),
            "gt" => Some(Self::CubicMetres(KG_PER_GT / WATER_DENSITY)),
            "ft" | "feet" => Some(Self::Millimetres(304.8)),
            other => water_height_to_mm(other).map(Self::Millimetres),
        }
    }
}

/// For each of `targets`, the table as a height of water over its area. `places` are theirs, where they are known.
pub fn read(path: &Path, spec: &Subtrahend, targets: &[Series], places: &[Place]) -> Result<Vec<Series>> {
    let record = record::read(path, spec.selector.as_deref())?;
    // A column's name may end in its unit, as those of `geomass series` do.
    let ending =
        spec.selector.as_deref().and_then(|column| column.rsplit_once('_')).map(|(_, ending)| ending);
    let unit = match spec.units.as_deref().or(record.unit.as_deref()) {
        Some(name) => {
            Unit::named(name).ok_or_else(|| spec.error(format!("{} is not {UNITS}", quoted(name))))?
        }
        None => ending.and_then(Unit::named).ok_or_else(|| {
            spec.error(format!("states no unit: add ,units=UNIT after its name, with {UNITS}"))
        })?,
    };
    let lake = spec.outline.as_deref().map(|selector| outline(spec, selector)).transpose()?;
    let lake_surface = lake.as_ref().map(Place::surface).transpose()?.flatten();
    let lake_m2 = lake_surface.as_ref().map(|surface| surface.area_m2());
    if lake.is_none() && targets.len() > 1 {
        return Err(
            spec.error("is one series for several regions: add ,outline=FILE to say where its water lies")
        );
    }
    let sigmas = sigmas(path, spec, &record)?;

    let spread = |(at, target): (usize, &Series)| {
        let inside = match lake_surface.as_deref().zip(lake_m2) {
            Some((lake, whole)) => match places.get(at).map(Place::surface).transpose()?.flatten() {
                Some(region) => Overlap::of(lake, region.as_ref()).area_m2() / whole,
                None => return Err(spec.error("has an outline, so it needs a --region to lie in")),
            },
            None => 1.0,
        };
        let to_mm = match (&unit, spec.area.or(lake_m2.map(Area::SquareMetres))) {
            (Unit::Millimetres(mm), Some(Area::Region)) => *mm,
            (Unit::Millimetres(mm), Some(Area::SquareMetres(area))) => mm * area / target.area_m2,
            (Unit::CubicMetres(volume), _) => 1e3 * volume / target.area_m2,
            (Unit::Millimetres(_), None) => {
                return Err(spec.error(
                    "holds heights: add ,area_km2=NUMBER or ,outline=FILE for a lake, \
                     or ,area_km2=region if they are means over the region",
                ));
            }
        };
        if !to_mm.is_finite() {
            return Err(
                spec.error(format!("cannot be spread over {}, which has no area", quoted(&target.name)))
            );
        }
        let mut series = Series::new(&target.name, "", "", &record.spans, record.values.clone());
        (series.area_m2, series.sigmas) = (target.area_m2, sigmas.clone());
        if lake.is_some() && inside > 0.0 {
            series.notes.push(format!(
                "{:.0} % of the outline of {} lies in {}.",
                100.0 * inside,
                spec.name,
                target.name
            ));
        }
        Ok(series.scaled(inside * to_mm, WATER_UNIT))
    };
    targets.iter().enumerate().map(spread).collect()
}

fn outline(spec: &Subtrahend, selector: &str) -> Result<Place> {
    let places = Place::select(selector, outlines::Options { merge: true, ..Default::default() })?;
    places.into_iter().next().ok_or_else(|| spec.error("its outline is empty"))
}

/// The error of each value; empty if the table gives none. A missing one is taken as the largest.
fn sigmas(path: &Path, spec: &Subtrahend, record: &Record) -> Result<Vec<f64>> {
    let errors = match &spec.sigma {
        Some(column) => Some(record::read(path, Some(column))?),
        None => SIGMA_COLUMNS.iter().find_map(|column| record::read(path, Some(column)).ok()),
    };
    let Some(errors) = errors else { return Ok(Vec::new()) };
    let largest = errors.values.iter().copied().fold(0.0, f64::max);
    let at = |span: &Span| errors.spans.binary_search_by(|other| other.mid().total_cmp(&span.mid()));
    Ok(record.spans.iter().map(|span| at(span).map_or(largest, |row| errors.values[row].abs())).collect())
}

/// What two surfaces share.
struct Overlap<'a> {
    surfaces: [&'a dyn Surface; 2],
    corners: Vec<f64>,
}

impl<'a> Overlap<'a> {
    fn of(first: &'a dyn Surface, second: &'a dyn Surface) -> Self {
        let mut corners = [first.corner_latitudes(), second.corner_latitudes()].concat();
        corners.sort_unstable_by(f64::total_cmp);
        Self { surfaces: [first, second], corners }
    }
}

impl Surface for Overlap<'_> {
    fn arcs(&self, lat_deg: f64) -> Arcs {
        let first = self.surfaces[0].arcs(lat_deg);
        if first.is_empty() { first } else { first.intersection(&self.surfaces[1].arcs(lat_deg)) }
    }

    fn corner_latitudes(&self) -> &[f64] {
        &self.corners
    }
}
