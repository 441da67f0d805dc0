//! Gives each gauge its value in every rebound and ocean model, and drops or fills in those that a model lacks.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::formats::cf_grid::is_netcdf;
use crate::formats::{gauge_grids, gauge_tables};
use crate::linalg::dense::add_scaled;
use crate::sealevel::config::{MissingInModel, OceanUse};
use crate::sealevel::model::network::Gauge;
use crate::sealevel::model::variability::polynomial_residuals;
use crate::sealevel::model::years::Years;
use crate::sealevel::problem::Dropped;

/// What a run without models of one kind calls the model that is zero.
const NO_MODEL: &str = "none";
/// A model's gap is filled from its gauges within this distance. The ocean's is the paper's, and rebound changes
/// over shorter distances.
const OCEAN_FILL_KM: f64 = 1000.0;
const REBOUND_FILL_KM: f64 = 100.0;

/// Each file's name without its endings, or its whole path if that name is not unique.
pub fn names(paths: &[PathBuf]) -> Vec<String> {
    let short = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let endings = [".gz", ".zip", ".txt", ".csv", ".nc"];
        endings.iter().fold(&*name, |name, ending| name.strip_suffix(ending).unwrap_or(name)).to_owned()
    };
    let shorts: Vec<String> = paths.iter().map(short).collect();
    let unique =
        |(path, name): (&PathBuf, &String)| match shorts.iter().filter(|other| *other == name).count() {
            1 => name.clone(),
            _ => path.display().to_string(),
        };
    if paths.is_empty() { vec![NO_MODEL.into()] } else { paths.iter().zip(&shorts).map(unique).collect() }
}

pub fn sites(gauges: &[Gauge]) -> Vec<(f64, f64)> {
    gauges.iter().map(|gauge| (gauge.lat, gauge.lon)).collect()
}

/// By gauge; NaN where the model has none.
fn gia_rates(path: &Path, gauges: &[Gauge]) -> Result<Vec<f64>> {
    if is_netcdf(path) {
        return gauge_grids::read_rates(path, &sites(gauges));
    }
    let rates = gauge_tables::read_rates(path)?;
    Ok(gauges.iter().map(|gauge| rates.get(&gauge.id).copied().unwrap_or(f64::NAN)).collect())
}

/// By gauge and year; NaN where the model has none.
fn ocean_heights(path: &Path, gauges: &[Gauge], years: Years) -> Result<Vec<Vec<f64>>> {
    if is_netcdf(path) {
        return gauge_grids::read_series(path, &sites(gauges), years.first..=years.last);
    }
    let series = gauge_tables::read_series(path)?;
    let row = |year: i32| series.years.binary_search(&year).map_err(|_| gauge_tables::lacks_year(path, year));
    let rows = (years.first..=years.last).map(row).collect::<Result<Vec<usize>>>()?;
    let at_gauge = |gauge: &Gauge| {
        let heights = series.heights.get(&gauge.id);
        rows.iter().map(|&row| heights.map_or(f64::NAN, |heights| heights[row])).collect()
    };
    Ok(gauges.iter().map(at_gauge).collect())
}

/// The least-squares parabola through a series.
fn long_term(heights: &[f64]) -> Vec<f64> {
    let (residuals, _) = polynomial_residuals(heights, &[(0..heights.len()).collect()], 2);
    heights.iter().zip(residuals).map(|(height, residual)| height - residual).collect()
}

fn read_each<T: Send>(paths: &[PathBuf], read: impl Fn(&Path) -> Result<T> + Sync) -> Result<Vec<T>> {
    // Grids stay on this thread: HDF5 reads one file at a time, and prints its diagnostics on the others.
    let tables: Vec<_> = paths.par_iter().map(|path| (!is_netcdf(path)).then(|| read(path))).collect();
    tables.into_iter().zip(paths).map(|(table, path)| table.unwrap_or_else(|| read(path))).collect()
}

fn is_complete(values: &[f64]) -> bool {
    values.iter().all(|value| value.is_finite())
}

/// `None` if there are no series. Each comes with its weight.
fn weighted_mean<'a>(series: impl Iterator<Item = (f64, &'a Vec<f64>)>) -> Option<Vec<f64>> {
    let (mut sum, mut total) = (Vec::new(), 0.0);
    for (weight, values) in series.filter(|(_, values)| is_complete(values)) {
        sum.resize(values.len(), 0.0);
        add_scaled(&mut sum, weight, values);
        total += weight;
    }
    (total > 0.0).then(|| sum.iter().map(|value| value / total).collect())
}

/// What stands in for a model's values at a gauge: its own nearby by inverse squared distance, or else the other
/// models' mean there. `models` are by model and gauge.
fn stand_in(
    models: &[Vec<Vec<f64>>],
    model: usize,
    gauges: &[Gauge],
    at: usize,
    km: f64,
) -> Option<Vec<f64>> {
    let distances = gauges.iter().map(|other| other.distance_km(&gauges[at]));
    let near = distances.zip(&models[model]).filter(|(distance, _)| *distance <= km);
    weighted_mean(near.map(|(distance, values)| (distance.max(1.0).powi(-2), values)))
        .or_else(|| weighted_mean(models.iter().map(|other| (1.0, &other[at]))))
}

pub struct ModelFiles<'a> {
    pub gia: &'a [PathBuf],
    pub ocean: &'a [PathBuf],
    pub ocean_use: OceanUse,
    pub missing: MissingInModel,
}

impl ModelFiles<'_> {
    /// Returns the gauges that every model has or is filled in at, and adds the others to `dropped`.
    pub fn attach(&self, gauges: Vec<Gauge>, years: Years, dropped: &mut Vec<Dropped>) -> Result<Vec<Gauge>> {
        let as_series = |rates: Vec<f64>| rates.into_iter().map(|rate| vec![rate]).collect::<Vec<_>>();
        let gia = read_each(self.gia, |path| gia_rates(path, &gauges).map(as_series))?;
        let ocean = read_each(self.ocean, |path| ocean_heights(path, &gauges, years))?;
        let paths = [self.gia, self.ocean].concat();
        let is_empty = |model: &Vec<Vec<f64>>| !model.iter().any(|values| is_complete(values));
        if let Some(model) = gia.iter().chain(&ocean).position(is_empty) {
            return Err(Error::in_file(&paths[model], "has values at none of the selected gauges"));
        }

        let (fills, still) = (self.missing == MissingInModel::Fill, vec![0.0; years.count()]);
        // The error is the place in `paths` of the first model that lacks the gauge.
        let attached = |at: usize| -> Result<Gauge, usize> {
            let mut gauge = gauges[at].clone();
            let mut values = |models: &[Vec<Vec<f64>>], model: usize, km: f64| {
                if is_complete(&models[model][at]) {
                    return Some(models[model][at].clone());
                }
                gauge.filled_models += 1;
                fills.then(|| stand_in(models, model, &gauges, at, km))?
            };
            let rates = (0..gia.len()).map(|model| Ok(values(&gia, model, REBOUND_FILL_KM).ok_or(model)?[0]));
            let rates = rates.collect::<Result<_, usize>>()?;
            for model in 0..ocean.len() {
                // The ocean's models have no global mean, so where none knows the sea, zero is the best guess.
                let heights = values(&ocean, model, OCEAN_FILL_KM).or_else(|| fills.then(|| still.clone()));
                let heights = heights.ok_or(gia.len() + model)?;
                gauge.ocean_heights.push(match self.ocean_use {
                    OceanUse::Trend => long_term(&heights),
                    OceanUse::Annual => heights,
                });
            }
            gauge.gia_rates = rates;
            gauge.gia_rates.resize(gia.len().max(1), 0.0);
            gauge.ocean_heights.resize(ocean.len().max(1), still.clone());
            Ok(gauge)
        };
        let (model_names, mut kept) = (names(&paths), Vec::new());
        for (at, gauge) in gauges.iter().enumerate() {
            match attached(at) {
                Ok(gauge) => kept.push(gauge),
                Err(model) => {
                    let reason = format!("absent from {}", model_names[model]);
                    dropped.push(Dropped { id: gauge.id, name: gauge.name.clone(), reason });
                }
            }
        }
        Ok(kept)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_long_term_part_keeps_a_parabola_and_drops_the_wiggles() {
        let parabola = |k: usize| 300.0 + 2.0 * k as f64 - 0.01 * (k * k) as f64;
        // Third differences are orthogonal to every parabola.
        let wiggles = [10.0, -30.0, 30.0, -10.0];
        let heights: Vec<f64> = (0..60).map(|k| parabola(k) + wiggles[k % 4]).collect();
        assert!(
            long_term(&heights).iter().enumerate().all(|(k, height)| (height - parabola(k)).abs() < 1e-9)
        );
    }

    #[test]
    fn a_gap_is_filled_from_nearby_or_else_from_the_other_models() {
        let gauges = [0.0, 1.0, -2.0, 40.0].map(|lon| Gauge { lon, ..Gauge::default() });
        let model = |values: [f64; 4]| values.map(|value| vec![value]).to_vec();
        let models = [
            model([f64::NAN, 5.0, 10.0, f64::NAN]),
            model([0.0, 0.0, 0.0, 1.0]),
            model([0.0, 0.0, 0.0, 2.0]),
        ];
        assert!((stand_in(&models, 0, &gauges, 0, 1000.0).unwrap()[0] - 6.0).abs() < 1e-9);
        assert_eq!(stand_in(&models, 0, &gauges, 3, 1000.0), Some(vec![1.5]));
        assert_eq!(stand_in(&models[..1], 0, &gauges, 3, 1000.0), None);
    }

    #[test]
    fn models_of_one_name_are_told_apart_by_their_paths() {
        let paths = ["a/zos.txt.gz", "b/zos.nc", "b/ice5g_v1.3.txt.gz"].map(PathBuf::from);
        assert_eq!(names(&paths), ["a/zos.txt.gz", "b/zos.nc", "ice5g_v1.3"]);
    }
}
