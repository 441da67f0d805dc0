//! What GNSS says about the error of the prior in each cell.

use nalgebra::Vector3;
use tracing::info;

use super::domain::interpolate;
use super::load::Dataset;
use super::resolution::Beyond;
use super::sites::assign_roles;
use crate::earth::grid::{arc_between_km, unit_vector};
use crate::error::{Error, Result};
use crate::formats::gnss::Site;
use crate::formats::rate_grid::RateGrid;
use crate::separate::config::Gnss;
use crate::separate::problem::{Rates, Role, Survey};
use crate::separate::rebound::{Collocation, Gridded, Hyperparameters, Sensitivity, SiteResidual};

/// The covariance of this many sites takes 0.8 GB.
const MAX_SITES: usize = 10_000;

pub fn of_map(
    map: &RateGrid,
    dataset: &Dataset,
    prior: &[Rates],
    sensitivity: &Sensitivity,
) -> Result<Survey> {
    let domain = &dataset.domain;
    let fault = |problem: &str| Error::at_key("input.gnss", problem);
    let sigmas =
        map.sigmas.as_ref().ok_or_else(|| fault("a grid needs uplift_rate and uplift_rate_sigma"))?;
    let in_cell = |((lat, lon), prior): ((f64, f64), &Rates)| {
        let [rate, sigma] = [&map.rates, sigmas].map(|values| interpolate(&map.axes, values, lat, lon));
        (rate.is_finite() && sigma > 0.0).then(|| Gridded::local(rate - prior.uplift, sigma))
    };
    let found: Vec<Option<Gridded>> = domain.centres().into_iter().zip(prior).map(in_cell).collect();
    if found.iter().all(Option::is_none) {
        return Err(fault(&format!("has no rate with a sigma on the grid of the stores ({})", domain.axes)));
    }
    let mut gridded: Vec<Gridded> =
        found.iter().map(|found| found.unwrap_or_else(Gridded::unknown)).collect();
    if let Some(resolution) = &dataset.resolution {
        let sharp: Vec<f64> = found.iter().map(|found| found.map_or(f64::NAN, |found| found.water)).collect();
        let smoothed = domain.picked(&resolution.of_maps(&domain.boxes(), &sharp, Beyond::NearbyEverywhere));
        let unresolved = sensitivity.unresolved_share();
        for (cell, gridded) in gridded.iter_mut().enumerate() {
            let water = if found[cell].is_some() { smoothed[cell] } else { 0.0 };
            *gridded =
                gridded.seen_as(water, unresolved * prior[cell].sigma.min(gridded.uplift_sigma).powi(2));
        }
    }
    Ok(Survey { gridded, ..Survey::default() })
}

/// Screens the sites, and grids what the prior leaves of those that are used.
pub fn of_sites(
    mut sites: Vec<Site>,
    dataset: &Dataset,
    sensitivity: &Sensitivity,
    settings: &Gnss,
) -> Result<Survey> {
    let Dataset { domain, prior, loads, .. } = dataset;
    let (centres, listed) = (domain.centres(), sites.len());
    let points: Vec<_> = centres.iter().map(|&(lat, lon)| unit_vector(lat, lon)).collect();
    let on_grid = |site: &Site| domain.index_at(site.lat, site.lon).is_some();
    let mut nearest = f64::INFINITY;
    sites.retain(|site| {
        let place = unit_vector(site.lat, site.lon);
        let closeness = |point: &&Vector3<f64>| point.dot(&place);
        let closest = points.iter().max_by(|a, b| closeness(a).total_cmp(&closeness(b)));
        let distance = closest.map_or(f64::INFINITY, |&point| arc_between_km(point, place));
        nearest = nearest.min(distance);
        distance <= settings.reach_km || on_grid(site)
    });
    if sites.is_empty() {
        let problem = format!(
            "no GNSS site is in reach: the nearest of {listed} lies {nearest:.0} km from the grid ({}). \
                 Check the columns, raise gnss.reach_km, or run with sampler.constraint = \"none\"",
            domain.axes
        );
        return Err(Error::at_key("input.gnss", problem));
    }
    let elastic = loads.as_ref().map(|loads| loads.rates(&sites));
    let mut corrected = sites.clone();
    corrected.iter_mut().zip(elastic.iter().flatten()).for_each(|(site, elastic)| site.rate -= elastic);
    let roles = assign_roles(&corrected, settings, on_grid);
    let used: Vec<&Site> =
        corrected.iter().zip(&roles).filter(|(_, role)| **role == Role::Used).map(|(site, _)| site).collect();
    let modelled = prior.at(&used.iter().map(|site| (site.lat, site.lon)).collect::<Vec<_>>());
    let residual = |(site, prior): (&Site, Rates)| SiteResidual {
        lat: site.lat,
        lon: site.lon,
        rate: site.rate - prior.uplift,
        sigma: site.sigma,
    };
    // A regional prior may end short of the farther sites.
    let residuals: Vec<SiteResidual> =
        used.into_iter().zip(modelled).map(residual).filter(|site| site.rate.is_finite()).collect();
    let counts =
        Role::ALL.map(|(role, name)| format!("{} {name}", roles.iter().filter(|&&its| its == role).count()));
    let counts = format!("{} GNSS sites in reach: {}", sites.len(), counts.join(", "));
    if !(1..=MAX_SITES).contains(&residuals.len()) {
        let problem = format!(
            "{counts}. From 1 to {MAX_SITES} must be used and lie within the rebound model; \
                 see gnss.max_sigma, gnss.min_years and gnss.units"
        );
        return Err(Error::at_key("input.gnss", problem));
    }
    let given = Hyperparameters {
        length_km: settings.length_km,
        signal: settings.signal,
        site_noise: settings.site_noise,
    };
    let collocation = Collocation::fit(residuals, given, settings.frame_sigma, sensitivity)?;
    let Hyperparameters { length_km, signal, site_noise } = collocation.hyperparameters;
    info!("{counts}");
    info!("collocation: length {length_km} km, signal {signal} mm/yr, site noise {site_noise} mm/yr");
    let (frame, (lat, lon)) = (collocation.frame_drift(), domain.middle());
    if let Some((offset, sigma)) = frame.map(|frame| frame.at(lat, lon)) {
        info!("the frame adds {offset:.2} ± {sigma:.2} mm/yr to the rates in the middle of the grid");
    }
    Ok(Survey {
        gridded: collocation.predict(&centres),
        sites,
        roles,
        elastic,
        frame,
        hyperparameters: Some(collocation.hyperparameters),
        prior_water_sigma: Some(collocation.prior_water_sigma()),
    })
}
