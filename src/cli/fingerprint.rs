//! `geomass fingerprint`.

use std::path::{Path, PathBuf};

use serde_json::json;

use crate::earth::constants::{KG_PER_GT, WATER_DENSITY};
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};
use crate::formats::atomic;
use crate::formats::gauge_sites::{self, Site};
use crate::formats::netcdf_writer::NetcdfWriter;
use crate::formats::table::{Cell, CsvWriter};
use crate::run::Log;
use crate::run::config::within;
use crate::sealevel::{
    DEFAULT_RESOLUTION_DEG, FingerprintSettings, Fingerprints, MeltSource, Pattern, PolarMotion,
    RESOLUTIONS_DEG, builtin_names, write_maps, write_sites,
};

const DEFAULT_OUTPUT: &str = "fingerprint.nc";

fn help() -> String {
    format!(
        "Built-in sources: {}.

Example:
  geomass fingerprint greenland west_antarctica -o fingerprints.nc
  geomass fingerprint 'mascons.nc#greenland' --gauges rlr_annual.zip > at_gauges.csv",
        builtin_names().join(", ")
    )
}

/// Compute the sea-level fingerprint of a named source, an outline or a mascon result
#[derive(clap::Args)]
#[command(after_help = help())]
pub struct Arguments {
    /// A built-in name, an outline as FILE or FILE#FEATURE, or a mascon result as FILE or FILE#REGION
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<String>,
    /// Write the maps to this netCDF file [default without --gauges: fingerprint.nc]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print the values at these places as CSV: a PSMSL set, or a table with the columns lat and lon
    #[arg(long, value_name = "FILE")]
    gauges: Option<PathBuf>,
    /// The size of the cells in degrees; 0.5 resolves degree 256
    #[arg(long, value_name = "DEGREES", default_value_t = DEFAULT_RESOLUTION_DEG)]
    resolution: f64,
    /// Leave out the feedback of polar motion
    #[arg(long)]
    no_rotation: bool,
    /// Fit a mascon result's trend from this date on
    #[arg(long, value_name = "DATE")]
    start: Option<Date>,
    /// Fit it up to, but not including, this date
    #[arg(long, value_name = "DATE")]
    end: Option<Date>,
    /// Print one JSON object a source, a line each, in place of the CSV
    #[arg(long)]
    json: bool,
    /// Overwrite the output
    #[arg(long)]
    force: bool,
}

fn csv(fingerprints: &Fingerprints, sites: &[Site], values: &[Vec<f64>]) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut writer =
        CsvWriter::new(&mut bytes, &[vec!["id", "lat", "lon"], fingerprints.names(), vec!["name"]].concat())?;
    for (site, values) in sites.iter().zip(values) {
        let mut cells =
            vec![Cell::Rounded(site.id.into(), 0), Cell::Number(site.lat), Cell::Number(site.lon)];
        cells.extend(values.iter().map(|&value| Cell::Rounded(value, 6)));
        cells.push(Cell::Text(&site.name));
        writer.row(&cells)?;
    }
    writer.finish()?;
    Ok(bytes)
}

fn json_lines(fingerprints: &Fingerprints, sites: &[Site], values: &[Vec<f64>]) -> String {
    let equation = &fingerprints.equation;
    let gt_per_mm = 1e-3 * equation.ocean_area_m2() * WATER_DENSITY / KG_PER_GT;
    let line = |(index, pattern): (usize, &Pattern)| {
        let at_sea = pattern.fingerprint.map.iter().zip(&equation.ocean).filter(|(_, share)| **share > 0.5);
        let [lowest, highest] =
            [f64::min, f64::max].map(|pick| at_sea.clone().map(|at| *at.0).fold(f64::NAN, pick));
        let gauge =
            |(site, values): (&Site, &Vec<f64>)| json!({ "id": site.id, "fingerprint": values[index] });
        let object = json!({
            "source": pattern.name,
            "ocean_min": lowest,
            "ocean_max": highest,
            "rate_mm_per_year": pattern.rate_mm_per_year,
            "trend_gt_per_year": pattern.rate_mm_per_year.map(|rate| -gt_per_mm * rate),
            "gauges": sites.iter().zip(values).map(gauge).collect::<Vec<_>>(),
        });
        format!("{object}\n")
    };
    fingerprints.patterns.iter().enumerate().map(line).collect()
}

impl Arguments {
    fn settings(&self) -> Result<FingerprintSettings> {
        let resolution_deg = within("--resolution", self.resolution, RESOLUTIONS_DEG)?;
        Ok(FingerprintSettings {
            resolution_deg,
            polar_motion: if self.no_rotation { PolarMotion::Ignored } else { PolarMotion::Included },
            period: Span::between(self.start, self.end),
        })
    }

    fn write(
        &self,
        path: &Path,
        fingerprints: &Fingerprints,
        sites: &[Site],
        values: &[Vec<f64>],
        log: &Log,
    ) -> Result<()> {
        let mut file = NetcdfWriter::create(path, "Sea-level fingerprints")?;
        file.attribute("job", "fingerprint")?;
        let mut config = toml::Table::new();
        config.insert("sources".into(), self.sources.clone().into());
        config.insert("resolution_deg".into(), self.resolution.into());
        config.insert("rotation".into(), (!self.no_rotation).into());
        for (key, date) in [("start", self.start), ("end", self.end)] {
            config.extend(date.map(|date| (key.into(), date.to_string().into())));
        }
        file.attribute("config", config.to_string())?;
        log.record_in(&mut file)?;
        write_maps(&mut file, fingerprints)?;
        if !sites.is_empty() {
            write_sites(&mut file, sites, values)?;
        }
        file.finish()
    }
}

pub fn run(arguments: Arguments, log: &Log) -> Result<()> {
    let settings = arguments.settings()?;
    let sources = arguments.sources.iter().map(|text| MeltSource::parse(text, Path::new("")));
    let sources = sources.collect::<Result<Vec<_>>>()?;
    let sites = arguments.gauges.as_deref().map(gauge_sites::read).transpose()?.unwrap_or_default();
    let output = arguments.output.clone().or_else(|| sites.is_empty().then(|| DEFAULT_OUTPUT.into()));
    if let Some(output) = &output {
        let mut inputs = sources.iter().filter_map(MeltSource::path).chain(arguments.gauges.as_deref());
        inputs.try_for_each(|input| super::common::check_output(output, input, arguments.force.into()))?;
        atomic::check_writable(output, arguments.force.into())?;
    }

    let fingerprints = settings.compute(&sources)?;
    let has_trend = fingerprints.patterns.iter().any(|pattern| pattern.rate_mm_per_year.is_some());
    if !has_trend && arguments.start.or(arguments.end).is_some() {
        return Err(Error::input("--start and --end apply to a mascon result, and no source is one"));
    }
    let values = fingerprints.at_sites(&sites.iter().map(|site| (site.lat, site.lon)).collect::<Vec<_>>());
    for pattern in &fingerprints.patterns {
        if let Some(rate) = pattern.rate_mm_per_year {
            tracing::info!("{} adds {rate:.3} mm/yr to global mean sea level", pattern.name);
        }
    }
    if let Some(output) = &output {
        arguments.write(output, &fingerprints, &sites, &values, log)?;
        tracing::info!("wrote {}", output.display());
    }
    if arguments.json {
        super::common::print(json_lines(&fingerprints, &sites, &values))
    } else if sites.is_empty() {
        Ok(())
    } else {
        super::common::print(csv(&fingerprints, &sites, &values).map_err(Error::other)?)
    }
}
