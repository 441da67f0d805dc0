//! From `[calibration]` to a search, and from `model.calibration` to the fits of an earlier one.

use super::forcing;
use super::gauges::{self, Land};
use super::maps::Maps;
use super::parameter_file::{self, SavedFits};
use crate::assimilate::calibration::gauge::Gauge;
use crate::assimilate::calibration::outcome::Record;
use crate::assimilate::calibration::search::Search;
use crate::assimilate::calibration::space::Axis;
use crate::assimilate::config::{self, Calibration, Config, Model};
use crate::assimilate::ensemble::schedule;
use crate::assimilate::observations::skill::WithheldSeries;
use crate::assimilate::w3::Parameter;
use crate::cluster::Cluster;
use crate::error::Result;
use crate::run::Inputs;

/// Collective. `given` are the parameters that maps or single values have set. The flow joins the `scored`
/// series, unless they have that of the same cells.
pub fn read_search(
    land: &Land,
    given: &[Parameter],
    scored: &mut Vec<WithheldSeries>,
    inputs: &mut Inputs,
    cluster: &Cluster,
) -> Result<Option<Search>> {
    let Some(settings) = &land.config.calibration else { return Ok(None) };
    let axes = Axis::all(settings, given)?;
    let (mut gauges, flows) = gauges::read(land, settings, "calibration", inputs, cluster)?;
    for mut flow in flows {
        gauges::keep_within(&mut flow.values, schedule::span(&land.forcing.days.run));
        let is_scored = scored.iter().any(|other| other.output == flow.output && other.cells == flow.cells);
        if !is_scored && !flow.values.is_empty() {
            scored.push(flow);
        }
    }
    for index in 0..settings.others.len() {
        let key = format!("calibration.others[{index}]");
        let other = read_other(land.config, settings, index, &key, inputs, cluster);
        gauges.extend(other.map_err(|error| error.context(&key))?);
    }
    if land.config.model.spinup_years == 0 {
        tracing::warn!(
            "model.spinup_years is 0, so the calibration will bend the parameters to suit the cold start"
        );
    }
    let output = inputs.output_file("calibration.output", settings.output.as_deref());
    let record = Record { basis: basis(&land.config.model), output };
    Ok(Some(Search { settings: settings.clone(), axes, gauges, record }))
}

/// Collective: another catchment is opened as a run of its own would be, and is fitted by its flow alone.
fn read_other(
    run: &Config,
    settings: &Calibration,
    index: usize,
    key: &str,
    inputs: &mut Inputs,
    cluster: &Cluster,
) -> Result<Vec<Gauge>> {
    let config::OtherCatchment { weather, station, latitude, longitude, file, column, scale, area_km2 } =
        settings.others[index].clone();
    let (start, end, fill, variables) =
        (settings.start, settings.end, run.forcing.fill, run.forcing.variables.clone());
    let settings = Calibration { file, column, scale, area_km2, start, end, ..Calibration::default() };
    let config = Config {
        forcing: config::Forcing {
            files: weather,
            station,
            latitude,
            longitude,
            fill,
            variables,
            ..Default::default()
        },
        model: run.model.clone(),
        calibration: Some(settings.clone()),
        ..Config::default()
    };
    let (mut forcing, domain, site) = forcing::open(&config, inputs, cluster)?;
    let (parameters, _) = Maps::read(&config.model, site.height_m, &domain, &mut forcing, inputs, cluster)?;
    let land = Land {
        config: &config,
        domain: &domain,
        forcing: &forcing,
        parameters: &parameters,
        area_km2: site.area_km2,
    };
    gauges::read(&land, &settings, key, inputs, cluster).map(|(gauges, _)| gauges)
}

/// The settings that give the parameters which are not fitted. Maps count by their number, since files move.
fn basis(model: &Model) -> String {
    let values = model.values.iter().map(|(name, value)| format!(", {name} = {value}"));
    let set = format!("{:?}", model.parameters).to_lowercase();
    format!("the set {set}, {} file(s) of maps{}", model.maps.iter().count(), String::from_iter(values))
}

/// A parameter that `model.values` gives keeps that value, and is taken out of the fits.
pub fn read_fits(model: &Model, inputs: &mut Inputs) -> Result<Option<SavedFits>> {
    let Some(path) = inputs.optional_file("model.calibration", model.calibration.as_ref())? else {
        return Ok(None);
    };
    let mut saved = parameter_file::read(&path)?;
    let (path, now) = (path.display(), basis(model));
    if saved.basis != now {
        tracing::warn!(
            "{path} was calibrated with {}, but this run has {now}, so the fit may not hold",
            saved.basis
        );
    }
    let given = Vec::from_iter(model.values.keys().filter_map(|name| Maps::parameter_named(name)));
    for adjustable in saved.fits[0].1.adjusted.iter().filter(|fitted| given.contains(&fitted.parameter)) {
        tracing::warn!(
            "{path}: the calibrated {} is not used, since model.values gives that parameter",
            adjustable.name
        );
    }
    saved.fits.iter_mut().for_each(|(_, fit)| *fit = fit.without(&given).into());
    Ok(Some(saved))
}
