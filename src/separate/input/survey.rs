//! What GNSS says about the error of the prior in each cell.

use nalgebra::Vector3;
use tracing::info;

use super::domain::{Domain, interpolate};
use super::rebound_model::ReboundModel;
use super::sites::assign_roles;
use crate::earth::grid::{arc_between_km, unit_vector};
use crate::error::{Error, Result};
use crate::formats::gnss::Site;
use crate::formats::rate_grid::RateGrid;
use crate::separate::config::Gnss;
use crate::separate::problem::{Rates, Role, Survey};
use crate::separate::rebound::{Collocation, Gridded, Hyperparameters, SiteResidual};

/// The covariance of this many sites takes 0.8 GB.
const MAX_SITES: usize = 10_000;

pub enum GnssRates {
    Sites(Vec<Site>),
    /// Gridded by the user, with errors.
    Map(RateGrid),
}

pub fn of_map(map: &RateGrid, domain: &Domain, prior: &[Rates]) -> Result<Survey> {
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
    let gridded = found.into_iter().map(|found| found.unwrap_or_else(Gridded::unknown)).collect();
    Ok(Survey { gridded, sites: Vec::new(), roles: Vec::new(), hyperparameters: None })
}

/// Screens the sites, and grids what the prior leaves of those that are used.
pub fn of_sites(
    mut sites: Vec<Site>,
    domain: &Domain,
    prior: &ReboundModel,
    settings: &Gnss,
) -> Result<Survey> {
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
    let roles = assign_roles(&sites, settings, on_grid);
    let used: Vec<&Site> =
        sites.iter().zip(&roles).filter(|(_, role)| **role == Role::Used).map(|(site, _)| site).collect();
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
    let collocation = Collocation::fit(&residuals, given)?;
    let Hyperparameters { length_km, signal, site_noise } = collocation.hyperparameters;
    info!("{counts}");
    info!("collocation: length {length_km} km, signal {signal} mm/yr, site noise {site_noise} mm/yr");
    Ok(Survey {
        gridded: collocation.predict(&centres),
        sites,
        roles,
        hyperparameters: Some(collocation.hyperparameters),
    })
}
