//! Sea level at each epoch of a load.

use std::path::Path;

use serde_json::json;

use super::arguments::Arguments;
use crate::cli::common::print;
use crate::earth::time::{Date, decimal_year};
use crate::error::{Error, Result};
use crate::formats::gauge_sites::Site;
use crate::formats::geotiff::{self, Band};
use crate::formats::maps::WATER_HEIGHT;
use crate::formats::netcdf_writer::Variable;
use crate::formats::table::{Cell, CsvWriter};
use crate::linalg::dense::dot;
use crate::run::Log;
use crate::sealevel::{FingerprintSettings, LoadHistory, MeltSource, write_geotiff};

const CM_PER_MM: f64 = 0.1;
const COLUMNS: [&str; 10] =
    ["id", "lat", "lon", "date", "start", "end", "decimal_year", "sea_level_mm", "observed", "name"];

/// What is kept of each epoch, in mm.
struct Epoch {
    global_mean: f64,
    at_gauges: Vec<f64>,
}

pub fn run(
    arguments: &Arguments,
    settings: FingerprintSettings,
    source: &MeltSource,
    sites: &[Site],
    output: Option<&Path>,
    log: &Log,
) -> Result<()> {
    let history = LoadHistory::open(source, settings)?;
    let (equation, count) = (&history.equation, history.spans.len());
    let places: Vec<(f64, f64)> = sites.iter().map(|site| (site.lat, site.lon)).collect();
    let wet_areas: Vec<f64> =
        equation.grid.cells().zip(&equation.ocean).map(|(cell, sea)| sea * cell.area_m2()).collect();
    let (mut seas, mut epochs, mut waiting) = (history.sea_levels(), Vec::new(), Vec::new());
    // Gives the next map in cm. Gauges are done for many epochs at once, since their harmonics cost the most.
    let mut next_map = |epoch: usize| -> Result<Vec<f64>> {
        let sea = seas.next().expect("there is a sea level for each epoch")?;
        let in_cm = |(mm, share): (&f64, &f64)| if *share > 0.0 { CM_PER_MM * mm } else { f64::NAN };
        let map = sea.map.iter().zip(&equation.ocean).map(in_cm).collect();
        waiting.push(sea);
        if waiting.len() == 32 || epoch + 1 == count {
            let by_site = equation.at_sites(&waiting.iter().collect::<Vec<_>>(), &places);
            epochs.extend(waiting.drain(..).enumerate().map(|(at, sea)| Epoch {
                global_mean: dot(&sea.map, &wet_areas) / equation.ocean_area_m2(),
                at_gauges: by_site.iter().map(|of_site| of_site[at]).collect(),
            }));
        }
        Ok(map)
    };
    match output {
        Some(path) if geotiff::is_named(path) => {
            let bands = Band::of_epochs(&history.spans, Some(&history.observed));
            write_geotiff(path, &equation.grid, "cm", bands, arguments.config(), next_map)?;
        }
        Some(path) => {
            let mut file =
                arguments.create(path, "Sea level that follows from a load", "fingerprint --monthly", log)?;
            file.attribute("fingerprint_max_degree", equation.max_degree as i32)?;
            file.time_axis(&history.spans)?;
            file.global_axes(&equation.grid)?;
            let long_name = "change of relative sea level, which is the height of the water added to the sea";
            file.define(
                Variable::new(WATER_HEIGHT, &["time", "lat", "lon"], "cm", long_name).single().with_missing(),
            )?;
            (0..count).try_for_each(|epoch| file.write_rows(WATER_HEIGHT, epoch, &next_map(epoch)?))?;
            let means: Vec<f64> = epochs.iter().map(|epoch| epoch.global_mean).collect();
            file.put(
                Variable::new("global_mean", &["time"], "mm", "mean sea level over the ocean").with_missing(),
                &means,
            )?;
            let flags: Vec<i32> = history.observed.iter().map(|&flag| flag.into()).collect();
            file.put(
                Variable::new("observed", &["time"], "1", "1 if the load's epoch has data").integer(),
                &flags,
            )?;
            let ocean =
                Variable::new("ocean_fraction", &["lat", "lon"], "1", "share of the cell that is sea");
            file.put(ocean.single().compressed(), &equation.ocean)?;
            file.finish()?;
        }
        None => (0..count).try_for_each(|epoch| next_map(epoch).map(drop))?,
    }
    output.iter().for_each(|path| tracing::info!("wrote {}", path.display()));
    if arguments.json {
        print(json_line(source, &history, sites, &epochs))
    } else if sites.is_empty() {
        Ok(())
    } else {
        print(csv(&history, sites, &epochs).map_err(Error::other)?)
    }
}

fn csv(history: &LoadHistory, sites: &[Site], epochs: &[Epoch]) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut writer = CsvWriter::new(&mut bytes, &COLUMNS)?;
    for (index, site) in sites.iter().enumerate() {
        for ((span, epoch), &observed) in history.spans.iter().zip(epochs).zip(&history.observed) {
            let dates = [span.mid(), span.start, span.end].map(|time| Date::from_days(time).to_string());
            let mut row = [f64::from(site.id), site.lat, site.lon].map(Cell::Number).to_vec();
            row.extend(dates.iter().map(|date| Cell::Text(date)));
            row.extend(
                [decimal_year(span.mid()), epoch.at_gauges[index]].map(|number| Cell::Rounded(number, 4)),
            );
            row.extend([Cell::Number(observed.into()), Cell::Text(&site.name)]);
            writer.row(&row)?;
        }
    }
    writer.finish()?;
    Ok(bytes)
}

fn json_line(source: &MeltSource, history: &LoadHistory, sites: &[Site], epochs: &[Epoch]) -> String {
    let gauge = |(index, site): (usize, &Site)| json!({ "id": site.id, "sea_level_mm": Vec::from_iter(epochs.iter().map(|epoch| epoch.at_gauges[index])) });
    let object = json!({
        "source": source.name(),
        "dates": Vec::from_iter(history.spans.iter().map(|span| Date::from_days(span.mid()).to_string())),
        "global_mean_mm": Vec::from_iter(epochs.iter().map(|epoch| epoch.global_mean)),
        "gauges": Vec::from_iter(sites.iter().enumerate().map(gauge)),
    });
    format!("{object}\n")
}
