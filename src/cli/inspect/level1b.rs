//! Level-1B files of GRACE and GRACE-FO, and their archives.

use super::facts::Facts;
use super::probe::Probe;
use crate::earth::time::Span;
use crate::error::Result;
use crate::formats::level1b;
use crate::linalg::statistics::median;

pub fn product(probe: &Probe) -> Result<Option<Facts>> {
    if !level1b::is_level1b(probe.path, &probe.start, &probe.head) {
        return Ok(None);
    }
    let series = level1b::read(probe.path)?;
    let steps = || series.records.windows(2).map(|pair| pair[1].time - pair[0].time);
    let interval = median(steps());
    let days = series.records.iter().map(|record| record.date().days());
    let facts = Facts::new(format!("Level-1B {}", series.product))
        .with("satellite", series.satellite.map(String::from))
        .covering(days.map(|day| Span::new(day, day + 1.0)))
        .with("records", series.records.len())
        .with("interval_s", interval)
        .with("gaps", interval.map(|usual| steps().filter(|&step| step > 1.5 * usual).count()))
        .with("ruled_out_by_flags", series.records.len() - series.usable().count());
    Ok(Some(facts))
}

pub fn archive(probe: &Probe) -> Result<Option<Facts>> {
    // A zip archive of one file has been opened already, and is described as that file.
    let is_one_file = crate::formats::text::is_zip(probe.path) && !probe.start.is_empty();
    if is_one_file || !level1b::is_archive(probe.path) {
        return Ok(None);
    }
    let members = level1b::names_in(probe.path)?;
    let days = members.iter().filter_map(|(_, day)| *day).map(|day| Span::from_dates(day, day.plus_days(1)));
    let names: Vec<_> = members.iter().map(|(name, _)| name.to_string_lossy()).collect();
    Ok((!names.is_empty()).then(|| Facts::new("archive of Level-1B").covering(days).with("products", names)))
}
