//! Simulated weather, which is a function of the seed, the place and the day.

use std::f64::consts::TAU;

use crate::assimilate::config::Simulate;
use crate::assimilate::domain::Domain;
use crate::assimilate::ensemble::forcing::{Weather, WeatherRecord};
use crate::assimilate::ensemble::noise::{Key, QUANTILES};
use crate::assimilate::ensemble::schedule::Days;
use crate::earth::constants::DAYS_PER_YEAR;
use crate::error::Result;
use crate::formats::cf_grid::{Axis, GridAxes};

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
}

impl WeatherRecord for SimulatedWeather {
    fn read(&self, days: &Days, places: &[(f64, f64)]) -> Result<Weather> {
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
        let [precipitation, tmin, tmax, shortwave] = fields;
        Ok(Weather { precipitation, tmin, tmax, shortwave, ..Weather::default() })
    }
}
