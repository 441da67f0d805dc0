//! A twin experiment: the truth is one more member, with errors of its own, and it is observed with noise.

use rayon::prelude::*;

use crate::assimilate::config::{Config, ModelErrors, ObservationKind, Simulate};
use crate::assimilate::ensemble::forecast::{Column, Forecast, Trajectory, WeatherErrors};
use crate::assimilate::ensemble::models::{MemberConstants, Models};
use crate::assimilate::ensemble::noise::{Key, QUANTILES};
use crate::assimilate::ensemble::outputs::{UnitWeights, derive};
use crate::assimilate::ensemble::schedule::{self, Days};
use crate::assimilate::observations::skill::Truth;
use crate::assimilate::observations::soil_moisture::{Sample, SoilMoisture};
use crate::assimilate::observations::storage::{Epoch, Storage};
use crate::assimilate::problem::Problem;
use crate::assimilate::w3::{OUTPUTS, Output};
use crate::cluster::Cluster;
use crate::error::Result;
use crate::gravity::corrections::Baseline;
use crate::linalg::lanes::Pack;

/// Collective.
pub fn add_truth_and_observations(
    problem: &mut Problem,
    config: &Config,
    settings: &Simulate,
    cluster: &Cluster,
) -> Result<()> {
    let truth = cluster.agree(run_truth(problem, config.errors_of_truth(), settings, cluster))?;
    if config.observes(ObservationKind::SoilMoisture) {
        problem.soil_moisture =
            Some(SoilMoisture::new(soil_moisture(&truth, problem, settings), config, cluster)?);
    }
    if config.observes(ObservationKind::Storage) {
        problem.storage = Some(storage(&truth, problem, config, settings, cluster)?);
    }
    problem.truth = Some(truth);
    Ok(())
}

fn run_truth(
    problem: &Problem,
    model_errors: Option<ModelErrors>,
    settings: &Simulate,
    cluster: &Cluster,
) -> Result<Truth> {
    let (forcing, columns, run) = (&problem.forcing, problem.own_columns(), problem.run());
    let errors = Some(WeatherErrors {
        key: Key::new(settings.seed, "simulated truth"),
        sizes: problem.ensemble.perturbations,
    });
    let key = Key::new(settings.seed, "simulated model");
    let cell = |column| {
        let models = model_errors.map(|errors| Models::new(column, errors, key, 0..1));
        (MemberConstants::new(column, models.as_ref(), 1).cold_start(), models, Vec::new())
    };
    let mut cells = Vec::from_iter(columns.iter().map(cell));
    for days in schedule::months(&(forcing.days.spin_up.start..run.end)) {
        cluster.stop_request().check()?;
        let weather = forcing.weather(&days)?;
        cells.par_iter_mut().enumerate().for_each_init(
            Trajectory::default,
            |trajectory, (cell, (states, models, kept))| {
                let (column, weather) = (&columns[cell], &weather[cell][..]);
                models.iter_mut().for_each(|models| models.cover(&days));
                Forecast { column, errors, first_day: days.start, weather, first_pack: 0, states }
                    .run_with(models.as_ref().map(Models::for_forecast), trajectory);
                states.copy_from_slice(trajectory.last_states());
                let weights = UnitWeights::new(MemberConstants::new(column, models.as_ref(), 1));
                let mut outputs = [Pack::ZERO; OUTPUTS];
                for (index, _) in days.clone().enumerate().filter(|(_, day)| run.contains(day)) {
                    derive(&weights, trajectory.day(index), &mut outputs);
                    kept.push(Output::SIMULATED.map(|output| outputs[output as usize].0[0]));
                }
            },
        );
    }
    Ok(cells.into_iter().map(|(.., kept)| kept).collect())
}

fn soil_moisture(truth: &Truth, problem: &Problem, settings: &Simulate) -> Vec<Vec<Sample>> {
    let (key, sigma) = (Key::new(settings.seed, "simulated soil moisture"), settings.soil_moisture_sigma);
    let series = |(truth, column): (&Vec<[f64; Output::SIMULATED.len()]>, &Column)| {
        let days = problem.run().clone().zip(truth).step_by(settings.soil_moisture_every_days as usize);
        let error = |day| sigma * key.at_place(column.place).at(day).normals(&QUANTILES)[0];
        days.map(|(day, &[_, wetness, ..])| Sample { day, value: wetness + error(day), sigma }).collect()
    };
    truth.iter().zip(problem.own_columns()).map(series).collect()
}

/// Collective: monthly means over each footprint, as anomalies if the config asks.
fn storage(
    truth: &Truth,
    problem: &Problem,
    config: &Config,
    settings: &Simulate,
    cluster: &Cluster,
) -> Result<Storage> {
    let (domain, run) = (&problem.domain, problem.run());
    let epoch = |days: Days| {
        let part = (days.start - run.start) as usize..(days.end - run.start) as usize;
        let mean = |truth: &Vec<[f64; Output::SIMULATED.len()]>| {
            truth[part.clone()].iter().map(|&[tws, ..]| tws).sum::<f64>() / part.len() as f64
        };
        let values = cluster.all_gather(&Vec::from_iter(truth.iter().map(mean)));
        Epoch { span: schedule::span(&days), values, sigmas: vec![settings.storage_sigma; domain.len()] }
    };
    let epochs = Vec::from_iter(schedule::months(run).into_iter().map(epoch));
    let mut storage =
        Storage::new(&epochs, config, &domain.places, &domain.areas, problem.forcing.own.clone());
    let baseline = config.baseline();
    let (key, in_baseline) =
        (Key::new(settings.seed, "simulated storage"), baseline.members(&storage.spans)?);
    for footprint in 0..storage.footprints.len() {
        let errors = Vec::from_iter(
            (0..storage.spans.len()).map(|epoch| storage.draws(key, epoch, footprint, 0..1)[0].0[0]),
        );
        let values = &mut storage.footprints[footprint].values;
        let sum: f64 = in_baseline.iter().map(|&epoch| values[epoch]).sum();
        let mean = if baseline == Baseline::None { 0.0 } else { sum / in_baseline.len() as f64 };
        values
            .iter_mut()
            .zip(errors)
            .for_each(|(value, error)| *value += settings.storage_sigma * error - mean);
    }
    Ok(storage)
}
