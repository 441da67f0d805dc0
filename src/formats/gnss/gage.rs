//! The velocity files (`.vel`) of GAGE and PBO. They give rates in m/yr, and a row for each span between a station's offsets.

use std::collections::HashMap;
use std::path::Path;

use super::site::Site;
use crate::earth::constants::DAYS_PER_YEAR;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::text::{is_comment, parse_date, parse_number, quoted, with_blanks};

const MM_PER_M: f64 = 1e3;

/// The names of the columns, if this is their line. The lines that describe them above it have one name each.
fn column_names(line: &str) -> Option<Vec<String>> {
    let line = with_blanks(line).to_ascii_lowercase();
    let names: Vec<String> =
        line.trim_start_matches(['*', ' ']).split_whitespace().map(str::to_owned).collect();
    (names.first()? == "dot#" && names.iter().any(|name| name == "ref_nlat")).then_some(names)
}

pub fn is_gage(text: &str) -> bool {
    text.lines().take(200).any(|line| column_names(line).is_some())
}

/// A site for each row, with the length of its station's whole record.
pub(super) fn parse(path: &Path, text: &str) -> Result<Vec<Site>> {
    let mut lines = text.lines().zip(1..);
    let names = lines.find_map(|(line, _)| column_names(line)).unwrap_or_default();
    let place = |name: &str| names.iter().position(|found| found.eq_ignore_ascii_case(name));
    let needed =
        |name: &str| place(name).ok_or_else(|| Error::in_file(path, format!("has no column {name}")));
    let columns = [needed("Ref_Nlat")?, needed("Ref_Elong")?, needed("dU/dt")?, needed("SUd")?];
    let epochs = place("first_epoch").zip(place("last_epoch"));
    let row = |line: &str| -> Result<(Site, Option<Span>), String> {
        let fields: Vec<&str> = line.split_whitespace().collect();
        // A station's long name may hold blanks, so the columns after it are counted from the end.
        let extra = fields.len().checked_sub(names.len());
        let extra = extra
            .ok_or_else(|| format!("has {} values where the header has {}", fields.len(), names.len()))?;
        let number = |column: usize| {
            let text = fields[column + extra];
            parse_number(text).ok_or_else(|| format!("{}: {} is not a number", names[column], quoted(text)))
        };
        let day = |column: usize| match fields[column + extra] {
            time if time.len() == 14 && time.is_ascii() => parse_date(&time[..8]),
            time => {
                Err(format!("{}: expected a time as YYYYMMDDhhmmss, found {}", names[column], quoted(time)))
            }
        };
        let [lat, lon, rate, sigma] = columns.map(number);
        let (name, rate, sigma) = (fields[0].to_owned(), MM_PER_M * rate?, MM_PER_M * sigma?);
        let span =
            epochs.map(|(first, last)| Ok::<_, String>(Span::new(day(first)?, day(last)?))).transpose()?;
        Ok((Site { name, lat: lat?, lon: lon?, rate, sigma, years: None, span: None }.checked()?, span))
    };
    let (mut sites, mut records) = (Vec::new(), HashMap::<String, Vec<Span>>::new());
    for (line, number) in lines {
        let line = with_blanks(line);
        if !line.trim().is_empty() && !line.starts_with('*') && !is_comment(&line) {
            let (site, span) = row(&line).map_err(|problem| Error::at_line(path, number, problem))?;
            records.entry(site.name.clone()).or_default().extend(span);
            sites.push(site);
        }
    }
    for site in &mut sites {
        site.span = Span::covering(records[&site.name].iter().copied());
        site.years = site.span.map(|span| span.length() / DAYS_PER_YEAR);
    }
    Ok(sites)
}
