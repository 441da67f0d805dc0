//! What the settings must satisfy, alone and together.

use super::{Config, Fill, ObservationKind, Observations};
use crate::error::{Error, Result};
use crate::gravity::corrections::Baseline;
use crate::run::config::{positive, within};

impl Config {
    pub fn check(&self) -> Result<()> {
        self.check_sizes()?;
        self.check_model_errors()?;
        self.check_calibration()?;
        let Observations { soil_moisture, storage } = &self.observations;
        if self.simulate.is_some() && !(soil_moisture.files.is_empty() && storage.files.is_empty()) {
            return Err(Error::at_key("simulate", "makes its own observations; remove it, or their files"));
        }
        if self.simulate.is_none() && self.forcing.files.is_empty() {
            return Err(Error::at_key("forcing.files", "is needed, or else a [simulate] table"));
        }
        if storage.baseline.span().is_some() && self.baseline() == Baseline::None {
            return Err(Error::at_key("observations.storage.baseline", "needs simulate.anomalies = true"));
        }
        if self.forcing.outline.is_some() && self.forcing.files.is_empty() {
            return Err(Error::at_key(
                "forcing.outline",
                "picks cells of forcing.files, of which there are none",
            ));
        }
        if self.forcing.fill == Fill::Zero {
            let message = "\"zero\" suits precipitation alone; set forcing.variables.precipitation.fill";
            return Err(Error::at_key("forcing.fill", message));
        }
        if !self.assimilates() {
            return Ok(());
        }
        if self.ensemble.members == 1 {
            let message = "1 member has no spread to analyse; raise it, or set analysis.method = \"none\"";
            return Err(Error::at_key("ensemble.members", message));
        }
        let sizes = self.ensemble.perturbations;
        if [sizes.precipitation, sizes.shortwave, sizes.temperature] == [0.0; 3]
            && self.model_errors().is_none()
        {
            return Err(Error::at_key(
                "ensemble.perturbations",
                "are all 0, which leaves no spread to analyse",
            ));
        }
        if let Some(kind) = ObservationKind::ALL
            .into_iter()
            .find(|&kind| self.observes(kind) && self.updates(kind).is_empty())
        {
            return Err(Error::at_key(&format!("observations.{}.updates", kind.name()), "names no store"));
        }
        if storage.correlation_km > 0.0 && self.analysis.localisation_km == 0.0 {
            let message = "needs analysis.localisation_km: without it each cell sees its own footprint alone";
            return Err(Error::at_key("observations.storage.correlation_km", message));
        }
        if self.analysis.localisation_km > 0.0 && !self.observes(ObservationKind::Storage) {
            let message = "applies to storage, of which there is none; soil moisture updates its own cell";
            return Err(Error::at_key("analysis.localisation_km", message));
        }
        Ok(())
    }

    fn check_calibration(&self) -> Result<()> {
        let Some(calibration) = &self.calibration else { return Ok(()) };
        if self.model.calibration.is_some() {
            let message = "reads the parameters that [calibration] would fit; remove one of the two";
            return Err(Error::at_key("model.calibration", message));
        }
        if self.simulate.is_some() {
            return Err(Error::at_key(
                "calibration",
                "fits observed flow, so it needs real weather; remove [simulate]",
            ));
        }
        for (kind, weight) in ObservationKind::ALL
            .into_iter()
            .zip([calibration.soil_moisture_weight, calibration.storage_weight])
        {
            if weight > 0.0 && !self.observes(kind) {
                let name = kind.name();
                return Err(Error::at_key(
                    &format!("calibration.{name}_weight"),
                    format!("needs observations.{name}.files"),
                ));
            }
        }
        calibration.check()
    }

    fn check_sizes(&self) -> Result<()> {
        let Observations { soil_moisture, storage } = &self.observations;
        let sizes = self.ensemble.perturbations;
        within("model.spinup_years", self.model.spinup_years, 0..=1000)?;
        within("ensemble.members", self.ensemble.members, 1..=1_000_000)?;
        for (key, value, range) in [
            ("forcing.latitude", self.forcing.latitude, -90.0..=90.0),
            ("forcing.longitude", self.forcing.longitude, -180.0..=360.0),
            ("forcing.variables.wind_height_m", self.forcing.variables.wind_height_m, 0.5..=200.0),
            ("ensemble.perturbations.precipitation", Some(sizes.precipitation), 0.0..=1.0),
            ("ensemble.perturbations.shortwave", Some(sizes.shortwave), 0.0..=500.0),
            ("ensemble.perturbations.temperature", Some(sizes.temperature), 0.0..=5.0),
            ("observations.soil_moisture.max_dqx", Some(soil_moisture.max_dqx), 0.0..=1.0),
            (
                "observations.soil_moisture.max_rfi_probability",
                Some(soil_moisture.max_rfi_probability),
                0.0..=1.0,
            ),
            ("observations.soil_moisture.sigma", soil_moisture.sigma, 1e-9..=1e9),
            ("observations.soil_moisture.error_scale", Some(soil_moisture.error_scale), 1e-9..=1e9),
            ("observations.storage.sigma", storage.sigma, 1e-9..=1e9),
            ("observations.storage.error_scale", Some(storage.error_scale), 1e-9..=1e9),
            ("observations.storage.persistence_days", Some(storage.persistence_days), 1.0..=1e5),
            ("analysis.minimum_spread", Some(self.analysis.minimum_spread), 0.0..=0.5),
            ("analysis.max_inflation", Some(self.analysis.max_inflation), 1.0..=1e6),
        ] {
            value.map(|value| within(key, value, range)).transpose()?;
        }
        for (key, length) in [
            ("ensemble.perturbations.precipitation_correlation_km", sizes.precipitation_correlation_km),
            ("observations.storage.correlation_km", storage.correlation_km),
            ("analysis.localisation_km", self.analysis.localisation_km),
        ] {
            if length != 0.0 {
                within(key, length, 1.0..=20_000.0)?;
            }
        }
        if let Some(simulate) = &self.simulate {
            within("simulate.rows", simulate.rows, 1..=240)?;
            within("simulate.columns", simulate.columns, 1..=720)?;
            within("simulate.years", simulate.years, 1..=200)?;
            within("simulate.soil_moisture_every_days", simulate.soil_moisture_every_days, 1..=100)?;
            positive("simulate.soil_moisture_sigma", simulate.soil_moisture_sigma)?;
            positive("simulate.storage_sigma", simulate.storage_sigma)?;
        }
        Ok(())
    }
}
