//! The process model that `[process]` names: a file, the learnt prior of mascons, or model series to learn from.

use std::path::Path;

use super::learnt_prior;
use super::model_series::{ModelSeries, sum};
use crate::cluster::Cluster;
use crate::daily::config::ProcessSettings;
use crate::daily::observations::days::Days;
use crate::daily::process::learn::{ProcessModel, Series, learn};
use crate::daily::process::learnt_prior::LearntPrior;
use crate::daily::process::model::{Model, Process};
use crate::error::{Error, Result};
use crate::formats::mascon_result::is_mascon_result;
use crate::formats::process_model::{self, ProcessFile};
use crate::gravity::climatology::Climatology;
use crate::gravity::normals::Degrees;
use crate::run::Inputs;

const FILE: &str = "process.file";
const SERIES: &str = "process.series";
const MODELS: &str = "process.models";

pub enum ProcessInput {
    File(Box<ProcessModel>),
    Prior(Box<LearntPrior>),
    /// At least one, each with its key in the config. They are summed.
    Series(Vec<(String, ModelSeries)>),
}

impl ProcessInput {
    /// Collective. `None` if the settings name neither, which only a simulation may do.
    pub fn open(
        settings: &ProcessSettings,
        degrees: Degrees,
        inputs: &mut Inputs,
        cluster: &Cluster,
    ) -> Result<Option<Self>> {
        if let Some(path) = inputs.optional_file(FILE, settings.file.as_ref())? {
            if is_mascon_result(&path) {
                let prior = learnt_prior::read(&path).map_err(|error| error.context(FILE))?;
                return Ok(Some(Self::Prior(Box::new(prior))));
            }
            let model = read(&path, degrees, settings.model).map_err(|error| error.context(FILE))?;
            return Ok(Some(Self::File(Box::new(model))));
        }
        let one =
            (!settings.series.is_empty()).then(|| (SERIES.into(), &settings.series, &settings.variable));
        let several = settings.models.iter().enumerate();
        let several = several
            .map(|(index, model)| (format!("{MODELS}[{index}].series"), &model.series, &model.variable));
        let mut all = Vec::new();
        for (key, patterns, variable) in one.into_iter().chain(several) {
            let series =
                ModelSeries::open(&inputs.files(&key, patterns)?, variable.as_deref(), degrees, cluster);
            let series = series.map_err(|error| error.context(&key))?;
            all.push((key, series));
        }
        Ok((!all.is_empty()).then_some(Self::Series(all)))
    }

    pub fn simulated(series: Series) -> Self {
        Self::Series(vec![(SERIES.into(), ModelSeries::Fields(series))])
    }

    /// The days of all the model series together.
    pub fn series_days(&self) -> usize {
        let Self::Series(all) = self else { return 0 };
        all.iter().map(|(_, series)| series.days()).sum()
    }

    /// Collective. Every rank learns the same model, which takes no longer than waiting for one to.
    pub fn into_model(
        self,
        settings: &ProcessSettings,
        days: &Days,
        cluster: &Cluster,
    ) -> Result<ProcessModel> {
        let (degrees, model, stop) =
            (days.degrees, settings.model.unwrap_or_default(), cluster.stop_request());
        let all = match self {
            Self::File(model) => return Ok(*model),
            Self::Prior(prior) => {
                let made = prior.process_model(degrees, days.period.length(), model, stop);
                return cluster.agree(made).map_err(|error| error.context(FILE));
            }
            Self::Series(all) => all,
        };
        let mut read = Vec::new();
        for (key, series) in all {
            read.push(cluster.agree(series.read(degrees, cluster)).map_err(|error| error.context(key))?);
        }
        let learned = sum(read).and_then(|series| learn(series, degrees, model, settings.shrinkage, stop));
        cluster
            .agree(learned)
            .map_err(|error| error.context(if settings.models.is_empty() { SERIES } else { MODELS }))
    }
}

fn read(path: &Path, degrees: Degrees, wanted: Option<Model>) -> Result<ProcessModel> {
    let ProcessFile { matrices: [transition, noise, initial], climatology } =
        process_model::read(path, degrees)?;
    let process = Process { transition, noise, initial };
    process.check(degrees, wanted).map_err(|error| Error::in_file(path, error))?;
    let climatology = climatology.unwrap_or_else(|| Climatology::none(degrees.count()));
    Ok(ProcessModel { process, climatology, shrinkage: None })
}

pub fn save(path: &Path, model: &ProcessModel) -> Result<()> {
    let Process { transition, noise, initial } = &model.process;
    process_model::write(path, [transition, noise, initial], &model.climatology)
}
