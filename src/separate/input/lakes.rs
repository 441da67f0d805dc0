//! A store that is given as the levels of one or more lakes, and their outlines.

use std::path::{Path, PathBuf};

use super::domain::Domain;
use super::resolution::{Beyond, Resolution};
use crate::earth::grid::{Bounds, Grid};
use crate::earth::outline::NamedOutline;
use crate::earth::surface::Surface;
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};
use crate::formats::table::Table;
use crate::formats::text::parse_date;
use crate::formats::wells;
use crate::linalg::dense::add_scaled;
use crate::separate::posterior::anomalies;

/// A lake is smoothed from cells of this size, which is far below the resolution of any filter.
const RASTER_DEG: f64 = 0.25;

pub struct Lakes {
    pub path: PathBuf,
    pub spans: Vec<Span>,
    lakes: Vec<Lake>,
}

struct Lake {
    /// In mm, by step.
    levels: Vec<f64>,
    outlines: Vec<NamedOutline>,
}

impl Lake {
    fn shares(&self, boxes: &[Bounds]) -> Vec<f64> {
        let mut shares = vec![0.0; boxes.len()];
        for part in &self.outlines {
            add_scaled(&mut shares, 1.0, &part.outline.fractions_of_boxes(boxes));
        }
        shares.into_iter().map(|share| share.min(1.0)).collect()
    }
}

fn times(table: &Table) -> Result<Vec<f64>> {
    let (None, Some((year, month))) =
        (table.find(&["date"]), table.find(&["year"]).zip(table.find(&["month"])))
    else {
        return table.dates(table.column(&["date", "time"])?);
    };
    let first_day = |row: usize| {
        let (year, month) = (table.text(row, year), table.text(row, month));
        let text = if month.parse::<u8>().is_ok() {
            format!("{year}-{month}-1")
        } else {
            format!("1 {month} {year}")
        };
        parse_date(&text).map_err(|problem| table.error(row, problem))
    };
    (0..table.len()).map(first_day).collect()
}

impl Lakes {
    /// A table with a `date`, or a `year` and a `month`. All outlines take the levels in `column`; if there is no
    /// such column, each takes the one of its own name.
    pub fn read(path: &Path, column: &str, outlines: Vec<NamedOutline>) -> Result<Self> {
        let table = Table::read(path, &["date", "month", column])?;
        let is_named = |part: &NamedOutline| table.find(&[&part.name]).is_some();
        let columns: Vec<(usize, Vec<NamedOutline>)> = match table.column(&[column, "level"]) {
            Err(_) if outlines.iter().any(is_named) => outlines
                .into_iter()
                .map(|part| Ok((table.column(&[&part.name])?, vec![part])))
                .collect::<Result<_>>()?,
            shared => vec![(shared?, outlines)],
        };
        let (times, mut lakes) = (times(&table)?, Vec::new());
        for (column, outlines) in columns {
            let to_mm = wells::level_to_mm(&table, column)?;
            let levels = table.optional_numbers(column)?.into_iter().map(|level| level * to_mm).collect();
            lakes.push(Lake { levels, outlines });
        }
        let mut rows: Vec<usize> =
            (0..times.len()).filter(|&row| lakes.iter().all(|lake| lake.levels[row].is_finite())).collect();
        rows.sort_by(|&a, &b| times[a].total_cmp(&times[b]));
        if rows.is_empty() {
            return Err(Error::in_file(path, "holds no levels"));
        }
        for lake in &mut lakes {
            lake.levels = rows.iter().map(|&row| lake.levels[row]).collect();
        }
        // Daily readings stand for their day, and rarer ones for their calendar month.
        let are_daily =
            2 * rows.windows(2).filter(|pair| times[pair[1]] - times[pair[0]] < 1.5).count() >= rows.len();
        let span =
            |day: Date| if are_daily { Span::from_dates(day, day.plus_days(1)) } else { day.month_span() };
        let spans = rows.iter().map(|&row| span(Date::from_days(times[row]))).collect();
        Ok(Self { path: path.into(), spans, lakes })
    }

    /// The water by epoch and cell, and the same as the storage would show it. `by_epoch` averages a lake's levels.
    pub fn water(
        &self,
        domain: &Domain,
        resolution: Option<&Resolution>,
        by_epoch: impl Fn(&[f64]) -> Vec<f64>,
    ) -> (Vec<f64>, Option<Vec<f64>>) {
        let spread = |pattern: &dyn Fn(&Lake) -> Vec<f64>| {
            let mut water = Vec::new();
            for lake in &self.lakes {
                // Levels count from their mean, since a lake's datum holds no water.
                let (levels, pattern) = (anomalies(by_epoch(&lake.levels).into_iter()), pattern(lake));
                water.resize(levels.len() * pattern.len(), 0.0);
                water
                    .chunks_mut(pattern.len())
                    .zip(levels)
                    .for_each(|(map, level)| add_scaled(map, level, &pattern));
            }
            water
        };
        let cells = domain.boxes();
        // The whole lake is smoothed, with whatever of it lies outside the domain.
        let smoothed = |resolution: &Resolution| {
            let globe: Vec<Bounds> = Grid::global(RASTER_DEG).cells().collect();
            spread(&|lake| {
                let wet = globe.iter().copied().zip(lake.shares(&globe)).filter(|&(_, share)| share > 0.0);
                match wet.unzip::<_, _, Vec<_>, Vec<_>>() {
                    (boxes, _) if boxes.is_empty() => vec![0.0; cells.len()],
                    (boxes, shares) => resolution.of_maps(&boxes, &shares, Beyond::Nothing),
                }
            })
        };
        (spread(&|lake| lake.shares(&cells)), resolution.map(smoothed))
    }
}
