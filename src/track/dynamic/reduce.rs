//! The steps from one day's observations to its normal equations.

use super::arcs::{self, SHORTEST_ARC_S};
use super::checks::{check_consistency, check_sampling};
use super::design::Design;
use super::observations::Observations;
use super::range_fit::{RangeFit, refine};
use super::range_rates::ArcRangeRates;
use super::settings::DynamicSettings;
use crate::cluster::StopRequest;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::gravity::normals::Degrees;
use crate::linalg::statistics::{median, rms};
use crate::orbit::forces::Forces;
use crate::track::day::accumulator::NormalsAccumulator;
use crate::track::day::method::{Reduction, Residuals, Statistic};

/// A day is warned of if more than this share of its range rates are outliers.
const USUAL_OUTLIER_SHARE: f64 = 0.01;

/// The most that a day holds beside its accumulator: the design, and the files and orbits of the laser's 43,200 nodes.
pub fn working_bytes(degrees: Degrees, settings: &DynamicSettings) -> u64 {
    let corners = 60.0 * settings.arc_hours / settings.empirical_minutes + 2.0;
    let parameters = 14.0 + if settings.accelerometers { 18.0 } else { 6.0 * corners };
    Design::bytes(degrees) + (43_200.0 * (3000.0 + 32.0 * parameters)) as u64
}

/// `apriori` is the day's mean, in `degrees`, of those parts of `forces` that the estimate is to include.
pub fn reduce(
    day: &Observations,
    forces: &Forces,
    settings: &DynamicSettings,
    (degrees, apriori): (Degrees, Vec<f64>),
    stop: &StopRequest,
) -> Result<Reduction> {
    check_sampling(day.range_rates.interval, degrees.max)?;
    let mut warnings = Vec::new();
    let fits = fit_arcs(day, forces, settings, &mut warnings, stop)?;

    let (mut design, mut normals) = (Design::new(degrees), NormalsAccumulator::new(degrees));
    let mut residuals = Residuals::new(day.range_rates.interval);
    for fit in &fits {
        design.add_arc(fit, &mut normals, stop)?;
        for node in fit.used_nodes() {
            residuals.push(fit.rates.arc.seconds(node), fit.rates.midpoint(node), fit.residuals[node]);
        }
    }
    drop(design);

    let observed =
        fits.iter().flat_map(|fit| &fit.rates.is_observed).filter(|&&is_observed| is_observed).count();
    let outliers = observed - residuals.values.len();
    if outliers as f64 > USUAL_OUTLIER_SHARE * observed as f64 {
        warnings.push(format!("{outliers} of {observed} range rates are outliers, and are left out"));
    }
    let misfit = rms(fits.iter().flat_map(|fit| &fit.rates.orbits).map(|orbit| orbit.misfit_m));
    let mut statistics = vec![
        Statistic::new("arcs", "arcs used", "1", fits.len() as f64),
        Statistic::new("outliers", "range rates left out as outliers", "1", outliers as f64),
        Statistic::new("orbit_rms", "rms of the fitted orbits' distance from GNV1B", "m", misfit),
    ];
    statistics.extend(scales(&fits));
    let weights = fits.iter().flat_map(|fit| fit.used_nodes().map(|_| fit.noise.innovation_sigma().recip()));
    let normals = normals.finish(Span::from_dates(day.date, day.date.plus_days(1)), apriori);
    Ok(Reduction { normals, residuals, sigma: rms(weights).recip(), statistics, warnings })
}

/// The arcs that can be fitted. It is an error if fewer can than cannot.
pub(super) fn fit_arcs(
    day: &Observations,
    forces: &Forces,
    settings: &DynamicSettings,
    warnings: &mut Vec<String>,
    stop: &StopRequest,
) -> Result<Vec<RangeFit>> {
    let arcs = arcs::cut(day, 3600.0 * settings.arc_hours, warnings);
    if arcs.is_empty() {
        let shortage = format!("the instruments have no {} minutes of data in common", SHORTEST_ARC_S / 60.0);
        return Err(Error::input([&[shortage], warnings.as_slice()].concat().join("; ")));
    }
    check_consistency(day, &arcs, forces.frames())?;
    let (mut fits, mut failures) = (Vec::new(), Vec::new());
    for arc in arcs {
        stop.check()?;
        let name = arc.to_string();
        match ArcRangeRates::new(arc, day, forces, settings).and_then(RangeFit::new) {
            Ok(fit) => fits.push(fit),
            Err(error) => failures.push(format!("{name}: {error}")),
        }
    }
    refine(&mut fits, settings, &mut failures);
    if failures.len() > fits.len() {
        let count = failures.len();
        return Err(Error::input(format!(
            "{count} of its {} arcs fail, such as {}",
            count + fits.len(),
            failures[0]
        )));
    }
    warnings.extend(failures.into_iter().map(|failure| format!("left out {failure}")));
    Ok(fits)
}

/// The accelerometers' scales along the track, if there are any.
fn scales(fits: &[RangeFit]) -> impl Iterator<Item = Statistic> {
    ["first", "second"].into_iter().enumerate().filter_map(move |(satellite, place)| {
        let scale = median(fits.iter().filter_map(|fit| fit.rates.orbits[satellite].scale))?;
        let long_name = format!("scale of the {place} satellite's accelerometer along the track");
        Some(Statistic::new(&format!("{place}_scale"), &long_name, "1", scale))
    })
}
