//! All that a run keeps of one cell, with this rank's members.

use bytemuck::{Pod, Zeroable};

use super::forecast::Column;
use super::models::{MemberConstants, Models, SHIFTS};
use super::own_means::OwnMean;
use super::own_wetness::{OwnWetness, SUMMED_ROWS};
use super::scatter::Scatter;
use super::unmodelled::Unmodelled;
use crate::assimilate::w3::{Day, OUTPUTS, Output, Store, row};
use crate::linalg::lanes::{Pack, WIDTH};

/// What a day's record holds after the mean and the spread of each output. NaN marks a missing value.
pub mod extra {
    pub const PRECIPITATION: usize = 0;
    pub const WATER_ADDED: usize = 1;
    pub const WATER_CLIPPED: usize = 2;
    /// One for each kind of observation.
    pub const INNOVATIONS: usize = 3;
    /// One for each simulated output.
    pub const TRUTHS: usize = 5;
    /// The mean and the spread of the storage that the model lacks.
    pub const UNMODELLED: usize = 10;
    /// The spread of the members' storage about their own means.
    pub const ANOMALY_SIGMA: usize = 12;
    pub const COUNT: usize = 13;
    /// Members that share one model have only this many.
    pub const OF_WEATHER_ERRORS: usize = 8;
}

/// The running sums of one cell.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Tally {
    /// Of the open loop's wetness and of its square, over members and observed days.
    pub wetness: [f64; 2],
    /// For each kind of observation: the count, and sums of the innovations, their squares, and their
    /// squares over their expected variances.
    pub innovations: [[f64; 4]; 2],
    /// The mm that updates have added to each store.
    pub added: [f64; Store::ALL.len()],
    /// For the open loop and the analysis, and each simulated output: sums of the mean's error, of its
    /// square and of the ensemble's variance.
    pub errors: [[[f64; 3]; Output::SIMULATED.len()]; 2],
    /// The sum and the count of each extra within the month.
    pub extras: [[f64; 2]; extra::COUNT],
}

impl Tally {
    /// What a checkpoint holds, in its fixed order.
    fn lasting(&mut self, own_models: bool) -> [&mut [f64]; 6] {
        let (simulated, extras) = if own_models {
            (Output::SIMULATED.len(), extra::COUNT)
        } else {
            (Output::ALWAYS_SIMULATED, extra::OF_WEATHER_ERRORS)
        };
        let [open_loop, analysis] =
            self.errors.each_mut().map(|errors| errors[..simulated].as_flattened_mut());
        let (innovations, extras) =
            (self.innovations.as_flattened_mut(), self.extras[..extras].as_flattened_mut());
        [&mut self.wetness, innovations, &mut self.added, open_loop, analysis, extras]
    }
}

/// The lengths of what a cell holds.
#[derive(Clone, Copy, Default)]
pub struct CellSizes {
    pub packs: usize,
    /// The most spans of storage that are open at the end of a window.
    pub open_spans: usize,
    pub averaged_spans: usize,
    pub monthly: bool,
    pub lasting_errors: bool,
    /// Whether the members differ in their models.
    pub own_models: bool,
    pub sampled_years: usize,
}

/// What a cell holds only if its members differ in their models.
pub struct Differences {
    pub models: Models,
    /// The open loop's means of each row over the baseline, and its sums of the wetness.
    pub baseline_means: Vec<Pack>,
    pub wetness_sums: Vec<Pack>,
    /// What the analysis takes from those two: one for each row, and the wetness if soil moisture is rescaled.
    pub own_means: Vec<OwnMean>,
    pub own_wetness: Option<OwnWetness>,
    /// Of the cell's footprint.
    pub scatter: Scatter,
    /// The storage that the model lacks, if the open loop has shown any, and the members' values of it.
    pub unmodelled: Option<Unmodelled>,
    pub unmodelled_state: Vec<Pack>,
}

/// A piece of what a checkpoint holds of a cell.
pub enum Lasting<'a> {
    /// Of this rank's members.
    Rows(&'a mut [Pack]),
    /// Of all members.
    Numbers(&'a mut [f64]),
}

pub struct Cell {
    /// The number of the cell in the domain.
    pub index: usize,
    /// Its number among the cells of which this rank holds members.
    pub own: usize,
    pub states: Vec<Pack>,
    /// The states at the end of the spin-up, from which both passes start.
    pub spun_up: Vec<Pack>,
    /// For each open span in order, the part of the members' mean storage that earlier windows gave.
    pub carried: Vec<Pack>,
    /// The members' outputs, summed over the month so far.
    pub month: Vec<Pack>,
    /// The open loop's mean storage over each of the averaged spans.
    pub span_means: Vec<f64>,
    pub tally: Tally,
    /// The members' lasting error of observed storage in its last epoch, in mm. Empty if it has none.
    pub lasting_errors: Vec<Pack>,
    /// The ensemble's mean of each state at the end of each year that the spin-up samples.
    pub year_ends: Vec<f64>,
    pub differences: Option<Differences>,

    // These last for one segment.
    pub weather: Vec<Day>,
    /// The rows of the result.
    pub records: Vec<f64>,
    /// Daily means of the outputs that are scored.
    pub probed: Vec<f64>,
    /// The members' mean storage over the spans that end in the current window.
    pub predicted: Vec<Pack>,
}

impl Cell {
    pub fn new(index: usize, own: usize, column: &Column, models: Option<Models>, sizes: CellSizes) -> Self {
        let cold_start = MemberConstants::new(column, models.as_ref(), sizes.packs).cold_start();
        let rows = |count: usize| vec![Pack::ZERO; count * sizes.packs];
        Self {
            index,
            own,
            states: cold_start.clone(),
            spun_up: cold_start,
            carried: rows(sizes.open_spans),
            month: rows(if sizes.monthly { OUTPUTS } else { 0 }),
            span_means: vec![0.0; sizes.averaged_spans],
            tally: Tally::default(),
            lasting_errors: rows(usize::from(sizes.lasting_errors)),
            year_ends: vec![0.0; sizes.sampled_years * row::STATES],
            differences: models.map(|models| Differences {
                models,
                baseline_means: rows(row::COUNT),
                wetness_sums: rows(SUMMED_ROWS),
                own_means: Vec::new(),
                own_wetness: None,
                scatter: Scatter::new(sizes.packs),
                unmodelled: None,
                unmodelled_state: rows(1),
            }),
            weather: Vec::new(),
            records: Vec::new(),
            probed: Vec::new(),
            predicted: Vec::new(),
        }
    }

    pub fn models(&self) -> Option<&Models> {
        self.differences.as_ref().map(|differences| &differences.models)
    }

    pub fn own_mean(&self, row: usize) -> Option<&OwnMean> {
        self.differences.as_ref()?.own_means.get(row)
    }

    pub fn own_wetness(&self) -> Option<&OwnWetness> {
        self.differences.as_ref()?.own_wetness.as_ref()
    }

    /// `column` is this cell's.
    pub fn constants<'a>(&'a self, column: &'a Column) -> MemberConstants<'a> {
        MemberConstants::new(column, self.models(), self.states.len() / row::STATES)
    }

    /// What a checkpoint holds, in its fixed order.
    pub fn lasting(&mut self) -> Vec<Lasting<'_>> {
        use Lasting::{Numbers, Rows};
        let mut parts = vec![
            Rows(&mut self.states),
            Rows(&mut self.spun_up),
            Rows(&mut self.carried),
            Rows(&mut self.month),
        ];
        parts.push(Numbers(&mut self.span_means));
        parts.extend(self.tally.lasting(self.differences.is_some()).map(Numbers));
        parts.extend([Rows(&mut self.lasting_errors), Numbers(&mut self.year_ends)]);
        if let Some(Differences { models, baseline_means, wetness_sums, scatter, unmodelled_state, .. }) =
            &mut self.differences
        {
            parts.extend([
                Rows(&mut models.shifts),
                Rows(baseline_means),
                Rows(wetness_sums),
                Rows(unmodelled_state),
            ]);
            parts.extend([Rows(&mut scatter.rows), Numbers(&mut scatter.sums)]);
        }
        parts
    }
}

impl CellSizes {
    /// The number of values in [`Cell::lasting`].
    pub fn lasting(self) -> usize {
        let rows = 2 * row::STATES
            + self.open_spans
            + usize::from(self.lasting_errors)
            + if self.monthly { OUTPUTS } else { 0 };
        let tally: usize = Tally::default().lasting(self.own_models).iter().map(|part| part.len()).sum();
        let differences =
            (SHIFTS + row::COUNT + SUMMED_ROWS + 1 + Scatter::ROWS) * self.packs * WIDTH + Scatter::NUMBERS;
        rows * self.packs * WIDTH
            + self.averaged_spans
            + tally
            + self.sampled_years * row::STATES
            + if self.own_models { differences } else { 0 }
    }
}

pub fn packs_from(values: &[f64]) -> Vec<Pack> {
    values.as_chunks().0.iter().map(|&lanes| Pack(lanes)).collect()
}
