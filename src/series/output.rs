//! Series, their summaries and their scores as CSV and JSON.

use serde_json::{Map, Value, json};

use super::score::Score;
use super::{Series, Summary};
use crate::earth::constants::{KG_PER_GT, OCEAN_AREA_M2, WATER_DENSITY};
use crate::earth::seasonal::Estimate;
use crate::earth::time::{Date, decimal_year};
use crate::error::Result;
use crate::formats::record::Record;
use crate::formats::table::{Cell, CsvWriter};
use crate::formats::version::FORMAT_VERSION;

const GT_PER_MM_OF_SEA_LEVEL: f64 = 1e-3 * OCEAN_AREA_M2 * WATER_DENSITY / KG_PER_GT;
const EPOCH_COLUMNS: [&str; 5] = ["region", "date", "start", "end", "decimal_year"];
const WATER_COLUMNS: [&str; 6] = [
    "mass_gt",
    "mass_sigma_gt",
    "water_mm",
    "water_sigma_mm",
    "sea_level_equivalent_mm",
    "sea_level_equivalent_sigma_mm",
];
const SCORE_COLUMNS: [&str; 5] = [
    "correlation",
    "difference_correlation",
    "mean_difference",
    "rms_difference",
    "trend_difference_per_year",
];

/// A row for each region and epoch. All series have one unit.
pub fn series_csv(all: &[Series]) -> Vec<u8> {
    let is_water = all.iter().all(Series::is_water);
    let has_filled = all.iter().any(|series| !series.filled.is_empty());
    let mut header =
        [&EPOCH_COLUMNS[..], if is_water { &WATER_COLUMNS } else { &["value", "sigma", "units"] }].concat();
    header.extend(has_filled.then_some("observed"));
    csv(&header, |writer| {
        for series in all {
            for (epoch, span) in series.spans.iter().enumerate() {
                let dates = [span.mid(), span.start, span.end].map(|time| Date::from_days(time).to_string());
                let mut row = vec![Cell::Text(&series.name)];
                row.extend(dates.iter().map(|date| Cell::Text(date)));
                row.push(Cell::Rounded(decimal_year(span.mid()), 4));
                let (value, sigma) =
                    (series.values[epoch], series.sigmas.get(epoch).copied().unwrap_or(f64::NAN));
                let pair =
                    |factor: f64| [value, sigma].map(|amount| Cell::Number(ten_figures(factor * amount)));
                if is_water {
                    let gt = series.gt_per_mm();
                    row.extend([gt, 1.0, gt / GT_PER_MM_OF_SEA_LEVEL].into_iter().flat_map(pair));
                } else {
                    row.extend(pair(1.0).into_iter().chain([Cell::Text(&series.unit)]));
                }
                row.extend(has_filled.then(|| Cell::Number(f64::from(!series.is_filled(epoch)))));
                writer.row(&row)?;
            }
        }
        Ok(())
    })
}

/// A row for each region.
pub fn scores_csv(all: &[Series], record: &Record) -> Result<Vec<u8>> {
    let scores = all.iter().map(|series| Score::of(series, record)).collect::<Result<Vec<_>>>()?;
    Ok(csv(&[&["region", "pairs"][..], &SCORE_COLUMNS, &["units"]].concat(), |writer| {
        all.iter().zip(scores).try_for_each(|(series, score)| {
            let mut row = vec![Cell::Text(&series.name), Cell::Number(score.pairs as f64)];
            row.extend(score_values(&score).map(|value| Cell::Number(ten_figures(value))));
            row.push(Cell::Text(record.unit.as_deref().unwrap_or("")));
            writer.row(&row)
        })
    }))
}

/// An object a line. What cannot be known is null.
pub fn json_lines(all: &[Series], record: Option<&Record>) -> Result<Vec<u8>> {
    let mut text = String::new();
    for series in all {
        let mut object = summary_object(series);
        if let Some(record) = record {
            let score = Score::of(series, record)?;
            let mut scores = json!({ "pairs": score.pairs, "units": record.unit });
            SCORE_COLUMNS
                .iter()
                .zip(score_values(&score))
                .for_each(|(key, value)| scores[key] = value.into());
            object.insert("score".into(), scores);
        }
        text += &format!("{}\n", Value::Object(object));
    }
    Ok(text.into())
}

fn summary_object(series: &Series) -> Map<String, Value> {
    let (Summary { fit, from_residuals }, whole) = (Summary::of(series), series.whole_span());
    let mut object = Map::new();
    let mut put = |key: &str, value: Value| drop(object.insert(key.into(), value));
    put("region", series.name.as_str().into());
    put("variable", series.variable.as_str().into());
    put("area_km2", (1e-6 * series.area_m2).into());
    put("epochs", series.observed_epochs().len().into());
    put("filled_epochs", series.filled.iter().filter(|&&filled| filled).count().into());
    put("start", Date::from_days(whole.start).to_string().into());
    put("end", Date::from_days(whole.end).to_string().into());

    let parts =
        |estimate: Option<Estimate>| estimate.map_or([f64::NAN; 2], |found| [found.value, found.sigma]);
    let [trend, trend_sigma] = parts(fit.trend());
    let [amplitude, amplitude_sigma] = parts(fit.annual().map(|cycle| cycle.amplitude));
    let gt = series.gt_per_mm();
    let units: &[(&str, f64)] = if series.is_water() { &[("_gt", gt), ("_mm", 1.0)] } else { &[("", 1.0)] };
    for (unit, factor) in units {
        for (key, value) in [
            (format!("trend{unit}_per_year"), trend),
            (format!("trend_sigma{unit}_per_year"), trend_sigma),
            (format!("trend_residual_sigma{unit}_per_year"), parts(from_residuals.trend())[1]),
            (format!("annual_amplitude{unit}"), amplitude),
            (format!("annual_amplitude_sigma{unit}"), amplitude_sigma),
            (format!("residual_rms{unit}"), fit.residual_rms),
        ] {
            put(&key, (factor * value).into());
        }
    }
    if series.is_water() {
        put("trend_sea_level_equivalent_mm_per_year", (trend * gt / GT_PER_MM_OF_SEA_LEVEL).into());
        put(
            "trend_sea_level_equivalent_sigma_mm_per_year",
            (trend_sigma * gt / GT_PER_MM_OF_SEA_LEVEL).into(),
        );
    } else {
        put("units", series.unit.as_str().into());
    }
    let [peak, peak_sigma] = parts(fit.annual().map(|cycle| cycle.peak_day));
    put("annual_peak_day", peak.into());
    put("annual_peak_sigma_days", peak_sigma.into());
    put("errors_from", if series.draws.is_empty() { "residuals" } else { "posterior" }.into());
    put("samples", series.draws.len().into());
    put("format_version", FORMAT_VERSION.into());
    object
}

fn score_values(score: &Score) -> [f64; 5] {
    [
        score.correlation,
        score.difference_correlation,
        score.mean_difference,
        score.rms_difference,
        score.trend_difference,
    ]
}

fn csv(header: &[&str], fill: impl FnOnce(&mut CsvWriter<&mut Vec<u8>>) -> std::io::Result<()>) -> Vec<u8> {
    let mut bytes = Vec::new();
    CsvWriter::new(&mut bytes, header)
        .and_then(|mut writer| fill(&mut writer).and_then(|()| writer.finish()))
        .expect("rows as wide as the header are written to memory");
    bytes
}

/// Rounds to ten significant figures, since further ones would show only rounding error.
fn ten_figures(value: f64) -> f64 {
    format!("{value:.9e}").parse().unwrap_or(value)
}
