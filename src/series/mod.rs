//! The mean of a result over regions, or its value at points, through time.

mod coast;
mod grids;
mod mascons;
pub mod output;
mod place;
mod score;
mod sites;
mod summary;

use std::path::Path;

pub use mascons::of_mascons;
pub use place::{Place, Shape};
use score::Score;
pub use summary::Summary;

use crate::earth::constants::{KG_PER_GT, WATER_DENSITY};
use crate::earth::time::Span;
use crate::error::Result;
use crate::formats::cf_grid::units::water_height_to_mm;
use crate::formats::mascon_result::{MasconResult, SOLUTION};
use crate::formats::result_reader::ResultReader;

/// The unit of every series that is a height of water.
pub const WATER_UNIT: &str = "mm";

/// NaN is missing.
#[derive(Clone, Debug)]
pub struct Series {
    pub name: String,
    pub variable: String,
    pub unit: String,
    /// What the values are the mean over; NaN for a point.
    pub area_m2: f64,
    pub spans: Vec<Span>,
    pub values: Vec<f64>,
    /// Empty if unknown.
    pub sigmas: Vec<f64>,
    /// Posterior draws of the series' error, whose mean is zero.
    pub draws: Vec<Vec<f64>>,
}

/// The series of `variable`, or else of total water storage, at each place.
///
/// Without places, it takes a mascon result's own regions, every site, or the whole of a grid.
pub fn read(path: &Path, variable: Option<&str>, places: &[Place]) -> Result<Vec<Series>> {
    let file = ResultReader::open(path)?;
    let name = variable.unwrap_or(if file.has(SOLUTION) { SOLUTION } else { "tws" });
    match file.dimensions(name).join(" ").as_str() {
        "time mascon" => of_mascons(&MasconResult::open(path)?, name, places),
        _ if places.iter().any(|place| place.follows_coast) => {
            Err(file.error(format!("--coast does not apply to {name}")))
        }
        "time site" => sites::read(&file, name, places),
        _ if file.has("site_lat") && !file.has("lat") => Err(file.no_such_variable(name, &["time", "site"])),
        _ => grids::read(path, variable, places),
    }
}

impl Series {
    /// A series without errors, of a point.
    pub fn new(name: &str, variable: &str, unit: &str, spans: &[Span], values: Vec<f64>) -> Self {
        Self {
            name: name.into(),
            variable: variable.into(),
            unit: unit.into(),
            area_m2: f64::NAN,
            spans: spans.into(),
            values,
            sigmas: Vec::new(),
            draws: Vec::new(),
        }
    }

    pub fn times(&self) -> Vec<f64> {
        self.spans.iter().map(|span| span.mid()).collect()
    }

    /// There must be an epoch.
    pub fn whole_span(&self) -> Span {
        Span::covering(self.spans.iter().copied()).expect("a series has an epoch")
    }

    pub fn is_water(&self) -> bool {
        self.unit == WATER_UNIT
    }

    /// The mass of a millimetre of water on the region; NaN for a point, or for what is not water.
    pub fn gt_per_mm(&self) -> f64 {
        if self.is_water() { 1e-3 * self.area_m2 * WATER_DENSITY / KG_PER_GT } else { f64::NAN }
    }

    /// Multiplied by a positive `factor`, which puts it in `unit`.
    pub fn scaled(mut self, factor: f64, unit: &str) -> Self {
        let draws = self.draws.iter_mut().flatten();
        self.values.iter_mut().chain(&mut self.sigmas).chain(draws).for_each(|value| *value *= factor);
        Self { unit: unit.into(), ..self }
    }

    /// In mm if it is a height of water, and else as it is.
    fn in_usual_unit(self) -> Self {
        match water_height_to_mm(&self.unit) {
            Some(factor) => self.scaled(factor, WATER_UNIT),
            None => self,
        }
    }

    /// Keeps the epochs whose mid-point is in `period`.
    pub fn keep(&mut self, period: Span) {
        for column in [&mut self.values, &mut self.sigmas].into_iter().chain(&mut self.draws) {
            let mut spans = self.spans.iter();
            column.retain(|_| spans.next().is_some_and(|span| period.contains(span.mid())));
        }
        self.spans.retain(|span| period.contains(span.mid()));
    }
}

/// Whether no epoch is missing between two spans.
pub fn are_adjacent(earlier: Span, later: Span) -> bool {
    later.start - earlier.end < 0.5 * earlier.length().max(later.length())
}

/// The cells that a place covers, each with the area covered in m².
struct Footprint(Vec<(usize, f64)>);

impl Footprint {
    fn of_fractions(fractions: impl IntoIterator<Item = f64>, area_m2: impl Fn(usize) -> f64) -> Self {
        let covered = fractions.into_iter().enumerate().filter(|&(_, fraction)| fraction > 0.0);
        Self(covered.map(|(cell, fraction)| (cell, fraction * area_m2(cell))).collect())
    }

    /// The mean over the cells that have a value, and their area.
    fn mean(&self, values: &[f64]) -> (f64, f64) {
        let present = self.0.iter().filter(|&&(cell, _)| values[cell].is_finite());
        let (sum, area) =
            present.fold((0.0, 0.0), |(sum, total), &(cell, area)| (sum + area * values[cell], total + area));
        (sum / area, area)
    }

    fn area_m2(&self) -> f64 {
        self.0.iter().map(|part| part.1).sum()
    }
}
