//! GRACE's storage on the cells, and whether it still holds the rebound.

use std::path::{Path, PathBuf};

use tracing::{info, warn};

use super::domain::Domain;
use super::mascons::Mascons;
use super::regrid::{Missing, Regridder};
use super::resolution::Resolution;
use super::smoothing::Smoothing;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;
use crate::formats::cf_grid::StorageGrid;
use crate::formats::mascon_result::{MasconResult, is_mascon_result, with_masked_maps};
use crate::formats::provenance::{self, GridProvenance};
use crate::gravity::corrections::best_overlap;
use crate::linalg::statistics::median;
use crate::run::Inputs;
use crate::separate::config::{Config, FilterChoice, ResolutionSettings, StorageRebound};

/// Values are in mm by epoch and cell, NaN where missing.
pub struct Storage {
    /// The first centre is the observation, and the others tell its error.
    pub centres: Vec<Vec<f64>>,
    pub sigmas: Option<Vec<f64>>,
}

/// Each file is a centre, unless no two share an epoch: then they are one record.
pub fn open_centres(paths: &[PathBuf], config: &Config) -> Result<Vec<StorageGrid>> {
    let variable = config.input.storage_variable.as_deref();
    let each: Vec<_> =
        paths.iter().map(|path| StorageGrid::open(&[path], variable)).collect::<Result<_>>()?;
    let mut filters = Vec::new();
    for (path, grid) in paths.iter().zip(&each) {
        let history = provenance::of_grid(path, &grid.variable.name)?;
        filters.push(history.processing.filter.clone());
        check_history(path, history, config)?;
    }
    if let Some(other) = filters.iter().position(|filter| *filter != filters[0]) {
        let (first, other) = (paths[0].display(), paths[other].display());
        warn!("{other} is not smoothed as {first} is, whose filter is taken for all of input.storage");
    }
    let mut middles: Vec<(f64, usize)> = each
        .iter()
        .zip(0..)
        .flat_map(|(grid, file)| grid.spans.iter().map(move |span| (span.mid(), file)))
        .collect();
    middles.sort_by(|a, b| a.0.total_cmp(&b.0));
    let near = 0.2 * median(each[0].spans.iter().map(|span| span.length())).unwrap_or(f64::NAN);
    let coincide = middles.windows(2).any(|pair| pair[0].1 != pair[1].1 && pair[1].0 - pair[0].0 < near);
    if coincide || each.len() == 1 { Ok(each) } else { Ok(vec![StorageGrid::open(paths, variable)?]) }
}

/// Whether what has been done to the storage suits the settings.
fn check_history(path: &Path, history: GridProvenance, config: &Config) -> Result<()> {
    let (GridProvenance { processing, rebound_attribute }, input) = (history, &config.input);
    if let (Some(filter), FilterChoice::None) = (&processing.filter, config.resolution.filter) {
        warn!(
            "{}: its storage is smoothed ({filter}), but the stores, the rebound model and GNSS are not, so the \
             difference is taken for water; remove resolution.filter = \"none\"",
            path.display()
        );
    }
    match (input.storage_rebound, processing.rebound, rebound_attribute) {
        (StorageRebound::Check, Some(_), Some(attribute)) => {
            let problem = format!(
                "rebound (GIA) was already removed from it ({attribute}), so none is left to separate. Use a product \
                 that keeps it; or set input.storage_rebound to \"restore\" if input.rebound is the model that was \
                 removed, or to \"present\" if the attribute is wrong"
            );
            return Err(Error::in_file(path, problem));
        }
        (StorageRebound::Check, _, None) => {
            assumed(path, "it still holds glacial rebound, since no attribute says")
        }
        (StorageRebound::Restore, None, Some(attribute)) => warn!(
            "{}: it still holds its rebound ({attribute}), so input.storage_rebound = \"restore\" counts it twice",
            path.display()
        ),
        (StorageRebound::Restore, Some(removed), _) => {
            let restored = input.rebound.as_deref().map(provenance::file_name).unwrap_or_default();
            if provenance::is_same_model(&removed, &restored) == Some(false) {
                warn!(
                    "{}: {removed} was removed from it, but another model, {restored}, is restored",
                    path.display()
                );
            }
        }
        _ => {}
    }
    Ok(())
}

/// The mascons behind a grid, if it is the map of one whole result of `mascon`.
fn own_mascons(grid: &StorageGrid) -> Result<Option<MasconResult>> {
    let path = grid.variable.path(0);
    let is_map = grid.variable.name == "lwe_thickness" && is_mascon_result(path);
    let result = is_map.then(|| MasconResult::open(path)).transpose()?;
    Ok(result.filter(|result| result.spans.len() == grid.spans.len()))
}

/// A centre's step for each of `spans`, where both it and the first centre, whose steps are `steps`, have one.
fn own_steps(
    grid: &StorageGrid,
    is_first: bool,
    observed: &[bool],
    (spans, steps): (&[Span], &[Option<usize>]),
) -> Result<Vec<Option<usize>>> {
    let own_step = |(&span, step): (&Span, &Option<usize>)| {
        step.and_then(|step| if is_first { Some(step) } else { best_overlap(span, &grid.spans) })
            // An epoch that a mascon result filled in is no observation.
            .filter(|&step| observed.get(step) != Some(&false))
    };
    let own: Vec<Option<usize>> = spans.iter().zip(steps).map(own_step).collect();
    if own.iter().all(Option::is_none) {
        return Err(Error::in_file(grid.variable.path(0), "shares no span with the first of input.storage"));
    }
    Ok(own)
}

impl Storage {
    /// `epochs` are the spans, and the first centre's step for each. The resolution is that centre's, if it is known.
    pub fn read(
        centres: &[StorageGrid],
        domain: &Domain,
        epochs: (&[Span], &[Option<usize>]),
        settings: &ResolutionSettings,
        inputs: &mut Inputs,
    ) -> Result<(Self, Option<Resolution>)> {
        let (mut storage, mut resolution) = (Self { centres: Vec::new(), sigmas: None }, None);
        for (index, grid) in centres.iter().enumerate() {
            let is_first = index == 0;
            let smooths = if is_first { settings.filter == FilterChoice::Auto } else { resolution.is_some() };
            if smooths && let Some(result) = own_mascons(grid)? {
                let steps = own_steps(grid, is_first, &result.observed, epochs)?;
                let mascons = Mascons::read(&result, &steps, is_first)?;
                if is_first && settings.ddk.is_some() {
                    let problem = "has no use with a result of `mascon`; resolution.gaussian_km says how to smooth that";
                    return Err(Error::at_key("resolution.ddk", problem));
                }
                let resolution = resolution.get_or_insert_with(|| mascons.resolution(domain, settings));
                storage.centres.push(mascons.storage(resolution, domain.cells.len()));
                storage.sigmas = storage.sigmas.or(mascons.sigmas(resolution, domain.cells.len()));
                continue;
            }
            storage.add_grid(grid, domain, epochs)?;
            if is_first && smooths {
                let smoothing =
                    Smoothing::of_grid(grid.variable.path(0), &grid.variable.name, settings, inputs)?;
                resolution = smoothing.map(|smoothing| Resolution::new(smoothing, grid.axes(), &domain.axes));
            }
        }
        Ok((storage, resolution))
    }

    fn add_grid(
        &mut self,
        grid: &StorageGrid,
        domain: &Domain,
        epochs: (&[Span], &[Option<usize>]),
    ) -> Result<()> {
        let (path, mut regridder) = (grid.variable.path(0), Regridder::new(grid.axes(), domain));
        let (mascons, is_first) = (with_masked_maps(path)?, self.centres.is_empty());
        if mascons.is_some() {
            regridder.keep_to_land(grid.axes());
        }
        if regridder.uncovered() > 0 {
            let problem = format!(
                "its grid ({}) misses {} cells of the grid of the stores ({}); input.bounds can crop that",
                grid.axes(),
                regridder.uncovered(),
                domain.axes
            );
            return Err(Error::in_file(path, problem));
        }
        if regridder.sources.len() != domain.cells.len() {
            info!("{}: its grid ({}) is brought to that of the stores by area", path.display(), grid.axes());
        }
        // The epochs of several files that make one record are all taken as observed.
        let flags = mascons.map(|result| result.observed).filter(|flags| flags.len() == grid.spans.len());
        let own = own_steps(grid, is_first, &flags.unwrap_or_default(), epochs)?;
        let (first, last) = own
            .iter()
            .flatten()
            .fold((usize::MAX, 0), |(first, last), &step| (step.min(first), step.max(last)));
        let on_cells = |values: Vec<f64>| {
            let (count, mut maps) = (regridder.sources.len(), Vec::new());
            for step in &own {
                match step {
                    Some(step) => maps.extend(
                        regridder.apply(&values[(step - first) * count..][..count], Missing::Unknown),
                    ),
                    None => maps.resize(maps.len() + domain.cells.len(), f64::NAN),
                }
            }
            maps
        };
        self.centres.push(on_cells(grid.read_cells(first..last + 1, &regridder.sources)?));
        if is_first {
            self.sigmas = grid.read_sigmas(first..last + 1, &regridder.sources)?.map(on_cells);
        }
        Ok(())
    }
}
