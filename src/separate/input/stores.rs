//! The model's stores, averaged over each span and brought to the cells.

use std::path::{Path, PathBuf};

use tracing::{info, warn};

use super::domain::Domain;
use super::regrid::{Missing, Regridder};
use crate::cluster::Cluster;
use crate::earth::outline::NamedOutline;
use crate::earth::surface::Surface;
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};
use crate::formats::cf_grid::{GridAxes, StorageGrid, is_netcdf, list_variables};
use crate::formats::table::Table;
use crate::formats::{outlines, wells};
use crate::run::Inputs;
use crate::separate::config::{Config, StoreSettings};
use crate::separate::posterior::mean;
use crate::separate::problem::Store;
use crate::separate::result::is_reserved;
use crate::separate::sampler::MAX_FACTORS;

pub const USUAL_STORES: [&str; 6] =
    ["snow", "surface_water", "top_soil", "shallow_soil", "deep_soil", GROUNDWATER];
pub const GROUNDWATER: &str = "groundwater";

/// The share of a span that a store's record must cover.
const COVERAGE: f64 = 0.9;

enum StoreSeries {
    Grid(Box<StorageGrid>),
    /// A lake: its levels in mm, by step.
    Levels {
        path: PathBuf,
        spans: Vec<Span>,
        levels: Vec<f64>,
        outlines: Vec<NamedOutline>,
    },
}

pub struct StoreFile {
    name: String,
    series: StoreSeries,
    relative_sigma: Option<f64>,
    /// An extra store from a file of its own is zero where that file has nothing.
    missing: Missing,
}

/// The usual stores that the model has, then the extra ones; and the model's grid.
pub fn open_all(config: &Config, inputs: &mut Inputs) -> Result<(Vec<StoreFile>, GridAxes)> {
    let paths = inputs.files("input.stores", &config.input.stores)?;
    let mut held = Vec::new();
    for path in &paths {
        held.extend(list_variables(path)?.into_iter().map(|info| info.name));
    }
    let is_there = |name: &&str| {
        config.stores.contains_key(*name) || held.iter().any(|own| own.eq_ignore_ascii_case(name))
    };
    let (usual, absent): (Vec<&str>, Vec<&str>) = USUAL_STORES.into_iter().partition(is_there);
    let extra = config.stores.keys().map(String::as_str).filter(|name| !USUAL_STORES.contains(name));
    let (mut stores, mut axes) = (Vec::new(), None);
    for name in usual.into_iter().chain(extra) {
        let settings = config.stores.get(name).cloned().unwrap_or_default();
        let store = StoreFile::open(name, &settings, &paths, inputs)?;
        if let (StoreSeries::Grid(grid), true) = (&store.series, settings.file.is_empty()) {
            axes.get_or_insert_with(|| grid.axes().clone());
        }
        stores.push(store);
    }
    let Some(axes) = axes else {
        let problem = format!(
            "has none of the stores {}, but [{}]; name each with `variable` in a [stores.NAME] table",
            USUAL_STORES.join(", "),
            held.join(", ")
        );
        return Err(Error::in_file(&paths[0], problem));
    };
    if stores.len() >= MAX_FACTORS {
        return Err(Error::at_key(
            "stores",
            format!("there are {} in all; the limit is {}", stores.len(), MAX_FACTORS - 1),
        ));
    }
    if !absent.is_empty() {
        warn!("input.stores has no {}; the other stores take that water", absent.join(", "));
    }
    Ok((stores, axes))
}

impl StoreFile {
    fn open(name: &str, settings: &StoreSettings, model: &[PathBuf], inputs: &mut Inputs) -> Result<Self> {
        let key = format!("stores.{name}");
        let is_plain = name.starts_with(|first: char| first.is_ascii_alphabetic())
            && name.len() <= 40
            && name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_');
        if !is_plain || is_reserved(name) {
            let problem =
                "needs another name: letters, digits and underscores, and none that the result uses";
            return Err(Error::at_key(&key, problem));
        }
        let paths = if settings.file.is_empty() {
            model.to_vec()
        } else {
            inputs.files(&format!("{key}.file"), &settings.file)?
        };
        let variable = settings.variable.as_deref().unwrap_or(name);
        let series = match (&settings.outline, is_netcdf(&paths[0])) {
            (None, true) => StoreSeries::Grid(Box::new(StorageGrid::open(&paths, Some(variable))?)),
            (Some(outline), false) if paths.len() == 1 => {
                let outline = inputs.file(&format!("{key}.outline"), outline)?;
                read_levels(
                    &paths[0],
                    variable,
                    outlines::read_with(&outline, settings.feature.as_deref(), Default::default())?,
                )?
            }
            _ => {
                return Err(Error::at_key(&key, "takes netCDF grids, or one table of levels and an outline"));
            }
        };
        let missing = if USUAL_STORES.contains(&name) || settings.file.is_empty() {
            Missing::Unknown
        } else {
            Missing::Zero
        };
        Ok(Self { name: name.into(), series, relative_sigma: settings.relative_sigma, missing })
    }

    pub fn spans(&self) -> &[Span] {
        match &self.series {
            StoreSeries::Grid(grid) => &grid.spans,
            StoreSeries::Levels { spans, .. } => spans,
        }
    }

    pub fn path(&self) -> &Path {
        match &self.series {
            StoreSeries::Grid(grid) => grid.variable.path(0),
            StoreSeries::Levels { path, .. } => path,
        }
    }

    pub fn covers(&self, span: Span) -> bool {
        self.spans().iter().map(|own| own.overlap(span)).sum::<f64>() >= COVERAGE * span.length()
    }

    /// The steps that meet a span, and the days that each shares with it.
    fn weights(&self, span: Span) -> Vec<(usize, f64)> {
        self.spans().iter().map(|own| own.overlap(span)).enumerate().filter(|&(_, days)| days > 0.0).collect()
    }

    /// Collective: each rank reads its share of the spans.
    pub fn read(&self, domain: &Domain, spans: &[Span], cluster: &Cluster) -> Result<Store> {
        if let Some(span) = spans.iter().find(|&&span| !self.covers(span)) {
            return Err(Error::in_file(
                self.path(),
                format!("{} has a gap in {span}; stores must have none", self.name),
            ));
        }
        let (values, sigmas) = match &self.series {
            StoreSeries::Grid(grid) => {
                let [values, sigmas] =
                    cluster.agree(self.average(grid, domain, &spans[cluster.share(spans.len())]))?;
                (
                    cluster.all_gather(&values),
                    Some(cluster.all_gather(&sigmas)).filter(|sigmas| !sigmas.is_empty()),
                )
            }
            StoreSeries::Levels { levels, outlines, .. } => {
                (self.spread_levels(levels, outlines, domain, spans), None)
            }
        };
        let is_lake = matches!(self.series, StoreSeries::Levels { .. });
        if values.iter().all(|value| value.is_nan() || (is_lake && *value == 0.0)) {
            return Err(Error::in_file(
                self.path(),
                format!("{} has no values on the grid {}", self.name, domain.axes),
            ));
        }
        if values.iter().all(|value| *value == 0.0 || value.is_nan()) {
            info!("{} is zero throughout, and stays so", self.name);
        }
        Ok(Store { name: self.name.clone(), values, sigmas, relative_sigma: self.relative_sigma })
    }

    /// A member's error lasts for weeks, so the mean of the spread stands for the spread of the mean.
    fn average(&self, grid: &StorageGrid, domain: &Domain, spans: &[Span]) -> Result<[Vec<f64>; 2]> {
        let regridder = Regridder::new(grid.axes(), domain);
        let (cells, mut maps) = (&regridder.sources, [Vec::new(), Vec::new()]);
        if cells.is_empty() {
            return Err(Error::in_file(
                self.path(),
                format!("its grid ({}) misses that of the stores ({})", grid.axes(), domain.axes),
            ));
        }
        for &span in spans {
            let weights = self.weights(span);
            let steps = weights[0].0..weights[weights.len() - 1].0 + 1;
            let read =
                [Some(grid.read_cells(steps.clone(), cells)?), grid.read_sigmas(steps.clone(), cells)?];
            for (maps, values) in maps.iter_mut().zip(read) {
                let Some(values) = values else { continue };
                let mean = |cell: usize| {
                    weighted_mean(&weights, |step| values[(step - steps.start) * cells.len() + cell])
                };
                maps.extend(regridder.apply(&(0..cells.len()).map(mean).collect::<Vec<_>>(), self.missing));
            }
        }
        Ok(maps)
    }

    /// Levels count from their mean, since a lake's datum holds no water.
    fn spread_levels(
        &self,
        levels: &[f64],
        outlines: &[NamedOutline],
        domain: &Domain,
        spans: &[Span],
    ) -> Vec<f64> {
        let means: Vec<f64> =
            spans.iter().map(|&span| weighted_mean(&self.weights(span), |step| levels[step])).collect();
        let datum = mean(&means);
        let covered = |index: usize| {
            let bounds = domain.bounds(index);
            let share = |lake: &NamedOutline| {
                lake.outline.band(bounds.south, bounds.north).fraction(bounds.west, bounds.east)
            };
            outlines.iter().map(share).sum::<f64>().min(1.0)
        };
        let shares: Vec<f64> = (0..domain.cells.len()).map(covered).collect();
        means.iter().flat_map(|level| shares.iter().map(move |share| share * (level - datum))).collect()
    }
}

fn weighted_mean(weights: &[(usize, f64)], value: impl Fn(usize) -> f64) -> f64 {
    weights.iter().map(|&(step, days)| days * value(step)).sum::<f64>()
        / weights.iter().map(|(_, days)| days).sum::<f64>()
}

/// A table with a `date`, or a `year` and a `month`, and a column of levels.
fn read_levels(path: &Path, column: &str, outlines: Vec<NamedOutline>) -> Result<StoreSeries> {
    let table = Table::read(path, &["date", "month", column])?;
    let column = table.column(&[column, "level"])?;
    let times = match (table.find(&["date"]), table.find(&["year"]).zip(table.find(&["month"]))) {
        (None, Some((year, month))) => {
            let first_day = |row: usize| {
                let (year, month) = (table.text(row, year), table.text(row, month));
                let text = if month.parse::<u8>().is_ok() {
                    format!("{year}-{month}-1")
                } else {
                    format!("1 {month} {year}")
                };
                crate::formats::text::parse_date(&text).map_err(|problem| table.error(row, problem))
            };
            (0..table.len()).map(first_day).collect::<Result<_>>()?
        }
        _ => table.dates(table.column(&["date", "time"])?)?,
    };
    let to_mm = wells::level_to_mm(&table, column)?;
    let mut readings: Vec<(f64, f64)> = times.into_iter().zip(table.optional_numbers(column)?).collect();
    readings.retain(|(_, level)| level.is_finite());
    readings.sort_by(|a, b| a.0.total_cmp(&b.0));
    if readings.is_empty() {
        return Err(Error::in_file(path, "holds no levels"));
    }
    // Daily readings stand for their day, and rarer ones for their calendar month.
    let are_daily =
        2 * readings.windows(2).filter(|pair| pair[1].0 - pair[0].0 < 1.5).count() >= readings.len();
    let span = |day: Date| if are_daily { Span::from_dates(day, day.plus_days(1)) } else { day.month_span() };
    let spans = readings.iter().map(|&(time, _)| span(Date::from_days(time))).collect();
    let levels = readings.iter().map(|(_, level)| level * to_mm).collect();
    Ok(StoreSeries::Levels { path: path.into(), spans, levels, outlines })
}
