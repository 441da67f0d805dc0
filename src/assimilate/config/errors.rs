//! Which errors the members hold, once the defaults that depend on other settings are filled in.

use super::settings::{Config, Errors, ObservationKind, SpinUp};
use crate::error::{Error, Result};
use crate::gravity::corrections::Baseline;
use crate::run::config::within;

/// The two published sets differ by more than this in most of the parameters in which they differ.
const UNCALIBRATED_PARAMETERS: f64 = 0.5;
const SLOW_PRECIPITATION: f64 = 0.15;
const SLOW_CORRELATION_KM: f64 = 150.0;

/// The errors beyond those of each day's weather.
#[derive(Clone, Copy)]
pub struct ModelErrors {
    /// The standard deviation of each parameter's logarithm or logit.
    pub parameters: f64,
    /// The standard deviation of the logarithm of a season's precipitation.
    pub slow_precipitation: f64,
    pub correlation_km: f64,
    /// Whether the members may hold storage that the model lacks.
    pub unmodelled_storage: bool,
    /// Whether storage corrects the parameters.
    pub update_parameters: bool,
    /// Whether the seasonal cycle of soil moisture is taken for an error of the sensor.
    pub rescale_seasons: bool,
}

impl Config {
    pub fn is_calibrated(&self) -> bool {
        self.calibration.is_some() || self.model.calibration.is_some()
    }

    pub fn spinup(&self) -> SpinUp {
        self.model.spinup.unwrap_or(if self.is_calibrated() { SpinUp::Typical } else { SpinUp::Last })
    }

    fn holds_all_errors(&self) -> bool {
        self.ensemble.errors.map_or(self.is_calibrated(), |errors| errors == Errors::All)
    }

    /// `None` if the members differ in their daily weather alone, or if there is only one.
    pub fn model_errors(&self) -> Option<ModelErrors> {
        (self.holds_all_errors() && self.ensemble.members > 1).then(|| self.sizes_of_model_errors())
    }

    /// Those of a simulated truth, which may have wrong parameters even if the members have not.
    pub fn errors_of_truth(&self) -> Option<ModelErrors> {
        let (sizes, own) = (self.sizes_of_model_errors(), self.simulate.as_ref()?.parameter_errors);
        if self.holds_all_errors() {
            Some(ModelErrors { parameters: own.unwrap_or(sizes.parameters), ..sizes })
        } else {
            own.map(|parameters| ModelErrors { parameters, slow_precipitation: 0.0, ..sizes })
        }
    }

    fn sizes_of_model_errors(&self) -> ModelErrors {
        let sizes = self.ensemble.perturbations;
        // The sets of a calibration are the errors of its parameters.
        let parameters = if self.is_calibrated() { 0.0 } else { UNCALIBRATED_PARAMETERS };
        ModelErrors {
            parameters: sizes.parameters.unwrap_or(parameters),
            slow_precipitation: sizes.slow_precipitation.unwrap_or(SLOW_PRECIPITATION),
            correlation_km: sizes.slow_correlation_km.unwrap_or(SLOW_CORRELATION_KM),
            unmodelled_storage: self.analysis.unmodelled_storage.unwrap_or(true),
            // A simulated sensor has no seasonal error.
            rescale_seasons: self
                .observations
                .soil_moisture
                .rescale_seasons
                .unwrap_or(self.simulate.is_none()),
            // Absolute storage moves the means of the stores, which would drift back if the parameters stayed.
            update_parameters: self.analysis.update_parameters.unwrap_or(self.baseline() == Baseline::None),
        }
    }

    pub(super) fn check_model_errors(&self) -> Result<()> {
        let (sizes, analysis) = (self.ensemble.perturbations, self.analysis);
        let needs_all = |key: &str| {
            if self.holds_all_errors() {
                Ok(())
            } else {
                Err(Error::at_key(key, "needs ensemble.errors = \"all\""))
            }
        };
        for (key, value, range) in [
            ("ensemble.perturbations.parameters", sizes.parameters, 0.0..=2.0),
            ("ensemble.perturbations.slow_precipitation", sizes.slow_precipitation, 0.0..=1.0),
            ("ensemble.perturbations.slow_correlation_km", sizes.slow_correlation_km, 1.0..=20_000.0),
        ] {
            if let Some(value) = value {
                within(key, value, range)?;
                needs_all(key)?;
            }
        }
        if let Some(size) = self.simulate.as_ref().and_then(|simulate| simulate.parameter_errors) {
            within("simulate.parameter_errors", size, 0.0..=2.0)?;
        }
        if self.observations.soil_moisture.rescale_seasons == Some(true) {
            let key = "observations.soil_moisture.rescale_seasons";
            needs_all(key)?;
            if !self.observations.soil_moisture.rescale {
                return Err(Error::at_key(key, "needs observations.soil_moisture.rescale = true"));
            }
        }
        if analysis.unmodelled_storage == Some(true) {
            needs_all("analysis.unmodelled_storage")?;
        }
        if analysis.update_parameters == Some(true) {
            needs_all("analysis.update_parameters")?;
            if !self.observes(ObservationKind::Storage) {
                let message = "needs observations of storage, which alone update the parameters";
                return Err(Error::at_key("analysis.update_parameters", message));
            }
        }
        Ok(())
    }
}
