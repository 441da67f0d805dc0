//! The fingerprint of each source, for a unit of global mean sea level.

use std::path::Path;

use serde_json::json;

use super::arguments::Arguments;
use crate::cli::common::print;
use crate::earth::constants::{KG_PER_GT, WATER_DENSITY};
use crate::error::{Error, Result};
use crate::formats::gauge_sites::Site;
use crate::formats::geotiff::{self, Band};
use crate::formats::table::{Cell, CsvWriter};
use crate::run::Log;
use crate::sealevel::{
    FingerprintSettings, Fingerprints, MeltSource, Pattern, write_geotiff, write_maps, write_sites,
};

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

fn write(
    arguments: &Arguments,
    path: &Path,
    fingerprints: &Fingerprints,
    sites: &[Site],
    values: &[Vec<f64>],
    log: &Log,
) -> Result<()> {
    if geotiff::is_named(path) {
        let bands = fingerprints.names().into_iter().map(Band::named).collect();
        let map = |source: usize| Ok(fingerprints.patterns[source].fingerprint.map.clone());
        return write_geotiff(path, &fingerprints.equation.grid, "1", bands, arguments.config(), map);
    }
    let mut file = arguments.create(path, "Sea-level fingerprints", "fingerprint", log)?;
    write_maps(&mut file, fingerprints)?;
    if !sites.is_empty() {
        write_sites(&mut file, sites, values)?;
    }
    file.finish()
}

pub fn run(
    arguments: &Arguments,
    settings: FingerprintSettings,
    sources: &[MeltSource],
    sites: &[Site],
    output: Option<&Path>,
    log: &Log,
) -> Result<()> {
    let fingerprints = settings.compute(sources)?;
    let has_trend = fingerprints.patterns.iter().any(|pattern| pattern.rate_mm_per_year.is_some());
    if !has_trend && arguments.start.or(arguments.end).is_some() {
        return Err(Error::input(
            "--start and --end apply to a mascon result or a grid with time, and no source is one",
        ));
    }
    let values = fingerprints.at_sites(&sites.iter().map(|site| (site.lat, site.lon)).collect::<Vec<_>>());
    for pattern in &fingerprints.patterns {
        if let Some(rate) = pattern.rate_mm_per_year {
            tracing::info!("{} adds {rate:.3} mm/yr to global mean sea level", pattern.name);
        }
    }
    if let Some(output) = output {
        write(arguments, output, &fingerprints, sites, &values, log)?;
        tracing::info!("wrote {}", output.display());
    }
    if arguments.json {
        print(json_lines(&fingerprints, sites, &values))
    } else if sites.is_empty() {
        Ok(())
    } else {
        print(csv(&fingerprints, sites, &values).map_err(Error::other)?)
    }
}
