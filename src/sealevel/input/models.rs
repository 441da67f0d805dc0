//! Gives each gauge its value in every rebound and ocean model, and drops those that a model lacks.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::formats::cf_grid::is_netcdf;
use crate::formats::{gauge_grids, gauge_tables};
use crate::sealevel::config::OceanUse;
use crate::sealevel::model::network::Gauge;
use crate::sealevel::model::variability::polynomial_residuals;
use crate::sealevel::model::years::Years;
use crate::sealevel::problem::Dropped;

/// What a run without models of one kind calls the model that is zero.
const NO_MODEL: &str = "none";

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

pub struct ModelFiles<'a> {
    pub gia: &'a [PathBuf],
    pub ocean: &'a [PathBuf],
    pub ocean_use: OceanUse,
}

impl ModelFiles<'_> {
    /// Returns the gauges that every model has, and adds the others to `dropped`.
    pub fn attach(&self, gauges: Vec<Gauge>, years: Years, dropped: &mut Vec<Dropped>) -> Result<Vec<Gauge>> {
        let gia = read_each(self.gia, |path| gia_rates(path, &gauges))?;
        let ocean = read_each(self.ocean, |path| ocean_heights(path, &gauges, years))?;
        let in_gia = gia.iter().map(|rates| rates.iter().map(|rate| rate.is_finite()).collect());
        let in_ocean =
            ocean.iter().map(|model| model.iter().map(|own| own.iter().all(|h| h.is_finite())).collect());
        let present: Vec<Vec<bool>> = in_gia.chain(in_ocean).collect();
        let paths = [self.gia, self.ocean].concat();
        if let Some(model) = present.iter().position(|has| !has.contains(&true)) {
            return Err(Error::in_file(&paths[model], "has values at none of the selected gauges"));
        }

        let model_names = names(&paths);
        let mut kept = Vec::new();
        for (index, mut gauge) in gauges.into_iter().enumerate() {
            if let Some(model) = present.iter().position(|has| !has[index]) {
                let reason = format!("absent from {}", model_names[model]);
                dropped.push(Dropped { id: gauge.id, name: gauge.name, reason });
                continue;
            }
            gauge.gia_rates = gia.iter().map(|rates| rates[index]).collect();
            gauge.ocean_heights = (ocean.iter())
                .map(|model| match self.ocean_use {
                    OceanUse::Trend => long_term(&model[index]),
                    OceanUse::Annual => model[index].clone(),
                })
                .collect();
            gauge.gia_rates.resize(gia.len().max(1), 0.0);
            gauge.ocean_heights.resize(ocean.len().max(1), vec![0.0; years.count()]);
            kept.push(gauge);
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
    fn models_of_one_name_are_told_apart_by_their_paths() {
        let paths = ["a/zos.txt.gz", "b/zos.nc", "b/ice5g_v1.3.txt.gz"].map(PathBuf::from);
        assert_eq!(names(&paths), ["a/zos.txt.gz", "b/zos.nc", "ice5g_v1.3"]);
    }
}
