//! The process model that `[process]` names: a file, or a model series to learn from.

use std::path::Path;

use super::model_series::ModelSeries;
use crate::cluster::Cluster;
use crate::daily::config::ProcessSettings;
use crate::daily::process::learn::{ProcessModel, learn};
use crate::daily::process::model::{Model, Process};
use crate::error::{Error, Result};
use crate::formats::process_model::{self, ProcessFile};
use crate::gravity::climatology::Climatology;
use crate::gravity::normals::Degrees;
use crate::run::Inputs;

const FILE: &str = "process.file";
const SERIES: &str = "process.series";

pub enum ProcessInput {
    File(Box<ProcessModel>),
    Series(ModelSeries),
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
            let model = read(&path, degrees, settings.model).map_err(|error| error.context(FILE))?;
            return Ok(Some(Self::File(Box::new(model))));
        }
        let paths = inputs.files(SERIES, &settings.series)?;
        if paths.is_empty() {
            return Ok(None);
        }
        let series = ModelSeries::open(&paths, settings.variable.as_deref(), degrees, cluster);
        Ok(Some(Self::Series(series.map_err(|error| error.context(SERIES))?)))
    }

    /// Collective. Every rank learns the same model, which takes no longer than waiting for one to.
    pub fn into_model(
        self,
        settings: &ProcessSettings,
        degrees: Degrees,
        cluster: &Cluster,
    ) -> Result<ProcessModel> {
        let series = match self {
            Self::File(model) => return Ok(*model),
            Self::Series(series) => series.read(degrees, cluster),
        };
        let model = settings.model.unwrap_or_default();
        let learned = series
            .and_then(|series| learn(series, degrees, model, settings.shrinkage, cluster.stop_request()));
        cluster.agree(learned).map_err(|error| error.context(SERIES))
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
