//! The folder of finished days. Each is one file of packed normal equations, whose group `track` holds its
//! residuals and says what it was made from, so that a day is there whole or not at all.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tracing::{info, warn};

use crate::cluster::Cluster;
use crate::earth::time::Date;
use crate::error::{Error, InFile, Result};
use crate::formats::normals::{FORWARD_MODEL, Unknowns, write_packed_with};
use crate::formats::{atomic, hdf5_file, version};
use crate::run::{Destination, Identity};
use crate::track::day::method::{ListedDay, Reduction, Residuals};
use crate::track::problem::{DayStore, DaySummary};

const RECORD: &str = "track/record";
const COLUMNS: [&str; 4] = ["track/seconds", "track/latitude", "track/longitude", "track/residual"];

pub struct DayFolder {
    folder: PathBuf,
    /// The settings, and the inputs that count for every day.
    run: Identity,
    /// Those of the other inputs, by path.
    checksums: HashMap<String, String>,
    unknowns: Unknowns,
}

/// Stored as JSON.
#[derive(Serialize, Deserialize)]
struct Record {
    date: Date,
    run: String,
    /// The sorted checksums of the day's own inputs.
    inputs: Vec<String>,
    summary: DaySummary,
}

/// What lies under the name of a day.
enum Found {
    Nothing,
    Finished,
    /// This run's own day, which must be made again for this reason.
    Spoilt(&'static str),
    /// Somebody else's, for this reason.
    Foreign(String),
}

impl DayFolder {
    /// `listed` are all days of the input, whether or not the run takes them.
    pub fn new(destination: &Destination, listed: &[ListedDay], unknowns: Unknowns) -> Self {
        let of_days: HashSet<String> =
            listed.iter().flat_map(|day| &day.files).map(|path| path.display().to_string()).collect();
        let mut run = destination.identity.clone();
        let own = run.inputs.extract_if(.., |input| of_days.contains(&input.path));
        let checksums = own.map(|input| (input.path, input.sha256)).collect();
        Self { folder: atomic::folder_of(&destination.result).into(), run, checksums, unknowns }
    }

    /// Collective: gives the places of the days that are still to do, and removes whatever has their names, so that
    /// no older file can pass for a day that fails or is not reached. It removes nothing if it refuses.
    pub fn make_ready(
        &self,
        days: &[ListedDay],
        destination: &Destination,
        cluster: &Cluster,
    ) -> Result<Vec<usize>> {
        let mut own = Vec::new();
        let checked = cluster.share(days.len()).try_for_each(|place| {
            self.is_missing(&days[place], destination)
                .map(|is_missing| own.extend(is_missing.then_some(place)))
        });
        cluster.agree(checked)?;
        let missing = cluster.all_gather_records(&own).concat();
        cluster.on_root(|| {
            fs::create_dir_all(&self.folder).writing(&self.folder)?;
            let stale = missing.iter().map(|&place| self.path(days[place].date));
            let description = Some(destination.result.clone()).filter(|_| !missing.is_empty());
            for path in description.into_iter().chain(stale).filter(|path| path.exists()) {
                fs::remove_file(&path).writing(&path)?;
            }
            self.look_at_other_files(days)
        })?;
        if cluster.any(!self.folder.is_dir()) {
            return Err(Error::in_file(
                &self.folder,
                "some nodes do not see this folder; put it on a shared file system",
            ));
        }
        if missing.len() < days.len() {
            info!("{} of the {} days are finished already", days.len() - missing.len(), days.len());
        }
        Ok(missing)
    }

    fn is_missing(&self, day: &ListedDay, destination: &Destination) -> Result<bool> {
        let (path, Destination { resume, force, .. }) = (self.path(day.date), destination);
        match self.examine(day) {
            Found::Nothing => Ok(true),
            Found::Finished if *resume => Ok(false),
            Found::Spoilt(reason) if *resume => {
                warn!("{} {reason}, so the day is made again", path.display());
                Ok(true)
            }
            _ if *force => Ok(true),
            Found::Foreign(reason) => Err(Error::in_file(
                &path,
                format!("{reason}; choose another folder, or pass --force to make it again"),
            )),
            _ => Err(Error::in_file(
                &path,
                "an earlier run left this day; pass --resume to do only the missing days, or --force to start again",
            )),
        }
    }

    fn examine(&self, day: &ListedDay) -> Found {
        let path = self.path(day.date);
        if !path.exists() {
            return Found::Nothing;
        }
        let Ok(file) = hdf5_file::open(&path) else { return Found::Spoilt("is cut off or damaged") };
        match read_record(&file, &path) {
            Err(error) => Found::Foreign(error.message.replacen(&format!("{}: ", path.display()), "", 1)),
            Ok(record) => match self.compare(&record) {
                Err(reason) => Found::Foreign(reason),
                Ok(()) if record.date != day.date => Found::Foreign(format!("holds the day {}", record.date)),
                Ok(()) if record.inputs != self.checksums_of(day) => {
                    Found::Spoilt("was made from other files")
                }
                Ok(()) => Found::Finished,
            },
        }
    }

    fn compare(&self, record: &Record) -> Result<(), String> {
        self.run.check_same_run(&record.run).map_err(|reason| reason.replace("the checkpoint", "this day"))
    }

    /// Removes what killed runs left half written. Warns of days that `*.h5` would mix with those of this run.
    fn look_at_other_files(&self, days: &[ListedDay]) -> Result<()> {
        let own: HashSet<Date> = days.iter().map(|day| day.date).collect();
        let mut strangers = Vec::new();
        for entry in fs::read_dir(&self.folder).in_file(&self.folder)?.flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            let Some((stem, ending)) = name.trim_start_matches('.').split_once(".h5") else { continue };
            let Ok(date) = stem.parse::<Date>() else { continue };
            if own.contains(&date) && !ending.is_empty() {
                atomic::remove_leftovers(&self.path(date));
            } else if !own.contains(&date) && ending.is_empty() {
                let is_alike = self.record(date).is_ok_and(|record| self.compare(&record).is_ok());
                strangers.extend((!is_alike).then_some(date));
            }
        }
        if let Some(first) = strangers.iter().min() {
            let (count, path) = (strangers.len(), self.path(*first));
            warn!(
                "{count} day(s) in the folder are from other settings or inputs than this run's, such as {}",
                path.display()
            );
        }
        Ok(())
    }

    fn path(&self, date: Date) -> PathBuf {
        self.folder.join(format!("{date}.h5"))
    }

    fn checksums_of(&self, day: &ListedDay) -> Vec<String> {
        let of = |path: &PathBuf| self.checksums.get(&path.display().to_string()).cloned();
        let mut checksums = Vec::from_iter(day.files.iter().filter_map(of));
        checksums.sort();
        checksums.dedup();
        checksums
    }

    fn record(&self, date: Date) -> Result<Record> {
        let path = self.path(date);
        read_record(&hdf5_file::open(&path)?, &path)
    }
}

fn read_record(file: &hdf5::File, path: &Path) -> Result<Record> {
    hdf5_file::number(file, path, "format_version")?.map_or(Ok(()), |found| version::check(path, found))?;
    let bytes = file.dataset(RECORD).and_then(|record| record.read_raw::<u8>()).ok();
    let record = bytes.and_then(|bytes| serde_json::from_slice(&bytes).ok());
    record.ok_or_else(|| Error::in_file(path, "was not written by geomass track"))
}

impl DayStore for DayFolder {
    fn keep(&self, day: &ListedDay, reduction: &Reduction, forward_model: &[f64]) -> Result<()> {
        let Reduction { normals, residuals, sigma, statistics, warnings } = reduction;
        let summary = DaySummary {
            observations: residuals.values.len(),
            interval_s: residuals.interval_s,
            sigma: *sigma,
            statistics: statistics.clone(),
            warnings: warnings.clone(),
        };
        let record =
            Record { date: day.date, run: self.run.to_text(), inputs: self.checksums_of(day), summary };
        let record = serde_json::to_vec(&record).map_err(Error::other)?;
        let columns =
            [&residuals.seconds, &residuals.latitudes_deg, &residuals.longitudes_deg, &residuals.values];
        write_packed_with(&self.path(day.date), normals, self.unknowns, |file| {
            let put = |name: &str, values: &[f64]| {
                file.new_dataset::<f64>().no_chunk().shape(values.len()).create(name)?.write_raw(values)
            };
            if forward_model.iter().any(|&value| value != 0.0) {
                put(FORWARD_MODEL, forward_model)?;
            }
            file.create_group("track")?;
            file.new_dataset::<u8>().no_chunk().shape(record.len()).create(RECORD)?.write_raw(&record)?;
            COLUMNS.into_iter().zip(columns).try_for_each(|(name, values)| put(name, values))
        })
    }

    fn summary(&self, date: Date) -> Result<DaySummary> {
        self.record(date).map(|record| record.summary)
    }

    fn residuals(&self, date: Date) -> Result<Residuals> {
        let path = self.path(date);
        let file = hdf5_file::open(&path)?;
        let DaySummary { observations, interval_s, .. } = read_record(&file, &path)?.summary;
        let [seconds, latitudes_deg, longitudes_deg, values] = COLUMNS.map(|name| {
            let values = file.dataset(name).and_then(|column| column.read_raw::<f64>()).ok();
            let damaged = || {
                Error::in_file(&path, format!("its {name} is damaged; delete the file, and pass --resume"))
            };
            values.filter(|values| values.len() == observations).ok_or_else(damaged)
        });
        Ok(Residuals {
            interval_s,
            seconds: seconds?,
            latitudes_deg: latitudes_deg?,
            longitudes_deg: longitudes_deg?,
            values: values?,
        })
    }
}
