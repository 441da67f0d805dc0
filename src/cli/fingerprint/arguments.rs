//! The options of `geomass fingerprint`.

use std::path::{Path, PathBuf};

use crate::earth::time::{Date, Span};
use crate::error::Result;
use crate::formats::netcdf_writer::NetcdfWriter;
use crate::run::Log;
use crate::run::config::within;
use crate::sealevel::{
    DEFAULT_RESOLUTION_DEG, FingerprintSettings, PolarMotion, RESOLUTIONS_DEG, builtin_names,
};

/// A month of GRACE has no detail beyond the degree 128 of these cells, and finer ones take eight times as long.
const MONTHLY_RESOLUTION_DEG: f64 = 1.0;

fn help() -> String {
    format!(
        "Built-in sources: {}.

Example:
  geomass fingerprint greenland west_antarctica -o fingerprints.nc
  geomass fingerprint 'mascons.nc#greenland' --gauges rlr_annual.zip > at_gauges.csv
  geomass fingerprint mascons.nc --monthly -o sea_level.nc",
        builtin_names().join(", ")
    )
}

/// Compute the sea-level fingerprint of a named source, an outline, a mascon result or a gridded load
#[derive(clap::Args)]
#[command(after_help = help())]
pub struct Arguments {
    /// A built-in name, an outline as FILE or FILE#FEATURE, or a mascon result or grid as FILE, FILE#REGION or FILE#VARIABLE; or a sum such as 'NAME = 2*alaska + iceland'
    #[arg(required = true, value_name = "SOURCE")]
    pub(super) sources: Vec<String>,
    /// Write the maps to this netCDF file, or GeoTIFF if it ends in .tif [default without --gauges: fingerprint.nc]
    #[arg(short, long, value_name = "FILE")]
    pub(super) output: Option<PathBuf>,
    /// Print the values at these places as CSV: a PSMSL set, or a table with the columns lat and lon
    #[arg(long, value_name = "FILE")]
    pub(super) gauges: Option<PathBuf>,
    /// The size of the cells in degrees; 0.5 resolves degree 256 [default: 0.5, or 1 with --monthly]
    #[arg(long, value_name = "DEGREES")]
    resolution: Option<f64>,
    /// Give the sea level at each epoch of a mascon result or grid, and not the pattern of its trend
    #[arg(long)]
    pub(super) monthly: bool,
    /// Leave out the feedback of polar motion
    #[arg(long)]
    no_rotation: bool,
    /// Take the epochs of a mascon result or grid from this date on
    #[arg(long, value_name = "DATE")]
    pub(super) start: Option<Date>,
    /// Take them up to, but not including, this date
    #[arg(long, value_name = "DATE")]
    pub(super) end: Option<Date>,
    /// Print one JSON object a source, a line each, in place of the CSV
    #[arg(long)]
    pub(super) json: bool,
    /// Overwrite the output
    #[arg(long)]
    pub(super) force: bool,
}

impl Arguments {
    fn resolution_deg(&self) -> f64 {
        self.resolution.unwrap_or(if self.monthly { MONTHLY_RESOLUTION_DEG } else { DEFAULT_RESOLUTION_DEG })
    }

    pub(super) fn settings(&self) -> Result<FingerprintSettings> {
        Ok(FingerprintSettings {
            resolution_deg: within("--resolution", self.resolution_deg(), RESOLUTIONS_DEG)?,
            polar_motion: if self.no_rotation { PolarMotion::Ignored } else { PolarMotion::Included },
            period: Span::between(self.start, self.end),
        })
    }

    /// The options as TOML, for the output's attribute `config`.
    pub(super) fn config(&self) -> String {
        let mut config = toml::Table::new();
        config.insert("sources".into(), self.sources.clone().into());
        config.insert("resolution_deg".into(), self.resolution_deg().into());
        config.insert("rotation".into(), (!self.no_rotation).into());
        for (key, date) in [("start", self.start), ("end", self.end)] {
            config.extend(date.map(|date| (key.into(), date.to_string().into())));
        }
        config.to_string()
    }

    pub(super) fn create(&self, path: &Path, title: &str, job: &str, log: &Log) -> Result<NetcdfWriter> {
        let mut file = NetcdfWriter::create(path, title)?;
        file.attribute("job", job)?;
        file.attribute("config", self.config())?;
        log.record_in(&mut file)?;
        Ok(file)
    }
}
