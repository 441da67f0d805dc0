//! The analysis of one cell in one window.

use bytemuck::cast_slice_mut;

use super::kalman::{Gain, MAX_OBSERVATIONS, Observation};
use crate::assimilate::config::{Analysis, ObservationKind};
use crate::assimilate::ensemble::cell::{Cell, extra};
use crate::assimilate::ensemble::forecast::{Column, Trajectory};
use crate::assimilate::ensemble::members::Members;
use crate::assimilate::ensemble::noise::{Key, QUANTILES};
use crate::assimilate::ensemble::schedule::{Days, LONGEST_WINDOW};
use crate::assimilate::observations::soil_moisture::{Sample, SoilMoisture, wetness};
use crate::assimilate::observations::storage::{MAX_LOCAL, Storage, StorageObservation};
use crate::assimilate::w3::{Store, row};
use crate::linalg::lanes::Pack;

const _: () = assert!(LONGEST_WINDOW + MAX_LOCAL <= MAX_OBSERVATIONS);

/// The extras of each day of a window.
pub type Extras = Vec<[f64; extra::COUNT]>;

/// What one cell can see in one window.
pub struct LocalObservations<'a> {
    /// Of soil moisture, rescaled to wetness.
    pub samples: Vec<Sample>,
    /// Values of storage with their tapers, nearest first.
    pub of_storage: Vec<(&'a StorageObservation, f64)>,
}

pub struct Updater<'a> {
    pub settings: Analysis,
    pub soil_moisture: Option<&'a SoilMoisture>,
    pub storage: Option<&'a Storage>,
    pub members: Members,
    /// The key of the errors drawn for soil moisture.
    pub key: Key,
}

impl Updater<'_> {
    /// Updates every day of `trajectory`, and notes the innovations and the water added.
    pub fn update(
        &self,
        cell: &mut Cell,
        column: &Column,
        days: &Days,
        seen: &LocalObservations,
        trajectory: &mut Trajectory,
        extras: &mut Extras,
    ) {
        let scale = self.soil_moisture.map_or(1.0, |series| series.error_scale);
        let mut observations = Vec::new();
        for sample in &seen.samples {
            let (day, sigma) = ((sample.day - days.start) as usize, scale * sample.sigma);
            let predicted = self.inflated_wetness(column, trajectory, day);
            self.note_innovation(
                cell,
                ObservationKind::SoilMoisture,
                [sample.value, sigma],
                &predicted,
                &mut extras[day],
            );
            let errors = self.errors(self.key.at_place(column.place).at(sample.day), sigma);
            observations.push(Observation::new(&self.members, sample.value, &predicted, &errors, 1.0));
        }
        for &(observation, taper) in &seen.of_storage {
            let StorageObservation { value, sigma, predicted, errors, .. } = observation;
            let storage = self.storage.expect("storage is observed");
            if storage.footprints[observation.footprint].holds(cell.index) {
                let last_day = storage.spans[observation.epoch].end.ceil() as i64 - 1;
                self.note_innovation(
                    cell,
                    ObservationKind::Storage,
                    [*value, *sigma],
                    predicted,
                    &mut extras[(last_day - days.start) as usize],
                );
            }
            observations.push(Observation::new(&self.members, *value, predicted, errors, taper));
        }

        let wet = seen.samples.len();
        let error_covariance = |i: usize, j: usize| match self.storage {
            Some(storage) if j >= wet => {
                storage.error_covariance(seen.of_storage[i - wet].0, seen.of_storage[j - wet].0)
            }
            _ if i == j => (scale * seen.samples[i].sigma).powi(2),
            _ => 0.0,
        };
        // A store is analysed with the observations that may update it, as if there were no others.
        let visible = |store: Store| {
            let [by_wetness, by_storage] = ObservationKind::ALL.map(|kind| self.may_update(kind, store));
            (if by_wetness { 0 } else { wet })..(if by_storage { observations.len() } else { wet })
        };
        let mut waiting: Vec<Store> =
            Store::ALL.into_iter().filter(|&store| !visible(store).is_empty()).collect();
        while let Some(range) = waiting.first().map(|&store| visible(store)) {
            let first = range.start;
            let gain = Gain::new(self.members, &observations[range.clone()], &|i, j| {
                error_covariance(first + i, first + j)
            });
            for store in waiting.extract_if(.., |store| visible(*store) == range) {
                update_store(&gain, store, cell, column, trajectory, extras);
                // The lasting error of storage moves once, by the gain of the first store that storage updates.
                let is_first = self.storage.is_some_and(|storage| storage.updates.first() == Some(&store));
                if is_first && !cell.lasting_errors.is_empty() {
                    gain.apply(&mut cell.lasting_errors, [f64::MIN, f64::MAX]);
                }
            }
        }
    }

    fn may_update(&self, kind: ObservationKind, store: Store) -> bool {
        match kind {
            ObservationKind::SoilMoisture => {
                self.soil_moisture.is_some_and(|series| series.updates.contains(&store))
            }
            ObservationKind::Storage => self.storage.is_some_and(|storage| storage.updates.contains(&store)),
        }
    }

    /// The paper's inflation: on an observed day, the top soil's spread is raised until the wetness has
    /// `minimum_spread`, or a member reaches a bound. Returns the members' wetness.
    fn inflated_wetness(&self, column: &Column, trajectory: &mut Trajectory, day: usize) -> Vec<Pack> {
        let (members, settings) = (&self.members, &self.settings);
        let [seen, soil] = wetness(&column.constants, trajectory, day);
        let lacking = settings.minimum_spread.powi(2) - members.moments(&seen)[1].powi(2);
        let from_soil =
            members.moments(&soil)[1] * (1.0 - members.moments(trajectory.row(day, row::SATURATED))[0]);
        if lacking <= 0.0
            || from_soil <= 0.0
            || !self.may_update(ObservationKind::SoilMoisture, Store::TopSoil)
        {
            return seen;
        }
        let factor = (1.0 + lacking / from_soil.powi(2)).sqrt().min(settings.max_inflation);
        for state in Store::TopSoil.rows() {
            let (row, [least, most]) = (trajectory.row_mut(day, state), column.constants.bounds(state));
            let mean = members.moments(row)[0];
            // Clipping inflated members would drain a wet soil, and wet a dry one, on every observed day.
            let factor_to_bound =
                |&water: &f64| (if water > mean { most - mean } else { mean - least }) / (water - mean).abs();
            let factor = members.of(row).iter().map(factor_to_bound).fold(factor, f64::min).max(1.0);
            members.of_mut(row).iter_mut().for_each(|water| *water = mean + factor * (*water - mean));
        }
        let [seen, _] = wetness(&column.constants, trajectory, day);
        seen
    }

    fn errors(&self, key: Key, sigma: f64) -> Vec<Pack> {
        let (mut errors, table) = (vec![Pack::ZERO; self.members.packs()], &*QUANTILES);
        for (pair, errors) in cast_slice_mut::<_, [f64; 2]>(&mut errors).iter_mut().enumerate() {
            *errors = key.at(pair as i64).normals(table).map(|normal| sigma * normal);
        }
        errors
    }

    fn note_innovation(
        &self,
        cell: &mut Cell,
        kind: ObservationKind,
        [value, sigma]: [f64; 2],
        predicted: &[Pack],
        extras: &mut [f64],
    ) {
        let [mean, spread] = self.members.moments(predicted);
        let innovation = value - mean;
        let terms =
            [1.0, innovation, innovation.powi(2), innovation.powi(2) / (spread.powi(2) + sigma.powi(2))];
        cell.tally.innovations[kind as usize].iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        extras[extra::INNOVATIONS + kind as usize] = innovation;
    }
}

/// A day's `water_added` is the growth of the increment since the day before, so that the daily
/// balance closes with it. Leaves lie outside that balance.
fn update_store(
    gain: &Gain,
    store: Store,
    cell: &mut Cell,
    column: &Column,
    trajectory: &mut Trajectory,
    extras: &mut Extras,
) {
    let mut before = [0.0; 2];
    for (day, extras) in extras.iter_mut().enumerate() {
        let mut added = [0.0; 2];
        for state in store.rows() {
            let change = gain.apply(trajectory.row_mut(day, state), column.constants.bounds(state));
            let water = column.constants.water_per_unit(state);
            added = [added[0] + water * change.total, added[1] + water * change.clipped];
        }
        if store == Store::Groundwater {
            gain.apply(trajectory.row_mut(day, row::SATURATED), column.constants.bounds(row::SATURATED));
        }
        if store != Store::Leaves {
            extras[extra::WATER_ADDED] += added[0] - before[0];
            extras[extra::WATER_CLIPPED] += added[1] - before[1];
        }
        before = added;
    }
    cell.tally.added[store as usize] += before[0];
}
