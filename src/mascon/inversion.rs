//! The solves of one inversion: weights from a first pass, λ, the mascons, their errors and their leakage.

use tracing::info;

use super::config::{Config, Lambda, TimeLinks, Variant, Weights};
use super::constraint::{Constraint, Pattern, Spatial, Temporal};
use super::journal::{self, Journal};
use super::leakage::{self, Load};
use super::solver::{BlockJacobi, Problem, System};
use super::store::Room;
use super::{lambda, sampling, weights};
use crate::earth::time::Span;
use crate::error::Result;
use crate::linalg::pcg::{Limits, Pcg, Record};

/// Factors made for one λ serve any other within this factor of it: new ones would cost more than they save.
const FACTORS_SERVE: f64 = 2.0;

#[derive(Clone, Copy)]
pub struct Inversion<'a> {
    pub problem: Problem<'a>,
    pub config: &'a Config,
    pub variant: Variant,
    pub pattern: &'a Pattern,
    pub spans: &'a [Span],
    pub loads: &'a [Load],
    /// For the preconditioner's factors.
    pub room: &'a Room,
}

/// Fields are in cm, for this rank's epochs.
pub struct Estimate {
    pub mascons: Vec<f64>,
    /// Draws of the error, by the batch in which they were solved.
    pub errors: Vec<Vec<f64>>,
    /// One field for each load, on every rank.
    pub leakage: Vec<f64>,
    pub lambda: f64,
    pub history: Vec<Record>,
}

impl Inversion<'_> {
    /// Collective: leaves the estimate in the journal. `right_sides` are the b_k.
    pub fn solve(&self, right_sides: &[f64], journal: &mut Journal) -> Result<()> {
        let (problem, settings) = (self.problem, self.variant.constraint);
        let cells = problem.loading.cell_count();
        journal.run.phase("setup")?;
        let times: Vec<f64> = self.spans.iter().map(|span| span.mid()).collect();
        let temporal = Temporal::new(&times, settings.time_days, settings.time == TimeLinks::Intramonthly);
        let spatial = problem
            .meter
            .measure("constraint_blocks", 0.0, 0.0, || Spatial::new(self.pattern, problem.share.cluster));
        let uniform = Constraint::new(&spatial, &temporal, vec![1.0; cells]);
        let of_data = |_: &System| Ok(problem.cells(right_sides));
        let tolerance = self.config.solver.tolerance;

        let adaptive = settings.weights == Weights::Adaptive;
        if adaptive && journal.get(&self.name("weights")).is_none() {
            let mut first = Solver::new(self, &uniform, weights::typical_lambda(&uniform, self.spans, false));
            let pcg = first.solve(journal, ("solve", "first pass"), (1, tolerance), of_data)?;
            journal.keep(&self.name("weights"), weights::adaptive(&uniform, problem.share, &pcg.solution));
        }
        let weights = journal.get(&self.name("weights")).unwrap_or(&uniform.weights).to_vec();
        let constraint = Constraint::new(&spatial, &temporal, weights);
        let start = match settings.lambda {
            Lambda::Fixed(lambda) => lambda,
            Lambda::Auto => weights::typical_lambda(&uniform, self.spans, adaptive),
        };
        let mut solver = Solver::new(self, &constraint, start);
        if settings.lambda == Lambda::Auto {
            self.choose_lambda(&mut solver, right_sides, journal)?;
        }

        if journal.get(&self.name("mascons")).is_none() {
            let pcg = solver.solve(journal, ("solve", "mascons"), (1, tolerance), of_data)?;
            journal.keep(&self.name("lambda"), vec![solver.lambda]);
            journal.keep(&self.name("history"), journal::numbers(&pcg.history.concat()));
            journal.keep_split(&self.name("mascons"), cells, pcg.solution);
        }
        for samples in sampling::batches(self.config.uncertainty.samples) {
            let name = self.name(&format!("errors from {}", samples.start));
            if journal.get(&name).is_none() {
                let label = format!("error draws {} to {}", samples.start + 1, samples.end);
                let draw = |system: &System| {
                    sampling::right_sides(system, self.config.uncertainty.seed, samples.clone())
                };
                let pcg = solver.solve(journal, ("samples", &label), (samples.len(), tolerance), draw)?;
                journal.keep_split(&name, samples.len() * cells, pcg.solution);
            }
        }
        for batch in sampling::batches(self.loads.len()) {
            let (name, loads) = (self.name(&format!("leakage from {}", batch.start)), &self.loads[batch]);
            if journal.get(&name).is_none() {
                let observed = |_: &System| leakage::right_sides(problem, loads);
                let pcg =
                    solver.solve(journal, ("leakage", "leakage"), (loads.len(), tolerance), observed)?;
                journal.keep(&name, leakage::recovered(problem, loads, &pcg.solution));
            }
        }
        Ok(())
    }

    fn choose_lambda(&self, solver: &mut Solver, right_sides: &[f64], journal: &mut Journal) -> Result<()> {
        let found = lambda::search(solver.lambda, |round, lambda| {
            solver.set_lambda(lambda);
            let name = self.name(&format!("lambda round {round}"));
            if let Some(suggested) = journal.get(&name) {
                return Ok(suggested[0]);
            }
            let both = |system: &System| lambda::right_sides(system, right_sides);
            let label = format!("trying lambda = {lambda:e}");
            let pcg = solver.solve(journal, ("solve", &label), (2, lambda::TOLERANCE), both)?;
            let suggested = lambda::suggested(&solver.system(), &pcg.solution);
            journal.keep(&name, vec![suggested]);
            Ok(suggested)
        })?;
        info!("variance components give lambda = {found:e}");
        solver.set_lambda(found);
        Ok(())
    }

    /// Takes from the journal what `solve` left there.
    pub fn estimate(&self, journal: &mut Journal) -> Estimate {
        let mut take = |what: &str| journal.take(&self.name(what));
        let mut batches = |what: &str, count: usize| -> Vec<Vec<f64>> {
            sampling::batches(count)
                .iter()
                .map(|batch| take(&format!("{what} from {}", batch.start)))
                .collect()
        };
        Estimate {
            errors: batches("errors", self.config.uncertainty.samples),
            leakage: batches("leakage", self.loads.len()).concat(),
            mascons: take("mascons"),
            lambda: take("lambda")[0],
            history: journal::records(&take("history")),
        }
    }

    fn name(&self, what: &str) -> String {
        format!("{} {what}", self.variant.table)
    }
}

/// Solves under one constraint. The preconditioner is built when first needed, which a resumed run may
/// never do, and depends only on the values of λ that were set, so that such a run takes the same steps.
struct Solver<'a> {
    inversion: &'a Inversion<'a>,
    constraint: &'a Constraint<'a>,
    preconditioner: Option<BlockJacobi<'a>>,
    first_lambda: f64,
    factor_lambda: f64,
    lambda: f64,
}

impl<'a> Solver<'a> {
    fn new(inversion: &'a Inversion<'a>, constraint: &'a Constraint<'a>, lambda: f64) -> Self {
        Self {
            inversion,
            constraint,
            preconditioner: None,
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
        System { problem: self.inversion.problem, constraint: self.constraint, lambda: self.lambda }
    }

    /// Collective.
    fn solve(
        &mut self,
        journal: &mut Journal,
        (phase, label): (&str, &str),
        (systems, tolerance): (usize, f64),
        right_sides: impl FnOnce(&System) -> Result<Vec<f64>>,
    ) -> Result<Pcg> {
        let (Inversion { problem, config, room, .. }, run, system) =
            (*self.inversion, journal.run, self.system());
        journal.pause()?;
        let preconditioner = match &mut self.preconditioner {
            Some(built) => built,
            none => {
                run.phase("setup")?;
                let coarse = config.solver.coarse_correction;
                none.insert(BlockJacobi::new(problem, self.constraint, self.first_lambda, coarse, room)?)
            }
        };
        if preconditioner.factored_lambda() != self.factor_lambda {
            run.phase("factor")?;
            let progress = run.progress("factoring", Some(preconditioner.factor_count()));
            preconditioner.factor(self.factor_lambda, &|| progress.advance(1))?;
        }
        run.phase(phase)?;
        preconditioner.aim_at(self.lambda)?;
        let limits = Limits { tolerance, iterations: config.solver.max_iterations };
        journal.solve(label, (&system, preconditioner), (systems, limits), || right_sides(&system))
    }
}
