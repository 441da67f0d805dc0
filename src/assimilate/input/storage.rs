//! Total water storage from a mascon result, a grid such as JPL's or CSR's, or a table.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::within_run::within_run;
use crate::assimilate::config;
use crate::assimilate::ensemble::schedule::Days;
use crate::assimilate::observations::storage::Epoch;
use crate::assimilate::problem::Domain;
use crate::earth::coastline::Side;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;
use crate::formats::cf_grid::{StorageGrid, is_netcdf, units};
use crate::formats::dated_series::DatedSeries;
use crate::formats::mascon_result::{MasconResult, is_mascon_result};
use crate::formats::provenance::{self, GridProvenance};
use crate::gravity::corrections::Baseline;

/// The paper's figure for GRACE, in mm.
const USUAL_SIGMA: f64 = 20.0;
/// A kilometre of water.
const LARGEST_MM: f64 = 1e6;
const MM_PER_CM: f64 = 10.0;

/// The epochs within the run, in the order in which their spans start.
pub fn read(
    paths: &[PathBuf],
    settings: &config::Storage,
    domain: &Domain,
    run: &Days,
) -> Result<Vec<Epoch>> {
    let variable = settings.variable.as_deref();
    let (mut epochs, mut grids) = (Vec::new(), Vec::new());
    for path in paths {
        if !is_netcdf(path) {
            epochs.extend(read_table(path, variable, domain)?);
        } else if variable.is_none() && is_mascon_result(path) {
            epochs.extend(read_mascons(path, domain)?);
        } else {
            grids.push(path);
        }
    }
    if !grids.is_empty() {
        epochs.extend(read_grids(&grids, variable, domain)?);
    }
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
fn check_history(path: &Path, variable: &str) -> Result<()> {
    let GridProvenance { processing, rebound_attribute } = provenance::of_grid(path, variable)?;
    if rebound_attribute.is_none() {
        assumed(path, "glacial rebound has been removed from it, since no attribute says");
    } else if processing.rebound.is_none() {
        tracing::warn!("{}: glacial rebound was not removed, and will be taken for water", path.display());
    }
    if let Some(filter) = processing.filter {
        tracing::warn!(
            "{}: its storage is smoothed ({filter}), but the model's is not, so the updates damp the signal and \
             spread it; use mascons",
            path.display()
        );
    }
    Ok(())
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

/// The model is one of the land, so a shore cell gives its land's height. An epoch that was filled in is no observation.
fn read_mascons(path: &Path, domain: &Domain) -> Result<Vec<Epoch>> {
    const SIGMA: &str = "mascon_lwe_sigma";
    domain.require_longitude(path)?;
    let result = MasconResult::open(path)?;
    check_history(path, "mascon_lwe")?;
    let mascons: Vec<usize> = domain.places.iter().map(|&(lat, lon)| result.grid.locate(lat, lon)).collect();
    // Many cells of the model may share a mascon.
    let mut on_land = BTreeMap::new();
    for &mascon in &mascons {
        on_land.entry(mascon).or_insert_with(|| result.height_on(Side::Land, mascon));
    }
    let at_cells = |field: Vec<f64>| -> Vec<f64> {
        mascons.iter().map(|mascon| MM_PER_CM * on_land[mascon].sum(&field)).collect()
    };
    let has_sigmas = result.file.has(SIGMA);
    if has_sigmas {
        result.file.check_shape(SIGMA, &[result.spans.len(), result.grid.cell_count()])?;
    }
    let sigmas = |index: usize| -> Result<Vec<f64>> {
        if result.draws > 0 && !result.shore.is_empty() {
            let mut squares = vec![0.0; mascons.len()];
            for draw in 0..result.draws {
                let errors = at_cells(result.error_draw_with_shore(draw, index)?);
                squares.iter_mut().zip(errors).for_each(|(sum, error)| *sum += error * error);
            }
            return Ok(squares.into_iter().map(|sum| (sum / result.draws as f64).sqrt()).collect());
        }
        if !has_sigmas {
            return Ok(vec![f64::NAN; mascons.len()]);
        }
        // Without draws, the whole error of a shore cell is put on its land.
        let mut sigmas = result.file.slice(SIGMA, &[index])?;
        result.shore.iter().for_each(|&cell| sigmas.push(sigmas[cell]));
        Ok(at_cells(sigmas))
    };
    let epoch = |index: usize| {
        let values = at_cells(result.epoch_with_shore(index)?);
        Ok(Epoch { span: result.spans[index], values, sigmas: sigmas(index)? })
    };
    result.observed_epochs().into_iter().map(epoch).collect()
}

fn read_grids(paths: &[&PathBuf], variable: Option<&str>, domain: &Domain) -> Result<Vec<Epoch>> {
    let grid = StorageGrid::open(paths, variable)?;
    check_history(paths[0], &grid.variable.name)?;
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::mascon_result::testing::{GROWTH, LAND_CM, LAND_ERROR_CM, two_heights};

    #[test]
    fn a_coastal_cell_observes_the_land_in_the_epochs_that_have_data() {
        let folder = tempfile::tempdir().unwrap();
        let domain = Domain::site(-24.0, Some(15.0));
        let epochs = read_mascons(&two_heights(folder.path()), &domain).unwrap();
        assert_eq!(epochs.len(), 4);
        for (epoch, year) in epochs.iter().zip([0, 1, 3, 4]) {
            assert!((epoch.values[0] - 10.0 * LAND_CM * GROWTH[year]).abs() < 1e-6);
            assert!((epoch.sigmas[0] - 10.0 * LAND_ERROR_CM).abs() < 1e-6);
        }
    }
}
