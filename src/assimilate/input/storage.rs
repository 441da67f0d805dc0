//! Total water storage from a mascon result, a grid such as JPL's or CSR's, or a table.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::mascons::Mascons;
use super::within_run::within_run;
use crate::assimilate::config::{self, Config, Outside};
use crate::assimilate::domain::Domain;
use crate::assimilate::ensemble::schedule::{self, Days};
use crate::assimilate::observations::lasting_error::RESOLVED_KM2;
use crate::assimilate::observations::storage::{Epoch, Storage};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;
use crate::formats::cf_grid::{StorageGrid, is_netcdf, units};
use crate::formats::dated_series::DatedSeries;
use crate::formats::mascon_result::is_mascon_result;
use crate::formats::provenance::{self, GridProvenance};
use crate::gravity::corrections::Baseline;

/// The paper's figure for GRACE, in mm.
const USUAL_SIGMA: f64 = 20.0;
/// A kilometre of water.
const LARGEST_MM: f64 = 1e6;
/// South, north, west and east of the lands that still rise or sink by millimetres a year: North America with
/// Greenland and Iceland, Fennoscandia with the Arctic's islands, Patagonia, and Antarctica.
const REBOUNDING: [[f64; 4]; 4] = [
    [35.0, 90.0, 190.0, 350.0],
    [53.0, 90.0, 0.0, 70.0],
    [-56.0, -45.0, 283.0, 295.0],
    [-90.0, -60.0, 0.0, 360.0],
];

/// `own` are this rank's cells.
pub fn read(
    paths: &[PathBuf],
    config: &Config,
    domain: &Domain,
    run: &Days,
    own: Range<usize>,
) -> Result<Storage> {
    let (settings, outside) = (&config.observations.storage, config.outside());
    let variable = settings.variable.as_deref();
    let (mut epochs, mut grids, mut lasting_shares) = (Vec::new(), Vec::new(), vec![0.0; domain.len()]);
    for path in paths {
        if !is_netcdf(path) {
            epochs.extend(read_table(path, variable, domain)?);
            check_rebound(path, None, settings, domain);
        } else if variable.is_some() || !is_mascon_result(path) {
            grids.push(path);
        } else {
            let found;
            (found, lasting_shares) = match outside {
                Outside::Off => (Mascons::under_cells(path, domain)?.epochs()?, lasting_shares),
                _ => Mascons::resolved(path, domain, settings.footprint)?
                    .epochs_and_lasting_shares(schedule::span(run), settings.persistence_days)?,
            };
            epochs.extend(found);
            check_history(path, "mascon_lwe", settings, domain)?;
        }
    }
    if !grids.is_empty() {
        epochs.extend(read_grids(&grids, settings, domain)?);
    }
    let (epochs, areas) = (checked(epochs, paths, settings, domain, run)?, domain.areas_km2());
    let is_small = areas.iter().sum::<f64>() < 0.5 * RESOLVED_KM2;
    let is_grace = config.assimilates() && settings.baseline != Baseline::None;
    if is_small && is_grace && outside == Outside::Off && settings.outside.is_none() {
        tracing::warn!(
            "GRACE sees far more land than the model has, but storage is taken for a local measurement; set \
             observations.storage.outside to \"auto\", or to false if it is local"
        );
    }
    let storage = Storage::new(&epochs, config, &domain.places, &domain.areas, own);
    Ok(storage.with_lasting_errors(config, &areas, &lasting_shares))
}

/// The epochs within the run, in the order in which their spans start, each value with a sigma.
fn checked(
    epochs: Vec<Epoch>,
    paths: &[PathBuf],
    settings: &config::Storage,
    domain: &Domain,
    run: &Days,
) -> Result<Vec<Epoch>> {
    let mut epochs = within_run(epochs, |epoch| epoch.span, run, &paths[0])?;
    epochs.retain(|epoch| epoch.values.iter().any(|value| value.is_finite()));
    if epochs.is_empty() {
        return Err(Error::in_file(&paths[0], format!("has no values on the model's {domain}")));
    }
    epochs.sort_by(|a, b| a.span.start.total_cmp(&b.span.start).then(a.span.end.total_cmp(&b.span.end)));
    if let Some(pair) = epochs.windows(2).find(|pair| pair[0].span == pair[1].span) {
        return Err(Error::at_key(
            "observations.storage.files",
            format!("the span {} is given twice", pair[0].span),
        ));
    }
    for Epoch { span, values, .. } in &epochs {
        if let Some(value) = values.iter().find(|value| value.abs() > LARGEST_MM) {
            return Err(Error::at_key(
                "observations.storage.files",
                format!("{value} mm for {span} is implausible"),
            ));
        }
    }
    let mut stated = false;
    for Epoch { values, sigmas, .. } in &mut epochs {
        for (_, sigma) in values
            .iter()
            .zip(sigmas)
            .filter(|(value, sigma)| value.is_finite() && !(**sigma > 0.0 && sigma.is_finite()))
        {
            (*sigma, stated) = (settings.sigma.unwrap_or(USUAL_SIGMA), true);
        }
    }
    if stated && settings.sigma.is_none() {
        tracing::warn!(
            "observations.storage.sigma is not set; values that come without one take {USUAL_SIGMA} mm"
        );
    }
    check_baseline(&epochs, settings.baseline).map(|()| epochs)
}

fn check_baseline(epochs: &[Epoch], baseline: Baseline) -> Result<()> {
    let values = epochs.iter().flat_map(|epoch| &epoch.values).filter(|value| value.is_finite());
    if baseline == Baseline::None && values.clone().any(|&value| value < 0.0) {
        let message = "false takes the values for absolute storage, but some are negative";
        return Err(Error::at_key("observations.storage.baseline", message));
    }
    if baseline == Baseline::WholeSpan && epochs.len() < 12 {
        let count = epochs.len();
        tracing::warn!(
            "storage is tied to the open loop's mean over only {count} epoch(s); give observations.storage.baseline if it is known"
        );
    }
    Ok(())
}

/// The model's storage is water alone, and is compared with the observations cell by cell.
fn check_history(path: &Path, variable: &str, settings: &config::Storage, domain: &Domain) -> Result<()> {
    let GridProvenance { processing, rebound_attribute } = provenance::of_grid(path, variable)?;
    check_rebound(path, rebound_attribute.map(|_| processing.rebound.is_some()), settings, domain);
    if let Some(filter) = processing.filter {
        tracing::warn!(
            "{}: its storage is smoothed ({filter}), but the model's is not, so the updates damp the signal and \
             spread it; use mascons",
            path.display()
        );
    }
    Ok(())
}

/// `is_removed` is what the file says.
fn check_rebound(path: &Path, is_removed: Option<bool>, settings: &config::Storage, domain: &Domain) {
    let rebounds = |&(lat, lon): &(f64, f64)| {
        let holds = |&[south, north, west, east]: &[f64; 4]| {
            let is_in_range = (west..=east).contains(&lon.rem_euclid(360.0));
            (south..=north).contains(&lat) && (is_in_range || domain.require_longitude(path).is_err())
        };
        REBOUNDING.iter().any(holds)
    };
    let file = path.display();
    match is_removed.or(settings.rebound_removed) {
        Some(true) => {}
        Some(false) => tracing::warn!("{file}: glacial rebound was not removed, and will be taken for water"),
        None if domain.places.iter().any(rebounds) => tracing::warn!(
            "{file}: nothing says that glacial rebound was removed, and here it may pass for a trend of many mm of \
             water a year; if it was, set observations.storage.rebound_removed = true"
        ),
        None => assumed(path, "glacial rebound has been removed from it, since no attribute says"),
    }
}

/// One series serves every cell; with `lat` and `lon`, each row serves the cell that holds it.
fn read_table(path: &Path, column: Option<&str>, domain: &Domain) -> Result<Vec<Epoch>> {
    let mut series = DatedSeries::read(path, column)?;
    series.widen_lone_dates(path);
    let to_mm = |spelling: &str| {
        units::water_height_to_mm(spelling)
            .ok_or_else(|| Error::in_file(path, format!("\"{spelling}\" is not mm, cm, m or kg m-2")))
    };
    if series.units[0].is_none() {
        let unit = series.units[1].get_or_insert_with(|| "mm".into()).clone();
        assumed(path, format!("its storage is in {unit}"));
        series.units[0] = Some(unit);
    }
    let factor = series.units[0].as_deref().map_or(Ok(1.0), to_mm)?;
    let sigma_factor = series.units[1].as_deref().map_or(Ok(factor), to_mm)?;
    let mut epochs = Vec::new();
    for records in series.records.chunk_by(|a, b| a.span == b.span) {
        let missing = vec![f64::NAN; domain.len()];
        let mut epoch = Epoch { span: records[0].span, values: missing.clone(), sigmas: missing };
        for record in records {
            let holder = |(lat, lon)| domain.cell_at(lat, lon).map_or(0..0, |cell| cell..cell + 1);
            let cells = record.place.map_or(0..domain.len(), holder);
            if epoch.values[cells.clone()].iter().any(|value| !value.is_nan()) {
                return Err(Error::at_line(
                    path,
                    record.line,
                    format!("the span {} is given twice", record.span),
                ));
            }
            epoch.values[cells.clone()].fill(record.value * factor);
            epoch.sigmas[cells].fill(record.sigma.unwrap_or(f64::NAN) * sigma_factor);
        }
        epochs.push(epoch);
    }
    Ok(epochs)
}

fn read_grids(paths: &[&PathBuf], settings: &config::Storage, domain: &Domain) -> Result<Vec<Epoch>> {
    let grid = StorageGrid::open(paths, settings.variable.as_deref())?;
    check_history(paths[0], &grid.variable.name, settings, domain)?;
    let found = domain.locate_on(grid.axes(), paths[0])?;
    let present: Vec<usize> = found.iter().flatten().copied().collect();
    if present.len() < found.len() {
        let (file, outside) = (paths[0].display(), found.len() - present.len());
        tracing::warn!(
            "{file}: {outside} of the model's {} cells lie outside its grid, and get no storage",
            found.len()
        );
    }
    let at_cells = |values: Vec<f64>| {
        let mut values = values.into_iter();
        found.iter().map(|cell| cell.and_then(|_| values.next()).unwrap_or(f64::NAN)).collect()
    };
    let epoch = |(step, &span): (usize, &Span)| {
        let sigmas = at_cells(grid.read_sigmas(step..step + 1, &present)?.unwrap_or_default());
        Ok(Epoch { span, values: at_cells(grid.read_cells(step..step + 1, &present)?), sigmas })
    };
    grid.spans.iter().enumerate().map(epoch).collect()
}
