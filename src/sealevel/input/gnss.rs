//! Gives each gauge the vertical rate of the GNSS sites beside it.

use super::models::sites;
use crate::earth::grid::arc_km;
use crate::earth::time::Date;
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;
use crate::formats::gnss::{self, Site};
use crate::run::Inputs;
use crate::sealevel::config::Config;
use crate::sealevel::fingerprint::patterns::Fingerprints;
use crate::sealevel::model::network::{Gauge, Uplift};
use crate::sealevel::model::years::Years;

/// The years of a rate whose file gives no dates.
const USUAL_YEARS: Years = Years { first: 2000, last: 2020 };
/// A shorter record cannot tell its rate from its seasons.
const SHORTEST_YEARS: f64 = 2.5;

pub fn attach(
    config: &Config,
    gauges: &mut [Gauge],
    fingerprints: &Fingerprints,
    inputs: &mut Inputs,
) -> Result<()> {
    let Some(path) = inputs.optional_file("input.gnss", config.input.gnss.as_ref())? else { return Ok(()) };
    let positions = inputs.optional_file("gnss.positions", config.gnss.positions.as_ref())?;
    let positions = positions.as_deref().map_or(Ok(Vec::new()), gnss::read_stations)?;
    let mut all = gnss::read(&path, config.gnss.units, &positions)?;
    all.retain(|site| site.years.is_none_or(|years| years >= SHORTEST_YEARS));
    if all.iter().any(|site| site.span.is_none()) {
        assumed(&path, format_args!("a rate without dates is that of {USUAL_YEARS}"));
    }

    // A site counts at its nearest gauge alone, so that no rate is used twice.
    let places = sites(gauges);
    let mut beside: Vec<Vec<&Site>> = vec![Vec::new(); gauges.len()];
    for site in &all {
        let near = places.iter().enumerate().filter(|(_, place)| (place.0 - site.lat).abs() < 5.0);
        let distances = near.map(|(gauge, &place)| (gauge, arc_km(place, (site.lat, site.lon))));
        let nearest =
            distances.filter(|(_, km)| *km <= config.gnss.radius_km).min_by(|a, b| a.1.total_cmp(&b.1));
        nearest.into_iter().for_each(|(gauge, _)| beside[gauge].push(site));
    }
    if beside.iter().all(Vec::is_empty) {
        let problem = format!("has no site within gnss.radius_km = {} of a gauge", config.gnss.radius_km);
        return Err(Error::in_file(&path, problem));
    }
    let run = config.years();
    let step = |year: f64| ((year.round() as i32).clamp(run.first, run.last) - run.first) as usize;
    for ((gauge, sites), elastic) in gauges.iter_mut().zip(beside).zip(fingerprints.uplift_at_sites(&places))
    {
        let Some(sigma) = sites.iter().map(|site| site.sigma).reduce(f64::min) else { continue };
        let total: f64 = sites.iter().map(|site| site.sigma.powi(-2)).sum();
        let mean = |value: &dyn Fn(&Site) -> f64| {
            sites.iter().map(|site| value(site) / site.sigma.powi(2)).sum::<f64>() / total
        };
        let year = |time: Option<f64>, usual: i32| {
            f64::from(time.map_or(usual, |time| Date::from_days(time).year()))
        };
        let first = step(mean(&|site| year(site.span.map(|span| span.start), USUAL_YEARS.first)));
        let last = step(mean(&|site| year(site.span.map(|span| span.end), USUAL_YEARS.last)));
        // Neighbouring receivers share most of their errors, so their mean is no better than the best of them.
        gauge.uplift =
            Some(Uplift { rate: mean(&|site| site.rate), sigma, steps: first..last.max(first) + 1, elastic });
    }
    Ok(())
}
