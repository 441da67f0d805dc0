//! One window: the forecast, the update where there are observations, and the record of its days.

use std::collections::BTreeMap;

use bytemuck::cast_slice;
use rayon::prelude::*;

use crate::assimilate::analysis::misfit::{self, Known, Misfit};
use crate::assimilate::analysis::update::{Extras, LocalObservations, Updater};
use crate::assimilate::config::Step;
use crate::assimilate::ensemble::cell::{Cell, extra, packs_from};
use crate::assimilate::ensemble::decomposition::Decomposition;
use crate::assimilate::ensemble::forecast::{Trajectory, UNMODELLED};
use crate::assimilate::ensemble::members::{add_rows, combine};
use crate::assimilate::ensemble::models::MemberConstants;
use crate::assimilate::ensemble::noise::Key;
use crate::assimilate::ensemble::outputs::{FlowNoise, UnitWeights, derive};
use crate::assimilate::ensemble::own_means::OwnMean;
use crate::assimilate::ensemble::own_wetness::{self, OwnWetness};
use crate::assimilate::ensemble::schedule::{self, Days, Pass, Segment, weight_in};
use crate::assimilate::ensemble::spin_up;
use crate::assimilate::ensemble::unmodelled::{GaussMarkov, Unmodelled};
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
    pub fn match_open_loop(&mut self, cells: &mut [Cell]) {
        let Updater { soil_moisture, storage, members, .. } = self.updater;
        let rescaling = |cell: &mut Cell| {
            let samples = soil_moisture
                .filter(|series| series.rescale)
                .map(|series| series.during(cell.own, &self.run));
            let observed =
                Vec::from_iter(samples.into_iter().flatten().map(|sample| (sample.day, sample.value)));
            if let Some(differences) = &mut cell.differences {
                let constants = MemberConstants::Own(&differences.models.constants);
                let rows = differences.baseline_means.chunks(members.packs()).enumerate();
                differences.own_means =
                    rows.map(|(row, means)| OwnMean::new(&members, constants, row, means)).collect();
                differences.own_wetness = (!observed.is_empty()).then(|| {
                    OwnWetness::new(&members, &differences.wetness_sums, &observed, self.rescales_seasons)
                });
            }
            let (own, days) = (cell.own_wetness(), observed.len());
            let sums =
                own.map(|own| [own.mean, own.mean.powi(2) + own.variance].map(|mean| mean * days as f64));
            soil_moisture?.rescaling(cell.own, sums.unwrap_or(cell.tally.wetness))
        };
        self.rescalings = cells.iter_mut().map(rescaling).collect();
        let Some(storage) = storage else { return };
        let own: Vec<f64> = cells.iter().flat_map(|cell| &cell.span_means).copied().collect();
        let means = self.decomposition.cluster.all_gather(&own);
        self.storage_offsets = storage.offsets(&means);
        let mut fitted = BTreeMap::new();
        for cell in cells.iter_mut().filter(|_| self.fits_unmodelled) {
            let Some((footprint, differences)) =
                storage.footprint_of(cell.own, cell.index).zip(cell.differences.as_mut())
            else {
                continue;
            };
            let fit = || {
                let sigma = storage.footprints[footprint].lasting_sigma / storage.error_scale.min(1.0);
                let known = Known {
                    members: differences.scatter.straying(&members),
                    lasting: GaussMarkov { sigma, days: storage.persistence_days },
                };
                misfit::unmodelled_storage(&self.misfits(storage, footprint, &means), known)
            };
            let key = self.model_key.at(0).at(footprint as i64);
            differences.unmodelled = fitted.entry(footprint).or_insert_with(fit).map(|process| Unmodelled {
                process,
                key,
                first_pack: 0,
            });
        }
    }

    /// `means` are the open loop's, by cell and averaged span.
    fn misfits(&self, storage: &Storage, footprint: usize, means: &[f64]) -> Vec<Misfit> {
        let (cells, width) = (&storage.footprints[footprint].cells, storage.averaged_spans().len());
        let misfit = |(epoch, &span): (usize, &Span)| {
            let observed = storage.observation(self.storage_key, epoch, footprint, 0.0, Vec::new())?;
            let modelled: f64 = cells.iter().map(|&(cell, share)| share * means[cell * width + epoch]).sum();
            // Errors that were scaled down to give storage more weight are as large as they were.
            Some(Misfit {
                span,
                value: observed.value - modelled,
                sigma: observed.sigma / storage.error_scale.min(1.0),
            })
        };
        storage.spans.iter().enumerate().filter_map(misfit).collect()
    }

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
        let window = Window { cycle: self, pass: segment.pass, days, epochs };
        let linked =
            self.updater.storage.filter(|storage| storage.links_cells && !window.epochs.ending.is_empty());
        // Linked cells need each other's predictions first. Forecasting twice for that is as quick as
        // keeping every cell's days in memory.
        let shared = linked.filter(|_| segment.pass == Pass::Analysis).map(|storage| {
            self.decomposition.forecast(cells, segment.days.start, days, |cell, trajectory| {
                window.predict(cell, trajectory)
            });
            window.share_observations(storage, cells)
        });
        self.decomposition.forecast(cells, segment.days.start, days, |cell, trajectory| {
            if segment.pass != Pass::SpinUp {
                let mut extras = window.blank_extras(cell, trajectory);
                if shared.is_none() {
                    window.predict(cell, trajectory);
                }
                if segment.pass == Pass::Analysis {
                    window.analyse(cell, trajectory, shared.as_deref(), &mut extras);
                }
                window.record(cell, trajectory, &mut extras);
            }
            cell.states.copy_from_slice(trajectory.last_states());
            if let Some(differences) = &mut cell.differences {
                differences
                    .unmodelled_state
                    .copy_from_slice(trajectory.row(trajectory.days() - 1, UNMODELLED));
                // The window's days were recorded with the parameters that made them.
                if self.updater.updates_parameters
                    && segment.pass == Pass::Analysis
                    && !window.epochs.ending.is_empty()
                {
                    differences.models.rebuild(&self.decomposition.columns[cell.index]);
                }
            }
            window.sample_years(cell, trajectory);
        });
        if segment.pass == Pass::OpenLoop && !window.epochs.ending.is_empty() {
            let shared = linked.map(|storage| window.share_observations(storage, cells));
            cells.iter_mut().for_each(|cell| window.note_scatter(cell, shared.as_deref()));
        }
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
                storage.advance_lasting_errors(self.cycle.storage_key, epoch, cell);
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
            storage.observation(*storage_key, epoch, footprint, storage_offsets[footprint], row.to_vec())
        };
        self.epochs
            .ending
            .iter()
            .zip(cell.predicted.chunks(decomposition.packs))
            .filter_map(observation)
            .collect()
    }

    fn note_scatter(&self, cell: &mut Cell, shared: Option<&[Vec<StorageObservation>]>) {
        let Updater { storage, members, .. } = &self.cycle.updater;
        let Some(footprint) = storage.and_then(|storage| storage.footprint_of(cell.own, cell.index)) else {
            return;
        };
        let alone = if shared.is_none() { self.own_observations(cell) } else { Vec::new() };
        if let Some(differences) = &mut cell.differences {
            for observation in shared.map_or(&alone, |shared| &shared[footprint]) {
                differences.scatter.add(members, &observation.predicted);
            }
        }
    }

    /// Keeps what the spin-up needs of each sampled year, and after the last one gives the members typical states.
    fn sample_years(&self, cell: &mut Cell, trajectory: &Trajectory) {
        let Cycle { decomposition, updater: Updater { members, .. }, sampled_days, .. } = self.cycle;
        for (year, day) in sampled_days.iter().enumerate().filter(|(_, day)| self.days.contains(day)) {
            let states = &trajectory.day((day - self.days.start) as usize)[..cell.states.len()];
            spin_up::sample_year(members, year, states, &mut cell.spun_up, &mut cell.year_ends);
            if year == 0 {
                let constants = cell.constants(&decomposition.columns[cell.index]);
                cell.states = spin_up::typical_states(members, constants, &cell.spun_up, &cell.year_ends);
            }
        }
    }

    /// Each day's share in the mean to which the anomalies of a cell refer. Without any, that is the run's mean.
    fn baseline_weights(&self, cell: &Cell) -> Vec<f64> {
        let storage = self.cycle.updater.storage.filter(|storage| storage.holds_anomalies());
        let spans = storage
            .and_then(|storage| Some(storage.baseline_spans(storage.footprint_of(cell.own, cell.index)?)))
            .unwrap_or_else(|| vec![schedule::span(&self.cycle.run)]);
        let near = Vec::from_iter(spans.iter().filter(|span| span.overlap(schedule::span(self.days)) > 0.0));
        let weight = |day| near.iter().map(|&&span| weight_in(span, day)).sum::<f64>() / spans.len() as f64;
        self.days.clone().map(weight).collect()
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
        let Cycle { decomposition, updater, rescalings, .. } = self.cycle;
        let local = updater.storage.map_or(&[][..], |storage| &storage.local[cell.own]);
        let alone = if shared.is_none() { self.own_observations(cell) } else { Vec::new() };
        let of = |footprint: usize| shared.map_or(&alone, |shared| &shared[footprint]);
        let of_storage = local.iter().flat_map(|&(footprint, taper)| {
            of(footprint).iter().map(move |observation| (observation, taper))
        });
        let samples = updater.soil_moisture.map_or(&[][..], |series| series.during(cell.own, self.days));
        let rescaled = |&sample: &Sample| {
            let season = cell.own_wetness().map_or(0.0, |own| own.observed_season(sample.day));
            rescalings[cell.own].map_or(sample, |rescaling| {
                rescaling.apply(Sample { value: sample.value - season, ..sample })
            })
        };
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
                extras[extra::TRUTHS..extra::UNMODELLED]
                    .copy_from_slice(&truth[cell.own][(day - self.cycle.run.start) as usize]);
            }
            extras
        };
        self.days.clone().enumerate().map(blank).collect()
    }

    fn record(&self, cell: &mut Cell, trajectory: &Trajectory, extras: &mut Extras) {
        let Cycle { decomposition, updater, probed, last_pass, model_key, .. } = self.cycle;
        let (column, packs) = (&decomposition.columns[cell.index], decomposition.packs);
        let weights = UnitWeights::new(cell.constants(column));
        let flow_error =
            column.fit.as_ref().and_then(|fit| fit.flow_error).filter(|_| cell.differences.is_some());
        let flow_noise =
            flow_error.map(|error| FlowNoise::new(error, model_key.at(1), &updater.members, self.days));
        let sums_own_means = self.pass != *last_pass && cell.differences.is_some();
        let baseline = if sums_own_means { self.baseline_weights(cell) } else { Vec::new() };
        let mut outputs = vec![Pack::ZERO; OUTPUTS * packs];
        let mut carried = self.carried(cell, &self.epochs.open_after);
        for (index, day) in self.days.clone().enumerate() {
            let mut moments = derive(&weights, &updater.members, trajectory.day(index), &mut outputs);
            if let Some(noise) = &flow_noise {
                noise.add(&updater.members, day, &mut outputs, &mut moments);
            }
            if let Some((differences, &weight)) = cell.differences.as_mut().zip(baseline.get(index)) {
                add_rows(
                    &mut differences.baseline_means,
                    weight,
                    &trajectory.day(index)[..row::COUNT * packs],
                );
                if self.has_soil_moisture(cell.own, day) {
                    let wetness = &outputs[Output::Wetness as usize * packs..][..packs];
                    own_wetness::add_day(&mut differences.wetness_sums, day, wetness);
                }
            }
            if self.cycle.fits_unmodelled {
                extras[index][extra::UNMODELLED..extra::ANOMALY_SIGMA]
                    .copy_from_slice(&updater.members.moments(trajectory.row(index, UNMODELLED)));
            }
            if let Some(own) = cell.own_mean(row::STORAGE) {
                let anomalies = combine(
                    [&outputs[Output::Tws as usize * packs..][..packs], &own.departures],
                    |[tws, own]| tws - own,
                );
                extras[index][extra::ANOMALY_SIGMA] = updater.members.moments(&anomalies)[1];
            }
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

    fn has_soil_moisture(&self, own: usize, day: i64) -> bool {
        self.cycle.updater.soil_moisture.is_some_and(|series| !series.during(own, &(day..day + 1)).is_empty())
    }

    fn tally(&self, cell: &mut Cell, day: i64, moments: &[[f64; 2]; OUTPUTS], extras: &[f64; extra::COUNT]) {
        for &(place, span) in &self.epochs.averaged {
            cell.span_means[place] += weight_in(span, day) * moments[Output::Tws as usize][0];
        }
        if self.pass == Pass::OpenLoop && self.has_soil_moisture(cell.own, day) {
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
