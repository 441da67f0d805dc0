//! The analysis of one cell in one window.

use std::ops::Range;

use super::kalman::{Gain, Observation};
use super::stores::{Extras, StoreUpdate, WaterAdded};
use super::wetness::Wetness;
use crate::assimilate::config::{Analysis, ObservationKind};
use crate::assimilate::ensemble::cell::{Cell, extra};
use crate::assimilate::ensemble::forecast::{Column, Trajectory, UNMODELLED};
use crate::assimilate::ensemble::members::combine;
use crate::assimilate::ensemble::noise::Key;
use crate::assimilate::ensemble::schedule::Days;
use crate::assimilate::ensemble::sums::AllMembers;
use crate::assimilate::observations::soil_moisture::{Sample, SoilMoisture};
use crate::assimilate::observations::storage::{Storage, StorageObservation};
use crate::assimilate::w3::{ADJUSTABLE, Parameter, Store};
use crate::linalg::lanes::Pack;

/// A parameter follows an observation only as far as their correlation exceeds this many sampling errors.
const SIGNIFICANT: f64 = 2.0;

/// What one cell can see in one window.
pub struct LocalObservations<'a> {
    pub days: &'a Days,
    /// Of soil moisture, rescaled to wetness, with the errors that the update is to assume.
    pub samples: Vec<Sample>,
    /// Values of storage with their tapers, nearest first.
    pub of_storage: Vec<(&'a StorageObservation, f64)>,
}

pub struct Updater<'a> {
    pub settings: Analysis,
    pub soil_moisture: Option<&'a SoilMoisture>,
    pub storage: Option<&'a Storage>,
    pub updates_parameters: bool,
    /// The key of the errors drawn for soil moisture.
    pub key: Key,
}

impl Updater<'_> {
    /// Updates every day of `trajectory`, and notes the innovations and the water added.
    pub async fn update(
        &self,
        members: &AllMembers,
        cell: &mut Cell,
        column: &Column,
        seen: &LocalObservations<'_>,
        trajectory: &mut Trajectory,
        extras: &mut Extras,
    ) {
        let (wet, all) = (seen.samples.len(), seen.samples.len() + seen.of_storage.len());
        if all == 0 {
            return;
        }
        let mut added = WaterAdded::new(trajectory.days(), trajectory.packs);
        let rows = self.predictions(members, cell, column, seen, trajectory, &mut added).await;
        let moments = members.moments(&rows).await;
        let observations = self.meet(cell, seen, &rows, &moments, extras);

        // A store is analysed with the observations that may update it, as if there were no others.
        let visible = |store: Store| {
            let [by_wetness, by_storage] = ObservationKind::ALL.map(|kind| self.may_update(kind, store));
            (if by_wetness { 0 } else { wet })..(if by_storage { all } else { wet })
        };
        let blind = Vec::from_iter((0..all).map(|place| self.is_blind_to_means(cell, place < wet)));
        let mut waiting = Vec::from_iter(Store::ALL.into_iter().filter(|&store| !visible(store).is_empty()));
        while let Some(&first) = waiting.first() {
            let range = visible(first);
            let stores = Vec::from_iter(waiting.extract_if(.., |store| visible(*store) == range));
            let mut gain = self.gain(members, seen, &observations, range.clone()).await;
            let update = StoreUpdate { gain: &mut gain, blind: &blind[range], cell, column };
            update.apply(members, &stores, trajectory, &mut added).await;
            // The lasting error of storage moves once, by the gain of the first store that storage updates.
            let leading = self.storage.and_then(|storage| storage.updates.first());
            if !cell.lasting_errors.is_empty() && leading.is_some_and(|store| stores.contains(store)) {
                let products = gain.products(members, &[&cell.lasting_errors]).await;
                gain.shift(&mut cell.lasting_errors, &products, None);
            }
        }
        added.note(members, cell, extras).await;

        let Some(differences) = cell.differences.as_mut().filter(|_| all > wet) else { return };
        if differences.unmodelled.is_some() {
            let gain = self.gain(members, seen, &observations, 0..all).await;
            let rows = Vec::from_iter((0..trajectory.days()).map(|day| trajectory.row(day, UNMODELLED)));
            let products = gain.products(members, &rows).await;
            for (day, products) in products.chunks(gain.width()).enumerate() {
                gain.shift(trajectory.row_mut(day, UNMODELLED), products, None);
            }
        }
        if self.updates_parameters {
            let gain = self.gain(members, seen, &observations, wet..all).await;
            let variance = |place: usize| seen.of_storage[place - wet].1 * moments[2 * place][1].powi(2);
            let variances = Vec::from_iter((wet..all).map(variance));
            update_parameters(members, &gain, &variances, &mut differences.models.shifts).await;
        }
    }

    /// Two rows for each observation: the members' predictions, and their draws of its error.
    async fn predictions(
        &self,
        members: &AllMembers,
        cell: &Cell,
        column: &Column,
        seen: &LocalObservations<'_>,
        trajectory: &mut Trajectory,
        added: &mut WaterAdded,
    ) -> Vec<Pack> {
        let mut rows = Vec::new();
        if !seen.samples.is_empty() {
            let wetness = Wetness::new(cell.constants(column), cell.own_wetness(), seen.days.start);
            if self.may_update(ObservationKind::SoilMoisture, Store::TopSoil) {
                let note = |day: usize, water: &[Pack]| added.add(Store::TopSoil, day, water);
                wetness.inflate(members, self.settings, &seen.samples, trajectory, note).await;
            }
            for sample in &seen.samples {
                let draws = self.key.at_place(column.place).at(sample.day).draws(members.pack_range());
                rows.extend(&wetness.on(sample.day, trajectory)[0]);
                rows.extend(combine([&draws], |[draw]| sample.sigma * draw));
            }
        }
        for (observation, _) in &seen.of_storage {
            rows.extend(observation.predicted.iter().chain(&observation.errors));
        }
        rows
    }

    /// Compares each value with the `rows` of [`Self::predictions`], and notes the innovations of the cell's own.
    fn meet(
        &self,
        cell: &mut Cell,
        seen: &LocalObservations,
        rows: &[Pack],
        moments: &[[f64; 2]],
        extras: &mut Extras,
    ) -> Vec<Observation> {
        let of_wetness = seen.samples.iter().map(|sample| {
            (ObservationKind::SoilMoisture, [sample.value, sample.sigma, 1.0], Some(sample.day))
        });
        let of_storage = seen.of_storage.iter().map(|&(observation, taper)| {
            let own =
                self.storage.filter(|storage| storage.footprints[observation.footprint].holds(cell.index));
            let last_day = own.map(|storage| storage.spans[observation.epoch].end.ceil() as i64 - 1);
            (ObservationKind::Storage, [observation.value, observation.sigma, taper], last_day)
        });
        let (packs, mut observations) = (rows.len() / moments.len(), Vec::new());
        for (place, (kind, [value, sigma, taper], day)) in of_wetness.chain(of_storage).enumerate() {
            let [predicted, errors] =
                [2 * place, 2 * place + 1].map(|row| (&rows[row * packs..][..packs], moments[row][0]));
            observations.push(Observation::new(value, predicted, errors, taper));
            let Some(day) = day else { continue };
            let (innovation, expected) = (value - predicted.1, moments[2 * place][1].powi(2) + sigma.powi(2));
            let terms = [1.0, innovation, innovation.powi(2), innovation.powi(2) / expected];
            cell.tally.innovations[kind as usize].iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
            extras[(day - seen.days.start) as usize][extra::INNOVATIONS + kind as usize] = innovation;
        }
        observations
    }

    async fn gain(
        &self,
        members: &AllMembers,
        seen: &LocalObservations<'_>,
        observations: &[Observation],
        range: Range<usize>,
    ) -> Gain {
        let (wet, first) = (seen.samples.len(), range.start);
        let error_covariance = |i: usize, j: usize| match self.storage {
            Some(storage) if first + j >= wet => storage
                .error_covariance(seen.of_storage[first + i - wet].0, seen.of_storage[first + j - wet].0),
            _ if i == j => seen.samples[first + i].sigma.powi(2),
            _ => 0.0,
        };
        Gain::new(members, &observations[range], &error_covariance).await
    }

    /// Whether an observation of soil moisture, or else of storage, is compared with each member about its own mean.
    fn is_blind_to_means(&self, cell: &Cell, is_soil_moisture: bool) -> bool {
        let is_anomaly = self.storage.is_some_and(Storage::holds_anomalies);
        if is_soil_moisture { cell.own_wetness().is_some() } else { is_anomaly && cell.differences.is_some() }
    }

    fn may_update(&self, kind: ObservationKind, store: Store) -> bool {
        match kind {
            ObservationKind::SoilMoisture => {
                self.soil_moisture.is_some_and(|series| series.updates.contains(&store))
            }
            ObservationKind::Storage => self.storage.is_some_and(|storage| storage.updates.contains(&store)),
        }
    }
}

/// Nothing renews the spread of a parameter, so chance correlations would wear it away and move its mean at random.
/// Each product is therefore shrunk by the share of its square that chance could give. `variances` are those of Y.
async fn update_parameters(members: &AllMembers, gain: &Gain, variances: &[f64], shifts: &mut [Pack]) {
    let moments = members.moments(shifts).await;
    let rows = Vec::from_iter(shifts.chunks(members.packs()));
    let mut products = gain.products(members, &rows).await;
    for (place, (row, products)) in
        shifts.chunks_mut(members.packs()).zip(products.chunks_mut(gain.width())).enumerate()
    {
        // A change of the tree cover would move water that no balance accounts for.
        let is_cover =
            ADJUSTABLE.get(place).is_some_and(|adjustable| adjustable.parameter == Parameter::TreeCover);
        if is_cover || moments[place][1] == 0.0 {
            continue;
        }
        let chance = (SIGNIFICANT * moments[place][1]).powi(2) * (members.count - 1) as f64;
        for (product, variance) in products.iter_mut().zip(variances) {
            *product *= (1.0 - chance * variance / product.powi(2)).max(0.0);
        }
        gain.shift(row, products, None);
    }
}
