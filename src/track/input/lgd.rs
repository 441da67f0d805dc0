//! Files of gravity differences. A file may hold several days, and a day may lie in several files.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use tracing::warn;

use crate::cluster::Cluster;
use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::{Date, Span, time_of_day};
use crate::error::{Error, Result};
use crate::formats::file_name::span_in_file_name;
use crate::formats::lgd;
use crate::gravity::line_of_sight::GravityDifference;
use crate::track::day::method::ListedDay;
use crate::track::lgd::method::Source;

/// The text, the cells and the numbers of a row, while its file is parsed.
const BYTES_PER_ROW: u64 = 600;

type Rows = Arc<Vec<GravityDifference>>;

pub struct LgdFiles {
    days: Vec<ListedDay>,
    /// The rows of the largest file, times the files that are read at once.
    most_rows: usize,
    /// The file that was read last, which may hold the next day too.
    last: Mutex<Option<(PathBuf, Rows)>>,
}

/// What a first reading of a file shows.
#[derive(Serialize, Deserialize)]
struct Listing {
    dates: Vec<Date>,
    rows: usize,
    fault: Option<Error>,
}

impl LgdFiles {
    /// Collective: the ranks share a reading of all files. One that is faulty costs only the days in its name.
    pub fn open(paths: &[PathBuf], period: Span, cluster: &Cluster) -> Result<Self> {
        let mut files = Self { days: Vec::new(), most_rows: 0, last: Mutex::default() };
        let own = paths[cluster.share(paths.len())].par_iter();
        let own: Result<Vec<Listing>> =
            own.map(|path| cluster.stop_request().check().and_then(|()| files.list(path))).collect();
        let listings = Vec::from_iter(cluster.all_gather_records(&cluster.agree(own)?).into_iter().flatten());
        if let Some(fault) =
            listings[0].fault.as_ref().filter(|_| listings.iter().all(|one| one.fault.is_some()))
        {
            return Err(fault.clone());
        }
        let mut by_date = BTreeMap::<Date, Vec<PathBuf>>::new();
        for (path, Listing { dates, rows, fault }) in paths.iter().zip(listings) {
            if let Some(fault) = fault.filter(|_| dates.iter().any(|date| period.contains(date.days()))) {
                warn!("{fault}");
            }
            files.most_rows = files.most_rows.max(rows * cluster.threads());
            dates.into_iter().for_each(|date| by_date.entry(date).or_default().push(path.clone()));
        }
        files.days = by_date.into_iter().map(|(date, files)| ListedDay { date, files }).collect();
        Ok(files)
    }

    fn list(&self, path: &Path) -> Result<Listing> {
        match self.rows_of(path) {
            Ok(rows) => {
                // Many files end with the midnight that starts the next day.
                let days = rows.chunk_by(|a, b| date_of(a) == date_of(b)).filter(|day| day.len() > 1);
                let dates = Vec::from_iter(days.map(|day| date_of(&day[0])));
                if dates.is_empty() {
                    return Err(Error::in_file(
                        path,
                        "has no day with more than one row; give the times with their seconds",
                    ));
                }
                Ok(Listing { dates, rows: rows.len(), fault: None })
            }
            Err(fault) => {
                let span = span_in_file_name(path).ok_or_else(|| fault.clone())?;
                let dates = (span.start as i64..span.end as i64).map(|day| Date::from_days(day as f64));
                Ok(Listing { dates: dates.collect(), rows: 0, fault: Some(fault) })
            }
        }
    }

    fn rows_of(&self, path: &Path) -> Result<Rows> {
        let last = || self.last.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, rows)) = last().as_ref().filter(|(held, _)| held == path) {
            return Ok(rows.clone());
        }
        let rows = Arc::new(lgd::read(path)?);
        *last() = Some((path.into(), rows.clone()));
        Ok(rows)
    }
}

fn date_of(row: &GravityDifference) -> Date {
    Date::from_days(row.seconds / SECONDS_PER_DAY)
}

impl Source for LgdFiles {
    fn days(&self) -> Vec<ListedDay> {
        self.days.clone()
    }

    fn bytes_to_read(&self) -> u64 {
        self.most_rows as u64 * BYTES_PER_ROW
    }

    fn read(&self, day: &ListedDay) -> Result<Vec<GravityDifference>> {
        let seconds = day.date.days() * SECONDS_PER_DAY..(day.date.days() + 1.0) * SECONDS_PER_DAY;
        let mut rows = Vec::new();
        for path in &day.files {
            let of_file = self.rows_of(path)?;
            let wanted = of_file.iter().filter(|row| seconds.contains(&row.seconds) && !row.value.is_nan());
            rows.extend(wanted.map(|row| (*row, path)));
        }
        rows.sort_by(|a, b| a.0.seconds.total_cmp(&b.0.seconds));
        rows.dedup_by(|later, earlier| later.0 == earlier.0);
        match rows.windows(2).find(|pair| pair[0].0.seconds == pair[1].0.seconds) {
            Some([(row, first), (_, second)]) => {
                let message = format!(
                    "differs at {} from {}; give each time once",
                    time_of_day(row.seconds),
                    first.display()
                );
                Err(Error::in_file(second, message))
            }
            _ => Ok(rows.into_iter().map(|(row, _)| row).collect()),
        }
    }
}
