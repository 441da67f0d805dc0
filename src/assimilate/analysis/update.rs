//! The analysis of one cell in one window.

use std::ops::Range;

use super::kalman::{Gain, Limits, Observation, products_with};
use super::wetness::Wetness;
use crate::assimilate::config::{Analysis, ObservationKind};
use crate::assimilate::ensemble::cell::{Cell, extra};
use crate::assimilate::ensemble::forecast::{Column, Trajectory, UNMODELLED};
use crate::assimilate::ensemble::members::{Members, combine, divide_rows, multiply_rows};
use crate::assimilate::ensemble::noise::Key;
use crate::assimilate::ensemble::schedule::Days;
use crate::assimilate::observations::soil_moisture::{Sample, SoilMoisture};
use crate::assimilate::observations::storage::{Storage, StorageObservation};
use crate::assimilate::w3::{ADJUSTABLE, Parameter, Store, row};
use crate::linalg::lanes::Pack;

const FREE: [f64; 2] = [f64::MIN, f64::MAX];
/// A parameter follows an observation only as far as their correlation exceeds this many sampling errors.
const SIGNIFICANT: f64 = 2.0;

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
    pub updates_parameters: bool,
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
        let inflation =
            self.may_update(ObservationKind::SoilMoisture, Store::TopSoil).then_some(self.settings);
        let (mut observations, mut wetness) = (Vec::new(), None);
        let mut inflated = vec![[0.0; 2]; extras.len()];
        for sample in &seen.samples {
            let (day, sigma) = ((sample.day - days.start) as usize, scale * sample.sigma);
            let wetness =
                wetness.get_or_insert_with(|| Wetness::new(self.members, cell.constants(column), inflation));
            let predicted =
                wetness.inflated(cell.own_wetness(), sample.day, trajectory, day, &mut inflated[day][0]);
            self.note_innovation(
                cell,
                ObservationKind::SoilMoisture,
                [sample.value, sigma],
                &predicted,
                &mut extras[day],
            );
            let draws = self.key.at_place(column.place).at(sample.day).draws(0..self.members.packs());
            let errors = combine([&draws], |[draw]| sigma * draw);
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

        note_water(Store::TopSoil, &inflated, cell, extras);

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
        let gain_of = |range: Range<usize>| {
            let first = range.start;
            Gain::new(self.members, &observations[range], &|i, j| error_covariance(first + i, first + j))
        };
        while let Some(range) = waiting.first().map(|&store| visible(store)) {
            let update = Update {
                gain: gain_of(range.clone()),
                blind: range.clone().map(|place| self.is_blind_to_means(cell, place < wet)).collect(),
            };
            for store in waiting.extract_if(.., |store| visible(*store) == range) {
                update.store(store, cell, column, trajectory, extras);
                // The lasting error of storage moves once, by the gain of the first store that storage updates.
                let is_first = self.storage.is_some_and(|storage| storage.updates.first() == Some(&store));
                if is_first && !cell.lasting_errors.is_empty() {
                    update.gain.apply(&mut cell.lasting_errors, FREE);
                }
            }
        }
        let Some(differences) = cell.differences.as_mut().filter(|_| !seen.of_storage.is_empty()) else {
            return;
        };
        if differences.unmodelled.is_some() {
            let gain = gain_of(0..observations.len());
            (0..trajectory.days()).for_each(|day| _ = gain.apply(trajectory.row_mut(day, UNMODELLED), FREE));
        }
        if self.updates_parameters {
            self.update_parameters(&gain_of(wet..observations.len()), seen, &mut differences.models.shifts);
        }
    }

    /// Whether an observation of soil moisture, or else of storage, is compared with each member about its own mean.
    fn is_blind_to_means(&self, cell: &Cell, is_soil_moisture: bool) -> bool {
        let is_anomaly = self.storage.is_some_and(Storage::holds_anomalies);
        if is_soil_moisture { cell.own_wetness().is_some() } else { is_anomaly && cell.differences.is_some() }
    }

    /// Nothing renews the spread of a parameter, so chance correlations would wear it away and move its mean at
    /// random. Each product is therefore shrunk by the share of its square that chance could give.
    fn update_parameters(&self, gain: &Gain, seen: &LocalObservations, shifts: &mut [Pack]) {
        let (members, packs) = (&self.members, self.members.packs());
        let chance = |(observation, taper): &(&StorageObservation, f64)| {
            SIGNIFICANT.powi(2)
                * (members.count - 1) as f64
                * taper
                * members.moments(&observation.predicted)[1].powi(2)
        };
        let chances = Vec::from_iter(seen.of_storage.iter().map(chance));
        let [least, most, water] = [f64::MIN, f64::MAX, 0.0].map(|value| vec![Pack::splat(value); packs]);
        let limits = Limits { bounds: [least, most], water };
        for (place, row) in shifts.chunks_mut(packs).enumerate() {
            // A change of the tree cover would move water that no balance accounts for.
            if ADJUSTABLE.get(place).is_some_and(|adjustable| adjustable.parameter == Parameter::TreeCover) {
                continue;
            }
            let (variance, mut products) = (members.moments(row)[1].powi(2), gain.products(row));
            for (product, chance) in products.iter_mut().zip(&chances) {
                *product *= (1.0 - variance * chance / product.powi(2)).max(0.0);
            }
            gain.shift(row, &products, &limits);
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

/// `added` is each day's increment of a store, and its part that is due to the bounds. A day's `water_added` is the
/// growth of the increment since the day before, so that the daily balance closes with it. Leaves lie outside it.
fn note_water(store: Store, added: &[[f64; 2]], cell: &mut Cell, extras: &mut Extras) {
    let mut before = [0.0; 2];
    for (extras, &added) in extras.iter_mut().zip(added) {
        if store != Store::Leaves {
            extras[extra::WATER_ADDED] += added[0] - before[0];
            extras[extra::WATER_CLIPPED] += added[1] - before[1];
        }
        before = added;
    }
    cell.tally.added[store as usize] += before[0];
}

/// The gain of the observations that some stores may see.
struct Update {
    gain: Gain,
    /// For each observation, whether it is blind to the cell's means.
    blind: Vec<bool>,
}

impl Update {
    fn store(
        &self,
        store: Store,
        cell: &mut Cell,
        column: &Column,
        trajectory: &mut Trajectory,
        extras: &mut Extras,
    ) {
        let mut added = vec![[0.0; 2]; extras.len()];
        store.rows().for_each(|state| self.state(state, cell, column, trajectory, &mut added));
        if store == Store::Groundwater {
            self.state(row::SATURATED, cell, column, trajectory, &mut added.clone());
        }
        note_water(store, &added, cell, extras);
    }

    /// Members differ far more in their means than in what an anomaly can tell, so a chance correlation with the
    /// means would swamp the update. An observation that is blind to them moves only what they do not explain.
    fn state(
        &self,
        state: usize,
        cell: &Cell,
        column: &Column,
        trajectory: &mut Trajectory,
        added: &mut [[f64; 2]],
    ) {
        let (constants, own) = (cell.constants(column), cell.own_mean(state));
        let mut limits = Limits { bounds: constants.bounds(state), water: constants.water_per_unit(state) };
        let scales = own.and_then(|own| own.scales.as_deref());
        if let Some(scales) = scales {
            limits.bounds.iter_mut().for_each(|bound| divide_rows(bound, scales));
            multiply_rows(&mut limits.water, scales);
        }
        let means = own.filter(|own| own.squares > 0.0).map(|own| (own, self.gain.products(&own.departures)));
        for (day, added) in added.iter_mut().enumerate() {
            let row = trajectory.row_mut(day, state);
            scales.inspect(|scales| divide_rows(row, scales));
            let mut products = self.gain.products(row);
            if let Some((own, of_means)) = &means {
                let slope = products_with(row, &own.departures)[0] / own.squares;
                for ((product, of_means), &blind) in products.iter_mut().zip(of_means).zip(&self.blind) {
                    *product -= f64::from(blind) * slope * of_means;
                }
            }
            let change = self.gain.shift(row, &products, &limits);
            scales.inspect(|scales| multiply_rows(row, scales));
            *added = [added[0] + change.total, added[1] + change.clipped];
        }
    }
}
