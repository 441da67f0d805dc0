//! Reads the input files of a run onto one grid and one set of spans.

use std::path::{Path, PathBuf};

use tracing::{info, warn};

use super::domain::Domain;
use super::elastic::Loads;
use super::epochs;
use super::rebound_model::ReboundModel;
use super::resolution::Resolution;
use super::storage::{self, Storage};
use super::stores::{self, StoreFile};
use crate::cluster::Cluster;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::cf_grid::{StorageGrid, is_netcdf};
use crate::formats::rate_grid::{self, Quantity, RateGrid};
use crate::formats::wells::{self, Well};
use crate::formats::{gia, gnss, station_list};
use crate::run::Inputs;
use crate::separate::config::{Config, Input, Rebound};
use crate::separate::problem::{Store, Truth, of_cell};

/// A trend and a level take two epochs, and a third leaves a residual.
const MIN_EPOCHS: usize = 3;
/// Cells times epochs: the land of the globe at 0.5° for forty years.
const MAX_VALUES: usize = 32_000_000;
/// More water than the deepest ice sheet holds, in mm: such a value marks a gap.
const LARGEST_STORE: f64 = 1e7;
const MAX_REBOUND_DEGREE: usize = 256;

pub enum GnssRates {
    Sites(Vec<gnss::Site>),
    /// Gridded by the user, with errors.
    Map(RateGrid),
}

/// The input of a run, from files or simulated.
pub struct Dataset {
    pub domain: Domain,
    pub spans: Vec<Span>,
    pub storage: Storage,
    /// That of the storage, if it is coarser than the stores.
    pub resolution: Option<Resolution>,
    pub stores: Vec<Store>,
    pub prior: ReboundModel,
    pub gnss: Option<GnssRates>,
    /// What moves the GNSS sites beside the rebound.
    pub loads: Option<Loads>,
    pub wells: Vec<Well>,
    pub truth: Option<Truth>,
}

/// Collective.
pub fn load(config: &Config, inputs: &mut Inputs, cluster: &Cluster) -> Result<Dataset> {
    let (mut dataset, files) = cluster.agree(open(config, inputs))?;
    for file in files {
        dataset.stores.push(file.read(
            &dataset.domain,
            &dataset.spans,
            dataset.resolution.as_ref(),
            cluster,
        )?);
    }
    dataset.keep_complete_cells()?;
    Ok(dataset)
}

/// Reads everything but the values of the stores.
fn open(config: &Config, inputs: &mut Inputs) -> Result<(Dataset, Vec<StoreFile>)> {
    let input = &config.input;
    let centres = storage::open_centres(&inputs.files("input.storage", &input.storage)?, config)?;
    let (files, axes) = stores::open_all(config, inputs)?;
    let mut file = |key: &str, path: &Option<PathBuf>| inputs.optional_file(key, path.as_ref());
    let rebound = file("input.rebound", &input.rebound)?.expect("the config was checked");
    let positions = file("input.gnss_positions", &input.gnss_positions)?;
    let gnss =
        file("input.gnss", &input.gnss)?.map(|path| read_gnss(&path, positions, config)).transpose()?;
    let loads = file("input.gnss_loads", &input.gnss_loads)?.filter(|_| gnss.is_some());
    let wells = file("input.wells", &input.wells)?.map(|path| wells::read(&path)).transpose()?;

    let outside =
        || Error::at_key("input.bounds", format!("holds no cell of the grid of the stores ({axes})"));
    let domain = match input.bounds {
        Some(bounds) => Domain::cropped(&axes, bounds).ok_or_else(outside)?,
        None => Domain::whole(axes),
    };
    let (spans, steps) = epochs::with_gaps_filled(&shared_steps(&centres[0], &files, input)?);
    if domain.cells.len().saturating_mul(spans.len()) > MAX_VALUES {
        let size = format!("{} cells in {} epochs", domain.cells.len(), spans.len());
        return Err(Error::at_key(
            "input.bounds",
            format!("must crop the grid: {size} pass {MAX_VALUES} values"),
        ));
    }
    let (storage, resolution) =
        Storage::read(&centres, &domain, (&spans, &steps), &config.resolution, inputs)?;
    if let Some(resolution) = &resolution {
        info!("storage, stores and rebound are compared at one resolution: {}", resolution.smoothing.name());
    }
    let (prior, wells) = (read_prior(&rebound, &config.rebound)?, wells.unwrap_or_default());
    let loads = loads.map(|path| Loads::read(&path, &prior, &rebound)).transpose()?;
    Ok((
        Dataset {
            domain,
            spans,
            storage,
            resolution,
            stores: Vec::new(),
            prior,
            gnss,
            loads,
            wells,
            truth: None,
        },
        files,
    ))
}

impl Dataset {
    /// Leaves out the cells in which a store is ever missing, or which GRACE hardly sees.
    fn keep_complete_cells(&mut self) -> Result<()> {
        let count = self.domain.cells.len();
        let named = self.stores.iter().map(|store| (store.name.as_str(), &store.values));
        for (name, values) in named.chain(self.storage.centres.iter().map(|centre| ("input.storage", centre)))
        {
            if let Some(value) = values.iter().find(|value| value.abs() > LARGEST_STORE) {
                return Err(Error::input(format!(
                    "{name} reaches {value:e} mm; is its _FillValue or its unit wrong?"
                )));
            }
        }
        let known = |values: &[f64], cell: usize| {
            of_cell(values, cell, count).filter(|value| value.is_finite()).count()
        };
        let is_modelled =
            |&cell: &usize| self.stores.iter().all(|store| known(&store.values, cell) == self.spans.len());
        let mut kept: Vec<usize> = (0..count).filter(is_modelled).collect();
        let modelled = kept.len();
        kept.retain(|&cell| known(&self.storage.centres[0], cell) >= MIN_EPOCHS);
        let causes =
            format!("{} lack a store at some time, {} lack storage", count - modelled, modelled - kept.len());
        if kept.is_empty() {
            return Err(Error::input(format!(
                "input.stores and input.storage share no cell: of {count}, {causes}"
            )));
        }
        if kept.len() < count {
            warn!("{} of {count} cells are left out: {causes}", count - kept.len());
        }
        let of_stores = self
            .stores
            .iter_mut()
            .flat_map(|store| store.sigmas.iter_mut().chain(&mut store.smoothed).chain([&mut store.values]));
        for values in of_stores.chain(&mut self.storage.centres).chain(&mut self.storage.sigmas) {
            *values = values.chunks(count).flat_map(|map| kept.iter().map(|&cell| map[cell])).collect();
        }
        self.domain.cells = kept;
        Ok(())
    }
}

/// The spans of GRACE that were asked for and that every store covers, each with its step.
fn shared_steps(storage: &StorageGrid, stores: &[StoreFile], input: &Input) -> Result<Vec<(Span, usize)>> {
    let period = Span::new(
        input.start.map_or(f64::NEG_INFINITY, |date| date.days()),
        input.end.map_or(f64::INFINITY, |date| date.days()),
    );
    let whole = |spans: &[Span]| Span::new(spans[0].start, spans[spans.len() - 1].end);
    let mut steps: Vec<(Span, usize)> =
        storage.spans.iter().copied().zip(0..).filter(|(span, _)| period.contains(span.mid())).collect();
    let asked = steps.len();
    if asked < MIN_EPOCHS {
        let problem = format!(
            "runs over {}, with {asked} spans in the period asked for; it takes {MIN_EPOCHS}",
            whole(&storage.spans)
        );
        return Err(Error::in_file(storage.variable.path(0), problem));
    }
    for store in stores {
        steps.retain(|&(span, _)| store.covers(span));
        if steps.len() < MIN_EPOCHS {
            let problem = format!(
                "runs over {}, and covers {} of the spans of input.storage ({}); it takes {MIN_EPOCHS}",
                whole(store.spans()),
                steps.len(),
                whole(&storage.spans)
            );
            return Err(Error::in_file(store.path(), problem));
        }
    }
    if steps.len() < asked {
        warn!(
            "{} of the {asked} spans of input.storage are left out: the stores do not cover them",
            asked - steps.len()
        );
    }
    Ok(steps)
}

fn read_prior(path: &Path, settings: &Rebound) -> Result<ReboundModel> {
    if !rate_grid::is_map(path)? {
        return Ok(ReboundModel::from_stokes(gia::read_rates(path, Some(MAX_REBOUND_DEGREE))?.coefficients));
    }
    let map = rate_grid::read(path, settings.units)?;
    let untold = "does not say whether it holds uplift or water height; set rebound.quantity to \"uplift\" or \"water\"";
    let quantity = settings.quantity.or(map.quantity).ok_or_else(|| Error::in_file(path, untold))?;
    let prior = ReboundModel::from_map(map, quantity);
    if !prior.is_global() {
        info!("{} is regional, so one ratio converts between its uplift and water height", path.display());
    }
    Ok(prior)
}

fn read_gnss(path: &Path, positions: Option<PathBuf>, config: &Config) -> Result<GnssRates> {
    if !is_netcdf(path) {
        let positions = positions.map(|path| station_list::read(&path)).transpose()?.unwrap_or_default();
        return gnss::read(path, config.gnss.units, &positions).map(GnssRates::Sites);
    }
    if config.input.gnss_loads.is_some() || config.gnss.frame_sigma > 0.0 {
        warn!(
            "{}: a grid of rates is used as it is, without input.gnss_loads and gnss.frame_sigma",
            path.display()
        );
    }
    match rate_grid::read(path, config.gnss.units)? {
        map if map.quantity == Some(Quantity::Water) => {
            Err(Error::in_file(path, "holds water height, not uplift"))
        }
        map => Ok(GnssRates::Map(map)),
    }
}
