//! Which of a file's stations is run, and where it is.

use std::path::Path;

use super::variable::Variable;
use crate::assimilate::config;
use crate::error::{Error, Result};
use crate::formats::cf_grid::Site;
use crate::formats::result_reader::ResultReader;
use crate::formats::table::Table;
use crate::formats::text::quoted;
use crate::formats::weather_table::SiteFacts;

/// A station this many degrees from the config's position is at that position.
const NEAR_DEG: f64 = 0.25;
const STATIONS_SHOWN: usize = 12;
const STATION_COLUMNS: [&str; 6] = ["station", "station_id", "station_name", "site", "gauge_id", "location"];

/// The index of the station that `forcing.station` names, or that is at the config's position, or of the only one.
pub fn choose(sites: &[Site], settings: &config::Forcing, path: &Path) -> Result<usize> {
    let name = |site: usize| sites[site].name.clone().unwrap_or_else(|| (site + 1).to_string());
    let distance = |site: usize| {
        let ((lat, lon), north) = (sites[site].position?, settings.latitude?);
        let east = (lon - settings.longitude? + 180.0).rem_euclid(360.0) - 180.0;
        Some((lat - north).abs().max(east.abs())).filter(|&degrees| degrees <= NEAR_DEG)
    };
    let found = match &settings.station {
        Some(wanted) => {
            // Caravan puts its source before a gauge's number, as in camels_01022500.
            let wanted = wanted.to_lowercase();
            let is_gauge = |site: &usize| name(*site).to_lowercase().ends_with(&format!("_{wanted}"));
            let gauges = Vec::from_iter((0..sites.len()).filter(is_gauge));
            let named = (0..sites.len()).find(|&site| name(site).to_lowercase() == wanted);
            named.or(gauges.first().copied().filter(|_| gauges.len() == 1))
        }
        None if sites.len() == 1 => Some(0),
        None => {
            let near = (0..sites.len()).filter_map(|site| Some((distance(site)?, site)));
            near.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, site)| site)
        }
    };
    found.ok_or_else(|| {
        let shown = Vec::from_iter((0..sites.len().min(STATIONS_SHOWN)).map(|site| quoted(&name(site))));
        let more = if sites.len() > STATIONS_SHOWN { ", ..." } else { "" };
        let held = format!("holds {} station(s): {}{more}", sites.len(), shown.join(", "));
        let advice = "name one in forcing.station, or give its forcing.latitude and forcing.longitude";
        Error::in_file(path, format!("{held}; {advice}"))
    })
}

/// Latitude and longitude, in degrees.
type Position = (f64, f64);

/// The rows of the chosen station, and its position if the table has columns for that.
pub fn in_table(table: &Table, settings: &config::Forcing) -> Result<(Vec<usize>, Option<Position>)> {
    let columns = table.find(&["lat", "latitude"]).zip(table.find(&["lon", "longitude"]));
    let position =
        |row| columns.and_then(|(lat, lon)| table.number(row, lat).ok().zip(table.number(row, lon).ok()));
    let Some(column) = table.find(&STATION_COLUMNS) else {
        return Ok(((0..table.len()).collect(), position(0)));
    };
    let mut seen = std::collections::HashSet::new();
    let first_rows = Vec::from_iter((0..table.len()).filter(|&row| seen.insert(table.text(row, column))));
    // A record that was pieced together from several stations gives no time twice.
    let mut times = table.times(settings.variables.date.as_deref())?.days;
    times.sort_by(f64::total_cmp);
    if settings.station.is_none() && times.windows(2).all(|pair| pair[0] < pair[1]) {
        return Ok(((0..table.len()).collect(), position(0)));
    }
    let site = |&row: &usize| Site { name: Some(table.text(row, column).into()), position: position(row) };
    let first = first_rows[choose(&Vec::from_iter(first_rows.iter().map(site)), settings, table.path())?];
    let rows = (0..table.len()).filter(|&row| table.text(row, column) == table.text(first, column));
    Ok((rows.collect(), position(first)))
}

/// What a netCDF file says of the station that `variable` is read at.
pub fn facts_of(variable: &Variable) -> Result<SiteFacts> {
    let Some((position, site)) = variable.station() else { return Ok(SiteFacts::default()) };
    let file = ResultReader::open(variable.path())?;
    let is_in_km2 = file.text_of_variable("area", "units").is_some_and(|units| units.starts_with("km"));
    let areas = if file.has("area") && is_in_km2 { file.values("area")? } else { Vec::new() };
    let (latitude, longitude) = position.unzip();
    Ok(SiteFacts { latitude, longitude, height_m: None, area_km2: areas.get(site).copied() })
}

/// The site's latitude and longitude: the config's, or else the file's.
pub fn position(facts: SiteFacts, settings: &config::Forcing, path: &Path) -> Result<(f64, Option<f64>)> {
    for (name, given, stated) in
        [("latitude", settings.latitude, facts.latitude), ("longitude", settings.longitude, facts.longitude)]
    {
        let apart =
            |(given, stated): &(f64, f64)| ((given - stated + 180.0).rem_euclid(360.0) - 180.0).abs() > 1.0;
        if let Some((given, stated)) = given.zip(stated).filter(apart) {
            tracing::warn!(
                "{} gives the {name} {stated}, but forcing.{name} = {given} is used",
                path.display()
            );
        }
    }
    let latitude = settings.latitude.or(facts.latitude.filter(|latitude| latitude.abs() <= 90.0));
    let missing =
        || Error::at_key("forcing.latitude", format!("is needed, since {} gives none", path.display()));
    let longitude = settings.longitude.or(facts.longitude.filter(|longitude| longitude.abs() <= 360.0));
    Ok((latitude.ok_or_else(missing)?, longitude))
}
