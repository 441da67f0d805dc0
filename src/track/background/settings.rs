//! The table `[background]`.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::earth::time::Date;
use crate::error::{Error, Result};
use crate::orbit::tides::pole::MeanPole;
use crate::run::config::Patterns;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct BackgroundSettings {
    #[serde(rename = "static")]
    pub static_field: Option<PathBuf>,
    /// The date at which a static model with a trend and seasons of its own is taken.
    pub static_epoch: Option<Date>,
    /// The degree to which the static field is read. By default Level-1B takes it up to degree 360.
    pub max_degree: Option<usize>,
    /// Monthly fields, to which a trend and seasons are fitted.
    pub climatology: Patterns,
    pub earth_orientation: Option<PathBuf>,
    /// Adds the diurnal and semidiurnal terms to the daily values of Earth orientation.
    pub subdaily_orientation: bool,
    /// An SPK file. Without it the Sun, the Moon and the planets come from analytic series.
    pub ephemeris: Option<PathBuf>,
    pub ocean_tides: Patterns,
    pub atmospheric_tides: Patterns,
    /// Desai's coefficients. Without them the ocean pole tide has only C21 and S21.
    pub ocean_pole_model: Option<PathBuf>,
    pub aod1b: Patterns,
    /// Dated fields, or a netCDF grid.
    pub hydrology: Patterns,
    pub hydrology_variable: Option<String>,
    /// The degree to which tides, AOD1B and hydrology are used.
    pub variable_degree: usize,
    pub mean_pole: MeanPole,
    pub minor_waves: bool,
    pub third_bodies: bool,
    pub solid_tides: bool,
    pub pole_tide: bool,
    pub ocean_pole_tide: bool,
    pub relativity: bool,
}

impl Default for BackgroundSettings {
    fn default() -> Self {
        Self {
            static_field: None,
            static_epoch: None,
            max_degree: None,
            climatology: Patterns::default(),
            earth_orientation: None,
            subdaily_orientation: true,
            ephemeris: None,
            ocean_tides: Patterns::default(),
            atmospheric_tides: Patterns::default(),
            ocean_pole_model: None,
            aod1b: Patterns::default(),
            hydrology: Patterns::default(),
            hydrology_variable: None,
            variable_degree: 120,
            mean_pole: MeanPole::default(),
            minor_waves: true,
            third_bodies: true,
            solid_tides: true,
            pole_tide: true,
            ocean_pole_tide: true,
            relativity: true,
        }
    }
}

impl BackgroundSettings {
    /// Gravity differences come with these models removed, so a file given for one would be ignored.
    pub fn refuse_force_files(&self) -> Result<()> {
        let given = [
            ("earth_orientation", self.earth_orientation.is_some()),
            ("ephemeris", self.ephemeris.is_some()),
            ("ocean_tides", !self.ocean_tides.is_empty()),
            ("atmospheric_tides", !self.atmospheric_tides.is_empty()),
            ("ocean_pole_model", self.ocean_pole_model.is_some()),
            ("aod1b", !self.aod1b.is_empty()),
            ("hydrology", !self.hydrology.is_empty()),
        ];
        given.into_iter().find(|&(_, is_given)| is_given).map_or(Ok(()), |(key, _)| {
            Err(Error::at_key(
                &format!("background.{key}"),
                "applies to Level-1B, not to gravity differences",
            ))
        })
    }
}
