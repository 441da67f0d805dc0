//! The series against which a run is scored, and which it never sees.

use std::path::{Path, PathBuf};

use super::forcing::{Files, daily_series};
use super::within_run::within_run;
use crate::assimilate::config::{self, Withheld};
use crate::assimilate::domain::{Catchment, Domain};
use crate::assimilate::ensemble::schedule::Days;
use crate::assimilate::observations::skill::WithheldSeries;
use crate::assimilate::w3::Output;
use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;
use crate::formats::cf_grid::is_netcdf;
use crate::formats::cf_grid::units::{canonical, rate_to_mm_per_day, water_height_to_mm};
use crate::formats::dated_series::DatedSeries;
use crate::formats::table::Table;
use crate::formats::text::quoted;
use crate::run::Inputs;

/// What Raven writes for a missing observation.
const RAVEN_GAP: f64 = -1.2345;
const CUBIC_FOOT_M3: f64 = 0.028_316_846_592;
const FLOW_NAMES: [&str; 8] = ["streamflow", "qobs", "q_obs", "discharge", "runoff", "ro", "flow", "q"];
const CATCHMENTS_SHOWN: usize = 12;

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
    let read = |(index, settings): (usize, &Withheld)| {
        let key = format!("withheld[{index}]");
        let mut series = read_series(settings, &key, &config.forcing, area_km2, domain, inputs, false)?;
        series.values = within_run(series.values, |value| value.0, run, &inputs.resolve(&settings.file))?;
        Ok(series)
    };
    config.withheld.iter().enumerate().map(read).collect()
}

/// A whole series in the units of its variable. `key` names the table of `settings`. Units that do not convert
/// are refused if `needs_units`, and otherwise draw a warning.
pub fn read_series(
    settings: &Withheld,
    key: &str,
    forcing: &config::Forcing,
    area_km2: Option<f64>,
    domain: &Domain,
    inputs: &mut Inputs,
    needs_units: bool,
) -> Result<WithheldSeries> {
    let path = inputs.file(&format!("{key}.file"), &settings.file)?;
    for (name, value) in
        [("scale", settings.scale), ("area_km2", settings.area_km2.map(|area| area.max(0.0)))]
    {
        if value.is_some_and(|value| !value.is_normal()) {
            let range = if name == "scale" { "other than 0" } else { "above 0" };
            return Err(Error::at_key(&format!("{key}.{name}"), format!("must be a finite number {range}")));
        }
    }
    let Given { mut values, units, place } = match is_netcdf(&path) {
        true => read_netcdf(&path, settings, forcing, domain)?,
        false => read_table(&path, settings)?,
    };
    let catchment = catchment_of(settings, key, domain)?;
    // The place of a gauge is its catchment's outlet, and the flow there is that of all the cells.
    let place = place.filter(|_| catchment.is_none() || settings.variable != Output::Streamflow);
    let cells = match (settings.latitude, settings.longitude, place) {
        (None, None, None) => catchment.map_or_else(|| domain.whole(), |catchment| catchment.cells.clone()),
        (Some(lat), Some(lon), _) | (None, None, Some((lat, lon))) => {
            let outside = || {
                Error::at_key(key, format!("latitude {lat}, longitude {lon} is outside the model's {domain}"))
            };
            vec![(domain.cell_at(lat, lon).ok_or_else(outside)?, 1.0)]
        }
        _ => return Err(Error::at_key(key, "needs both latitude and longitude, or neither")),
    };
    values.retain(|&(_, value)| {
        !value.is_nan() && (settings.variable != Output::Streamflow || value != RAVEN_GAP)
    });
    if values.is_empty() {
        return Err(Error::in_file(&path, "all its values are missing"));
    }
    let area_km2 = settings.area_km2.or(area_km2).or(catchment.map(|catchment| catchment.area_km2));
    match settings.scale {
        Some(scale) => values.iter_mut().for_each(|(_, value)| *value *= scale),
        None => convert(&mut values, units, settings, area_km2, key, &path, needs_units)?,
    }
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let name = settings.name.clone().unwrap_or_else(|| match catchment {
        Some(catchment) if domain.catchments.len() > 1 => format!("{stem}, {}", catchment.name),
        _ => stem.into(),
    });
    Ok(WithheldSeries { name, output: settings.variable, cells, values })
}

/// The catchment that is named, or whose name the column has, or the only one.
fn catchment_of<'a>(settings: &Withheld, key: &str, domain: &'a Domain) -> Result<Option<&'a Catchment>> {
    let (all, has_place) = (&domain.catchments, settings.latitude.or(settings.longitude).is_some());
    let fault = |problem: &str| {
        let names =
            Vec::from_iter(all.iter().take(CATCHMENTS_SHOWN).map(|catchment| quoted(&catchment.name)));
        let held = if all.is_empty() { "none".into() } else { names.join(", ") };
        Error::at_key(&format!("{key}.catchment"), format!("{problem}; forcing.outline has {held}"))
    };
    if let Some(name) = &settings.catchment {
        return match (domain.catchment(name), has_place) {
            (None, _) => Err(fault(&format!("{} is no catchment", quoted(name)))),
            (_, true) => {
                Err(Error::at_key(key, "takes a catchment or a latitude and a longitude, but not both"))
            }
            (found, false) => Ok(found),
        };
    }
    let of_column = settings.column.as_deref().and_then(|column| domain.catchment(column));
    match of_column.or(all.first().filter(|_| all.len() == 1)) {
        None if settings.variable == Output::Streamflow && !all.is_empty() && !has_place => {
            Err(fault("is needed to tell whose flow this is"))
        }
        found => Ok(found),
    }
}

fn is_flux(output: Output) -> bool {
    matches!(output, Output::Streamflow | Output::Evaporation)
}

/// The usual name of streamflow that a table has, unless it has a column `value`.
fn flow_column(path: &Path) -> Option<&'static str> {
    let table = Table::read(path, &[&Table::TIME_NAMES[..], &FLOW_NAMES].concat()).ok()?;
    FLOW_NAMES
        .into_iter()
        .find(|name| table.find(&[name]).is_some())
        .filter(|_| table.find(&["value"]).is_none())
}

fn read_table(path: &Path, settings: &Withheld) -> Result<Given> {
    let column = match &settings.column {
        None if settings.variable == Output::Streamflow => flow_column(path),
        given => given.as_deref(),
    };
    let mut series = DatedSeries::read(path, column)?;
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
        Output::Streamflow => &FLOW_NAMES,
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
    needs_units: bool,
) -> Result<()> {
    let (output, [name, own_units, _]) = (settings.variable, settings.variable.texts());
    let as_volume = || {
        let is_volume = output == Output::Streamflow && settings.area_km2.is_some();
        is_volume
            .then(|| "m3/s".to_owned())
            .inspect(|_| assumed(path, "its flow is in m3/s, since area_km2 is set"))
    };
    let Some(units) = units.or_else(as_volume) else {
        let table = key.split_once('[').map_or(key, |(table, _)| table);
        assumed(path, format!("its values are in the units of {name}, \"{own_units}\" ({table}.scale)"));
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
        if needs_units {
            return Err(Error::in_file(
                path,
                format!("{} does not convert to {own_units}; set {key}.scale", quoted(&units)),
            ));
        }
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
