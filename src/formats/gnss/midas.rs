//! The MIDAS velocities of the Nevada Geodetic Laboratory (Blewitt et al. 2016), in m/yr.

use std::collections::HashMap;
use std::path::Path;

use super::holdings::Station;
use super::site::{SAME_PLACE_KM, Site, record_span};
use crate::earth::grid::arc_km;
use crate::error::{Error, Result};
use crate::formats::text::{parse_number, quoted};

const FIELDS: usize = 27;
/// The older table lacks the last three fields: latitude, longitude and height.
const OLDER_FIELDS: usize = 24;

pub(super) fn is_row(line: &str) -> bool {
    let version = line.split_whitespace().nth(1).map(str::to_uppercase).unwrap_or_default();
    version.strip_prefix("MIDAS").is_some_and(|number| number.parse::<u8>().is_ok())
}

/// Each name's latitude and longitude, or `None` if it is listed at several places.
fn by_name(positions: &[Station]) -> HashMap<String, Option<(f64, f64)>> {
    let mut places = HashMap::new();
    for station in positions {
        let place = (station.lat, station.lon);
        let known = places.entry(station.name.to_uppercase()).or_insert(Some(place));
        *known = known.filter(|&known| arc_km(known, place) < SAME_PLACE_KM);
    }
    places
}

/// A row of the older table takes its place from `positions`, and is left out if they have none for it.
pub(super) fn parse(path: &Path, text: &str, positions: &[Station]) -> Result<Vec<Site>> {
    let places = by_name(positions);
    let site = |line: &str| {
        let fields: Vec<&str> = line.split_whitespace().collect();
        let number = |field: usize| {
            let text = fields[field - 1];
            parse_number(text).ok_or_else(|| format!("field {field}: {} is not a number", quoted(text)))
        };
        let place = match fields.len() {
            FIELDS => Some((number(25)?, number(26)?)),
            OLDER_FIELDS if places.is_empty() => {
                return Err(format!(
                    "this older MIDAS table has no positions; use one with {FIELDS} fields, or give Nevada's \
                     DataHoldings.txt as input.gnss_positions"
                ));
            }
            OLDER_FIELDS => places.get(&fields[0].to_uppercase()).copied().flatten(),
            count => {
                return Err(format!(
                    "has {count} fields where a MIDAS table has {FIELDS}, or {OLDER_FIELDS} if older"
                ));
            }
        };
        let (rate, sigma, years) = (1e3 * number(11)?, 1e3 * number(14)?, Some(number(5)?));
        let (name, span) = (fields[0].to_owned(), record_span(fields[2], fields[3]));
        place.map(|(lat, lon)| Site { name, lat, lon, rate, sigma, years, span }.checked()).transpose()
    };
    let rows = text.lines().zip(1..).skip_while(|(line, _)| !is_row(line));
    let rows: Vec<Option<Site>> = (rows
        .filter(|(line, _)| !line.trim().is_empty() && !line.starts_with('#')))
    .map(|(line, number)| site(line).map_err(|problem| Error::at_line(path, number, problem)))
    .collect::<Result<_>>()?;
    let (listed, sites) = (rows.len(), Vec::from_iter(rows.into_iter().flatten()));
    if sites.is_empty() {
        return Err(Error::in_file(
            path,
            format!("none of its {listed} stations is named in input.gnss_positions"),
        ));
    }
    if sites.len() < listed {
        tracing::warn!(
            "{}: {} of its {listed} stations are left out, since input.gnss_positions gives them no place, or several",
            path.display(),
            listed - sites.len()
        );
    }
    Ok(sites)
}
