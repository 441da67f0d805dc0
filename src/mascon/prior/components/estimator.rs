//! The course of an estimate: rounds of learning, the solves, and the heights.

use std::ops::Range;

use faer::Mat;
use tracing::warn;

use super::draws::Draws;
use super::learning;
use super::model::{Model, Scene};
use super::noise::NoiseShape;
use super::observations::Observations;
use super::output::Synthesis;
use super::settings::Settings;
use super::solver::{BandJacobi, MOST_BANDS, Patterns, Precision, System};
use super::space::{Earth, Resolution};
use super::state::RunState;
use super::time::{PARTS, TimeAxis};
use crate::cluster::partition;
use crate::earth::earthquakes::Earthquake;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::gravity::normals::Degrees;
use crate::linalg::dense::{add_scaled, columns, columns_mut};
use crate::linalg::gcr::MOST_DIRECTIONS;
use crate::linalg::pcg::{Layout, Limits, Pcg};
use crate::mascon::cells::{Fields, MasconLayout, Shore, Stokes};
use crate::mascon::config::SolverSettings;
use crate::mascon::prior::{Estimate, Matrices, Prior, PriorMemory, Question, Sizes};
use crate::mascon::solver::{Method, Solve, Solver};
use crate::run::Monitor;

/// A shorter series cannot tell trend, seasons and the slow part apart.
const SHORTEST_LEARNING_DAYS: f64 = 550.0;
const FEWEST_LEARNING_EPOCHS: usize = 12;
/// The solve that turns normal equations into fields to learn from has this many times the run's tolerance.
const FIRST_PASS_SLACK: f64 = 10.0;
/// The epochs of one system already fill the matrix products, so few are solved together.
const MOST_TOGETHER: usize = 4;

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
        if self.given.is_some() {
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

fn batches(count: usize) -> Vec<Range<usize>> {
    if count == 0 { Vec::new() } else { partition::even(count, count.div_ceil(MOST_TOGETHER)) }
}

impl Prior for ComponentsPrior {
    fn memory(&self, sizes: &Sizes) -> PriorMemory {
        let (size, field) = ((self.earth.max_degree() + 1).pow(2), 8 * self.earth.field_length());
        let systems = sizes.samples.max(sizes.test_loads).clamp(1, MOST_TOGETHER);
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
        let heights =
            field * (sizes.own_result_epochs * (sizes.samples + 4) + sizes.epochs + 128 * sizes.threads);
        PriorMemory {
            held: field * (2 * self.earth.max_degree() + 1)
                + 8 * size * (3 * sizes.epochs + sizes.own_epochs * sizes.samples),
            set_up: (matrices + vectors).max(heights),
            factors: Matrices { count: 0, bytes_each: 1 },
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
        let first = || {
            Ok(RunState::new(
                scene,
                self.given.clone().unwrap_or_else(|| Settings::first(&self.earth, &self.earthquakes)),
            ))
        };
        let mut state = cluster.agree(
            monitor.resumed().map_or_else(first, |saved| RunState::restore(scene, saved, data.share, size)),
        )?;
        let solver = cluster.agree(Solver::open(data.share, size, monitor))?;
        let observations = Observations::new(data, &resolution.observed)?;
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
        run.solve_all(&synthesis, &right_sides, &mut state)?;
        monitor.phase("maps")?;
        run.heights(synthesis, state)
    }
}

struct Estimation<'a> {
    question: &'a Question<'a>,
    monitor: &'a Monitor<'a>,
    scene: Scene<'a>,
    resolution: &'a Resolution,
    /// With the sigmas as they were read.
    observations: &'a Observations<'a>,
    limits: SolverSettings,
    solver: Solver<'a>,
}

/// The equations under one choice of settings.
struct Equations<'a> {
    system: System<'a>,
    preconditioner: BandJacobi<'a>,
}

impl Estimation<'_> {
    /// Collective: makes the rounds that `state` has not been through.
    fn learn(&mut self, degrees: &[usize], right_sides: &Stokes, state: &mut RunState) -> Result<()> {
        if state.rounds >= degrees.len() {
            return Ok(());
        }
        if self.observations.sigmas.is_none() && state.first_pass.is_none() {
            state.first_pass = Some(self.first_pass(right_sides, state)?);
        }
        self.monitor.phase("learn")?;
        let (cluster, basis) = (self.question.data.share.cluster, &self.resolution.observed);
        let fields = cluster.all_gather(state.first_pass.as_ref().unwrap_or(right_sides));
        let progress = self.monitor.progress("learning the prior", Some(degrees.len()));
        for (round, &degree) in degrees.iter().enumerate().skip(state.rounds) {
            let resolution = &self.scene.earth.coarser(self.resolution, degree);
            let places = basis.places_of(&resolution.observed);
            let NoiseShape { levels, typical } =
                self.observations.rescaled(basis, &state.settings.noise_factors).noise;
            let noise = NoiseShape { levels, typical: typical.of_rows(&places) };
            let fields = Mat::from_fn(places.len(), noise.levels.len(), |row, epoch| {
                fields[epoch * basis.size() + places[row]]
            });
            let model = Model { scene: self.scene, resolution, settings: &state.settings };
            state.settings = learning::learn(model, &noise, fields.as_ref(), round, cluster)?;
            state.rounds += 1;
            progress.set(state.rounds, format!("to degree {degree}"));
            self.solver.pause(state)?;
        }
        state.first_pass = None;
        Ok(())
    }

    /// Collective: the fields which, under the typical noise, would give the solution that the normal equations give.
    fn first_pass(&mut self, right_sides: &Stokes, state: &RunState) -> Result<Stokes> {
        let synthesis = Synthesis::new(
            Model { scene: self.scene, resolution: self.resolution, settings: &state.settings },
            self.question,
        )?;
        let tolerance = FIRST_PASS_SLACK * self.limits.tolerance;
        self.with_equations(&synthesis, tolerance, |run, equations| {
            run.monitor.phase("solve")?;
            let solution = run
                .solve(equations, Batch { label: "first pass", systems: 1, tolerance }, state, || {
                    Ok(right_sides.clone())
                })?
                .solution;
            let mut fields = right_sides.clone();
            equations.system.apply_covariance(1, &solution, &mut fields);
            run.observations.add_noise_product(1, &solution, &mut fields);
            Ok(fields)
        })
    }

    /// Collective: makes the solves that `state` lacks.
    fn solve_all(&mut self, synthesis: &Synthesis, right_sides: &Stokes, state: &mut RunState) -> Result<()> {
        let Question { data, uncertainty, test_loads, .. } = *self.question;
        let (samples, loads) = (batches(uncertainty.samples), batches(test_loads.len()));
        let (tolerance, size, observations) =
            (self.limits.tolerance, synthesis.model.size(), self.observations);
        self.with_equations(synthesis, tolerance, |run, equations| {
            for task in state.solutions.len()..1 + samples.len() + loads.len() {
                let draws = task.checked_sub(1).and_then(|batch| samples.get(batch));
                let loads =
                    task.checked_sub(1 + samples.len()).map(|batch| &test_loads[loads[batch].clone()]);
                let (phase, label, systems) = match (draws, loads) {
                    (Some(draws), _) => {
                        ("samples", format!("error draws {} to {}", draws.start + 1, draws.end), draws.len())
                    }
                    (_, Some(loads)) => ("leakage", "leakage".into(), loads.len()),
                    _ => ("solve", "mascons".into(), 1),
                };
                let sides = || match (draws, loads) {
                    (Some(draws), _) => Draws { synthesis, seed: uncertainty.seed }.right_sides(
                        &equations.system,
                        data.share,
                        draws.clone(),
                    ),
                    (_, Some(loads)) => Ok(observations.right_sides(&data.observe(loads)?)),
                    _ => Ok(right_sides.clone()),
                };
                run.monitor.phase(phase)?;
                let pcg = run.solve(equations, Batch { label: &label, systems, tolerance }, state, sides)?;
                if task == 0 {
                    state.history = pcg.history.concat();
                }
                state.solutions.push(Stokes::new(pcg.solution, systems, size));
                run.solver.pause(state)?;
            }
            Ok(())
        })
    }

    /// Collective: sets the equations up for `task`, and frees them afterwards.
    fn with_equations<T>(
        &mut self,
        synthesis: &Synthesis,
        tolerance: f64,
        task: impl FnOnce(&mut Self, &Equations) -> Result<T>,
    ) -> Result<T> {
        self.monitor.phase("factor")?;
        let (model, data) = (synthesis.model, self.question.data);
        let observations =
            self.observations.rescaled(&model.resolution.observed, &model.settings.noise_factors);
        let (grams, patterns) = (
            self.monitor.time("grams", || model.grams(data.share.cluster))?,
            Patterns::new(model, &observations.noise)?,
        );
        let preconditioner = BandJacobi::new(model, &patterns, &grams, &observations, data)?;
        let system = System::new(
            model,
            &synthesis.roots,
            &patterns,
            &observations,
            data,
            Precision::for_tolerance(tolerance, grams),
        );
        task(self, &Equations { system, preconditioner })
    }

    /// Collective.
    fn solve(
        &mut self,
        equations: &Equations,
        batch: Batch,
        state: &RunState,
        right_sides: impl FnOnce() -> Result<Stokes>,
    ) -> Result<Pcg> {
        let solve = Solve {
            label: batch.label,
            method: if self.observations.sigmas.is_some() {
                Method::ConjugateGradients
            } else {
                Method::ConjugateResiduals
            },
            operator: &equations.system,
            preconditioner: &equations.preconditioner,
            layout: Layout { systems: batch.systems, piece: self.resolution.observed.size() },
            limits: Limits { tolerance: batch.tolerance, iterations: self.limits.max_iterations },
        };
        self.solver.solve(solve, state, || right_sides().map(Stokes::into_values))
    }

    /// Collective: the estimate that the solutions in `state` give.
    fn heights(&self, synthesis: Synthesis, state: RunState) -> Result<Estimate> {
        let Question { data, uncertainty, test_loads, result_share, layout, .. } = *self.question;
        let (earth, size) = (self.scene.earth, synthesis.model.size());
        let (cells, length, epochs) = (earth.grid.cell_count(), earth.field_length(), synthesis.own.len());
        // Each system of a batch at all epochs.
        let systems_of = |batch: &Stokes| {
            let (all, width) = (data.share.cluster.all_gather(batch), batch.width());
            (0..batch.systems())
                .map(move |system| columns(&all, width).subrows(system * size, size).to_owned())
        };
        let water = |synthesis: &Synthesis, solution: &Mat<f64>| {
            let mut heights = Fields::zeros(epochs, 1, length);
            synthesis.add_water(solution.as_ref(), 1.0, columns_mut(&mut heights, length));
            heights
        };
        let (for_data, others) =
            state.solutions.split_first().ok_or_else(|| Error::other("the checkpoint lacks the solution"))?;
        let (for_draws, for_loads) = others.split_at(batches(uncertainty.samples).len());
        let mut leakage = Vec::new();
        for (solution, load) in for_loads.iter().flat_map(systems_of).zip(test_loads) {
            let mut mean = result_share.mean(&water(&synthesis, &solution), &(0..result_share.total));
            mean.truncate(cells);
            add_scaled(&mut mean, -1.0, &load.balance);
            leakage.push(mean);
        }

        let synthesis = match self.question.baseline {
            Some(baseline) => synthesis.about_baseline(baseline.clone()),
            None => synthesis,
        };
        let solution = systems_of(for_data).next().expect("the data are one system");
        let (mut mascons, land) = water(&synthesis, &solution).split_at(cells);
        let mut shore = Shore { cells: earth.shore.clone(), land, errors: Vec::new() };
        if let Some(model) = self.question.forward_model {
            add_scaled(&mut mascons, 1.0, model);
            shore.add(model, layout);
        }
        let (draws, mut errors) = (Draws { synthesis: &synthesis, seed: uncertainty.seed }, Vec::new());
        for (sample, solution) in for_draws.iter().flat_map(systems_of).enumerate() {
            data.share.cluster.agree(data.share.check_stop())?;
            let mut heights = Fields::zeros(epochs, 1, length);
            draws.add_error(sample, solution.as_ref(), columns_mut(&mut heights, length));
            let (on_cells, land) = heights.split_at(cells);
            errors.push(on_cells);
            shore.errors.push(land);
        }
        Ok(Estimate {
            mascons,
            errors,
            shore: Some(shore),
            earthquakes: Some(Fields::new(synthesis.earthquakes(solution.as_ref()), 1, cells)),
            leakage,
            figures: Vec::new(),
            learnt: state.settings.to_arrays(earth, self.scene.earthquakes),
            histories: vec![state.history],
            total_iterations: self.solver.total_iterations(),
            shortfall: self.solver.shortfall(),
        })
    }
}

/// Systems that are solved together.
struct Batch<'a> {
    label: &'a str,
    systems: usize,
    tolerance: f64,
}
