//! The record of a window's days: the rows of the result, and the sums that later passes and the scores need.

use super::window::{Cycle, Window};
use crate::assimilate::analysis::stores::Extras;
use crate::assimilate::config::Step;
use crate::assimilate::ensemble::cell::{Cell, extra};
use crate::assimilate::ensemble::forecast::{Trajectory, UNMODELLED};
use crate::assimilate::ensemble::members::{add_rows, combine};
use crate::assimilate::ensemble::outputs::{FlowNoise, UnitWeights, derive};
use crate::assimilate::ensemble::own_wetness;
use crate::assimilate::ensemble::schedule::{self, Pass, weight_in};
use crate::assimilate::ensemble::sums::{AllMembers, Merge, Partial};
use crate::assimilate::w3::{OUTPUTS, Output, row};
use crate::earth::time::Span;
use crate::linalg::lanes::Pack;

impl Window<'_> {
    pub async fn record(
        &self,
        members: &AllMembers,
        cell: &mut Cell,
        trajectory: &Trajectory,
        extras: Extras,
    ) {
        let fit = self.cycle.decomposition.columns[cell.index].fit.as_ref();
        let mut flows = None;
        if let Some(error) = fit.and_then(|fit| fit.flow_error).filter(|_| cell.differences.is_some()) {
            let rows = Vec::from_iter((0..trajectory.days()).map(|day| trajectory.row(day, row::STREAMFLOW)))
                .concat();
            let noise = FlowNoise::new(error, self.cycle.model_key.at(1), members, self.days);
            flows = Some((noise, members.moments(&rows).await));
        }
        let partial = self.follow_members(members, cell, trajectory, flows);
        let moments = members.moments_of(partial).await;
        self.follow_moments(cell, &moments, extras);
    }

    /// The month within the run that holds `day`, if the result is monthly and this pass makes it.
    fn month_of(&self, day: i64) -> Option<Span> {
        let Cycle { run, step, last_pass, .. } = self.cycle;
        (*step == Step::Monthly && self.pass == *last_pass).then(|| {
            let month = schedule::date(day).month_span();
            Span::new(month.start.max(run.start as f64), month.end.min(run.end as f64))
        })
    }

    /// Adds each day's members to the sums that are kept by member. Returns this rank's part of the moments, in the
    /// order in which [`Self::follow_moments`] takes them. `flows` has the moments of each day's flow.
    fn follow_members(
        &self,
        members: &AllMembers,
        cell: &mut Cell,
        trajectory: &Trajectory,
        flows: Option<(FlowNoise, Vec<[f64; 2]>)>,
    ) -> Partial {
        let weights = UnitWeights::new(cell.constants(&self.cycle.decomposition.columns[cell.index]));
        let sums_own_means = self.pass != self.cycle.last_pass && cell.differences.is_some();
        let baseline = if sums_own_means { self.baseline_weights(cell) } else { Vec::new() };
        let (packs, mut carried) = (trajectory.packs, self.carried(cell, &self.epochs.open_after));
        let place = |output: Output| output as usize * packs..(output as usize + 1) * packs;
        let mut outputs = vec![Pack::ZERO; OUTPUTS * packs];
        let mut partial = Partial::new(members, Merge::Moments, 2 * (OUTPUTS + 4) * trajectory.days());
        for (index, day) in self.days.clone().enumerate() {
            derive(&weights, trajectory.day(index), &mut outputs);
            if let Some((noise, moments)) = &flows {
                noise.add(day, moments[index], &mut outputs[place(Output::Streamflow)]);
            }
            let storage = &outputs[place(Output::Tws)];
            partial.add_moments(members, &outputs);
            partial.add_moments(members, trajectory.row(index, row::PRECIPITATION));
            if let Some(own) = cell.own_mean(row::STORAGE) {
                partial.add_moments(members, trajectory.row(index, UNMODELLED));
                partial.add_moments(members, &combine([storage, &own.departures], |[tws, own]| tws - own));
            }
            if let Some(month) = self.month_of(day) {
                add_rows(&mut cell.month, month.length().recip(), &outputs);
                // A month's spread is that of the members' monthly means.
                if day + 1 == month.end as i64 {
                    partial.add_moments(members, &cell.month);
                    cell.month.fill(Pack::ZERO);
                }
            }

            if let Some((differences, &weight)) = cell.differences.as_mut().zip(baseline.get(index)) {
                add_rows(
                    &mut differences.baseline_means,
                    weight,
                    &trajectory.day(index)[..row::COUNT * packs],
                );
                if self.has_soil_moisture(cell.own, day) {
                    own_wetness::add_day(
                        &mut differences.wetness_sums,
                        day,
                        &outputs[place(Output::Wetness)],
                    );
                }
            }
            for (sum, &epoch) in carried.chunks_mut(packs).zip(&self.epochs.open_after) {
                add_rows(sum, weight_in(self.span(epoch), day), storage);
            }
            self.cycle.member_sums.add(cell.index, day, &outputs);
        }
        cell.carried[..carried.len()].copy_from_slice(&carried);
        partial
    }

    /// Only a cell's home rank knows its truth, and keeps its rows.
    fn follow_moments(&self, cell: &mut Cell, mut moments: &[[f64; 2]], extras: Extras) {
        let Cycle { decomposition, probed, truth, run, step, last_pass, .. } = self.cycle;
        let home = decomposition.home();
        let (is_home, mut next) =
            (home.contains(&cell.index), |count: usize| moments.split_off(..count).unwrap_or_default());
        for (day, mut extras) in self.days.clone().zip(extras) {
            let outputs = next(OUTPUTS);
            extras[extra::PRECIPITATION] = next(1)[0][0];
            if cell.own_mean(row::STORAGE).is_some() {
                extras[extra::UNMODELLED..extra::ANOMALY_SIGMA].copy_from_slice(&next(1)[0]);
                extras[extra::ANOMALY_SIGMA] = next(1)[0][1];
            }
            let month = self.month_of(day).map(|month| (day + 1 == month.end as i64).then(|| next(OUTPUTS)));
            self.tally(cell, day, outputs);
            if !is_home {
                continue;
            }
            cell.probed.extend(probed.iter().map(|&output| outputs[output as usize][0]));
            if let Some(truth) = truth {
                let truths = &truth[cell.index - home.start][(day - run.start) as usize];
                extras[extra::TRUTHS..extra::UNMODELLED].copy_from_slice(truths);
                self.tally_errors(cell, outputs, truths);
            }
            match month {
                Some(ended) => self.add_to_month(cell, &extras, ended),
                None if *step == Step::Daily && self.pass == *last_pass => self.write(cell, outputs, &extras),
                None => {}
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

    fn has_soil_moisture(&self, own: usize, day: i64) -> bool {
        self.cycle.updater.soil_moisture.is_some_and(|series| !series.during(own, &(day..day + 1)).is_empty())
    }

    fn tally(&self, cell: &mut Cell, day: i64, moments: &[[f64; 2]]) {
        for &(place, span) in &self.epochs.averaged {
            cell.span_means[place] += weight_in(span, day) * moments[Output::Tws as usize][0];
        }
        if self.pass == Pass::OpenLoop && self.has_soil_moisture(cell.own, day) {
            let ([mean, spread], [sum, squares]) = (moments[Output::Wetness as usize], cell.tally.wetness);
            cell.tally.wetness = [sum + mean, squares + mean * mean + spread * spread];
        }
    }

    fn tally_errors(&self, cell: &mut Cell, moments: &[[f64; 2]], truths: &[f64]) {
        let sums = &mut cell.tally.errors[usize::from(self.pass == Pass::Analysis)];
        for ((sums, output), truth) in sums.iter_mut().zip(Output::SIMULATED).zip(truths) {
            let [mean, spread] = moments[output as usize];
            *sums = [sums[0] + (mean - truth), sums[1] + (mean - truth).powi(2), sums[2] + spread * spread];
        }
    }

    fn write(&self, cell: &mut Cell, moments: &[[f64; 2]], extras: &[f64; extra::COUNT]) {
        cell.records.extend(moments.as_flattened());
        cell.records.extend(self.cycle.extras.iter().map(|&extra| extras[extra]));
    }

    /// `ended` has the moments of the month on its last day.
    fn add_to_month(&self, cell: &mut Cell, extras: &[f64; extra::COUNT], ended: Option<&[[f64; 2]]>) {
        for (sums, extra) in cell.tally.extras.iter_mut().zip(extras).filter(|(_, extra)| !extra.is_nan()) {
            *sums = [sums[0] + extra, sums[1] + 1.0];
        }
        if let Some(moments) = ended {
            let extras = std::mem::take(&mut cell.tally.extras).map(|[sum, count]| sum / count);
            self.write(cell, moments, &extras);
        }
    }
}
