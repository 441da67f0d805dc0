//! The prior behind its boundary: its memory, and the course of an estimate.

use tracing::warn;

use super::assembly::assemble;
use super::estimation::{Estimation, MOST_TOGETHER};
use super::learning;
use super::model::{Model, Scene};
use super::observations::Observations;
use super::output::Synthesis;
use super::settings::Settings;
use super::solver::MOST_BANDS;
use super::space::Earth;
use super::state::RunState;
use super::time::{PARTS, TimeAxis};
use crate::earth::earthquakes::Earthquake;
use crate::earth::time::Span;
use crate::error::Result;
use crate::gravity::normals::Degrees;
use crate::linalg::gcr::MOST_DIRECTIONS;
use crate::mascon::cells::MasconLayout;
use crate::mascon::config::SolverSettings;
use crate::mascon::errors::Precision;
use crate::mascon::prior::{Estimate, Matrices, Prior, PriorMemory, Question, Sizes};
use crate::mascon::solver::Solver;
use crate::run::Monitor;

/// A shorter series cannot tell trend, seasons and the slow part apart.
const SHORTEST_LEARNING_DAYS: f64 = 550.0;
const FEWEST_LEARNING_EPOCHS: usize = 12;

pub struct ComponentsPrior {
    earth: Earth,
    earthquakes: Vec<Earthquake>,
    /// From an earlier run, in place of learning.
    given: Option<Settings>,
    solver: SolverSettings,
}

impl ComponentsPrior {
    pub fn new(
        layout: &MasconLayout,
        degrees: Degrees,
        earthquakes: Vec<Earthquake>,
        solver: SolverSettings,
    ) -> Self {
        Self { earth: Earth::new(layout, degrees, &earthquakes), earthquakes, given: None, solver }
    }

    /// Takes the settings from the arrays that an earlier estimate gave, and learns nothing.
    pub fn with_settings(self, read: impl Fn(&str) -> Result<Vec<f64>>) -> Result<Self> {
        Ok(Self { given: Some(Settings::from_arrays(&self.earth, &self.earthquakes, read)?), ..self })
    }

    /// The highest degree of each round of learning.
    fn rounds(&self, axis: &TimeAxis) -> Vec<usize> {
        let (epochs, days) = (axis.times.len(), axis.times[axis.times.len() - 1] - axis.times[0]);
        if let Some(given) = &self.given {
            if given.rounds == 0 {
                warn!("prior.file is from a run too short to learn from, so the prior keeps its first maps");
            }
            Vec::new()
        } else if epochs < FEWEST_LEARNING_EPOCHS || days < SHORTEST_LEARNING_DAYS {
            warn!(
                "{epochs} epoch(s) over {days:.0} days are too few to learn the prior from, so it keeps its first maps; \
                 prior.file can give those of a longer run"
            );
            Vec::new()
        } else {
            learning::schedule(self.earth.max_degree())
        }
    }
}

/// The epochs whose mean the data have lost. Where they lie outside the run, even pieces of the baseline stand for them.
fn baseline_epochs(question: &Question) -> Vec<Span> {
    const PIECES: u32 = 200;
    if let Some(inside) = question.baseline {
        return question.spans[inside.clone()].to_vec();
    }
    let Some(span) = question.baseline_span else { return Vec::new() };
    let edge = |at: u32| span.start + span.length() * f64::from(at) / f64::from(PIECES);
    (0..PIECES).map(|at| Span::new(edge(at), edge(at + 1))).collect()
}

impl Prior for ComponentsPrior {
    fn memory(&self, sizes: &Sizes) -> PriorMemory {
        let (size, field) = ((self.earth.max_degree() + 1).pow(2), 8 * self.earth.field_length());
        let systems = sizes.samples.max(sizes.test_loads).max(sizes.perturbations).clamp(1, MOST_TOGETHER);
        let is_dense = sizes.full_matrices.min(1);
        let vectors =
            8 * size * systems * (5 * sizes.epochs + (4 + is_dense * 3 * MOST_DIRECTIONS) * sizes.own_epochs);
        // The parts' G, the bands' factors, and for normal equations two copies of their typical noise and a root.
        let matrices = size
            * size
            * (4 * PARTS.len()
                + 2 * (MOST_BANDS + sizes.threads)
                + 4 * sizes.threads.min(PARTS.len())
                + is_dense * 8 * (2 + sizes.threads));
        let bytes_a_draw = if sizes.precision == Precision::Packed { 1 } else { 4 };
        let stored = (bytes_a_draw * sizes.samples + sizes.perturbations).div_ceil(8);
        let heights = field * (sizes.own_result_epochs * (stored + 6) + sizes.epochs + 128 * sizes.threads);
        PriorMemory {
            held: field * (2 * self.earth.max_degree() + 1)
                + 8 * size
                    * (3 * sizes.epochs + sizes.own_epochs * (2 * sizes.samples + 3 * sizes.perturbations)),
            set_up: (matrices + vectors).max(heights),
            factors: Matrices { count: 0, bytes_each: 1 },
            likely_factors: 0,
            shared: 0,
        }
    }

    fn estimate(&self, question: &Question, monitor: &Monitor) -> Result<Estimate> {
        let (data, cluster) = (question.data, question.data.share.cluster);
        let axis = TimeAxis::new(question.spans, question.baseline_span.map(Span::mid));
        let baseline = baseline_epochs(question);
        let scene = Scene {
            earth: &self.earth,
            earthquakes: &self.earthquakes,
            spans: question.spans,
            baseline: &baseline,
            axis: &axis,
        };
        let resolution = self.earth.resolution();
        let size = resolution.observed.size();
        let observations = Observations::new(data, &resolution.observed)?;
        let noise_scale = observations.measured_scale().unwrap_or(1.0);
        let unlearnt = || Settings { noise_scale, ..Settings::first(&self.earth, &self.earthquakes) };
        let first = || Ok(RunState::new(scene, self.given.clone().unwrap_or_else(unlearnt)));
        let mut state = cluster.agree(
            monitor.resumed().map_or_else(first, |saved| RunState::restore(scene, saved, data.share, size)),
        )?;
        let solver = cluster.agree(Solver::open(data.share, size, monitor))?;
        let rest = cluster.agree(
            question.forward_model.map(|model| data.without(question.right_sides, model)).transpose(),
        )?;
        let right_sides = observations.right_sides(rest.as_ref().unwrap_or(question.right_sides));
        let mut run = Estimation {
            question,
            monitor,
            scene,
            resolution: &resolution,
            observations: &observations,
            limits: self.solver,
            solver,
        };

        run.learn(&self.rounds(&axis), &right_sides, &mut state)?;
        let settings = state.settings.clone();
        let synthesis =
            Synthesis::new(Model { scene, resolution: &resolution, settings: &settings }, question)?;
        let band_roots = run.solve_all(&synthesis, &right_sides, &mut state)?;
        monitor.phase("maps")?;
        assemble(question, &run.solver, synthesis, band_roots, state)
    }
}
