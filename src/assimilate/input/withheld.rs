//! The series against which a run is scored, and which it never sees.

use std::path::{Path, PathBuf};

use super::forcing::{Files, daily_series};
use super::within_run::within_run;
use crate::assimilate::config::{self, Withheld};
use crate::assimilate::ensemble::schedule::Days;
use crate::assimilate::observations::skill::WithheldSeries;
use crate::assimilate::problem::Domain;
use crate::assimilate::w3::Output;
use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;
use crate::formats::cf_grid::is_netcdf;
use crate::formats::cf_grid::units::{canonical, rate_to_mm_per_day, water_height_to_mm};
use crate::formats::dated_series::DatedSeries;
use crate::run::Inputs;

/// What Raven writes for a missing observation.
const RAVEN_GAP: f64 = -1.2345;
const CUBIC_FOOT_M3: f64 = 0.028_316_846_592;

/// A series as its file has it.
struct Given {
    values: Vec<(Span, f64)>,
    units: Option<String>,
    place: Option<(f64, f64)>,
}

/// `area_km2` is that of the catchment, if the weather's file gives it.
pub fn read(
    config: &config::Config,
    area_km2: Option<f64>,
    domain: &Domain,
    run: &Days,
    inputs: &mut Inputs,
) -> Result<Vec<WithheldSeries>> {
    let mut all = Vec::new();
    for (index, settings) in config.withheld.iter().enumerate() {
        let key = format!("withheld[{index}]");
        let path = inputs.file(&format!("{key}.file"), &settings.file)?;
        for (name, value) in
            [("scale", settings.scale), ("area_km2", settings.area_km2.map(|area| area.max(0.0)))]
        {
            if value.is_some_and(|value| !value.is_normal()) {
                let range = if name == "scale" { "other than 0" } else { "above 0" };
                return Err(Error::at_key(
                    &format!("{key}.{name}"),
                    format!("must be a finite number {range}"),
                ));
            }
        }
        let Given { mut values, units, place } = match is_netcdf(&path) {
            true => read_netcdf(&path, settings, &config.forcing, domain)?,
            false => read_table(&path, settings)?,
        };
        let cell = match (settings.latitude, settings.longitude, place) {
            (None, None, None) => None,
            (Some(lat), Some(lon), _) | (None, None, Some((lat, lon))) => {
                let outside = || {
                    Error::at_key(
                        &key,
                        format!("latitude {lat}, longitude {lon} is outside the model's {domain}"),
                    )
                };
                Some(domain.cell_at(lat, lon).ok_or_else(outside)?)
            }
            _ => return Err(Error::at_key(&key, "needs both latitude and longitude, or neither")),
        };
        values.retain(|&(_, value)| {
            !value.is_nan() && (settings.variable != Output::Streamflow || value != RAVEN_GAP)
        });
        if values.is_empty() {
            return Err(Error::in_file(&path, "all its values are missing"));
        }
        let mut values = within_run(values, |value| value.0, run, &path)?;
        match settings.scale {
            Some(scale) => values.iter_mut().for_each(|(_, value)| *value *= scale),
            None => convert(&mut values, units, settings, settings.area_km2.or(area_km2), &key, &path)?,
        }
        let stem = || path.file_stem().unwrap_or_default().to_string_lossy().into();
        let name = settings.name.clone().unwrap_or_else(stem);
        all.push(WithheldSeries { name, output: settings.variable, cell, values });
    }
    Ok(all)
}

fn is_flux(output: Output) -> bool {
    matches!(output, Output::Streamflow | Output::Evaporation)
}

fn read_table(path: &Path, settings: &Withheld) -> Result<Given> {
    let mut series = DatedSeries::read(path, settings.column.as_deref())?;
    let place = series.records[0].place;
    if series.records.iter().any(|record| record.place != place) {
        return Err(Error::in_file(path, "holds several places, but a withheld series is of one"));
    }
    let is_amount = matches!(settings.variable, Output::Streamflow | Output::Wetness);
    if let Some(record) = series.records.iter().find(|record| is_amount && record.value < -5.0) {
        let message = format!("{} is no {}; mark gaps as missing", record.value, settings.variable.name());
        return Err(Error::at_line(path, record.line, message));
    }
    if settings.variable == Output::Tws || series.has_first_days_of_months() {
        series.widen_lone_dates(path);
    }
    let values = series.records.iter().map(|record| (record.span, record.value)).collect();
    Ok(Given { values, units: series.units[0].take(), place })
}

/// The station is the weather's, and a grid is read at the series' place or at the model's only cell.
fn read_netcdf(
    path: &Path,
    settings: &Withheld,
    forcing: &config::Forcing,
    domain: &Domain,
) -> Result<Given> {
    let only = (domain.len() == 1 && domain.require_longitude(path).is_ok()).then(|| domain.places[0]);
    let place = settings.latitude.zip(settings.longitude).or(only);
    let (station, (latitude, longitude)) = (forcing.station.clone(), place.unzip());
    let (paths, choice) =
        ([PathBuf::from(path)], config::Forcing { station, latitude, longitude, ..Default::default() });
    let files = Files::open(&paths, &choice, &[])?;
    let usual: &[&str] = match settings.variable {
        Output::Streamflow => &["streamflow", "qobs", "q_obs", "discharge", "runoff", "ro"],
        Output::Evaporation => &["evaporation", "et", "e", "evspsbl", "evap_tavg"],
        other => &[other.name()],
    };
    let name =
        settings.column.as_deref().or(usual.iter().copied().find(|name| files.spelling(name).is_some()));
    let variable =
        files.variable(name.ok_or_else(|| files.lacks(usual[0], ". Give the name in withheld.column"))?)?;
    let cell =
        variable.grid().map_or(Some(0), |grid| place.and_then(|(lat, lon)| grid.axes.cell_at(lat, lon)));
    let no_cell = || Error::in_file(path, "is a grid, so the series needs a latitude and a longitude on it");
    let (values, units) = daily_series(variable, cell.ok_or_else(no_cell)?, is_flux(settings.variable))?;
    Ok(Given { values, units, place: None })
}

/// Gives the values the units of the result's variable.
fn convert(
    values: &mut [(Span, f64)],
    units: Option<String>,
    settings: &Withheld,
    area_km2: Option<f64>,
    key: &str,
    path: &Path,
) -> Result<()> {
    let (output, [name, own_units, _]) = (settings.variable, settings.variable.texts());
    let Some(units) = units else {
        assumed(path, format!("its values are in the units of {name}, \"{own_units}\" (withheld.scale)"));
        return Ok(());
    };
    let cubic_metres_a_second = match canonical(&units).as_str() {
        "m3 s-1" | "cms" | "cumecs" => Some(1.0),
        "ft3 s-1" | "cfs" => Some(CUBIC_FOOT_M3),
        "l s-1" => Some(1e-3),
        "ml d-1" => Some(1e3 / SECONDS_PER_DAY),
        _ => None,
    };
    let height = water_height_to_mm(&units);
    let factor = match (output, cubic_metres_a_second) {
        (Output::Streamflow, Some(flow)) => {
            let no_area =
                || Error::at_key(&format!("{key}.area_km2"), format!("is needed to turn {units} into mm/d"));
            Some(flow * SECONDS_PER_DAY / 1e3 / area_km2.ok_or_else(no_area)?)
        }
        (Output::Wetness, _) => {
            [("%", 0.01), ("1", 1.0)].into_iter().find(|known| known.0 == units).map(|known| known.1)
        }
        _ if is_flux(output) => rate_to_mm_per_day(&units).or(height),
        _ => height,
    };
    let Some(factor) = factor else {
        let path = path.display();
        tracing::warn!(
            "{path}: \"{units}\" does not convert to the units of {name}, so only its correlations count; see {key}.scale"
        );
        return Ok(());
    };
    // A flux that is given as a height is the total of its span.
    let is_total = is_flux(output) && height.is_some();
    values.iter_mut().for_each(|(span, value)| *value *= factor / if is_total { span.length() } else { 1.0 });
    Ok(())
}
