//! The days of AOD1B's non-tidal product, in loose files or in tar archives, read one day at a time.

use std::collections::BTreeMap;
use std::io::Read;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use super::aod1b::{ATMOSPHERE_AND_OCEAN, Reader};
use crate::earth::time::{Date, Span};
use crate::error::{Error, InFile, Result};
use crate::formats::text::limits::MAX_WHOLE_FILE_BYTES;
use crate::formats::text::{Lines, open_bytes};
use crate::orbit::field_series::FieldSeries;

/// Releases 4 and 5 have a field every six hours, and later ones every three.
const LONGEST_STEP_DAYS: f64 = 0.25;

/// Which file holds each day.
pub struct Aod1bSeries {
    files: BTreeMap<Date, PathBuf>,
}

impl Aod1bSeries {
    /// A file with GFZ's name is not opened until its day is read.
    pub fn index(paths: &[PathBuf]) -> Result<Self> {
        let mut files = BTreeMap::new();
        for path in paths {
            for day in days_in(path)? {
                if let Some(other) = files.insert(day, path.clone()).filter(|other| other != path) {
                    let message = format!("holds {day}, as {} does; give one release only", other.display());
                    return Err(Error::in_file(path, message));
                }
            }
        }
        Ok(Self { files })
    }

    /// The files that `day` reads: its own, and that of the next day, whose first field ends it.
    pub fn files_of(&self, day: Date) -> Vec<PathBuf> {
        let mut files: Vec<_> =
            self.files.range(day..=day.plus_days(1)).map(|(_, path)| path.clone()).collect();
        files.dedup();
        files
    }

    /// The sum of the atmosphere and the ocean from the start of `day` to its end.
    pub fn read(&self, day: Date, max_degree: usize) -> Result<FieldSeries> {
        let next = day.plus_days(1);
        if let Some(missing) = [day, next].into_iter().find(|day| !self.files.contains_key(day)) {
            let is_past_end = self.files.range(missing..).next().is_none();
            let fault = if is_past_end { "ends too early" } else { "is incomplete" };
            let reason = if missing == next { ", whose first field ends this day" } else { "" };
            return Err(Error::input(format!("AOD1B {fault}: no file holds {missing}{reason}")));
        }
        let (span, files, mut sets) = (Span::from_dates(day, next), self.files_of(day), Vec::new());
        for path in &files {
            if !is_tar(path) {
                read_sets(Lines::open(path)?, span, max_degree, &mut sets)?;
                continue;
            }
            let mut wanted: Vec<Date> =
                [day, next].into_iter().filter(|day| self.files[day] == *path).collect();
            each_member(path, |date, name, member| {
                if wanted.contains(&date) {
                    wanted.retain(|&other| other != date);
                    let mut bytes = Vec::new();
                    member.take(MAX_WHOLE_FILE_BYTES).read_to_end(&mut bytes).in_file(path)?;
                    read_sets(Lines::from_bytes(&path.join(name), bytes)?, span, max_degree, &mut sets)?;
                }
                Ok(if wanted.is_empty() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
            })?;
        }
        sets.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (times, fields): (Vec<f64>, Vec<Vec<f64>>) = sets.into_iter().unzip();
        check_times(&times, span).map_err(|fault| {
            let names: Vec<_> = files.iter().map(|path| path.display().to_string()).collect();
            Error::input(format!("{}: AOD1B {fault}", names.join(" and ")))
        })?;
        Ok(FieldSeries::new(times, fields))
    }
}

/// The fields must lie at even steps from one end of the day to the other.
fn check_times(times: &[f64], day: Span) -> Result<(), String> {
    let clock =
        |time: f64| format!("{} {:02}:00", Date::from_days(time), (time.rem_euclid(1.0) * 24.0).round());
    if let Some(pair) = times.windows(2).find(|pair| pair[0] == pair[1]) {
        return Err(format!("has two fields for {}", clock(pair[0])));
    }
    let shortest = times.windows(2).map(|pair| pair[1] - pair[0]).fold(LONGEST_STEP_DAYS, f64::min);
    let steps = (day.length() / shortest).round() as usize;
    let due = (0..=steps).map(|step| day.start + step as f64 / steps as f64);
    match due.enumerate().find(|&(place, due)| times.get(place).is_none_or(|time| (time - due).abs() > 1e-6))
    {
        Some((_, due)) => Err(format!("is cut off or incomplete: it lacks the field of {}", clock(due))),
        None => Ok(()),
    }
}

/// Adds the fields from the start of `span` to its end, inclusive, with their times.
fn read_sets(lines: Lines, span: Span, max_degree: usize, sets: &mut Vec<(f64, Vec<f64>)>) -> Result<()> {
    let mut reader = Reader::new(lines)?;
    while let Some(set) = reader.next_set()? {
        let Some(time) = set.time.filter(|_| set.kind == ATMOSPHERE_AND_OCEAN) else { continue };
        if (span.start..=span.end).contains(&time) {
            sets.push((time, reader.coefficients(max_degree)?));
        }
        if time >= span.end {
            break;
        }
    }
    Ok(())
}

pub fn is_tar_start(start: &[u8]) -> bool {
    start.get(257..262) == Some(b"ustar")
}

fn is_tar(path: &Path) -> bool {
    let mut start = Vec::new();
    open_bytes(path).is_ok_and(|stream| stream.take(512).read_to_end(&mut start).is_ok())
        && is_tar_start(&start)
}

/// The day of a name such as `AOD1B_2008-07-03_X_06.asc`, or the month of `AOD1B_2008-07_06.tgz`.
fn span_in_gfz_name(path: &Path) -> Option<Span> {
    let stamp = path.file_name()?.to_str()?.strip_prefix("AOD1B_")?.split(['_', '.']).next()?;
    let day = stamp.parse::<Date>().map(|day| Span::from_dates(day, day.plus_days(1)));
    day.or_else(|_| format!("{stamp}-01").parse().map(Date::month_span)).ok()
}

fn days_in(path: &Path) -> Result<Vec<Date>> {
    if let Some(span) = span_in_gfz_name(path) {
        return Ok((0..span.length() as i64)
            .map(|days| Date::from_days(span.start).plus_days(days))
            .collect());
    }
    let days = if is_tar(path) { days_in_archive(path)? } else { days_in_text(path)? };
    if days.is_empty() {
        let message = "holds no day of AOD1B; its tides belong under background.atmospheric_tides";
        return Err(Error::in_file(path, message));
    }
    Ok(days)
}

fn days_in_text(path: &Path) -> Result<Vec<Date>> {
    let first = Reader::new(Lines::open(path)?)?.next_set()?;
    Ok(first.and_then(|set| set.time).map(Date::from_days).into_iter().collect())
}

/// The days that the names of an archive's members give.
pub fn days_in_archive(path: &Path) -> Result<Vec<Date>> {
    let mut days = Vec::new();
    each_member(path, |day, _, _| {
        days.push(day);
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(days)
}

/// Visits the members that are named as days of AOD1B.
fn each_member(
    path: &Path,
    mut visit: impl FnMut(Date, &Path, &mut dyn Read) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let damaged = |cause| Error::in_file(path, format!("the tar archive is cut off or damaged ({cause})"));
    let mut archive = tar::Archive::new(open_bytes(path)?);
    for member in archive.entries().map_err(damaged)? {
        let mut member = member.map_err(damaged)?;
        let name = member.path().map_err(damaged)?.into_owned();
        let is_text = member.header().entry_type().is_file() && name.to_string_lossy().contains(".asc");
        let Some(span) = span_in_gfz_name(&name).filter(|span| is_text && span.length() == 1.0) else {
            continue;
        };
        if visit(Date::from_days(span.start), &name, &mut member)?.is_break() {
            break;
        }
    }
    Ok(())
}
