//! Which rank forecasts which cells and members. A cell's states always stay with the rank that analyses it.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use rayon::prelude::*;

use super::cell::{Cell, Differences, packs_from};
use super::forecast::{Column, Forecast, ROWS, Trajectory, WeatherErrors};
use super::models::Models;
use super::schedule::Days;
use crate::assimilate::config::Split;
use crate::assimilate::w3::{Day, row};
use crate::cluster::{Cluster, partition};
use crate::linalg::lanes::{Pack, WIDTH};

/// The forecasts that a rank receives in one exchange.
pub const BATCH_BYTES: usize = 16 << 20;

/// Whether ranks share out members. Sharing out cells needs no exchange of forecasts, so `auto` does
/// that whenever every rank gets one.
pub fn splits_members(split: Split, cells: usize, ranks: usize) -> bool {
    split == Split::Members || (split == Split::Auto && cells < ranks)
}

pub struct Decomposition<'a> {
    pub cluster: &'a Cluster,
    /// Of the whole domain.
    pub columns: &'a [Column],
    pub errors: Option<WeatherErrors>,
    pub packs: usize,
    pub split: Split,
}

impl Decomposition<'_> {
    /// Collective: forecasts `days` for each of this rank's cells, whose weather starts on `first_day`,
    /// and hands all its members to `visit`. The states stay as they are.
    pub fn forecast(
        &self,
        cells: &mut [Cell],
        first_day: i64,
        days: &Days,
        visit: impl Fn(&mut Cell, &mut Trajectory) + Sync,
    ) {
        let part = (days.start - first_day) as usize..(days.end - first_day) as usize;
        if self.cluster.size() > 1 && splits_members(self.split, self.columns.len(), self.cluster.size()) {
            return self.forecast_by_members(cells, part, days.start, visit);
        }
        let forecast = |trajectory: &mut Trajectory, cell: &mut Cell| {
            self.task(cell.index, days.start, &cell.weather[part.clone()], 0, &cell.states)
                .run_with(cell.models().map(Models::for_forecast), trajectory);
            if let Some(Differences { unmodelled: Some(process), unmodelled_state, .. }) = &cell.differences {
                process.run(days.start, unmodelled_state, trajectory);
            }
            visit(cell, trajectory);
        };
        if cells.len() == 1 || rayon::current_num_threads() == 1 {
            let mut trajectory = Trajectory::default();
            cells.iter_mut().for_each(|cell| forecast(&mut trajectory, cell));
        } else {
            cells.par_iter_mut().for_each_init(Trajectory::default, forecast);
        }
    }

    fn task<'t>(
        &'t self,
        cell: usize,
        first_day: i64,
        weather: &'t [Day],
        first_pack: usize,
        states: &'t [Pack],
    ) -> Forecast<'t> {
        Forecast { column: &self.columns[cell], errors: self.errors, first_day, weather, first_pack, states }
    }

    /// In rounds, each rank scatters the members of a batch of its cells, runs its own members of
    /// everyone's batch, and gets its cells back whole.
    fn forecast_by_members(
        &self,
        cells: &mut [Cell],
        part: Range<usize>,
        first_day: i64,
        visit: impl Fn(&mut Cell, &mut Trajectory) + Sync,
    ) {
        let (cluster, rows) = (self.cluster, part.len() * ROWS);
        let shares = partition::even(self.packs, cluster.size());
        let batch = (BATCH_BYTES / (rows * self.packs * size_of::<Pack>())).max(1);
        let rounds = self.columns.len().div_ceil(cluster.size()).div_ceil(batch);
        let mut batches = cells.chunks_mut(batch);
        for _ in 0..rounds {
            let batch = batches.next().unwrap_or_default();
            let order = |share: &Range<usize>| {
                let mut message = Vec::new();
                for cell in batch.iter().filter(|_| !share.is_empty()) {
                    message.push(cell.index as f64);
                    message.extend_from_slice(cast_slice(&cell.weather[part.clone()]));
                    cell.states
                        .chunks(self.packs)
                        .for_each(|row| message.extend_from_slice(cast_slice(&row[share.clone()])));
                }
                message
            };
            let orders = cluster.exchange(shares.iter().map(order).collect());
            let own = &shares[cluster.rank()];
            let answers = cluster.exchange(
                orders.iter().map(|order| self.answer(order, part.len(), first_day, own)).collect(),
            );
            batch.par_iter_mut().enumerate().for_each_init(
                Trajectory::default,
                |trajectory, (place, cell)| {
                    trajectory.resize(part.len(), self.packs);
                    for (answer, share) in answers.iter().zip(&shares).filter(|(_, share)| !share.is_empty())
                    {
                        let pieces = answer[place * rows * share.len() * WIDTH..].chunks(share.len() * WIDTH);
                        for (row, piece) in trajectory.values.chunks_mut(self.packs).zip(pieces) {
                            cast_slice_mut(&mut row[share.clone()]).copy_from_slice(piece);
                        }
                    }
                    visit(cell, trajectory);
                },
            );
        }
    }

    /// The forecasts that another rank ordered, end to end.
    fn answer(&self, order: &[f64], days: usize, first_day: i64, own: &Range<usize>) -> Vec<f64> {
        let weather_length = days * size_of::<Day>() / size_of::<f64>();
        let orders = order.par_chunks(1 + weather_length + row::STATES * own.len() * WIDTH);
        let length = days * ROWS * own.len() * WIDTH;
        let mut answer = vec![0.0; orders.len() * length];
        orders.zip(answer.par_chunks_mut(length.max(1))).for_each_init(
            Trajectory::default,
            |trajectory, (order, answer)| {
                let (weather, states) = order[1..].split_at(weather_length);
                self.task(order[0] as usize, first_day, cast_slice(weather), own.start, &packs_from(states))
                    .run_into(trajectory);
                answer.copy_from_slice(cast_slice(&trajectory.values));
            },
        );
        answer
    }
}
