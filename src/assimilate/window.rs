//! One window: the forecast, the update where there are observations, and the record of its days.

use bytemuck::cast_slice;
use rayon::prelude::*;

use super::cell::{Cell, add_rows, extra, packs_from};
use super::config::Step;
use super::forecast::Trajectory;
use super::layout::Layout;
use super::noise::Key;
use super::observations::{MAX_LOCAL, Sighting, SoilMoisture, Storage};
use super::quantities::{OUTPUTS, Output, derive};
use super::schedule::{self, Block, Days, Pass, weight_in};
use super::simulate::Truth;
use super::update::{Extras, Seen, Updater};
use super::w3::row;
use crate::earth::time::Span;
use crate::linalg::lanes::{Pack, WIDTH};

/// What all windows of a run have in common.
pub struct Setting<'a> {
    pub layout: Layout<'a>,
    pub updater: Updater<'a>,
    /// Of the errors drawn for storage.
    pub storage_key: Key,
    pub run: Days,
    pub soil_moisture: Option<SoilMoisture>,
    pub storage: Option<Storage>,
    pub truth: Option<Truth>,
    /// The pass that makes the result.
    pub last_pass: Pass,
    /// The outputs whose daily means are scored.
    pub probed: Vec<Output>,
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
    setting: &'a Setting<'a>,
    pass: Pass,
    days: &'a Days,
    epochs: Epochs,
}

impl Setting<'_> {
    /// Collective: takes the cells through `days`, one of the windows of `block`.
    pub fn advance(&self, cells: &mut [Cell], block: &Block, days: &Days) {
        let epochs = match (&self.storage, block.pass) {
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
        let window = Window { setting: self, pass: block.pass, days, epochs };
        let linked =
            self.storage.as_ref().filter(|storage| storage.links_cells && !window.epochs.ending.is_empty());
        // Forecasting twice is as quick as keeping every cell's days in memory, and needs none.
        let shared = linked.map(|storage| {
            self.layout
                .forecast(cells, block.days.start, days, |cell, trajectory| window.predict(cell, trajectory));
            window.share_sightings(storage, cells)
        });
        self.layout.forecast(cells, block.days.start, days, |cell, trajectory| {
            if block.pass != Pass::SpinUp {
                let mut extras = window.blank_extras(cell, trajectory);
                if block.pass == Pass::Analysis {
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
        self.setting.storage.as_ref().expect("epochs come from storage").spans[epoch]
    }

    /// What earlier windows gave to the members' mean storage over each of `epochs`.
    fn carried(&self, cell: &Cell, epochs: &[usize]) -> Vec<Pack> {
        let packs = self.setting.layout.packs;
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
    }

    /// Collective: the sightings of each footprint that one of this rank's cells can see.
    fn share_sightings(&self, storage: &Storage, cells: &[Cell]) -> Vec<Vec<Sighting>> {
        let Setting { layout, storage_key, .. } = self.setting;
        let own: Vec<f64> = cells.iter().flat_map(|cell| cast_slice(&cell.predicted)).copied().collect();
        let (all, width) = (layout.cluster.all_gather(&own), layout.packs * WIDTH);
        let mut wanted = vec![false; storage.footprints.len()];
        storage.local.iter().flatten().for_each(|near| wanted[near.0] = true);
        let sighting = |footprint: usize, place: usize, epoch: usize| {
            let mut mean = vec![0.0; width];
            for &(cell, share) in &storage.footprints[footprint].cells {
                crate::linalg::dense::add_scaled(
                    &mut mean,
                    share,
                    &all[(cell * self.epochs.ending.len() + place) * width..][..width],
                );
            }
            storage.sighting(*storage_key, epoch, footprint, packs_from(&mean))
        };
        let sightings = |(footprint, &wanted): (usize, &bool)| {
            let epochs = self.epochs.ending.iter().enumerate().filter(|_| wanted);
            epochs.filter_map(|(place, &epoch)| sighting(footprint, place, epoch)).collect()
        };
        wanted.par_iter().enumerate().map(sightings).collect()
    }

    fn analyse(
        &self,
        cell: &mut Cell,
        trajectory: &mut Trajectory,
        shared: Option<&[Vec<Sighting>]>,
        extras: &mut Extras,
    ) {
        let Setting { layout, updater, soil_moisture, storage, storage_key, .. } = self.setting;
        let local = storage.as_ref().map_or(&[][..], |storage| &storage.local[cell.own]);
        let mut alone = Vec::new();
        if let (Some(storage), None, Some(&(footprint, _))) = (storage, shared, local.first()) {
            self.predict(cell, trajectory);
            let epochs = self.epochs.ending.iter().zip(cell.predicted.chunks(layout.packs));
            alone.extend(
                epochs.filter_map(|(&epoch, row)| {
                    storage.sighting(*storage_key, epoch, footprint, row.to_vec())
                }),
            );
        }
        let of = |footprint: usize| shared.map_or(&alone, |shared| &shared[footprint]);
        let sightings = local
            .iter()
            .flat_map(|&(footprint, taper)| of(footprint).iter().map(move |sighting| (sighting, taper)));
        let seen = Seen {
            samples: soil_moisture.as_ref().map_or(&[], |series| series.during(cell.own, self.days)),
            sightings: sightings.take(MAX_LOCAL).collect(),
            storage: storage.as_ref(),
        };
        updater.update(cell, &layout.columns[cell.index], self.days, &seen, trajectory, extras);
    }

    fn blank_extras(&self, cell: &Cell, trajectory: &Trajectory) -> Extras {
        let blank = |(index, day): (usize, i64)| {
            let mut extras = [f64::NAN; extra::COUNT];
            extras[extra::PRECIPITATION] =
                self.setting.updater.members.moments(trajectory.row(index, row::PRECIPITATION))[0];
            extras[extra::WATER_ADDED..=extra::WATER_CLIPPED].fill(0.0);
            if let Some(truth) = &self.setting.truth {
                extras[extra::TRUTHS..]
                    .copy_from_slice(&truth.0[cell.own][(day - self.setting.run.start) as usize]);
            }
            extras
        };
        self.days.clone().enumerate().map(blank).collect()
    }

    fn record(&self, cell: &mut Cell, trajectory: &Trajectory, extras: &Extras) {
        let Setting { layout, updater, probed, last_pass, .. } = self.setting;
        let (constants, packs) = (&layout.columns[cell.index].constants, layout.packs);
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
            self.tally(cell, day, &moments, &extras[index]);
            match updater.config.output.step {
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
        let series = self.setting.soil_moisture.as_ref().filter(|_| self.pass == Pass::OpenLoop);
        if series.is_some_and(|series| !series.during(cell.own, &(day..day + 1)).is_empty()) {
            let ([mean, spread], [sum, squares]) = (moments[Output::Wetness as usize], cell.tally.wetness);
            cell.tally.wetness = [sum + mean, squares + mean * mean + spread * spread];
        }
        if self.setting.truth.is_some() {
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
        cell.records.extend(self.setting.extras.iter().map(|&extra| extras[extra]));
    }

    /// A month's spread is that of the members' monthly means.
    fn add_to_month(&self, cell: &mut Cell, day: i64, outputs: &[Pack], extras: &[f64; extra::COUNT]) {
        let Setting { run, updater, layout, .. } = self.setting;
        let month = schedule::date(day).month_span();
        let month = Span::new(month.start.max(run.start as f64), month.end.min(run.end as f64));
        add_rows(&mut cell.month, month.length().recip(), outputs);
        for (sums, extra) in cell.tally.extras.iter_mut().zip(extras).filter(|(_, extra)| !extra.is_nan()) {
            *sums = [sums[0] + extra, sums[1] + 1.0];
        }
        if day + 1 == month.end as i64 {
            let moments = std::array::from_fn(|output| {
                updater.members.moments(&cell.month[output * layout.packs..][..layout.packs])
            });
            let extras = std::mem::take(&mut cell.tally.extras).map(|[sum, count]| sum / count);
            self.write(cell, &moments, &extras);
            cell.month.fill(Pack::ZERO);
        }
    }
}
