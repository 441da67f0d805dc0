//! The model's stores, averaged over each span and brought to the cells.

use std::path::{Path, PathBuf};

use tracing::{info, warn};

use super::domain::Domain;
use super::lakes::Lakes;
use super::regrid::{Missing, Regridder};
use super::resolution::{Beyond, Resolution};
use crate::cluster::Cluster;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::cf_grid::{GridAxes, StorageGrid, is_netcdf, list_variables};
use crate::formats::{outlines, provenance};
use crate::run::Inputs;
use crate::separate::config::{Config, StoreSettings};

use crate::separate::problem::Store;
use crate::separate::result::is_reserved;
use crate::separate::sampler::MAX_FACTORS;

pub const USUAL_STORES: [&str; 6] =
    ["snow", "surface_water", "top_soil", "shallow_soil", "deep_soil", GROUNDWATER];
pub const GROUNDWATER: &str = "groundwater";

/// The share of a span that a store's record must cover.
const COVERAGE: f64 = 0.9;

/// A store is read this far around the domain for smoothing. The usual filters gather under 0.1 % from beyond.
const MARGIN_KM: f64 = 1200.0;
/// A lake beside the grid counts if the storage shows this many mm of it there.
const LEAST_LEAKAGE_MM: f64 = 1.0;

enum StoreSeries {
    Grid(Box<StorageGrid>),
    Levels(Lakes),
}

pub struct StoreFile {
    name: String,
    series: StoreSeries,
    relative_sigma: Option<f64>,
    /// An extra store from a file of its own is zero where that file has nothing.
    missing: Missing,
    /// Whether it is at the resolution of the storage already.
    is_smoothed: bool,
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
                let outlines =
                    outlines::read_with(&outline, settings.feature.as_deref(), Default::default())?;
                StoreSeries::Levels(Lakes::read(&paths[0], variable, outlines)?)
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
        let is_smoothed = match (settings.smoothed, &series) {
            (Some(given), _) => given,
            (None, StoreSeries::Grid(grid)) => {
                let filter = provenance::of_grid(&paths[0], &grid.variable.name)?.processing.filter;
                filter
                    .inspect(|filter| info!("{name} is smoothed already ({filter}), and is left as it is"))
                    .is_some()
            }
            (None, StoreSeries::Levels(_)) => false,
        };
        Ok(Self { name: name.into(), series, relative_sigma: settings.relative_sigma, missing, is_smoothed })
    }

    pub fn spans(&self) -> &[Span] {
        match &self.series {
            StoreSeries::Grid(grid) => &grid.spans,
            StoreSeries::Levels(lakes) => &lakes.spans,
        }
    }

    pub fn path(&self) -> &Path {
        match &self.series {
            StoreSeries::Grid(grid) => grid.variable.path(0),
            StoreSeries::Levels(lakes) => &lakes.path,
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
    pub fn read(
        &self,
        domain: &Domain,
        spans: &[Span],
        resolution: Option<&Resolution>,
        cluster: &Cluster,
    ) -> Result<Store> {
        if let Some(span) = spans.iter().find(|&&span| !self.covers(span)) {
            return Err(Error::in_file(
                self.path(),
                format!("{} has a gap in {span}; stores must have none", self.name),
            ));
        }
        let resolution = resolution.filter(|_| !self.is_smoothed);
        let (values, sigmas, smoothed) = match &self.series {
            StoreSeries::Grid(grid) => {
                let averages = |domain: &Domain| -> Result<[Vec<f64>; 2]> {
                    let own =
                        cluster.agree(self.average(grid, domain, &spans[cluster.share(spans.len())]))?;
                    Ok(own.map(|own| cluster.all_gather(&own)))
                };
                let [values, sigmas] = averages(domain)?;
                let beyond = match self.missing {
                    Missing::Zero => Beyond::Nothing,
                    Missing::Unknown => Beyond::NearbyOnLand,
                };
                let smooth = |resolution: &Resolution| match domain.surroundings(grid.axes(), MARGIN_KM) {
                    Some(around) if !around.axes.matches(&domain.axes) => averages(&around)
                        .map(|[values, _]| resolution.of_maps(&around.boxes(), &values, beyond)),
                    _ => Ok(resolution.of_maps(&domain.boxes(), &values, beyond)),
                };
                let smoothed = resolution.map(smooth).transpose()?;
                (values, Some(sigmas).filter(|sigmas| !sigmas.is_empty()), smoothed)
            }
            StoreSeries::Levels(lakes) => {
                let by_epoch = |levels: &[f64]| {
                    spans
                        .iter()
                        .map(|&span| weighted_mean(&self.weights(span), |step| levels[step]))
                        .collect()
                };
                let (values, smoothed) = lakes.water(domain, resolution, by_epoch);
                (values, None, smoothed)
            }
        };
        let leaks_in = smoothed.iter().flatten().any(|value| value.abs() > LEAST_LEAKAGE_MM);
        let must_show = matches!(self.series, StoreSeries::Levels(_)) && !leaks_in;
        if values.iter().all(|value| value.is_nan() || (must_show && *value == 0.0)) {
            return Err(Error::in_file(
                self.path(),
                format!("{} has no values on the grid {}", self.name, domain.axes),
            ));
        }
        if values.iter().all(|value| *value == 0.0 || value.is_nan()) {
            info!("{} is zero throughout, and stays so", self.name);
        }
        Ok(Store { name: self.name.clone(), values, smoothed, sigmas, relative_sigma: self.relative_sigma })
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
}

fn weighted_mean(weights: &[(usize, f64)], value: impl Fn(usize) -> f64) -> f64 {
    weights.iter().map(|&(step, days)| days * value(step)).sum::<f64>()
        / weights.iter().map(|(_, days)| days).sum::<f64>()
}
