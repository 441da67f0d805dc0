//! What a calibration has found, and what it has to say of it.

use std::path::PathBuf;
use std::sync::Arc;

use serde::Serialize;

use super::gauge::{Gauge, Quantity};
use super::population::Population;
use super::space::{self, Axis};
use super::{candidates, flow_error};
use crate::assimilate::ensemble::schedule::Days;
use crate::assimilate::observations::scores;
use crate::assimilate::w3::Fit;
use crate::run::State;

/// The name of the search in a checkpoint.
pub(super) const SAVED_AS: &str = "calibration";
/// A position this near to an end of its axis is on the bound.
const BOUND_MARGIN: f64 = 0.01;
const POOR_KGE: f64 = 0.5;

pub struct Calibrated {
    pub axes: Vec<Axis>,
    /// The run's own catchments come first.
    pub gauges: Vec<GaugeFit>,
    /// Whether all have the same sets.
    pub shared: bool,
    /// The days that were fitted in the run's own catchments.
    pub period: Days,
    /// Of one candidate in one catchment.
    pub runs: usize,
    pub record: Record,
    /// The finished search. Later checkpoints carry it, so that a resumed run need not search again.
    pub(super) search: Vec<f64>,
}

/// What is written down beside the parameters.
#[derive(Clone, Default)]
pub struct Record {
    /// The settings of `[model]` on which the fitted values rest.
    pub basis: String,
    /// A file for the parameters alone.
    pub output: Option<PathBuf>,
}

pub struct GaugeFit {
    pub name: String,
    pub fit: Arc<Fit>,
    /// The values from which the search set out.
    pub start: Vec<f64>,
    pub uncalibrated: FlowScores,
    /// Of the best set.
    pub calibrated: FlowScores,
    pub on_bounds: Vec<&'static str>,
}

/// Of the unperturbed model, over the days that were fitted.
#[derive(Clone, Copy, Serialize)]
pub struct FlowScores {
    pub kge: f64,
    pub nse: f64,
    pub percent_bias: f64,
}

impl GaugeFit {
    pub(super) fn new(gauge: &Gauge, axes: &[Axis], population: &Population, sets: usize) -> Self {
        let Population { best, start, .. } = population;
        // The first lane has the best set, and the others the cells' own parameters.
        let modelled =
            candidates::run(
                gauge,
                1,
                |lane, own| if lane == 0 { space::applied(axes, best, own) } else { own.clone() },
            );
        let flows = [0, 1]
            .map(|lane| Vec::from_iter(modelled[Quantity::Flow as usize].iter().map(|pack| pack.0[lane])));
        let observed = Vec::from_iter(gauge.flow().iter().map(|&(_, flow)| flow));
        let [calibrated, uncalibrated] = flows.each_ref().map(|flow| FlowScores {
            kge: scores::kge(flow, &observed),
            nse: scores::nse(flow, &observed),
            percent_bias: scores::percent_bias(flow, &observed),
        });
        let positions =
            std::iter::once(&best[..]).chain(population.sampled.chunks(axes.len()).take(sets - 1));
        let fit = Fit {
            adjusted: axes.iter().map(|axis| axis.adjustable).collect(),
            sets: positions.map(|position| space::values(axes, position)).collect(),
            flow_error: Some(flow_error::estimate(gauge.flow(), &flows[0])),
        };
        // One that the observations leave open stays where it started, and that may be on a bound.
        let has_gone_to_bound = |axis: &usize| {
            [0.0, 1.0].iter().any(|end| (best[*axis] - end).abs() < BOUND_MARGIN && start[*axis] != *end)
        };
        Self {
            name: gauge.name.clone(),
            fit: Arc::new(fit),
            start: axes.iter().map(|axis| axis.adjustable.get(&gauge.cells[0].parameters)).collect(),
            uncalibrated,
            calibrated,
            on_bounds: (0..axes.len())
                .filter(has_gone_to_bound)
                .map(|axis| axes[axis].adjustable.name)
                .collect(),
        }
    }
}

impl Calibrated {
    pub fn add_to<'a>(calibrated: Option<&Self>, state: State<'a>) -> State<'a> {
        match calibrated {
            Some(calibrated) => state.replicated(SAVED_AS, calibrated.search.clone()),
            None => state,
        }
    }

    pub(super) fn log(&self) {
        for (index, GaugeFit { name, fit, uncalibrated, calibrated, on_bounds, .. }) in
            self.gauges.iter().enumerate()
        {
            let FlowScores { kge, nse, percent_bias } = *calibrated;
            tracing::info!(
                "calibration of {name}: KGE {kge:.3} (it was {:.3}), NSE {nse:.3}, bias {percent_bias:+.1} %",
                uncalibrated.kge
            );
            if kge < POOR_KGE {
                tracing::warn!(
                    "calibration of {name}: the best KGE is only {kge:.2}; check that the flow and the weather are of the \
                     same catchment and days, and the flow's unit and area"
                );
            }
            let ended = self
                .axes
                .iter()
                .zip(&fit.sets[0])
                .filter(|(axis, _)| on_bounds.contains(&axis.adjustable.name));
            let ended = Vec::from_iter(ended.map(|(axis, &value)| {
                let (side, bound) = if axis.position(value) < 0.5 {
                    ("lower", axis.bounds[0])
                } else {
                    ("upper", axis.bounds[1])
                };
                format!("{} ends on its {side} bound, {bound}", axis.adjustable.name)
            }));
            if !ended.is_empty() && (index == 0 || !self.shared) {
                tracing::warn!(
                    "calibration of {name}: {}. A parameter on its bound may be making up for an error of the weather or \
                     the model; calibration.bounds moves the bounds",
                    ended.join("; ")
                );
            }
        }
    }
}
