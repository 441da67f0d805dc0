//! GRACE's storage on the cells, and whether it still holds the rebound.

use std::path::{Path, PathBuf};

use tracing::{info, warn};

use super::domain::Domain;
use super::regrid::{Missing, Regridder};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;
use crate::formats::cf_grid::StorageGrid;
use crate::formats::mascon_result::with_masked_maps;
use crate::formats::provenance::{self, GridProvenance};
use crate::gravity::corrections::best_overlap;
use crate::linalg::statistics::median;
use crate::separate::config::{Input, StorageRebound};

/// Values are in mm by epoch and cell, NaN where missing.
pub struct Storage {
    /// The first centre is the observation, and the others tell its error.
    pub centres: Vec<Vec<f64>>,
    pub sigmas: Option<Vec<f64>>,
}

/// Each file is a centre, unless no two share an epoch: then they are one record.
pub fn open_centres(paths: &[PathBuf], input: &Input) -> Result<Vec<StorageGrid>> {
    let variable = input.storage_variable.as_deref();
    let each: Vec<_> =
        paths.iter().map(|path| StorageGrid::open(&[path], variable)).collect::<Result<_>>()?;
    paths.iter().zip(&each).try_for_each(|(path, grid)| check_history(path, &grid.variable.name, input))?;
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
fn check_history(path: &Path, variable: &str, input: &Input) -> Result<()> {
    let GridProvenance { processing, rebound_attribute } = provenance::of_grid(path, variable)?;
    if let Some(filter) = &processing.filter {
        warn!(
            "{}: its storage is smoothed ({filter}), but the stores, the rebound model and GNSS are not, so the \
             difference is taken for water; use mascons",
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

impl Storage {
    /// `steps` gives the first centre's step for each of `spans`.
    pub fn read(
        centres: &[StorageGrid],
        domain: &Domain,
        spans: &[Span],
        steps: &[Option<usize>],
    ) -> Result<Self> {
        let mut storage = Self { centres: Vec::new(), sigmas: None };
        for (index, grid) in centres.iter().enumerate() {
            let (path, mut regridder) = (grid.variable.path(0), Regridder::new(grid.axes(), domain));
            let mascons = with_masked_maps(path)?;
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
                info!(
                    "{}: its grid ({}) is brought to that of the stores by area",
                    path.display(),
                    grid.axes()
                );
            }
            // The epochs of several files that make one record are all taken as observed.
            let flags = mascons.map(|result| result.observed).filter(|flags| flags.len() == grid.spans.len());
            let observed = flags.unwrap_or_default();
            let own_step = |(&span, step): (&Span, &Option<usize>)| {
                step.and_then(|step| if index == 0 { Some(step) } else { best_overlap(span, &grid.spans) })
                    // An epoch that a mascon result filled in is no observation.
                    .filter(|&step| observed.get(step) != Some(&false))
            };
            let own: Vec<Option<usize>> = spans.iter().zip(steps).map(own_step).collect();
            let (Some(&first), Some(&last)) = (own.iter().flatten().min(), own.iter().flatten().max()) else {
                return Err(Error::in_file(path, "shares no span with the first of input.storage"));
            };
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
            storage.centres.push(on_cells(grid.read_cells(first..last + 1, &regridder.sources)?));
            if index == 0 {
                storage.sigmas = grid.read_sigmas(first..last + 1, &regridder.sources)?.map(on_cells);
            }
        }
        Ok(storage)
    }
}
