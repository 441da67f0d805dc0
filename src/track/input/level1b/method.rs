//! Lists the days, and reads or simulates each one when its turn comes.

use std::collections::BTreeMap;
use std::path::PathBuf;

use rayon::prelude::*;

use super::products::{is_wanted, observations};
use crate::cluster::{Cluster, StopRequest};
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};
use crate::formats::level1b::{self, Series};
use crate::gravity::normals::Degrees;
use crate::linalg::dense::add_scaled;
use crate::orbit::forces::{ForceModels, Forces};
use crate::run::Inputs;
use crate::track::config::Config;
use crate::track::day::method::{ListedDay, Method, Observable, Reduction};
use crate::track::day::reference::Reference;
use crate::track::dynamic::reduce::{reduce, working_bytes};
use crate::track::dynamic::settings::DynamicSettings;
use crate::track::input::background::files::BackgroundFiles;
use crate::track::simulate::level1b::SimulatedLevel1b;

enum Source {
    Files(BTreeMap<Date, Vec<PathBuf>>),
    Simulated(Box<SimulatedLevel1b>),
}

struct Level1b {
    source: Source,
    background: BackgroundFiles,
    settings: DynamicSettings,
    degrees: Degrees,
}

/// Collective.
pub fn open(
    config: &Config,
    degrees: Degrees,
    inputs: &mut Inputs,
    cluster: &Cluster,
) -> Result<Box<dyn Method>> {
    config.dynamic.check()?;
    let source = match &config.simulate {
        Some(simulate) => {
            let save_to = inputs.output_folder("simulate.save", simulate.save.as_deref());
            Source::Simulated(Box::new(SimulatedLevel1b::new(simulate, &config.dynamic, degrees, save_to)?))
        }
        None if config.background.static_field.is_none() => {
            return Err(Error::at_key(
                "background.static",
                "Level-1B needs a static field, through which the orbits are flown",
            ));
        }
        None => Source::Files(by_day(&inputs.files("input.level1b", &config.input.level1b)?, cluster)?),
    };
    let background = BackgroundFiles::open(&config.background, inputs, cluster)?;
    if config.simulate.is_none() {
        background.warn_of_absent_models();
    }
    Ok(Box::new(Level1b { source, background, settings: config.dynamic.clone(), degrees }))
}

/// Collective: the ranks share the files that must be opened because their names hold no date.
fn by_day(paths: &[PathBuf], cluster: &Cluster) -> Result<BTreeMap<Date, Vec<PathBuf>>> {
    let list = |path: &PathBuf| cluster.stop_request().check().and_then(|()| level1b::days_in(path));
    let own: Result<Vec<Vec<Date>>> = paths[cluster.share(paths.len())].iter().map(list).collect();
    let listed =
        cluster.all_gather_records(&cluster.agree(own).map_err(|error| error.context("input.level1b"))?);
    let mut days = BTreeMap::<Date, Vec<PathBuf>>::new();
    for (path, dates) in paths.iter().zip(listed.into_iter().flatten()) {
        dates.into_iter().for_each(|date| days.entry(date).or_default().push(path.clone()));
    }
    if days.is_empty() {
        return Err(Error::at_key(
            "input.level1b",
            "none of the files holds ranges, orbits, accelerations or attitudes",
        ));
    }
    Ok(days)
}

impl Level1b {
    /// The forces of a day, and the a-priori field that goes with them.
    fn models(&self, date: Date, reference: &Reference) -> Result<(ForceModels, Vec<f64>)> {
        let field = match (reference.static_field(), &self.source) {
            (Some(field), _) => field,
            (None, Source::Simulated(simulation)) => &simulation.static_field,
            (None, Source::Files(_)) => return Err(Error::other("there is no static field")),
        };
        let estimated = self.degrees.offset()..self.degrees.offset() + self.degrees.count();
        let mut coefficients = field.coefficients.clone();
        add_scaled(&mut coefficients[estimated.clone()], 1.0, &reference.variation(date));
        let (models, mut apriori) = (self.background.models(date, coefficients)?, reference.apriori(date));
        if let Some(hydrology) = &models.hydrology {
            let mut mean = hydrology.mean(Span::from_dates(date, date.plus_days(1)));
            mean.resize(estimated.end, 0.0);
            add_scaled(&mut apriori, 1.0, &mean[estimated]);
        }
        Ok((models, apriori))
    }

    fn products(&self, date: Date, models: &ForceModels) -> Result<Vec<Series>> {
        match &self.source {
            Source::Simulated(simulation) => simulation.day(date, models),
            Source::Files(days) => {
                let read = |path: &PathBuf| {
                    level1b::read_day(path, date, |product| is_wanted(product, &self.settings))
                };
                // The first fault in the list is the one named, whichever thread meets it.
                let files: Vec<_> = days[&date].par_iter().map(read).collect();
                Ok(files.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
            }
        }
    }
}

impl Method for Level1b {
    fn observable(&self) -> Observable {
        Observable::RangeRate
    }

    fn days(&self) -> Vec<ListedDay> {
        let listed = |date: Date, files: &[PathBuf]| ListedDay {
            date,
            files: [files, &self.background.files_of(date)].concat(),
        };
        match &self.source {
            Source::Files(days) => days.iter().map(|(&date, files)| listed(date, files)).collect(),
            Source::Simulated(simulation) => {
                simulation.settings.dates().map(|date| listed(date, &[])).collect()
            }
        }
    }

    fn working_bytes(&self) -> u64 {
        working_bytes(self.degrees, &self.settings)
    }

    fn reduce(&self, day: &ListedDay, reference: &Reference, stop: &StopRequest) -> Result<Reduction> {
        let (models, apriori) = self.models(day.date, reference)?;
        let forces = Forces::new(day.date, &models)?;
        let observations = observations(day.date, &self.products(day.date, &models)?, &self.settings)?;
        reduce(&observations, &forces, &self.settings, (self.degrees, apriori), stop)
    }

    fn truth(&self, date: Date) -> Option<Vec<f64>> {
        let Source::Simulated(simulation) = &self.source else { return None };
        Some(simulation.mean_water(date)[self.degrees.offset()..][..self.degrees.count()].to_vec())
    }
}
