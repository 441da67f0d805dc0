//! All that a run keeps of one cell, with all its members.

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};

use super::forecast::Column;
use crate::assimilate::w3::{Day, OUTPUTS, Output, Store, row};
use crate::linalg::dense::add_scaled;
use crate::linalg::lanes::Pack;

/// What a day's record holds after the mean and the spread of each output. NaN marks a missing value.
pub mod extra {
    pub const PRECIPITATION: usize = 0;
    pub const WATER_ADDED: usize = 1;
    pub const WATER_CLIPPED: usize = 2;
    /// One for each kind of observation.
    pub const INNOVATIONS: usize = 3;
    /// One for each simulated output.
    pub const TRUTHS: usize = 5;
    pub const COUNT: usize = 8;
}

/// The running sums of one cell. Checkpoints store them as they lie in memory, so their order is fixed.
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

/// The lengths of what a cell holds.
#[derive(Clone, Copy)]
pub struct CellSizes {
    pub packs: usize,
    /// The most spans of storage that are open at the end of a window.
    pub open_spans: usize,
    pub averaged_spans: usize,
    pub monthly: bool,
    pub lasting_errors: bool,
}

pub struct Cell {
    /// The number of the cell in the domain.
    pub index: usize,
    /// Its number among this rank's cells.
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
    pub fn new(index: usize, own: usize, column: &Column, sizes: CellSizes) -> Self {
        let rows = |count: usize| vec![Pack::ZERO; count * sizes.packs];
        Self {
            index,
            own,
            states: column.cold_start(sizes.packs),
            spun_up: column.cold_start(sizes.packs),
            carried: rows(sizes.open_spans),
            month: rows(if sizes.monthly { OUTPUTS } else { 0 }),
            span_means: vec![0.0; sizes.averaged_spans],
            tally: Tally::default(),
            lasting_errors: rows(usize::from(sizes.lasting_errors)),
            weather: Vec::new(),
            records: Vec::new(),
            probed: Vec::new(),
            predicted: Vec::new(),
        }
    }

    /// What a checkpoint holds.
    pub fn lasting(&mut self) -> [&mut [f64]; 7] {
        [
            cast_slice_mut(&mut self.states),
            cast_slice_mut(&mut self.spun_up),
            cast_slice_mut(&mut self.carried),
            cast_slice_mut(&mut self.month),
            &mut self.span_means,
            cast_slice_mut(std::slice::from_mut(&mut self.tally)),
            cast_slice_mut(&mut self.lasting_errors),
        ]
    }
}

impl CellSizes {
    /// The number of values in [`Cell::lasting`].
    pub fn lasting(self) -> usize {
        let rows = 2 * row::STATES
            + self.open_spans
            + usize::from(self.lasting_errors)
            + if self.monthly { OUTPUTS } else { 0 };
        (rows * self.packs * size_of::<Pack>() + size_of::<Tally>()) / size_of::<f64>() + self.averaged_spans
    }
}

/// `target += scale · source` for every member.
pub fn add_rows(target: &mut [Pack], scale: f64, source: &[Pack]) {
    add_scaled(cast_slice_mut(target), scale, cast_slice(source));
}

pub fn packs_from(values: &[f64]) -> Vec<Pack> {
    values.as_chunks().0.iter().map(|&lanes| Pack(lanes)).collect()
}
