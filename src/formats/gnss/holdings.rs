//! `DataHoldings.txt` of the Nevada Geodetic Laboratory, which lists the stations and their places, but no rates.

use std::path::Path;

use super::site::checked_longitude;
use crate::error::{Error, Result};
use crate::formats::text::{is_comment, parse_number, with_blanks};

/// The columns up to the number of solutions. Any number of former names may follow.
const FIELDS: usize = 11;

pub struct Station {
    pub name: String,
    pub lat: f64,
    /// The longitude in degrees, from −180 to 180.
    pub lon: f64,
}

fn is_header(line: &str) -> bool {
    let line = with_blanks(line).to_ascii_lowercase();
    line.split_whitespace().take(3).eq(["sta", "lat(deg)", "long(deg)"]) && line.contains("dtbeg")
}

pub fn is_holdings(text: &str) -> bool {
    text.lines().take(20).any(is_header)
}

pub(super) fn parse(path: &Path, text: &str) -> Result<Vec<Station>> {
    let station = |line: &str| {
        let fields: Vec<&str> = line.split_whitespace().collect();
        let number = |field: usize| fields.get(field).and_then(|text| parse_number(text));
        match (number(1), number(2)) {
            (Some(lat), Some(lon)) if fields.len() >= FIELDS => {
                Ok(Station { name: fields[0].to_owned(), lat, lon: checked_longitude(lat, lon)? })
            }
            _ => {
                Err(format!("expected a station, its latitude and its longitude, and {FIELDS} values in all"))
            }
        }
    };
    let rows = text.lines().zip(1..).skip_while(|(line, _)| !is_header(line)).skip(1);
    rows.map(|(line, number)| (with_blanks(line), number))
        .filter(|(line, _)| !line.trim().is_empty() && !is_comment(line))
        .map(|(line, number)| station(&line).map_err(|problem| Error::at_line(path, number, problem)))
        .collect()
}
