//! Rebound and ocean models as CF grids, sampled at tide gauges.

use std::ops::RangeInclusive;
use std::path::Path;

use super::assumption::assumed;
use super::cf_grid::{GridAxes, GridVariable, VariableInfo};
use super::gauge_tables::{LARGEST_RATE_MM_PER_YEAR, lacks_year, rate_factor};
use crate::earth::grid::arc_km;
use crate::earth::time::Date;
use crate::error::{Error, Result};

/// A gauge whose own cell is land takes the cells within this distance, as in Hay et al. (2013).
const SEARCH_KM: f64 = 1000.0;
const KM_PER_DEGREE: f64 = 111.0;

/// Cells and their weights, which need not sum to one.
type Stencil = Vec<(usize, f64)>;

fn sample(stencil: &Stencil, map: &[f64]) -> f64 {
    let total: f64 = stencil.iter().map(|(_, weight)| weight).sum();
    stencil.iter().map(|&(cell, weight)| weight * map[cell]).sum::<f64>() / total
}

/// The cell that holds the site or, if that has no value, inverse-distance weights. Empty off the grid.
fn nearest(axes: &GridAxes, map: &[f64], site: (f64, f64)) -> Stencil {
    let Some(own) = axes.cell_at(site.0, site.1) else { return Vec::new() };
    if !map[own].is_nan() {
        return vec![(own, 1.0)];
    }
    let near = |row: &usize| (axes.lat.centres[*row] - site.0).abs() * KM_PER_DEGREE <= SEARCH_KM;
    let cells =
        (0..axes.lat.len()).filter(near).flat_map(|row| row * axes.lon.len()..(row + 1) * axes.lon.len());
    let distances =
        cells.filter(|&cell| !map[cell].is_nan()).map(|cell| (cell, arc_km(axes.centre(cell), site)));
    distances.filter(|&(_, km)| km <= SEARCH_KM).map(|(cell, km)| (cell, 1.0 / km.max(1.0))).collect()
}

/// The four centres around the site, if all have values.
fn bilinear(axes: &GridAxes, map: &[f64], (lat, lon): (f64, f64)) -> Option<Stencil> {
    let east_of = |from: f64, to: f64| (to - from + 180.0).rem_euclid(360.0) - 180.0;
    let own = axes.cell_at(lat, lon)?;
    let (own_lat, own_lon) = axes.centre(own);
    let beyond = |[low, high]: [f64; 2], offset: f64| if offset < 0.0 { low - 1e-3 } else { high + 1e-3 };
    let other_lat = beyond(axes.lat.edges[own / axes.lon.len()], lat - own_lat);
    let other_lon = beyond(axes.lon.edges[own % axes.lon.len()], east_of(own_lon, lon));
    let opposite = axes.cell_at(other_lat, other_lon)?;
    let (far_lat, far_lon) = axes.centre(opposite);
    let (y, x) = ((lat - own_lat) / (far_lat - own_lat), east_of(own_lon, lon) / east_of(own_lon, far_lon));
    let stencil = vec![
        (own, (1.0 - y) * (1.0 - x)),
        (axes.cell_at(own_lat, far_lon)?, (1.0 - y) * x),
        (axes.cell_at(far_lat, own_lon)?, y * (1.0 - x)),
        (opposite, y * x),
    ];
    sample(&stencil, map).is_finite().then_some(stencil)
}

/// mm/yr of relative sea level at each (latitude, longitude); NaN where the grid has none.
pub fn read_rates(path: &Path, sites: &[(f64, f64)]) -> Result<Vec<f64>> {
    const NAMES: [&str; 4] = ["dsea_250", "dsea", "rsl_rate", "rate"];
    let rank = |info: &VariableInfo| NAMES.iter().position(|name| info.name.eq_ignore_ascii_case(name));
    let variable = GridVariable::open_best(&[path], rank)?.filter(|variable| variable.steps.len() <= 1);
    let variable = variable.ok_or_else(|| {
        Error::in_file(
            path,
            "holds no map of the rate of relative sea level named Dsea_250, dsea, rsl_rate or rate",
        )
    })?;
    let factor = rate_factor(&variable.units).map_err(|message| Error::in_file(path, message))?;
    if variable.units.is_empty() {
        assumed(path, "its rates are in mm/yr");
    }
    let map = variable.read_step(0)?;
    let rate_at = |&site: &(f64, f64)| {
        let stencil =
            bilinear(&variable.axes, &map, site).unwrap_or_else(|| nearest(&variable.axes, &map, site));
        match factor * sample(&stencil, &map) {
            rate if rate.abs() > LARGEST_RATE_MM_PER_YEAR => {
                Err(Error::in_file(path, format!("{rate} at {site:?} is no rebound rate in mm/yr")))
            }
            rate => Ok(rate),
        }
    };
    sites.iter().map(rate_at).collect()
}

fn covers_the_ocean(axes: &GridAxes) -> bool {
    let ([south, north], [west, east]) = (axes.lat.extent(), axes.lon.extent());
    south <= -65.0 && north >= 65.0 && east - west >= 359.0
}

fn mean_by_area(areas: &[f64], map: &[f64]) -> f64 {
    let wet = areas.iter().zip(map).filter(|(_, value)| !value.is_nan());
    let (sum, area) = wet.fold((0.0, 0.0), |(sum, total), (area, value)| (sum + area * value, total + area));
    sum / area
}

/// Annual means of dynamic sea level in mm, by site and year; NaN where the grid has none. The global
/// mean is taken out, since it is what the gauges are to tell.
pub fn read_series(path: &Path, sites: &[(f64, f64)], years: RangeInclusive<i32>) -> Result<Vec<Vec<f64>>> {
    let names = ["zos", "sea_surface_height_above_geoid", "ssh", "sea_surface_height"];
    let variable = GridVariable::open_any(&[path], &names)?
        .ok_or_else(|| Error::in_file(path, "holds no grid of dynamic sea level named zos or ssh"))?;
    let (axes, to_mm) = (&variable.axes, variable.to_mm()?);
    let year_of: Vec<i32> = variable.steps.iter().map(|step| Date::from_days(step.middle()).year()).collect();
    let steps_in =
        |year: i32| year_of.partition_point(|&y| y < year)..year_of.partition_point(|&y| y <= year);
    let fullest = years.clone().map(|year| steps_in(year).len()).max().unwrap_or(0);
    // Part of a year would carry the seasons into its mean.
    if let Some(year) = years.clone().find(|&year| 20 * steps_in(year).len() <= 19 * fullest) {
        return Err(lacks_year(path, year));
    }
    let is_global = covers_the_ocean(axes);
    if !is_global {
        assumed(
            path,
            "its heights hold no change of global mean sea level, which a regional grid cannot show",
        );
    }
    let areas: Vec<f64> = (0..axes.cells()).map(|cell| axes.solid_angle(cell)).collect();
    let first = variable.read_step(steps_in(*years.start()).start)?;
    let stencils: Vec<Stencil> = sites.iter().map(|&site| nearest(axes, &first, site)).collect();
    let mut series = vec![vec![0.0; years.clone().count()]; sites.len()];
    for (index, steps) in years.map(steps_in).enumerate() {
        for step in steps.clone() {
            let map = variable.read_step(step)?;
            let mean = if is_global { mean_by_area(&areas, &map) } else { 0.0 };
            for (site, stencil) in series.iter_mut().zip(&stencils) {
                site[index] += to_mm * (sample(stencil, &map) - mean) / steps.len() as f64;
            }
        }
    }
    Ok(series)
}

#[cfg(test)]
mod tests {
    use super::super::cf_grid::Axis;
    use super::*;

    fn axes() -> GridAxes {
        let axis = |first: f64, count: i32| {
            Axis::from_centres((0..count).map(|k| first + 2.0 * f64::from(k)).collect())
        };
        GridAxes { lat: axis(-89.0, 90), lon: axis(1.0, 180) }
    }

    #[test]
    fn bilinear_weights_are_exact_for_a_plane_across_the_first_meridian() {
        let axes = axes();
        let plane = |(lat, lon): (f64, f64)| 2.0 * lat + 3.0 * ((lon + 180.0) % 360.0 - 180.0);
        let map: Vec<f64> = (0..axes.cells()).map(|cell| plane(axes.centre(cell))).collect();
        for site in [(48.4, -0.3), (-12.9, 0.2), (11.0, 41.0)] {
            assert!((sample(&bilinear(&axes, &map, site).unwrap(), &map) - plane(site)).abs() < 1e-10);
        }
    }

    #[test]
    fn a_gauge_on_land_takes_the_sea_within_1000_km() {
        let axes = axes();
        let mut map = vec![f64::NAN; axes.cells()];
        for (lat, value) in [(3.0, 10.0), (-3.0, 40.0), (13.0, 1e6)] {
            map[axes.cell_at(lat, 1.0).unwrap()] = value;
        }
        // Two and four degrees away.
        assert!((sample(&nearest(&axes, &map, (1.0, 1.0)), &map) - 20.0).abs() < 1e-9);
        assert!(sample(&nearest(&axes, &map, (1.0, 90.0)), &map).is_nan());
    }
}
