//! Reads the files of `[background]`, and gives each day its force models.

use std::path::PathBuf;
use std::sync::Arc;

use tracing::{info, warn};

use super::hydrology::Hydrology;
use crate::cluster::Cluster;
use crate::earth::harmonics::count;
use crate::earth::time::Date;
use crate::error::Result;
use crate::formats::background::aod1b_series::Aod1bSeries;
use crate::formats::background::spk::SpkEphemeris;
use crate::formats::background::tide_model::{self, MinorWaves};
use crate::formats::background::{earth_orientation, ocean_pole_tide};
use crate::gravity::attraction::MAX_DEGREE;
use crate::orbit::forces::ForceModels;
use crate::orbit::tides::pole::PoleTide;
use crate::orbit::tides::waves::TideModel;
use crate::run::Inputs;
use crate::run::config::{Patterns, within};
use crate::track::background::settings::BackgroundSettings;

/// Even at a height of 300 km, higher degrees pull with less than 1e-12 m/s².
const USUAL_STATIC_DEGREE: usize = 360;

pub struct BackgroundFiles {
    /// The models that hold on every day.
    lasting: ForceModels,
    aod1b: Option<Aod1bSeries>,
    hydrology: Option<Hydrology>,
    static_degree: usize,
    variable_degree: usize,
}

impl BackgroundFiles {
    /// Collective. AOD1B and hydrology are only listed; every other file is read whole.
    pub fn open(settings: &BackgroundSettings, inputs: &mut Inputs, cluster: &Cluster) -> Result<Self> {
        let degree = within("background.variable_degree", settings.variable_degree, 2..=MAX_DEGREE)?;
        let static_degree = settings.max_degree.unwrap_or(USUAL_STATIC_DEGREE);
        within("background.max_degree", static_degree, 0..=MAX_DEGREE)?;
        let minor = |with: MinorWaves| if settings.minor_waves { with } else { MinorWaves::None };
        let mut tides = |key, patterns, with| read_tides(key, patterns, degree, minor(with), inputs);
        let mut lasting = ForceModels {
            third_bodies: settings.third_bodies,
            solid_tides: settings.solid_tides,
            pole_tide: settings.pole_tide,
            relativity: settings.relativity,
            mean_pole: settings.mean_pole,
            ocean_tides: tides(
                "background.ocean_tides",
                &settings.ocean_tides,
                MinorWaves::ListedOrInferred,
            )?,
            atmospheric_tides: tides(
                "background.atmospheric_tides",
                &settings.atmospheric_tides,
                MinorWaves::Listed,
            )?,
            ..ForceModels::static_only(Vec::new())
        };

        let key = "background.earth_orientation";
        if let Some(path) = inputs.optional_file(key, settings.earth_orientation.as_ref())? {
            let mut orientation = keyed(key, earth_orientation::read(&path))?;
            orientation.adds_tidal_terms = settings.subdaily_orientation;
            lasting.earth_orientation = Some(Arc::new(orientation));
        }
        let key = "background.ephemeris";
        match inputs.optional_file(key, settings.ephemeris.as_ref())? {
            Some(path) => lasting.ephemeris = Arc::new(keyed(key, SpkEphemeris::read(&path))?),
            None if settings.third_bodies || settings.solid_tides => {
                info!("no {key}: the Sun, the Moon and the planets come from SOFA's analytic series");
            }
            None => {}
        }
        let key = "background.ocean_pole_model";
        let tide = match inputs.optional_file(key, settings.ocean_pole_model.as_ref())? {
            Some(path) => keyed(key, ocean_pole_tide::read(&path, degree))?.0,
            None => PoleTide::ocean_leading_terms(),
        };
        lasting.ocean_pole_tide = settings.ocean_pole_tide.then(|| Arc::new(tide));

        let key = "background.aod1b";
        let paths = inputs.files(key, &settings.aod1b)?;
        let aod1b = (!paths.is_empty()).then(|| keyed(key, Aod1bSeries::index(&paths))).transpose()?;
        let key = "background.hydrology";
        let (paths, variable) =
            (inputs.files(key, &settings.hydrology)?, settings.hydrology_variable.as_deref());
        let open = || keyed(key, Hydrology::open(&paths, variable, degree, cluster));
        let hydrology = (!paths.is_empty()).then(open).transpose()?;
        Ok(Self { lasting, aod1b, hydrology, static_degree, variable_degree: degree })
    }

    /// Each of these models is as large in real data as the water that is sought, or larger.
    pub fn warn_of_absent_models(&self) {
        let absent = [
            ("background.earth_orientation", self.lasting.earth_orientation.is_none()),
            ("background.ocean_tides", self.lasting.ocean_tides.is_none()),
            ("background.aod1b", self.aod1b.is_none()),
        ];
        let keys = Vec::from_iter(absent.into_iter().filter_map(|(key, is_absent)| is_absent.then_some(key)));
        if !keys.is_empty() {
            warn!(
                "no {}: unless the data are simulated, what that leaves out spoils the result",
                keys.join(", no ")
            );
        }
    }

    /// The files that this day reads and others may not.
    pub fn files_of(&self, day: Date) -> Vec<PathBuf> {
        let aod1b = self.aod1b.iter().flat_map(|series| series.files_of(day));
        aod1b.chain(self.hydrology.iter().flat_map(|series| series.files_of(day))).collect()
    }

    /// An error concerns this day alone.
    pub fn models(&self, day: Date, mut static_field: Vec<f64>) -> Result<ForceModels> {
        static_field.truncate(count(self.static_degree));
        let dealiasing = self.aod1b.as_ref().map(|series| series.read(day, self.variable_degree));
        let hydrology = self.hydrology.as_ref().map(|series| series.read(day));
        Ok(ForceModels {
            static_field,
            dealiasing: keyed("background.aod1b", dealiasing.transpose())?,
            hydrology: keyed("background.hydrology", hydrology.transpose())?,
            ..self.lasting.clone()
        })
    }
}

fn keyed<T>(key: &str, outcome: Result<T>) -> Result<T> {
    outcome.map_err(|error| error.context(key))
}

fn read_tides(
    key: &str,
    patterns: &Patterns,
    max_degree: usize,
    minor: MinorWaves,
    inputs: &mut Inputs,
) -> Result<Option<Arc<TideModel>>> {
    if patterns.is_empty() {
        return Ok(None);
    }
    let (model, files) = keyed(key, tide_model::read(&inputs.files(key, patterns)?, max_degree, minor))?;
    files.iter().try_for_each(|path| inputs.add(path))?;
    let waves = model.waves().len();
    info!("{key}: {waves} waves, and {} minor ones from them", model.line_count().saturating_sub(waves));
    Ok(Some(Arc::new(model)))
}
