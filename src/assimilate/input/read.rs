//! From a config to a problem.

use super::gauges::Land;
use super::maps::Maps;
use super::{calibration, forcing, soil_moisture, storage, withheld};
use crate::assimilate::calibration::regions;
use crate::assimilate::calibration::search::Search;
use crate::assimilate::config::Config;
use crate::assimilate::ensemble::forecast::Column;
use crate::assimilate::ensemble::noise::FieldPoint;
use crate::assimilate::ensemble::schedule;
use crate::assimilate::observations::scored_period::ScoredPeriod;
use crate::assimilate::problem::Problem;
use crate::assimilate::w3::Constants;
use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::run::Inputs;

/// Collective. The weather is checked, but stays in its files. A search is to be run before the problem.
pub fn read_problem(
    config: &Config,
    inputs: &mut Inputs,
    cluster: &Cluster,
) -> Result<(Problem, Option<Search>)> {
    let (mut forcing, domain, site) = forcing::open(config, inputs, cluster)?;
    let (days, settings) = (&forcing.days.run, &config.observations);
    let run = schedule::span(days);
    if let Some(baseline) = settings.storage.baseline.span().filter(|span| span.overlap(run) < span.length())
    {
        let message = format!(
            "{baseline} must lie within the run, {run}; without dates the observations' own epochs serve"
        );
        return Err(Error::at_key("observations.storage.baseline", message));
    }
    let mut withheld = withheld::read(config, site.area_km2, &domain, days, inputs)?;
    let (mut soil_moisture, mut storage) = (None, None);
    if !settings.storage.files.is_empty() {
        let paths = inputs.files("observations.storage.files", &settings.storage.files)?;
        storage = Some(storage::read(&paths, config, &domain, days, forcing.own.clone())?);
    }
    if !settings.soil_moisture.files.is_empty() {
        let paths = inputs.files("observations.soil_moisture.files", &settings.soil_moisture.files)?;
        soil_moisture = Some(soil_moisture::read(&paths, config, &domain, days, cluster)?);
    }

    let (parameters, given) =
        Maps::read(&config.model, site.height_m, &domain, &mut forcing, inputs, cluster)?;
    let land =
        Land { config, domain: &domain, forcing: &forcing, parameters: &parameters, area_km2: site.area_km2 };
    let search = calibration::read_search(&land, &given, &mut withheld, inputs, cluster)?;
    let length_km = config.ensemble.perturbations.precipitation_correlation_km;
    let column = |(parameters, &place)| Column {
        constants: Constants::new(parameters),
        place,
        rain: (length_km > 0.0).then(|| FieldPoint::new(place, length_km)),
        fit: None,
    };
    let mut columns = Vec::from_iter(parameters.into_iter().zip(&domain.places).map(column));
    let mut fitted = search.as_ref().map(|search| schedule::span(&search.gauges[0].period));
    if let Some(saved) = calibration::read_fits(&config.model, inputs)? {
        regions::apply(&saved.fits, saved.shared, &domain, &mut columns)?;
        fitted = Some(saved.period);
    }
    let Config { ensemble, analysis, output, .. } = *config;
    let problem = Problem {
        domain,
        columns,
        forcing,
        soil_moisture,
        storage,
        withheld,
        scored_period: ScoredPeriod::new(&config.scores, run, fitted)?,
        calibration: None,
        truth: None,
        ensemble,
        model_errors: config.model_errors(),
        analysis,
        output,
    };
    Ok((problem, search))
}
