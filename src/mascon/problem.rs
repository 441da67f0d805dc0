//! One rank's share of what is to be solved, as values.

use std::ops::Range;

use super::cells::{Fields, LoadOperator, MasconLayout, TestLoad};
use super::config::OutputEpochs;
use super::data::Data;
use super::errors::{Budget, Sampling};
use super::input::CentreWeights;
use super::input::earlier::Earlier;
use super::prior::Prior;
use crate::cluster::partition;
use crate::earth::time::{Date, Span};
use crate::gravity::corrections::Applied;
use crate::run::ScratchBudget;

/// Fields and data are those of this rank's epochs.
pub struct Problem {
    /// Of all epochs, by mid-point.
    pub spans: Vec<Span>,
    /// The epochs of each rank.
    pub shares: Vec<Range<usize>>,
    pub result_epochs: ResultEpochs,
    pub layout: MasconLayout,
    pub loads: LoadOperator,
    pub data: Data,
    pub prior: Box<dyn Prior>,
    /// The epochs whose mean is zero. `None` if there is no baseline, or it has epochs outside the run.
    pub baseline: Option<Range<usize>>,
    /// The baseline, wherever that lies.
    pub baseline_span: Option<Span>,
    pub forward_model: Option<Fields>,
    /// GAD, which is added to the estimate.
    pub bottom_pressure: Option<Fields>,
    pub sampling: Sampling,
    pub budget: Option<Budget>,
    /// The solution itself, if only draws are to be added to it.
    pub earlier: Option<Earlier>,
    pub test_loads: Vec<TestLoad>,
    pub factor_budget: ScratchBudget,
    pub description: Description,
}

/// What the result says or holds, but the solution does not depend on.
pub struct Description {
    pub corrections: Applied,
    pub resolution_deg: f64,
    pub is_simulated: bool,
    /// For each epoch of the data, whether it is several times as noisy as most.
    pub weak: Vec<bool>,
    pub centres: Option<CentreWeights>,
    /// Of simulated input, if the result has the epochs of the data.
    pub truth: Option<Fields>,
    pub has_maps: bool,
    pub compression: Compression,
}

/// How the maps are stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    None,
    Lossless,
    /// Rounded to far below their errors first.
    Rounded,
}

/// The epochs for which mascons are wanted.
pub struct ResultEpochs {
    pub spans: Vec<Span>,
    /// Those of each rank.
    pub shares: Vec<Range<usize>>,
    /// For each, the epoch of the data that covers it best; `None` where it is filled in.
    pub data_epochs: Vec<Option<usize>>,
}

impl ResultEpochs {
    /// `spans` and `shares` are those of the data.
    pub fn new(choice: OutputEpochs, spans: &[Span], shares: &[Range<usize>]) -> Self {
        if choice == OutputEpochs::Observed {
            return Self {
                spans: spans.to_vec(),
                shares: shares.to_vec(),
                data_epochs: (0..spans.len()).map(Some).collect(),
            };
        }
        let month_of = |time: f64| Date::from_days(time).month_span();
        let all =
            std::iter::successors(Some(month_of(spans[0].mid())), |month| Some(month_of(month.end + 1.0)));
        let months: Vec<Span> = all.take_while(|month| month.start <= spans[spans.len() - 1].mid()).collect();
        // A few days that a neighbour's epoch reaches into a month do not make it observed.
        let data_epoch = |month: &Span| {
            let days = |epoch: usize| spans[epoch].overlap(*month);
            (0..spans.len())
                .filter(|&epoch| month.contains(spans[epoch].mid()) || days(epoch) >= 0.5 * month.length())
                .max_by(|&a, &b| days(a).total_cmp(&days(b)))
        };
        Self {
            shares: partition::even(months.len(), shares.len()),
            data_epochs: months.iter().map(data_epoch).collect(),
            spans: months,
        }
    }
}
