//! A GNSS site with its vertical rate.

use std::collections::HashMap;

use crate::earth::grid::arc_km;
use crate::earth::time::{Span, days_from_decimal_year};
use crate::formats::text::{parse_date, parse_number};

/// Rows of one name that lie closer than this are one station.
pub(super) const SAME_PLACE_KM: f64 = 1.0;

/// What stands before its row's number in the name of a site that has none.
pub(super) const UNNAMED: &str = "site ";

/// Rates are upward and in mm/yr.
#[derive(Clone, Debug, PartialEq)]
pub struct Site {
    pub name: String,
    pub lat: f64,
    /// The longitude in degrees, from −180 to 180.
    pub lon: f64,
    pub rate: f64,
    pub sigma: f64,
    /// The length of the record.
    pub years: Option<f64>,
    /// When the record starts and ends.
    pub span: Option<Span>,
}

impl Site {
    pub(super) fn checked(mut self) -> Result<Self, String> {
        self.lon = checked_longitude(self.lat, self.lon)?;
        if self.sigma <= 0.0 {
            return Err(format!("the sigma is {}; it must be above zero", self.sigma));
        }
        Ok(self)
    }
}

/// A record's span from its first and last time, each a decimal year or a date; `None` if either is something else.
pub(super) fn record_span(first: &str, last: &str) -> Option<Span> {
    let time = |text: &str| match parse_number(text) {
        Some(year) if (1900.0..2200.0).contains(&year) => Some(days_from_decimal_year(year)),
        _ => parse_date(text).ok(),
    };
    Some(Span::new(time(first)?, time(last)?)).filter(|span| span.length() > 0.0)
}

/// The longitude of a place between −180 and 180, if the place is on the globe.
pub fn checked_longitude(lat: f64, lon: f64) -> Result<f64, String> {
    if lat.abs() > 90.0 || lon.abs() > 360.0 {
        return Err(format!("latitude {lat}, longitude {lon} is not on the globe; are the two swapped?"));
    }
    Ok(lon - 360.0 * ((lon + 180.0) / 360.0).floor())
}

/// One site for each station, in the order in which the stations first come. A station's rows stem from one solution,
/// so their mean would claim too much: the row with the smallest sigma is taken, and of equal ones the longest record.
/// Rows without a name are one station only if their places, rates and sigmas are equal.
pub(super) fn one_for_each_station(rows: Vec<Site>) -> Vec<Site> {
    let mut sites: Vec<Site> = Vec::new();
    let mut namesakes: HashMap<_, Vec<usize>> = HashMap::new();
    for row in rows {
        let identity = if row.name.is_empty() || row.name.starts_with(UNNAMED) {
            format!("{:?}", [row.lat, row.lon, row.rate, row.sigma])
        } else {
            row.name.to_uppercase()
        };
        let known = namesakes.entry(identity).or_default();
        let is_near =
            |&&site: &&usize| arc_km((sites[site].lat, sites[site].lon), (row.lat, row.lon)) < SAME_PLACE_KM;
        // The rate breaks the last ties, so that the order of the rows does not matter.
        let demerit = |site: &Site| (site.sigma, -site.years.unwrap_or(0.0), site.rate.abs(), site.rate);
        match known.iter().find(is_near).copied() {
            Some(site) if demerit(&row) < demerit(&sites[site]) => sites[site] = row,
            Some(_) => {}
            None => {
                known.push(sites.len());
                sites.push(row);
            }
        }
    }
    sites
}
