//! Where the process model comes from: a file, a model series, or a simulated series.

use std::path::{Path, PathBuf};

use super::config::{Config, ProcessSettings};
use super::model_series::ModelSeries;
use super::process::learn::{Series, learn};
use super::process::{Model, Process};
use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::formats::process_model::{self, ProcessFile};
use crate::gravity::climatology::Climatology;
use crate::gravity::normals::Degrees;
use crate::run::Inputs;

const FILE: &str = "process.file";
const SERIES: &str = "process.series";

pub enum ModelSource {
    File(Box<ProcessModel>),
    Series(ModelSeries),
    Simulated,
}

pub struct ProcessModel {
    pub process: Process,
    pub climatology: Climatology,
    /// `None` for a model from a file.
    pub shrinkage: Option<f64>,
}

impl ModelSource {
    /// Collective.
    pub fn open(config: &Config, degrees: Degrees, inputs: &mut Inputs, cluster: &Cluster) -> Result<Self> {
        let settings = &config.process;
        if let Some(path) = inputs.optional_file(FILE, settings.file.as_ref())? {
            let model =
                ProcessModel::read(&path, degrees, settings.model).map_err(|error| error.context(FILE))?;
            return Ok(Self::File(Box::new(model)));
        }
        let paths: Vec<PathBuf> = inputs.files(SERIES, &settings.series)?;
        if paths.is_empty() {
            return Ok(Self::Simulated);
        }
        let series = ModelSeries::open(&paths, settings.variable.as_deref(), degrees, cluster);
        series.map(Self::Series).map_err(|error| error.context(SERIES))
    }

    /// Collective. Every rank learns the same model, which takes no longer than waiting for one to.
    pub fn into_model(
        self,
        settings: &ProcessSettings,
        degrees: Degrees,
        simulated: Option<Series>,
        cluster: &Cluster,
    ) -> Result<ProcessModel> {
        let series = match self {
            Self::File(model) => return Ok(*model),
            Self::Series(series) => series.read(degrees, cluster),
            Self::Simulated => Ok(simulated.expect("a run without a file or a series is simulated")),
        };
        let learned = series.and_then(|series| {
            learn(series, degrees, settings.model.unwrap_or_default(), settings.shrinkage)
        });
        let learned = cluster.agree(learned).map_err(|error| error.context(SERIES))?;
        Ok(ProcessModel {
            process: learned.process,
            climatology: learned.climatology,
            shrinkage: Some(learned.shrinkage),
        })
    }
}

impl ProcessModel {
    fn read(path: &Path, degrees: Degrees, wanted: Option<Model>) -> Result<Self> {
        let ProcessFile { matrices: [transition, noise, initial], climatology } =
            process_model::read(path, degrees)?;
        let process = Process { transition, noise, initial };
        process.check(degrees, wanted).map_err(|error| Error::in_file(path, error))?;
        let climatology = climatology.unwrap_or_else(|| Climatology::none(degrees.count()));
        Ok(Self { process, climatology, shrinkage: None })
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        let Process { transition, noise, initial } = &self.process;
        process_model::write(path, [transition, noise, initial], &self.climatology)
    }
}
