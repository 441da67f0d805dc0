//! One window: the forecast, and the update where there are observations.

use bytemuck::cast_slice;
use rayon::prelude::*;

use crate::assimilate::analysis::stores::Extras;
use crate::assimilate::analysis::update::{LocalObservations, Updater};
use crate::assimilate::config::Step;
use crate::assimilate::ensemble::cell::{Cell, extra, packs_from};
use crate::assimilate::ensemble::decomposition::Decomposition;
use crate::assimilate::ensemble::forecast::{Trajectory, UNMODELLED};
use crate::assimilate::ensemble::members::add_rows;
use crate::assimilate::ensemble::noise::Key;
use crate::assimilate::ensemble::schedule::{self, Days, Pass, Segment, weight_in};
use crate::assimilate::ensemble::spin_up;
use crate::assimilate::ensemble::sums::AllMembers;
use crate::assimilate::observations::member_sums::MemberSums;
use crate::assimilate::observations::skill::Truth;
use crate::assimilate::observations::soil_moisture::{Rescaling, Sample};
use crate::assimilate::observations::storage::{MAX_LOCAL, Storage, StorageObservation};
use crate::assimilate::w3::{Output, row};
use crate::earth::time::Span;
use crate::linalg::dense::add_scaled;
use crate::linalg::lanes::{Pack, WIDTH};

/// The observations of each footprint.
type Shared = [Vec<StorageObservation>];

/// What all windows of a run have in common.
pub struct Cycle<'a> {
    pub decomposition: Decomposition<'a>,
    pub updater: Updater<'a>,
    /// The key of the errors drawn for storage.
    pub storage_key: Key,
    /// The key of the errors drawn for the model's flow and for the storage that it lacks.
    pub model_key: Key,
    /// Whether the open loop's misfit may give the members storage that the model lacks.
    pub fits_unmodelled: bool,
    /// Whether soil moisture and the members' wetness are compared without their seasonal cycles.
    pub rescales_seasons: bool,
    /// The last days of the years from which the spin-up takes the members' states, from the latest back.
    pub sampled_days: Vec<i64>,
    pub run: Days,
    pub step: Step,
    /// For the soil moisture of each of the held cells. The open loop gives them.
    pub rescalings: Vec<Option<Rescaling>>,
    /// For each footprint of storage. The open loop gives them too.
    pub storage_offsets: Vec<f64>,
    pub truth: Option<&'a Truth>,
    /// The pass that makes the result.
    pub last_pass: Pass,
    /// The outputs whose daily means are scored.
    pub probed: Vec<Output>,
    pub member_sums: MemberSums,
    /// The extras that the result holds.
    pub extras: Vec<usize>,
}

/// The spans of storage that a window touches.
#[derive(Default)]
pub struct Epochs {
    open_before: Vec<usize>,
    ending: Vec<usize>,
    pub open_after: Vec<usize>,
    /// Places in a cell's `span_means`.
    pub averaged: Vec<(usize, Span)>,
}

pub struct Window<'a> {
    pub cycle: &'a Cycle<'a>,
    pub pass: Pass,
    /// Of the segment, and so of the cells' weather.
    first_day: i64,
    pub days: &'a Days,
    pub epochs: Epochs,
}

impl Cycle<'_> {
    /// Whether a pass compares the members with each value of storage.
    pub fn predicts_storage(&self, pass: Pass) -> bool {
        pass == Pass::Analysis || (pass == Pass::OpenLoop && self.fits_unmodelled)
    }

    /// Collective: takes the cells through `days`, one of the windows of `segment`.
    pub fn advance(&self, cells: &mut [Cell], segment: &Segment, days: &Days) {
        let mut epochs = Epochs::default();
        if let Some(storage) = self.updater.storage {
            if self.predicts_storage(segment.pass) {
                epochs.open_before = storage.open_at(days.start);
                epochs.ending = storage.ending_in(days);
                epochs.open_after = storage.open_at(days.end);
            }
            if segment.pass == Pass::OpenLoop {
                let spans = storage.averaged_spans().into_iter().enumerate();
                epochs.averaged =
                    spans.filter(|(_, span)| span.overlap(schedule::span(days)) > 0.0).collect();
            }
        }
        let window = &Window { cycle: self, pass: segment.pass, first_day: segment.days.start, days, epochs };
        let linked =
            self.updater.storage.filter(|storage| storage.links_cells && !window.epochs.ending.is_empty());
        // Linked cells need each other's predictions first. Forecasting twice for that is as quick as
        // keeping every cell's days in memory.
        let shared = linked.filter(|_| segment.pass == Pass::Analysis).map(|storage| {
            cells.par_iter_mut().for_each(|cell| {
                let trajectory = self.decomposition.forecast(cell, window.first_day, days);
                window.predict(cell, &trajectory);
                self.decomposition.recycle(trajectory);
            });
            window.share_observations(storage, cells)
        });
        let length = days.clone().count();
        self.decomposition
            .each_cell(cells, length, |cell, members| window.advance(members, cell, shared.as_deref()));
        if segment.pass == Pass::OpenLoop && !window.epochs.ending.is_empty() {
            let shared = linked.map(|storage| window.share_observations(storage, cells));
            self.decomposition
                .each_cell(cells, 0, |cell, members| window.note_scatter(members, cell, shared.as_deref()));
        }
    }
}

impl Window<'_> {
    async fn advance(&self, members: AllMembers, cell: &mut Cell, shared: Option<&Shared>) {
        let Cycle { decomposition, updater, .. } = self.cycle;
        let mut trajectory = decomposition.forecast(cell, self.first_day, self.days);
        if self.pass != Pass::SpinUp {
            let mut extras = vec![[f64::NAN; extra::COUNT]; trajectory.days()];
            extras.iter_mut().for_each(|extras| extras[extra::WATER_ADDED..=extra::WATER_CLIPPED].fill(0.0));
            if shared.is_none() {
                self.predict(cell, &trajectory);
            }
            if self.pass == Pass::Analysis {
                self.analyse(&members, cell, &mut trajectory, shared, &mut extras).await;
            }
            self.record(&members, cell, &trajectory, extras).await;
        }
        cell.states.copy_from_slice(trajectory.last_states());
        if let Some(differences) = &mut cell.differences {
            differences.unmodelled_state.copy_from_slice(trajectory.row(trajectory.days() - 1, UNMODELLED));
            // The window's days were recorded with the parameters that made them.
            if updater.updates_parameters && self.pass == Pass::Analysis && !self.epochs.ending.is_empty() {
                differences.models.rebuild(&decomposition.columns[cell.index]);
            }
        }
        self.sample_years(&members, cell, &trajectory).await;
        decomposition.recycle(trajectory);
    }

    pub fn span(&self, epoch: usize) -> Span {
        self.cycle.updater.storage.expect("epochs come from storage").spans[epoch]
    }

    /// What earlier windows gave to the members' mean storage over each of `epochs`.
    pub fn carried(&self, cell: &Cell, epochs: &[usize]) -> Vec<Pack> {
        let packs = self.cycle.decomposition.members.packs();
        let row = |epoch| match self.epochs.open_before.iter().position(|open| open == epoch) {
            Some(place) => cell.carried[place * packs..][..packs].to_vec(),
            None => vec![Pack::ZERO; packs],
        };
        epochs.iter().flat_map(row).collect()
    }

    /// The storage operator: the mean over each observation's own span (equation 6 of the paper).
    fn predict(&self, cell: &mut Cell, trajectory: &Trajectory) {
        let mut predicted = self.carried(cell, &self.epochs.ending);
        let own_means = cell
            .own_mean(row::STORAGE)
            .filter(|_| self.cycle.updater.storage.is_some_and(Storage::holds_anomalies));
        for (sum, &epoch) in predicted.chunks_mut(trajectory.packs).zip(&self.epochs.ending) {
            for (index, day) in self.days.clone().enumerate() {
                add_rows(sum, weight_in(self.span(epoch), day), trajectory.row(index, row::STORAGE));
            }
            // The observed anomalies get the ensemble's baseline, so each member is moved from its own to that.
            if let Some(own) = own_means {
                add_rows(sum, -1.0, &own.departures);
            }
        }
        cell.predicted = predicted;
        if let Some(storage) = self
            .cycle
            .updater
            .storage
            .filter(|_| self.pass == Pass::Analysis && !cell.lasting_errors.is_empty())
        {
            for (place, &epoch) in self.epochs.ending.iter().enumerate() {
                storage.advance_lasting_errors(
                    self.cycle.storage_key,
                    epoch,
                    cell,
                    self.cycle.decomposition.members.first(),
                );
                let predicted = &mut cell.predicted[place * trajectory.packs..][..trajectory.packs];
                add_rows(predicted, 1.0, &cell.lasting_errors);
            }
        }
    }

    /// The values that end in this window of a cell that is a footprint by itself.
    fn own_observations(&self, cell: &Cell) -> Vec<StorageObservation> {
        let Cycle { decomposition, updater, storage_key, storage_offsets, .. } = self.cycle;
        let Some(storage) = updater.storage else { return Vec::new() };
        let Some(&(footprint, _)) = storage.local[cell.own].first() else { return Vec::new() };
        let observation = |(&epoch, row): (&usize, &[Pack])| {
            storage.observation(
                *storage_key,
                epoch,
                footprint,
                storage_offsets[footprint],
                row.to_vec(),
                decomposition.members.pack_range().start,
            )
        };
        self.epochs
            .ending
            .iter()
            .zip(cell.predicted.chunks(decomposition.members.packs()))
            .filter_map(observation)
            .collect()
    }

    async fn note_scatter(&self, members: AllMembers, cell: &mut Cell, shared: Option<&Shared>) {
        let footprint =
            self.cycle.updater.storage.and_then(|storage| storage.footprint_of(cell.own, cell.index));
        let alone = if shared.is_none() { self.own_observations(cell) } else { Vec::new() };
        if let Some((footprint, differences)) = footprint.zip(cell.differences.as_mut()) {
            let observations = shared.map_or(&alone, |shared| &shared[footprint]);
            for observation in observations {
                differences.scatter.add(&members, &observation.predicted).await;
            }
        }
    }

    /// Keeps what the spin-up needs of each sampled year, and after the last one gives the members typical states.
    async fn sample_years(&self, members: &AllMembers, cell: &mut Cell, trajectory: &Trajectory) {
        let Cycle { decomposition, sampled_days, .. } = self.cycle;
        let Some(year) = sampled_days.iter().position(|day| self.days.contains(day)) else { return };
        let states = &trajectory.day((sampled_days[year] - self.days.start) as usize)[..cell.states.len()];
        spin_up::sample_year(members, year, states, &mut cell.spun_up, &mut cell.year_ends).await;
        if year == 0 {
            let constants = cell.constants(&decomposition.columns[cell.index]);
            cell.states = spin_up::typical_states(members, constants, &cell.spun_up, &cell.year_ends).await;
        }
    }

    /// Collective: the observations of each footprint that one of this rank's cells can see.
    fn share_observations(&self, storage: &Storage, cells: &[Cell]) -> Vec<Vec<StorageObservation>> {
        let Cycle { decomposition, storage_key, storage_offsets, .. } = self.cycle;
        let own: Vec<f64> = cells.iter().flat_map(|cell| cast_slice(&cell.predicted)).copied().collect();
        let (all, width) = (decomposition.of_all_cells(own), decomposition.members.packs() * WIDTH);
        let first_pack = decomposition.members.pack_range().start;
        let mut wanted = vec![false; storage.footprints.len()];
        storage.local.iter().flatten().for_each(|near| wanted[near.0] = true);
        let observation = |footprint: usize, place: usize, epoch: usize| {
            let mut mean = vec![0.0; width];
            for &(cell, share) in &storage.footprints[footprint].cells {
                add_scaled(
                    &mut mean,
                    share,
                    &all[(cell * self.epochs.ending.len() + place) * width..][..width],
                );
            }
            storage.observation(
                *storage_key,
                epoch,
                footprint,
                storage_offsets[footprint],
                packs_from(&mean),
                first_pack,
            )
        };
        let of_storage = |(footprint, &wanted): (usize, &bool)| {
            let epochs = self.epochs.ending.iter().enumerate().filter(|_| wanted);
            epochs.filter_map(|(place, &epoch)| observation(footprint, place, epoch)).collect()
        };
        wanted.par_iter().enumerate().map(of_storage).collect()
    }

    async fn analyse(
        &self,
        members: &AllMembers,
        cell: &mut Cell,
        trajectory: &mut Trajectory,
        shared: Option<&Shared>,
        extras: &mut Extras,
    ) {
        let alone = if shared.is_none() { self.own_observations(cell) } else { Vec::new() };
        let (seen, column) = (self.seen(cell, shared, &alone), &self.cycle.decomposition.columns[cell.index]);
        self.cycle.updater.update(members, cell, column, &seen, trajectory, extras).await;
    }

    fn seen<'s>(
        &'s self,
        cell: &Cell,
        shared: Option<&'s Shared>,
        alone: &'s [StorageObservation],
    ) -> LocalObservations<'s> {
        let Cycle { updater, rescalings, .. } = self.cycle;
        let local = updater.storage.map_or(&[][..], |storage| &storage.local[cell.own]);
        let of_storage = local.iter().flat_map(|&(footprint, taper)| {
            shared
                .map_or(alone, |shared| &shared[footprint])
                .iter()
                .map(move |observation| (observation, taper))
        });
        let samples = updater.soil_moisture.map_or(&[][..], |series| series.during(cell.own, self.days));
        let error_scale = updater.soil_moisture.map_or(1.0, |series| series.error_scale);
        let rescaled = |&sample: &Sample| {
            let season = cell.own_wetness().map_or(0.0, |own| own.observed_season(sample.day));
            let sample = rescalings[cell.own].map_or(sample, |rescaling| {
                rescaling.apply(Sample { value: sample.value - season, ..sample })
            });
            Sample { sigma: error_scale * sample.sigma, ..sample }
        };
        LocalObservations {
            days: self.days,
            samples: samples.iter().map(rescaled).collect(),
            of_storage: of_storage.take(MAX_LOCAL).collect(),
        }
    }
}
