//! The daily normal equations, from files or from the orbit simulator, as the smoother takes them.

use std::cell::RefCell;
use std::ops::Range;
use std::path::Path;

use faer::Mat;
use rayon::prelude::*;

use super::calendar::{day_in, day_of, days_covered, refuse_twice, within_limit};
use super::config::Input;
use super::prior_mean::is_static;
use super::smoother::Observations;
use super::smoother::elimination::Information;
use super::smoother::shelf::Shelf;
use crate::cluster::signals;
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};
use crate::formats::normals::{Format, NormalsOptions, NormalsSet, write_packed};
use crate::gravity::climatology::Climatology;
use crate::gravity::normals::{Degrees, Normals};
use crate::gravity::simulator::OrbitSimulator;
use crate::linalg::dense::add_scaled;
use crate::linalg::random;
use crate::run::{Inputs, Progress};

const KEY: &str = "input.normals";

/// Files of normal equations, at most one to a day.
pub struct DailyFiles {
    pub set: NormalsSet,
    pub period: Span,
    pub epoch_of_day: Vec<Option<usize>>,
    /// The files' a-priori field if it is the Earth's static field, and otherwise zero.
    pub origin: Vec<f64>,
}

impl DailyFiles {
    pub fn open(input: &Input, inputs: &mut Inputs) -> Result<Self> {
        let paths = inputs.files(KEY, &input.normals)?;
        let [start, end] = [input.start, input.end].map(|date| date.map(Date::days));
        let options = NormalsOptions {
            max_degree: Some(input.max_degree),
            cut: input.cut,
            apriori: inputs.optional_file("input.apriori", input.apriori.as_ref())?,
            spans: inputs.optional_file("input.spans", input.spans.as_ref())?,
            period: Some(Span::new(start.unwrap_or(f64::NEG_INFINITY), end.unwrap_or(f64::INFINITY))),
            ordering: input.ordering,
            constants: input.constants,
        };
        let mut open = || {
            let set = NormalsSet::open(&paths, &options)?;
            set.files().iter().try_for_each(|path| inputs.add(path))?;
            let days = set.epochs.iter().map(|epoch| day_of(&epoch.file.path, epoch.span));
            let days = days.collect::<Result<Vec<f64>>>()?;
            refuse_twice(days.iter().zip(&set.epochs).map(|(&day, epoch)| (day, epoch.file.path.as_path())))?;
            let covered = days_covered(&days)?;
            let period = within_limit(Span::new(start.unwrap_or(covered.start), end.unwrap_or(covered.end)))?;
            let mut epoch_of_day = vec![None; period.length() as usize];
            for (epoch, day) in days.iter().enumerate() {
                epoch_of_day[(day - period.start) as usize] = Some(epoch);
            }
            let origin = if is_static(&set.reference) {
                set.reference.clone()
            } else {
                vec![0.0; set.degrees.count()]
            };
            Ok(Self { set, period, epoch_of_day, origin })
        };
        open().map_err(|error: Error| error.context(KEY))
    }

    /// Whether a day's file takes longer to parse than its equations take to copy.
    pub fn is_text(&self, day: usize) -> bool {
        self.epoch_of_day[day]
            .is_some_and(|epoch| !matches!(self.set.epochs[epoch].file.format, Format::Packed(_)))
    }
}

pub enum Source {
    Files(Box<DailyFiles>),
    /// The truth has a column a day.
    Simulated {
        simulator: Box<OrbitSimulator>,
        truth: Mat<f64>,
        seed: u64,
    },
    Nothing,
}

/// The days of a run, and what was observed on them.
pub struct Days {
    pub period: Span,
    pub has_data: Vec<bool>,
    pub degrees: Degrees,
    pub source: Source,
}

impl Days {
    pub fn count(&self) -> usize {
        self.has_data.len()
    }

    pub fn span(&self, day: usize) -> Span {
        day_in(self.period, day)
    }

    /// The static field that all equations, and so all estimates, are relative to.
    pub fn origin(&self) -> Vec<f64> {
        match &self.source {
            Source::Files(files) => files.origin.clone(),
            _ => vec![0.0; self.degrees.count()],
        }
    }

    /// The equations of a day that has some.
    fn normals(&self, day: usize) -> Result<Normals> {
        match &self.source {
            Source::Files(files) => {
                let mut normals = files.set.read(files.epoch_of_day[day].expect("the day has a file"))?;
                normals.move_to(&files.origin);
                Ok(normals)
            }
            Source::Simulated { simulator, truth, seed } => {
                let mut noise = random::stream(*seed, "daily observation noise", 0, day as u64);
                Ok(simulator.normals(self.span(day), truth.col_as_slice(day), &mut noise))
            }
            Source::Nothing => unreachable!("no day has data"),
        }
    }

    pub fn is_text(&self, day: usize) -> bool {
        matches!(&self.source, Source::Files(files) if files.is_text(day))
    }
}

/// What a first pass over the days is for, beside finding bad files before the long work starts.
pub struct FirstPass<'a> {
    /// The days whose equations are summed.
    pub stacked: &'a [bool],
    /// Where simulated equations are saved.
    pub folder: Option<&'a Path>,
}

/// Equations for the departure of each day's field from the prior mean.
pub struct Equations<'a> {
    days: &'a Days,
    /// Relative to the origin.
    pub prior_mean: Climatology,
    /// What was parsed from text, since the smoother may ask for a day three times.
    parsed: RefCell<Shelf>,
    first_own: usize,
}

impl<'a> Equations<'a> {
    /// Reads the `own` days. Returns the sum of the equations of those that are stacked.
    pub fn read(
        days: &'a Days,
        prior_mean: Climatology,
        own: Range<usize>,
        pass: &FirstPass,
        spool: &Path,
        progress: &Progress,
    ) -> Result<(Self, Information)> {
        let size = days.degrees.count();
        let (mut parsed, mut stacked) =
            (Shelf::new(spool.into(), Information::length(size), 0), Information::zeros(size));
        let is_file = matches!(days.source, Source::Files(_));
        let is_needed =
            |&day: &usize| days.has_data[day] && (is_file || pass.stacked[day] || pass.folder.is_some());
        let needed: Vec<usize> = own.clone().filter(is_needed).collect();
        for batch in needed.chunks(rayon::current_num_threads()) {
            signals::check()?;
            let read: Vec<Result<Normals>> = batch.par_iter().map(|&day| days.normals(day)).collect();
            for (&day, normals) in batch.iter().zip(read) {
                let normals = normals?;
                if let Some(folder) = pass.folder {
                    let date = Date::from_days(normals.span.start);
                    write_packed(&folder.join(format!("simulated_{date}.h5")), &normals, true)?;
                }
                let information = Information::of(normals);
                if days.is_text(day) {
                    parsed.put(day - own.start, &information.values)?;
                }
                if pass.stacked[day] {
                    stacked.add_about(&information, &prior_mean.at(days.span(day).mid()));
                }
            }
            progress.set(batch[batch.len() - 1] + 1 - own.start, "");
        }
        Ok((Self { days, prior_mean, parsed: parsed.into(), first_own: own.start }, stacked))
    }

    /// Turns a day's departure into its field, relative to the origin.
    pub fn restore(&self, day: usize, field: &mut [f64]) {
        add_scaled(field, 1.0, &self.prior_mean.at(self.days.span(day).mid()));
    }
}

impl Observations for Equations<'_> {
    fn add_to(&self, day: usize, information: &mut Information) -> Result<()> {
        if !self.days.has_data[day] {
            return Ok(());
        }
        let observed = if self.days.is_text(day) {
            let mut observed = Information::zeros(self.days.degrees.count());
            self.parsed.borrow_mut().get(day - self.first_own, &mut observed.values)?;
            observed
        } else {
            Information::of(self.days.normals(day)?)
        };
        information.add_about(&observed, &self.prior_mean.at(self.days.span(day).mid()));
        Ok(())
    }

    fn not_definite(&self, day: usize, pivot: usize) -> Error {
        let (date, harmonic) =
            (Date::from_days(self.days.span(day).start), self.days.degrees.harmonic(pivot));
        Error::input(format!(
            "{date}: the normal equations and the process model together are not positive definite at {harmonic}; \
             are they in the same units, and is the process noise far from singular?"
        ))
    }
}
