//! A gauged catchment: its cells with their weather, and the series that the model is to match.

use std::ops::Range;
use std::sync::Arc;

use crate::assimilate::ensemble::schedule::{Days, years_on};
use crate::assimilate::w3::{Day, Parameters};
use crate::earth::time::Span;

/// What is compared with observations, as a mean over the catchment.
#[derive(Clone, Copy, PartialEq)]
pub enum Quantity {
    Flow,
    Storage,
    Wetness,
}

pub const QUANTITIES: usize = 3;

pub struct Gauge {
    pub name: String,
    pub cells: Vec<GaugedCell>,
    /// The days that are fitted.
    pub period: Days,
    pub spin_up: SpinUp,
    /// For each quantity, in time order and within the period. Only flow is never empty.
    pub observed: [Vec<(Span, f64)>; QUANTITIES],
}

pub struct GaugedCell {
    /// Its share of the catchment's area.
    pub weight: f64,
    pub parameters: Parameters,
    pub weather: Arc<[Day]>,
}

/// How each candidate settles its stores. All ranges count days from the first day of the weather.
#[derive(Clone, Debug, PartialEq)]
pub struct SpinUp {
    /// The years of the record that stand in for those before it.
    pub repeated: Vec<Range<usize>>,
    /// The record is entered with the median of the states at the ends of this many of the last of them, so
    /// that a flood or a drought in the last one does not set the start.
    pub typical_of: usize,
    /// The record's own days before the period.
    pub lead: usize,
}

impl SpinUp {
    /// The days of the `weather` start at most `years` before the period, and hold it.
    pub fn new(weather: &Days, period: &Days, years: u32) -> Self {
        let first = weather.start;
        let place = |day: i64| (day - first) as usize;
        let ends = (0..).map(|year| years_on(first, year)).take_while(|&day| day <= weather.end);
        let ends = Vec::from_iter(ends.map(place));
        let mut recorded = Vec::from_iter(ends.windows(2).map(|pair| pair[0]..pair[1]));
        if recorded.is_empty() {
            recorded.push(0..place(weather.end));
        }
        let lacking = (1..=years as i32).filter(|&back| years_on(period.start, -back) < first).count();
        let mut repeated = Vec::from_iter(recorded.iter().rev().cycle().take(lacking).cloned());
        repeated.reverse();
        // The first half of the years is left to forget the cold start.
        Self { repeated, typical_of: recorded.len().min(lacking.div_ceil(2)), lead: place(period.start) }
    }
}

impl Gauge {
    pub fn flow(&self) -> &[(Span, f64)] {
        &self.observed[Quantity::Flow as usize]
    }

    /// The days that one candidate is run for, summed over the cells.
    pub fn cell_days(&self) -> usize {
        let repeated: usize = self.spin_up.repeated.iter().map(Range::len).sum();
        self.cells.iter().map(|cell| repeated + cell.weather.len()).sum()
    }
}
