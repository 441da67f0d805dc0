//! Level-2 fields, corrected as `mascon` corrects them and smoothed, as a grid or as ICGEM fields.

use std::path::PathBuf;
use std::sync::Arc;

use serde::Serialize;

use super::arguments::{Arguments, FieldOptions, GridOptions, Target, expand};
use super::output::{check_output, write_icgem};
use crate::cluster::Cluster;
use crate::earth::coastline::land_fraction;
use crate::earth::grid::Grid;
use crate::earth::time::Date;
use crate::earth::transform::CellTransform;
use crate::error::{Error, Result};
use crate::formats::ddk;
use crate::formats::level2::{self, CorrectionFiles, Series};
use crate::formats::netcdf_writer::{NetcdfWriter, Variable};
use crate::gravity::corrections::{Baseline, remove_mean};
use crate::gravity::field::Field;
use crate::gravity::filter::Filter;
use crate::run::config::within;
use crate::run::{Inputs, Log};

const DEFAULT_RADIUS_KM: f64 = 300.0;
const DEFAULT_RESOLUTION_DEG: f64 = 1.0;
/// This many maps are computed at a time, which bounds the memory.
const BATCH: usize = 8;

impl FieldOptions {
    fn baseline(&self) -> Result<Baseline> {
        match self.baseline[..] {
            [start, end] if start < end => Ok(Baseline::Between(start, end)),
            [start, end] => {
                Err(Error::at_key("--baseline", format!("the end, {end}, is not after the start, {start}")))
            }
            _ => Ok(if self.no_baseline { Baseline::None } else { Baseline::WholeSpan }),
        }
    }

    /// The filter, if any, and its name.
    fn smoothing(&self, inputs: &mut Inputs) -> Result<(Option<Filter>, String)> {
        if let Some(path) = inputs.optional_file("--ddk", self.ddk.as_ref())? {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            return Ok((Some(ddk::read(&path)?), format!("DDK filter {name}")));
        }
        let radius_km = self.gaussian.unwrap_or(DEFAULT_RADIUS_KM);
        if radius_km == 0.0 {
            return Ok((None, "none".to_owned()));
        }
        within("--gaussian", radius_km, 1.0..=10_000.0)?;
        Ok((Some(Filter::Gaussian { radius_km }), format!("Gaussian of {radius_km} km")))
    }
}

impl GridOptions {
    /// The global grid on which fields are summed.
    pub(super) fn global(&self) -> Result<Grid> {
        let step =
            within("--resolution-deg", self.resolution_deg.unwrap_or(DEFAULT_RESOLUTION_DEG), 0.1..=30.0)?;
        if ((180.0 / step).round() * step - 180.0).abs() > 1e-3 {
            return Err(Error::at_key("--resolution-deg", format!("{step} does not divide 180")));
        }
        Ok(Grid::global(step))
    }
}

/// The `config` attribute of a grid.
#[derive(Serialize)]
struct Resolved<'a> {
    max_degree: usize,
    start: Option<Date>,
    end: Option<Date>,
    baseline: Baseline,
    smoothing: &'a str,
    resolution_deg: f64,
}

pub fn convert(arguments: &Arguments, paths: Vec<PathBuf>, inputs: &mut Inputs, log: &Log) -> Result<usize> {
    let options = &arguments.fields;
    let (filter, smoothing) = options.smoothing(inputs)?;
    let corrections = CorrectionFiles {
        degree1: inputs.optional_file("--degree1", options.degree1.as_ref())?,
        low_degrees: inputs.optional_file("--low-degrees", options.low_degrees.as_ref())?,
        gia: inputs.optional_file("--gia", options.gia.as_ref())?,
        c30_from: options.c30_from,
    };
    let gad = expand(&options.gad, "--gad", inputs)?;
    let Arguments { max_degree, start, end, .. } = *arguments;
    let baseline = options.baseline()?;
    let grid = if arguments.to != Some(Target::Icgem) {
        check_output(&arguments.output, arguments, inputs)?;
        Some(arguments.grid.global()?)
    } else if !gad.is_empty() {
        return Err(Error::input("--gad applies to a grid, not to ICGEM fields"));
    } else {
        None
    };

    let settings = level2::Settings { fields: paths, max_degree, start, end, baseline, corrections };
    let mut series = level2::load(&settings, &Cluster::solo())?;
    level2::check_lacks_gad(&gad, &series.applied.processing)?;
    series.applied.processing.gad_restored |= !gad.is_empty();
    if let Some(filter) = &filter {
        if let Some(earlier) = &series.applied.processing.filter {
            tracing::warn!(
                "the fields are filtered already ({earlier}), and are now smoothed a second time ({smoothing}); \
                 pass --gaussian 0 to leave them as they are"
            );
        }
        series.applied.processing.add_filter(&smoothing);
        series.fields.iter_mut().for_each(|field| filter.apply(field));
    }
    tracing::info!("smoothing: {smoothing}");

    if let Some(grid) = grid {
        let (max_degree, resolution_deg) = (series.fields[0].max_degree, grid.rings[0].width_deg());
        let resolved = Resolved { max_degree, start, end, baseline, smoothing: &smoothing, resolution_deg };
        let pressure = if gad.is_empty() { Vec::new() } else { bottom_pressure(&gad, &series)? };
        let mut file = NetcdfWriter::create(&arguments.output, "Water height from smoothed gravity fields")?;
        file.attribute("job", "convert")?;
        file.attribute("config", toml::to_string(&resolved).map_err(Error::other)?)?;
        file.attribute("inputs", inputs.listing()?)?;
        write_grid(file, &series, &pressure, &grid, log)?;
    } else {
        let applied = series.applied.attributes();
        let note =
            |key: &str| applied.iter().find(|pair| pair.0 == key).map(|pair| format!("{key}: {}", pair.1));
        let notes =
            ["smoothing", "rebound_removed", "baseline", "c30_replaced_from"].into_iter().filter_map(note);
        let notes: Vec<String> = notes.chain(log.assumptions()).collect();
        let description = format!("Level-2 field processed by geomass; {}", notes.join("; "));
        let processing = Arc::new(series.applied.record());
        write_icgem(arguments, inputs, "field", &description, &series.spans, |k| {
            Ok(Field { processing: processing.clone(), ..series.fields[k].clone() })
        })?;
    }
    Ok(series.spans.len())
}

/// GAD for each epoch, unsmoothed, less its own mean over the epochs of the baseline.
fn bottom_pressure(paths: &[PathBuf], series: &Series) -> Result<Vec<Field>> {
    let spans = [&series.spans[..], &series.applied.baseline_epochs].concat();
    let mut fields = level2::load_gad(paths, &spans, Some(series.fields[0].max_degree), &Cluster::solo())?;
    remove_mean(&mut fields, &Vec::from_iter(series.spans.len()..spans.len()));
    fields.truncate(series.spans.len());
    Ok(fields)
}

fn write_grid(
    mut file: NetcdfWriter,
    series: &Series,
    pressure: &[Field],
    grid: &Grid,
    log: &Log,
) -> Result<()> {
    for (name, value) in series.applied.attributes() {
        file.attribute(name, value)?;
    }
    log.record_in(&mut file)?;
    file.time_axis(&series.spans)?;
    file.global_axes(grid)?;
    let water =
        Variable::new("lwe_thickness", &["time", "lat", "lon"], "cm", "liquid water equivalent thickness");
    file.define(water.attribute("cell_methods", "time: mean area: mean").single())?;
    let transform = CellTransform::new(grid, series.fields[0].max_degree);
    let maps =
        |fields: &[Field]| transform.cell_means(&Vec::from_iter(fields.iter().flat_map(Field::water_cm)));
    let land = if pressure.is_empty() { Vec::new() } else { land_fraction(grid) };
    for (batch, fields) in series.fields.chunks(BATCH).enumerate() {
        let mut water_cm = maps(fields);
        let added = pressure.chunks(BATCH).nth(batch).map(maps).unwrap_or_default();
        for ((value, added), land) in water_cm.iter_mut().zip(added).zip(land.iter().cycle()) {
            *value += (1.0 - land) * added;
        }
        file.write_rows("lwe_thickness", batch * BATCH, &water_cm)?;
    }
    file.finish()
}
