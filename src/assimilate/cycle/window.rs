//! One window: the forecast, the update where there are observations, and the record of its days.

use bytemuck::cast_slice;
use rayon::prelude::*;

use crate::assimilate::analysis::update::{Extras, LocalObservations, Updater};
use crate::assimilate::config::Step;
use crate::assimilate::ensemble::cell::{Cell, add_rows, extra, packs_from};
use crate::assimilate::ensemble::decomposition::Decomposition;
use crate::assimilate::ensemble::forecast::Trajectory;
use crate::assimilate::ensemble::noise::Key;
use crate::assimilate::ensemble::outputs::derive;
use crate::assimilate::ensemble::schedule::{self, Days, Pass, Segment, weight_in};
use crate::assimilate::observations::member_sums::MemberSums;
use crate::assimilate::observations::skill::Truth;
use crate::assimilate::observations::soil_moisture::{Rescaling, Sample};
use crate::assimilate::observations::storage::{MAX_LOCAL, Storage, StorageObservation};
use crate::assimilate::w3::{OUTPUTS, Output, row};
use crate::earth::time::Span;
use crate::linalg::dense::add_scaled;
use crate::linalg::lanes::{Pack, WIDTH};

/// What all windows of a run have in common.
pub struct Cycle<'a> {
    pub decomposition: Decomposition<'a>,
    pub updater: Updater<'a>,
    /// The key of the errors drawn for storage.
    pub storage_key: Key,
    pub run: Days,
    pub step: Step,
    /// For the soil moisture of each of this rank's cells. The open loop gives them.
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
struct Epochs {
    open_before: Vec<usize>,
    ending: Vec<usize>,
    open_after: Vec<usize>,
    /// Places in a cell's `span_means`.
    averaged: Vec<(usize, Span)>,
}

struct Window<'a> {
    cycle: &'a Cycle<'a>,
    pass: Pass,
    days: &'a Days,
    epochs: Epochs,
}

impl Cycle<'_> {
    /// Collective: takes from the finished open loop what brings the observations into the model's range.
    pub fn match_open_loop(&mut self, cells: &[Cell]) {
        if let Some(series) = self.updater.soil_moisture {
            self.rescalings =
                cells.iter().map(|cell| series.rescaling(cell.own, cell.tally.wetness)).collect();
        }
        if let Some(storage) = self.updater.storage {
            let own: Vec<f64> = cells.iter().flat_map(|cell| &cell.span_means).copied().collect();
            self.storage_offsets = storage.offsets(&self.decomposition.cluster.all_gather(&own));
        }
    }

    /// Collective: takes the cells through `days`, one of the windows of `segment`.
    pub fn advance(&self, cells: &mut [Cell], segment: &Segment, days: &Days) {
        let epochs = match (self.updater.storage, segment.pass) {
            (Some(storage), Pass::Analysis) => Epochs {
                open_before: storage.open_at(days.start),
                ending: storage.ending_in(days),
                open_after: storage.open_at(days.end),
                averaged: Vec::new(),
            },
            (Some(storage), Pass::OpenLoop) => {
                let spans = storage.averaged_spans().into_iter().enumerate();
                Epochs {
                    averaged: spans.filter(|(_, span)| span.overlap(schedule::span(days)) > 0.0).collect(),
                    ..Epochs::default()
                }
            }
            _ => Epochs::default(),
        };
        let window = Window { cycle: self, pass: segment.pass, days, epochs };
        let linked =
            self.updater.storage.filter(|storage| storage.links_cells && !window.epochs.ending.is_empty());
        // Linked cells need each other's predictions first. Forecasting twice for that is as quick as
        // keeping every cell's days in memory.
        let shared = linked.map(|storage| {
            self.decomposition.forecast(cells, segment.days.start, days, |cell, trajectory| {
                window.predict(cell, trajectory)
            });
            window.share_observations(storage, cells)
        });
        self.decomposition.forecast(cells, segment.days.start, days, |cell, trajectory| {
            if segment.pass != Pass::SpinUp {
                let mut extras = window.blank_extras(cell, trajectory);
                if segment.pass == Pass::Analysis {
                    window.analyse(cell, trajectory, shared.as_deref(), &mut extras);
                }
                window.record(cell, trajectory, &extras);
            }
            cell.states.copy_from_slice(trajectory.last_states());
        });
    }
}

impl Window<'_> {
    fn span(&self, epoch: usize) -> Span {
        self.cycle.updater.storage.expect("epochs come from storage").spans[epoch]
    }

    /// What earlier windows gave to the members' mean storage over each of `epochs`.
    fn carried(&self, cell: &Cell, epochs: &[usize]) -> Vec<Pack> {
        let packs = self.cycle.decomposition.packs;
        let row = |epoch| match self.epochs.open_before.iter().position(|open| open == epoch) {
            Some(place) => cell.carried[place * packs..][..packs].to_vec(),
            None => vec![Pack::ZERO; packs],
        };
        epochs.iter().flat_map(row).collect()
    }

    /// The storage operator: the mean over each observation's own span (equation 6 of the paper).
    fn predict(&self, cell: &mut Cell, trajectory: &Trajectory) {
        cell.predicted = self.carried(cell, &self.epochs.ending);
        for (sum, &epoch) in cell.predicted.chunks_mut(trajectory.packs).zip(&self.epochs.ending) {
            for (index, day) in self.days.clone().enumerate() {
                add_rows(sum, weight_in(self.span(epoch), day), trajectory.row(index, row::STORAGE));
            }
        }
        if let Some(storage) = self.cycle.updater.storage.filter(|_| !cell.lasting_errors.is_empty()) {
            for (place, &epoch) in self.epochs.ending.iter().enumerate() {
                storage.advance_lasting_errors(self.cycle.storage_key, epoch, cell);
                let predicted = &mut cell.predicted[place * trajectory.packs..][..trajectory.packs];
                add_rows(predicted, 1.0, &cell.lasting_errors);
            }
        }
    }

    /// Collective: the observations of each footprint that one of this rank's cells can see.
    fn share_observations(&self, storage: &Storage, cells: &[Cell]) -> Vec<Vec<StorageObservation>> {
        let Cycle { decomposition, storage_key, storage_offsets, .. } = self.cycle;
        let own: Vec<f64> = cells.iter().flat_map(|cell| cast_slice(&cell.predicted)).copied().collect();
        let (all, width) = (decomposition.cluster.all_gather(&own), decomposition.packs * WIDTH);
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
            storage.observation(*storage_key, epoch, footprint, storage_offsets[footprint], packs_from(&mean))
        };
        let of_storage = |(footprint, &wanted): (usize, &bool)| {
            let epochs = self.epochs.ending.iter().enumerate().filter(|_| wanted);
            epochs.filter_map(|(place, &epoch)| observation(footprint, place, epoch)).collect()
        };
        wanted.par_iter().enumerate().map(of_storage).collect()
    }

    fn analyse(
        &self,
        cell: &mut Cell,
        trajectory: &mut Trajectory,
        shared: Option<&[Vec<StorageObservation>]>,
        extras: &mut Extras,
    ) {
        let Cycle { decomposition, updater, rescalings, storage_key, storage_offsets, .. } = self.cycle;
        let local = updater.storage.map_or(&[][..], |storage| &storage.local[cell.own]);
        let mut alone = Vec::new();
        if let (Some(storage), None, Some(&(footprint, _))) = (updater.storage, shared, local.first()) {
            self.predict(cell, trajectory);
            let epochs = self.epochs.ending.iter().zip(cell.predicted.chunks(decomposition.packs));
            alone.extend(epochs.filter_map(|(&epoch, row)| {
                storage.observation(*storage_key, epoch, footprint, storage_offsets[footprint], row.to_vec())
            }));
        }
        let of = |footprint: usize| shared.map_or(&alone, |shared| &shared[footprint]);
        let of_storage = local.iter().flat_map(|&(footprint, taper)| {
            of(footprint).iter().map(move |observation| (observation, taper))
        });
        let samples = updater.soil_moisture.map_or(&[][..], |series| series.during(cell.own, self.days));
        let rescaled =
            |&sample: &Sample| rescalings[cell.own].map_or(sample, |rescaling| rescaling.apply(sample));
        let seen = LocalObservations {
            samples: samples.iter().map(rescaled).collect(),
            of_storage: of_storage.take(MAX_LOCAL).collect(),
        };
        updater.update(cell, &decomposition.columns[cell.index], self.days, &seen, trajectory, extras);
    }

    fn blank_extras(&self, cell: &Cell, trajectory: &Trajectory) -> Extras {
        let blank = |(index, day): (usize, i64)| {
            let mut extras = [f64::NAN; extra::COUNT];
            extras[extra::PRECIPITATION] =
                self.cycle.updater.members.moments(trajectory.row(index, row::PRECIPITATION))[0];
            extras[extra::WATER_ADDED..=extra::WATER_CLIPPED].fill(0.0);
            if let Some(truth) = &self.cycle.truth {
                extras[extra::TRUTHS..]
                    .copy_from_slice(&truth[cell.own][(day - self.cycle.run.start) as usize]);
            }
            extras
        };
        self.days.clone().enumerate().map(blank).collect()
    }

    fn record(&self, cell: &mut Cell, trajectory: &Trajectory, extras: &Extras) {
        let Cycle { decomposition, updater, probed, last_pass, .. } = self.cycle;
        let (constants, packs) = (&decomposition.columns[cell.index].constants, decomposition.packs);
        let mut outputs = vec![Pack::ZERO; OUTPUTS * packs];
        let mut carried = self.carried(cell, &self.epochs.open_after);
        for (index, day) in self.days.clone().enumerate() {
            let moments = derive(constants, &updater.members, trajectory.day(index), &mut outputs);
            for (sum, &epoch) in carried.chunks_mut(packs).zip(&self.epochs.open_after) {
                add_rows(
                    sum,
                    weight_in(self.span(epoch), day),
                    &outputs[Output::Tws as usize * packs..][..packs],
                );
            }
            cell.probed.extend(probed.iter().map(|&output| moments[output as usize][0]));
            self.cycle.member_sums.add(cell.index, day, &outputs);
            self.tally(cell, day, &moments, &extras[index]);
            match self.cycle.step {
                _ if self.pass != *last_pass => {}
                Step::Daily => self.write(cell, &moments, &extras[index]),
                Step::Monthly => self.add_to_month(cell, day, &outputs, &extras[index]),
            }
        }
        cell.carried[..carried.len()].copy_from_slice(&carried);
    }

    fn tally(&self, cell: &mut Cell, day: i64, moments: &[[f64; 2]; OUTPUTS], extras: &[f64; extra::COUNT]) {
        for &(place, span) in &self.epochs.averaged {
            cell.span_means[place] += weight_in(span, day) * moments[Output::Tws as usize][0];
        }
        let series = self.cycle.updater.soil_moisture.filter(|_| self.pass == Pass::OpenLoop);
        if series.is_some_and(|series| !series.during(cell.own, &(day..day + 1)).is_empty()) {
            let ([mean, spread], [sum, squares]) = (moments[Output::Wetness as usize], cell.tally.wetness);
            cell.tally.wetness = [sum + mean, squares + mean * mean + spread * spread];
        }
        if self.cycle.truth.is_some() {
            let sums = &mut cell.tally.errors[usize::from(self.pass == Pass::Analysis)];
            for ((sums, output), truth) in
                sums.iter_mut().zip(Output::SIMULATED).zip(&extras[extra::TRUTHS..])
            {
                let [mean, spread] = moments[output as usize];
                *sums =
                    [sums[0] + (mean - truth), sums[1] + (mean - truth).powi(2), sums[2] + spread * spread];
            }
        }
    }

    fn write(&self, cell: &mut Cell, moments: &[[f64; 2]; OUTPUTS], extras: &[f64; extra::COUNT]) {
        cell.records.extend(moments.as_flattened());
        cell.records.extend(self.cycle.extras.iter().map(|&extra| extras[extra]));
    }

    /// A month's spread is that of the members' monthly means.
    fn add_to_month(&self, cell: &mut Cell, day: i64, outputs: &[Pack], extras: &[f64; extra::COUNT]) {
        let Cycle { run, updater, decomposition, .. } = self.cycle;
        let month = schedule::date(day).month_span();
        let month = Span::new(month.start.max(run.start as f64), month.end.min(run.end as f64));
        add_rows(&mut cell.month, month.length().recip(), outputs);
        for (sums, extra) in cell.tally.extras.iter_mut().zip(extras).filter(|(_, extra)| !extra.is_nan()) {
            *sums = [sums[0] + extra, sums[1] + 1.0];
        }
        if day + 1 == month.end as i64 {
            let moments = std::array::from_fn(|output| {
                updater.members.moments(&cell.month[output * decomposition.packs..][..decomposition.packs])
            });
            let extras = std::mem::take(&mut cell.tally.extras).map(|[sum, count]| sum / count);
            self.write(cell, &moments, &extras);
            cell.month.fill(Pack::ZERO);
        }
    }
}
