//! The mean over regions of a map that has no time axis, such as a rate of uplift.

use std::path::Path;

use super::footprint::Footprint;
use super::{Place, Shape};
use crate::error::Result;
use crate::formats::cf_grid::units::rate_to_mm_per_year;
use crate::formats::cf_grid::{GridVariable, list_variables};
use crate::formats::result_reader::ResultReader;
use crate::formats::text::quoted;

/// What is unknown is NaN.
pub struct MapMean {
    pub name: String,
    pub variable: String,
    pub unit: String,
    /// The part of the region that has values; NaN for a point.
    pub area_m2: f64,
    pub value: f64,
    /// The spread of the region's mean over the posterior draws, or else `correlated_sigma`.
    pub sigma: f64,
    /// The mean of the cells' sigmas, which is the error if they all err together.
    pub correlated_sigma: f64,
    pub draws: usize,
    pub notes: Vec<String>,
    /// The file's name, where several results are listed together.
    pub result: Option<String>,
}

impl MapMean {
    /// Each figure with its name in the output.
    pub fn figures(&self) -> [(&'static str, f64); 4] {
        [
            ("area_km2", 1e-6 * self.area_m2),
            ("value", self.value),
            ("sigma", self.sigma),
            ("correlated_sigma", self.correlated_sigma),
        ]
    }
}

pub fn is_timeless(path: &Path, variable: &str) -> bool {
    let listed = list_variables(path).unwrap_or_default();
    listed.iter().any(|info| info.name.eq_ignore_ascii_case(variable) && !info.has_time)
        && GridVariable::open(&[path], variable).is_ok_and(|map| map.steps.is_empty())
}

/// Without places, it takes the whole of the grid.
pub fn read(path: &Path, variable: &str, places: &[Place]) -> Result<Vec<MapMean>> {
    let (file, map) = (ResultReader::open(path)?, GridVariable::open(&[path], variable)?);
    let (name, axes) = (&map.name, &map.axes);
    if !map.steps.is_empty() {
        return Err(file
            .error(format!("{name} has a time axis here, so it cannot be listed with maps that have none")));
    }
    let sigma_map = GridVariable::open_any(&[path], &[&format!("{name}_sigma")])?;
    let sigma_map = sigma_map.filter(|sigma| sigma.axes.matches(axes) && sigma.units == map.units);

    let whole = [Place::named("global")];
    let (mut all, mut footprints) = (Vec::new(), Vec::new());
    for place in if places.is_empty() { &whole[..] } else { places } {
        let surface = place.surface()?;
        let footprint = match (&surface, &place.shape) {
            (Some(surface), _) => Footprint::on_grid(&**surface, axes),
            (None, &Shape::Point { lat_deg, lon_deg }) => {
                Footprint(axes.cell_at(lat_deg, lon_deg).map(|cell| (cell, 1.0)).into_iter().collect())
            }
            (None, _) => Footprint(Vec::new()),
        };
        let (value, area) = footprint.mean_of_map(&map)?;
        if area == 0.0 {
            return Err(
                file.error(format!("{name} has no values in {}; the grid has {axes}", quoted(&place.name)))
            );
        }
        let share =
            surface.as_ref().filter(|_| !places.is_empty()).map_or(1.0, |surface| area / surface.area_m2());
        let partial = format!(
            "{name} has values on {:.1} % of {}; the mean is of that part.",
            100.0 * share,
            place.name
        );
        let correlated_sigma = sigma_map
            .as_ref()
            .map_or(Ok(f64::NAN), |sigmas| footprint.mean_of_map(sigmas).map(|mean| mean.0))?;
        all.push(MapMean {
            name: if places.is_empty() { "whole grid".into() } else { place.name.clone() },
            variable: name.clone(),
            unit: map.units.clone(),
            area_m2: if surface.is_some() { area } else { f64::NAN },
            value,
            sigma: correlated_sigma,
            correlated_sigma,
            draws: 0,
            notes: Vec::from_iter((share < 0.99).then_some(partial)),
            result: None,
        });
        footprints.push(footprint);
    }
    for (mean, draws) in all.iter_mut().zip(posterior_means(&file, &map, &footprints)?) {
        if draws.len() > 1 {
            let centre = draws.iter().sum::<f64>() / draws.len() as f64;
            let squares: f64 = draws.iter().map(|draw| (draw - centre).powi(2)).sum();
            (mean.sigma, mean.draws) = ((squares / (draws.len() - 1) as f64).sqrt(), draws.len());
            mean.notes.push(SHARED_ERRORS_NOTE.into());
        }
    }
    Ok(all)
}

const SHARED_ERRORS_NOTE: &str = "The draws of different cells share no error of the rebound model, of GNSS or of \
                                  the land model, and share GRACE's only with errors.correlation_km. So sigma is a \
                                  lower bound for a region, and correlated_sigma an upper one.";

/// For each footprint, its mean in each draw that `separate` stored.
fn posterior_means(
    file: &ResultReader,
    map: &GridVariable,
    footprints: &[Footprint],
) -> Result<Vec<Vec<f64>>> {
    let name = format!("posterior/{}", map.name);
    let mut means = vec![Vec::new(); footprints.len()];
    if file.job().as_deref() == Some("separate") && file.dimensions(&name) == ["chain", "draw", "lat", "lon"]
    {
        let shape = file.shape(&name)?;
        file.check_shape(&name, &[shape[0], shape[1], map.axes.lat.len(), map.axes.lon.len()])?;
        // The draws are read in mm/yr, whatever unit another tool has given the map.
        let per_unit = rate_to_mm_per_year(&map.units).unwrap_or(1.0);
        for chain in 0..shape[0] {
            for draw in file.slice(&name, &[chain])?.chunks(map.axes.cells()) {
                means
                    .iter_mut()
                    .zip(footprints)
                    .for_each(|(means, footprint)| means.push(footprint.mean(draw).0 / per_unit));
            }
        }
    }
    Ok(means)
}
