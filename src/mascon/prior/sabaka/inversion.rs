//! The solves of one inversion: weights from a first pass, λ, the mascons, their errors and their leakage.

use std::ops::Range;

use tracing::info;

use super::block_jacobi::{BlockInverses, BlockJacobi, PriorParts};
use super::constraint::{Constraint, Pattern, Spatial, Temporal};
use super::operator::System;
use super::state::{RunState, Solved};
use super::{lambda, sampling, weights};
use crate::error::Result;
use crate::linalg::pcg::{Layout, Limits, Record};
use crate::mascon::cells::{Fields, Stokes, TestLoad};
use crate::mascon::config::{Lambda, SolverSettings, Variant, Weights};
use crate::mascon::prior::Question;
use crate::mascon::solver::{Method, Solve, Solver};
use crate::run::Monitor;

/// Factors made for one λ serve any other within this factor of it: new ones would cost more than they save.
const FACTORS_SERVE: f64 = 2.0;

pub struct Inversion<'a> {
    pub question: &'a Question<'a>,
    /// The b_k, less the forward model if this inversion uses it.
    pub right_sides: &'a Stokes,
    pub variant: &'a Variant,
    pub pattern: &'a Pattern,
    pub settings: SolverSettings,
    pub monitor: &'a Monitor<'a>,
}

/// The kinds of solve that an inversion makes.
enum Task<'a> {
    FirstPass,
    LambdaRound,
    Mascons,
    ErrorDraws(&'a Range<usize>),
    Leakage(&'a [TestLoad]),
    Budget(&'a Range<usize>),
}

impl Inversion<'_> {
    /// Collective: makes the solves that `state` lacks, and leaves their results there.
    pub fn solve(&self, solver: &mut Solver, state: &mut RunState) -> Result<()> {
        let Question { data, spans, test_loads, sampling, budget, .. } = *self.question;
        let Variant { table, constraint: settings, .. } = *self.variant;
        self.monitor.phase("setup")?;
        let times: Vec<f64> = spans.iter().map(|span| span.mid()).collect();
        let temporal = Temporal::new(&times, settings.time_days, settings.time);
        let spatial = data
            .meter
            .measure("constraint_blocks", 0.0, 0.0, || Spatial::new(self.pattern, data.share.cluster));
        let uniform =
            Constraint::new(&spatial, &temporal, vec![1.0; data.loads.cell_count()], data.share.cluster);

        if settings.weights == Weights::Adaptive && state.of(table).weights.is_none() {
            let mut first =
                Constrained::new(self, &uniform, weights::typical_lambda(&uniform, spans, Weights::Uniform));
            let (first_pass, _) = first.solve(Task::FirstPass, solver, state)?;
            state.of(table).weights = Some(weights::adaptive(&uniform, data.share, &first_pass));
        }
        let weights = state.of(table).weights.as_ref().unwrap_or(&uniform.weights).clone();
        let constraint = Constraint::new(&spatial, &temporal, weights, data.share.cluster);
        let mut problem = Constrained::new(
            self,
            &constraint,
            match settings.lambda {
                Lambda::Fixed(lambda) => lambda,
                Lambda::Auto => weights::typical_lambda(&uniform, spans, settings.weights),
            },
        );
        if settings.lambda == Lambda::Auto {
            problem.choose_lambda(solver, state)?;
        }

        if state.of(table).solved.is_none() {
            let (mascons, history) = problem.solve(Task::Mascons, solver, state)?;
            state.of(table).solved = Some(Solved { lambda: problem.lambda, history, mascons });
        }
        for samples in &sampling::batches(sampling.samples.len())[state.of(table).errors.len()..] {
            let (draws, _) = problem.solve(Task::ErrorDraws(samples), solver, state)?;
            state.of(table).errors.push(draws);
        }
        for batch in &sampling::batches(test_loads.len())[state.of(table).leakage.len()..] {
            let loads = &test_loads[batch.clone()];
            let (estimates, _) = problem.solve(Task::Leakage(loads), solver, state)?;
            state.of(table).leakage.push(data.recovered(loads, &estimates));
        }
        for batch in &sampling::batches(budget.perturbations.len())[state.of(table).responses.len()..] {
            let (responses, _) = problem.solve(Task::Budget(batch), solver, state)?;
            state.of(table).responses.push(responses);
        }
        Ok(())
    }
}

/// The inversion under one constraint. The preconditioner is built when first needed, which a resumed run may
/// never do. It depends only on the values of λ that were set, so such a run takes the same steps as any other.
struct Constrained<'a> {
    inversion: &'a Inversion<'a>,
    constraint: &'a Constraint<'a>,
    prior_parts: Option<PriorParts<'a>>,
    blocks: Option<BlockInverses>,
    first_lambda: f64,
    factor_lambda: f64,
    lambda: f64,
}

impl<'a> Constrained<'a> {
    fn new(inversion: &'a Inversion<'a>, constraint: &'a Constraint<'a>, lambda: f64) -> Self {
        Self {
            inversion,
            constraint,
            prior_parts: None,
            blocks: None,
            first_lambda: lambda,
            factor_lambda: lambda,
            lambda,
        }
    }

    fn set_lambda(&mut self, lambda: f64) {
        self.lambda = lambda;
        if (lambda / self.factor_lambda).ln().abs() > FACTORS_SERVE.ln() {
            self.factor_lambda = lambda;
        }
    }

    fn system(&self) -> System<'a> {
        System {
            data: self.inversion.question.data,
            constraint: self.constraint,
            lambda: self.lambda,
            rounding_error: None,
        }
    }

    /// Collective.
    fn choose_lambda(&mut self, solver: &mut Solver, state: &mut RunState) -> Result<()> {
        let table = self.inversion.variant.table;
        let found = lambda::search(self.lambda, |round, lambda| {
            self.set_lambda(lambda);
            if state.of(table).lambda_rounds.len() == round {
                let (solutions, _) = self.solve(Task::LambdaRound, solver, state)?;
                state.of(table).lambda_rounds.push(lambda::suggested(&self.system(), &solutions));
            }
            Ok(state.of(table).lambda_rounds[round])
        })?;
        info!("variance components give lambda = {found:e}");
        self.set_lambda(found);
        Ok(())
    }

    /// Collective: the solutions, and the course of the iteration.
    fn solve(&mut self, task: Task, solver: &mut Solver, state: &RunState) -> Result<(Fields, Vec<Record>)> {
        let Inversion { question, right_sides, settings, monitor, .. } = *self.inversion;
        let (system, cells) = (self.system(), self.constraint.cell_count());
        let (phase, label, systems) = match task {
            Task::FirstPass => ("solve", "first pass".into(), 1),
            Task::LambdaRound => ("solve", format!("trying lambda = {:e}", self.lambda), 2),
            Task::Mascons => ("solve", "mascons".into(), 1),
            Task::ErrorDraws(samples) => {
                ("samples", format!("error draws {} to {}", samples.start + 1, samples.end), samples.len())
            }
            Task::Leakage(loads) => ("leakage", "leakage".into(), loads.len()),
            Task::Budget(batch) => ("budget", "error budget".into(), batch.len()),
        };
        let tolerance =
            if matches!(task, Task::LambdaRound) { lambda::TOLERANCE } else { settings.tolerance };
        let make_right_sides = || match task {
            Task::FirstPass | Task::Mascons => Ok(question.data.to_cells(right_sides)),
            Task::LambdaRound => lambda::right_sides(&system, right_sides),
            Task::ErrorDraws(samples) => {
                sampling::right_sides(&system, question.sampling.seed, samples.clone())
            }
            Task::Leakage(loads) => Ok(question.data.to_cells(&question.data.observe(loads)?)),
            Task::Budget(batch) => Ok(question
                .data
                .to_cells(&question.data.weigh(0, &question.budget.side_by_side(batch.clone()))?)),
        };

        solver.pause(state)?;
        let preconditioner = self.preconditioner()?;
        // The error that a given step leaves grows as the root of the condition.
        let tolerance = tolerance / preconditioner.blocks.spread().sqrt();
        monitor.phase(phase)?;
        let solve = Solve {
            label: &label,
            method: Method::ConjugateGradients,
            operator: &System { rounding_error: preconditioner.blocks.rounding_error, ..system },
            preconditioner: &preconditioner,
            layout: Layout { systems, piece: cells },
            limits: Limits { tolerance, iterations: settings.max_iterations },
        };
        let pcg = solver.solve(solve, state, || make_right_sides().map(Fields::into_values))?;
        Ok((Fields::new(pcg.solution, systems, cells), pcg.history.concat()))
    }

    /// Collective: the preconditioner, brought up to date with λ.
    fn preconditioner(&mut self) -> Result<BlockJacobi<'_>> {
        let Inversion { question, settings, monitor, .. } = *self.inversion;
        let parts = match &mut self.prior_parts {
            Some(built) => built,
            none => {
                monitor.phase("setup")?;
                let has_coarse = settings.coarse_correction;
                none.insert(PriorParts::new(question.data, self.constraint, self.first_lambda, has_coarse)?)
            }
        };
        // The old factors are freed before the new ones are made.
        self.blocks.take_if(|blocks| blocks.lambda != self.factor_lambda);
        let blocks = match &mut self.blocks {
            Some(made) => made,
            none => {
                monitor.phase("factor")?;
                let budget = question.factor_budget;
                none.insert(parts.invert_blocks(
                    self.factor_lambda,
                    settings.shared_factors == Some(true),
                    budget,
                    monitor,
                )?)
            }
        };
        parts.with(blocks, self.lambda)
    }
}
