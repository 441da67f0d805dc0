//! Simulated weather, and a simulated truth with observations of it.

use std::f64::consts::TAU;

use rayon::prelude::*;

use super::config::{Config, Simulate};
use super::domain::Domain;
use super::forcing::{Climatology, Forcing};
use super::forecast::{Column, Errors, Forecast, Trajectory};
use super::kalman::Members;
use super::noise::{Key, QUANTILES};
use super::observations::{Epoch, Sample, SoilMoisture, Storage, StorageSeries};
use super::quantities::{OUTPUTS, Output, derive};
use super::schedule::{self, Days};
use crate::cluster::{Cluster, signals};
use crate::earth::constants::DAYS_PER_YEAR;
use crate::error::Result;
use crate::formats::cf_grid::{Axis, GridAxes};
use crate::gravity::corrections::Baseline;
use crate::linalg::lanes::Pack;

const CELL_DEG: f64 = 0.5;
/// Storms cover squares of this size, and wet and dry spells four times as wide.
const STORM_DEG: f64 = 3.0;

/// A temperate climate of the southern hemisphere: rain on one day in four, 500 to 900 mm a year.
pub struct SimulatedWeather(Key);

impl SimulatedWeather {
    pub fn new(settings: &Simulate) -> (Self, Domain) {
        let axis = |count: usize, first: f64| {
            Axis::from_centres((0..count).map(|i| first + CELL_DEG * (i as f64 + 0.5)).collect())
        };
        let axes = GridAxes { lat: axis(settings.rows, -36.0), lon: axis(settings.columns, 141.0) };
        (
            Self(Key::new(settings.seed, "simulated weather")),
            Domain::grid(&axes, &Vec::from_iter(0..axes.cells())),
        )
    }

    /// Precipitation, tmin, tmax and shortwave radiation, by day and place.
    pub fn read(&self, days: &Days, places: &[(f64, f64)]) -> [Vec<f64>; 4] {
        let square = |(lat, lon): (f64, f64), size: f64| {
            self.0.at(size as i64).at((lat / size).floor() as i64).at((lon / size).floor() as i64)
        };
        let keys = |&place: &(f64, f64)| {
            [self.0.at_place(place), square(place, STORM_DEG), square(place, 4.0 * STORM_DEG)]
        };
        let (keys, table) = (Vec::from_iter(places.iter().map(keys)), &*QUANTILES);
        let mut fields: [Vec<f64>; 4] = Default::default();
        for day in days.clone() {
            let summer = (TAU * (day as f64 - 15.0) / DAYS_PER_YEAR).cos();
            for [cell, storm, spell] in &keys {
                let chance = (0.25 - 0.05 * summer) * (0.4 + 1.2 * spell.at(day.div_euclid(120)).uniform());
                let (storm, mean_depth) = (storm.at(day), 5.5 + 4.5 * cell.uniform());
                let [warmth, clearness] = storm.normals(table);
                let wet = storm.uniform() < chance;
                let rain = if wet {
                    -(storm.uniform() / chance).ln() * mean_depth * (0.5 + cell.at(day).uniform())
                } else {
                    0.0
                };
                let (mean, range) =
                    (16.0 + 8.0 * summer + 2.5 * warmth, if wet { 8.0 } else { 14.0 } + clearness);
                let shortwave = (210.0 + 105.0 * summer) * (0.45 + 0.045 * range);
                let values = [rain, mean - 0.5 * range, mean + 0.5 * range, shortwave];
                fields.iter_mut().zip(values).for_each(|(field, value)| field.push(value));
            }
        }
        fields
    }
}

/// [`Output::SIMULATED`] for each of this rank's cells and each day of the run. The truth is one more
/// member, with errors of its own.
pub struct Truth(pub Vec<Vec<[f64; Output::SIMULATED.len()]>>);

impl Truth {
    /// `columns` and `climatologies` are of this rank's cells.
    pub fn run(
        config: &Config,
        settings: &Simulate,
        forcing: &Forcing,
        columns: &[Column],
        climatologies: &[Climatology],
    ) -> Result<Self> {
        let errors = Some(Errors {
            key: Key::new(settings.seed, "simulated truth"),
            sizes: config.ensemble.perturbations,
        });
        let mut cells: Vec<_> = columns.iter().map(|column| (column.cold_start(1), Vec::new())).collect();
        for days in schedule::months(&(forcing.spin_up.start..forcing.run.end)) {
            signals::check()?;
            let weather = forcing.weather(&days, climatologies)?;
            cells.par_iter_mut().enumerate().for_each_init(
                Trajectory::default,
                |trajectory, (cell, (states, kept))| {
                    let (column, weather) = (&columns[cell], &weather[cell][..]);
                    Forecast { column, errors, first_day: days.start, weather, first_pack: 0, states }
                        .run_into(trajectory);
                    states.copy_from_slice(trajectory.last_states());
                    let mut outputs = [Pack::ZERO; OUTPUTS];
                    for (index, _) in days.clone().enumerate().filter(|(_, day)| forcing.run.contains(day)) {
                        let moments =
                            derive(&column.constants, &Members::new(1), trajectory.day(index), &mut outputs);
                        kept.push(Output::SIMULATED.map(|output| moments[output as usize][0]));
                    }
                },
            );
        }
        Ok(Self(cells.into_iter().map(|(_, kept)| kept).collect()))
    }

    pub fn soil_moisture(&self, settings: &Simulate, run: &Days, columns: &[Column]) -> SoilMoisture {
        let (key, sigma) = (Key::new(settings.seed, "simulated soil moisture"), settings.soil_moisture_sigma);
        let series = |(truth, column): (&Vec<[f64; 3]>, &Column)| {
            let days = run.clone().zip(truth).step_by(settings.soil_moisture_every_days as usize);
            let error = |day| sigma * key.at_place(column.place).at(day).normals(&QUANTILES)[0];
            days.map(|(day, &[_, wetness, _])| Sample { day, value: wetness + error(day), sigma }).collect()
        };
        SoilMoisture(self.0.iter().zip(columns).map(series).collect())
    }

    /// Collective: monthly means over each footprint, as anomalies if the config asks.
    pub fn storage(
        &self,
        config: &Config,
        settings: &Simulate,
        forcing: &Forcing,
        domain: &Domain,
        cluster: &Cluster,
    ) -> Result<Storage> {
        let epoch = |days: Days| {
            let part = (days.start - forcing.run.start) as usize..(days.end - forcing.run.start) as usize;
            let mean = |truth: &Vec<[f64; 3]>| {
                truth[part.clone()].iter().map(|&[tws, ..]| tws).sum::<f64>() / part.len() as f64
            };
            let values = cluster.all_gather(&Vec::from_iter(self.0.iter().map(mean)));
            Epoch { span: schedule::span(&days), values, sigmas: vec![settings.storage_sigma; domain.len()] }
        };
        let series = StorageSeries(schedule::months(&forcing.run).into_iter().map(epoch).collect());
        let mut storage = Storage::new(&series, config, domain, forcing.own.clone());
        let baseline = config.baseline();
        let (key, in_baseline) =
            (Key::new(settings.seed, "simulated storage"), baseline.members(&storage.spans)?);
        for footprint in 0..storage.footprints.len() {
            let errors = Vec::from_iter(
                (0..storage.spans.len()).map(|epoch| storage.draws(key, epoch, footprint, 1)[0].0[0]),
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
}
