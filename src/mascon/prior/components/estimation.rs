//! The rounds of learning and the solves of one estimate.

use std::ops::Range;

use faer::Mat;

use super::draws::Draws;
use super::learning;
use super::model::{Model, Scene};
use super::noise::NoiseShape;
use super::observations::Observations;
use super::output::Synthesis;
use super::solver::{BandJacobi, Patterns, Precision, System};
use super::space::Resolution;
use super::state::RunState;
use crate::cluster::partition;
use crate::error::Result;
use crate::linalg::pcg::{Layout, Limits, Pcg};
use crate::mascon::cells::Stokes;
use crate::mascon::config::SolverSettings;
use crate::mascon::prior::Question;
use crate::mascon::solver::{Method, Solve, Solver};
use crate::run::Monitor;

/// The solve that turns normal equations into fields to learn from has this many times the run's tolerance.
const FIRST_PASS_SLACK: f64 = 10.0;
/// The epochs of one system already fill the matrix products, so few are solved together.
pub const MOST_TOGETHER: usize = 4;

/// The solves for the errors of Level-2 fields have this many times the run's tolerance, up to the next.
///
/// What the iteration leaves of a right-hand side is then estimated under the prior that the preconditioner's bands
/// stand for. That estimator is exact for a prior near ours, so what it gets wrong is a share of the posterior error
/// and not of the signal, which may be hundreds of times as large.
const ERROR_SLACK: f64 = 300.0;
const LOOSEST_TOLERANCE: f64 = 0.3;

/// One solve, of systems that go together.
#[derive(Clone)]
pub enum Task {
    Data,
    Draws(Range<usize>),
    Leakage(Range<usize>),
    Budget(Range<usize>),
}

impl Task {
    /// In the order in which they are solved.
    pub fn all(question: &Question) -> Vec<Self> {
        let batches = |all: Range<usize>, task: fn(Range<usize>) -> Self| {
            let parts = if all.is_empty() {
                Vec::new()
            } else {
                partition::even(all.len(), all.len().div_ceil(MOST_TOGETHER))
            };
            parts.into_iter().map(move |part| task(all.start + part.start..all.start + part.end))
        };
        ((!question.is_solved).then_some(Self::Data).into_iter())
            .chain(batches(question.sampling.samples.clone(), Self::Draws))
            .chain(batches(0..question.test_loads.len(), Self::Leakage))
            .chain(batches(0..question.budget.perturbations.len(), Self::Budget))
            .collect()
    }
}

pub struct Estimation<'a> {
    pub question: &'a Question<'a>,
    pub monitor: &'a Monitor<'a>,
    pub scene: Scene<'a>,
    pub resolution: &'a Resolution,
    /// With the sigmas as they were read.
    pub observations: &'a Observations<'a>,
    pub limits: SolverSettings,
    pub solver: Solver<'a>,
}

/// The equations under one choice of settings.
struct Equations<'a> {
    system: System<'a>,
    preconditioner: BandJacobi<'a>,
    patterns: &'a Patterns,
}

impl Estimation<'_> {
    /// Collective: makes the rounds that `state` has not been through.
    pub fn learn(&mut self, degrees: &[usize], right_sides: &Stokes, state: &mut RunState) -> Result<()> {
        if state.settings.rounds >= degrees.len() {
            return Ok(());
        }
        if self.observations.sigmas.is_none() && state.first_pass.is_none() {
            state.first_pass = Some(self.first_pass(right_sides, state)?);
        }
        self.monitor.phase("learn")?;
        let (cluster, basis) = (self.question.data.share.cluster, &self.resolution.observed);
        let fields = cluster.all_gather(state.first_pass.as_ref().unwrap_or(right_sides));
        let progress = self.monitor.progress("learning the prior", Some(degrees.len()));
        for (round, &degree) in degrees.iter().enumerate().skip(state.settings.rounds) {
            let resolution = &self.scene.earth.coarser(self.resolution, degree);
            let places = basis.places_of(&resolution.observed);
            let NoiseShape { levels, typical } = self.observations.rescaled(basis, &state.settings).noise;
            let noise = NoiseShape { levels, typical: typical.of_rows(&places) };
            let fields = Mat::from_fn(places.len(), noise.levels.len(), |row, epoch| {
                fields[epoch * basis.size() + places[row]]
            });
            let model = Model { scene: self.scene, resolution, settings: &state.settings };
            state.settings = learning::learn(model, &noise, fields.as_ref(), round, cluster)?;
            progress.set(state.settings.rounds, format!("to degree {degree}"));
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

    /// Collective: makes the solves that `state` lacks. Gives each part's T as the bands have it, if the solutions
    /// for the errors end with a step under that.
    pub fn solve_all(
        &mut self,
        synthesis: &Synthesis,
        right_sides: &Stokes,
        state: &mut RunState,
    ) -> Result<Option<[Mat<f64>; 4]>> {
        let Question { data, sampling, budget, test_loads, .. } = *self.question;
        let (tolerance, size, observations) =
            (self.limits.tolerance, synthesis.model.size(), self.observations);
        let has_last_step = observations.sigmas.is_some();
        self.with_equations(synthesis, tolerance, |run, equations| {
            for task in Task::all(run.question).into_iter().skip(state.solutions.len()) {
                let (phase, label, systems) = match &task {
                    Task::Data => ("solve", "mascons".into(), 1),
                    Task::Draws(draws) => {
                        ("samples", format!("error draws {} to {}", draws.start + 1, draws.end), draws.len())
                    }
                    Task::Leakage(loads) => ("leakage", "leakage".into(), loads.len()),
                    Task::Budget(batch) => ("budget", "error budget".into(), batch.len()),
                };
                let sides = || match task.clone() {
                    Task::Data => Ok(right_sides.clone()),
                    Task::Draws(draws) => Draws { synthesis, seed: sampling.seed }.right_sides(
                        &equations.system,
                        data.share,
                        draws,
                    ),
                    Task::Leakage(loads) => Ok(observations.right_sides(&data.observe(&test_loads[loads])?)),
                    Task::Budget(batch) => {
                        Ok(observations.right_sides(&data.weigh(0, &budget.side_by_side(batch))?))
                    }
                };
                let is_rough = has_last_step && matches!(task, Task::Draws(_) | Task::Budget(_));
                let tolerance =
                    if is_rough { (ERROR_SLACK * tolerance).min(LOOSEST_TOLERANCE) } else { tolerance };
                run.monitor.phase(phase)?;
                let pcg = run.solve(equations, Batch { label: &label, systems, tolerance }, state, sides)?;
                if matches!(task, Task::Data) {
                    state.history = pcg.history.concat();
                }
                let mut solution = Stokes::new(pcg.solution, systems, size);
                if is_rough {
                    let mut step = Stokes::zeros(data.share.own.len(), systems, size);
                    equations.preconditioner.solve_bands(systems, &pcg.residual, &mut step);
                    solution = Stokes::side_by_side(&solution, &step);
                }
                state.solutions.push(solution);
                run.solver.pause(state)?;
            }
            let levels = &equations.system.observations.noise.levels;
            Ok(has_last_step.then(|| equations.patterns.band_roots(levels)))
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
        let observations = self.observations.rescaled(&model.resolution.observed, model.settings);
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
        task(self, &Equations { system, preconditioner, patterns: &patterns })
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
}

/// Systems that are solved together.
struct Batch<'a> {
    label: &'a str,
    systems: usize,
    tolerance: f64,
}
