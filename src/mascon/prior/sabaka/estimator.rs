//! One inversion under the constraint, or the two halves of a hybrid and their join.

use super::block_jacobi::FEWEST_TO_SHARE;
use super::constraint::{Pattern, Tiles, root_bytes};
use super::inversion::Inversion;
use super::sampling::batches;
use super::state::{InversionState, RunState, Solved};
use crate::error::Result;
use crate::linalg::dense::add_scaled;
use crate::linalg::packed::triangle;
use crate::linalg::pcg::Record;
use crate::linalg::single_factor::{Workspace, factor_length};
use crate::mascon::cells::{Fields, MasconLayout};
use crate::mascon::config::{Config, Inversions, SolverSettings, Variant};
use crate::mascon::errors::ErrorDraws;
use crate::mascon::prior::{Estimate, Matrices, Prior, PriorMemory, Question, Sizes};
use crate::mascon::solver::{FIELDS_PER_BATCH, Solver};
use crate::run::Monitor;

/// With fewer coefficients, a factor for each epoch costs less than the iterations that sharing adds.
const LEAST_SIZE_TO_SHARE: usize = 1000;
/// One epoch in this many is expected to need its own factor.
const EPOCHS_PER_UNLIKE: usize = 3;

pub struct SabakaPrior {
    /// Each inversion's settings, and the blocks of its spatial constraint.
    variants: Inversions<(Variant, Pattern)>,
    solver: SolverSettings,
}

impl SabakaPrior {
    pub fn new(config: &Config, layout: &MasconLayout) -> Self {
        let with_pattern = |variant: Variant| {
            (
                variant,
                Pattern::new(
                    Tiles::new(&layout.grid, &layout.regions.of_cell),
                    variant.constraint.distance_km,
                ),
            )
        };
        Self { variants: config.variants().map(with_pattern), solver: config.solver }
    }

    fn shares_factors(&self, coefficients: usize) -> bool {
        self.solver.shared_factors.unwrap_or(coefficients >= LEAST_SIZE_TO_SHARE)
    }
}

impl Prior for SabakaPrior {
    fn memory(&self, sizes: &Sizes) -> PriorMemory {
        let Sizes { cells, coefficients: size, threads, samples, .. } = *sizes;
        let patterns = || self.variants.iter().map(|(_, pattern)| pattern);
        let matrix = 8 * triangle(size);
        let factors = Matrices { count: sizes.most_factors, bytes_each: 4 * factor_length(size) };
        let together = |count: usize| batches(count).first().map_or(0, |batch| batch.len());
        // The solver has four vectors for each system, and each inversion leaves its mascons and draws.
        let systems =
            [samples, sizes.test_loads, sizes.perturbations].map(together).into_iter().fold(2, usize::max);
        let fields = 4 * systems + patterns().count() * (samples + sizes.perturbations + 1);
        let temporaries = 8 * FIELDS_PER_BATCH * threads * 8 * (cells + size);
        let is_dense = sizes.full_matrices.min(1);
        let has_mean = self.shares_factors(size) && is_dense == 1 && sizes.epochs >= FEWEST_TO_SHARE;
        let ranks = sizes.epochs.div_ceil(sizes.own_epochs.max(1));
        let factoring = threads.min(factors.count)
            * (Workspace::bytes(size) + factors.bytes_each + is_dense * 2 * matrix);
        let roots = patterns().map(|pattern| root_bytes(&pattern.tiles, ranks));
        let drawing = samples.min(1) * roots.fold(threads.min(sizes.full_matrices) * 3 * matrix, usize::max);
        // A rank's rows of G are up to twice its share, and it holds them beside a copy and the rows that it inverts.
        let inverting = 5 * matrix / ranks.max(2) + matrix / 2;
        // The preconditioner has its vectors of coefficients twice, and two more copies on their way to a factor.
        let coefficients = 4 * systems * size;
        PriorMemory {
            held: 8 * sizes.own_epochs * (cells * fields + coefficients) + temporaries,
            set_up: inverting.max(factoring).max(drawing),
            factors,
            likely_factors: factors.count.div_ceil(if has_mean { EPOCHS_PER_UNLIKE } else { 1 }),
            shared: 8 * patterns().map(Pattern::stored_values).max().unwrap_or(0)
                + (1 + usize::from(has_mean)) * matrix,
        }
    }

    fn estimate(&self, question: &Question, monitor: &Monitor) -> Result<Estimate> {
        let (data, cells) = (question.data, question.layout.grid.cell_count());
        let tables = self.variants.as_ref().map(|(variant, _)| variant.table);
        let mut state = data.share.cluster.agree(RunState::open(
            tables,
            question,
            self.shares_factors(data.loads.size()),
            monitor.resumed(),
        ))?;
        let settings = SolverSettings { shared_factors: Some(state.shared_factors), ..self.solver };
        let mut solver = data.share.cluster.agree(Solver::open(data.share, cells, monitor))?;
        let model_of = |variant: &Variant| question.forward_model.filter(|_| variant.forward_model);
        for (variant, pattern) in self.variants.iter() {
            let rest = model_of(variant).map(|model| data.without(question.right_sides, model));
            let rest = data.share.cluster.agree(rest.transpose())?;
            let right_sides = rest.as_ref().unwrap_or(question.right_sides);
            let inversion = Inversion { question, right_sides, variant, pattern, settings, monitor };
            inversion.solve(&mut solver, &mut state)?;
        }

        let restored = |(variant, _): &(Variant, Pattern)| {
            let InversionState { solved, errors, responses, leakage, .. } =
                std::mem::take(state.of(variant.table));
            let Solved { mut mascons, lambda, history } = solved.expect("every inversion has been solved");
            model_of(variant).inspect(|model| add_scaled(&mut mascons, 1.0, model));
            let (figures, histories) = (vec![("lambda", lambda)], vec![history]);
            Inverted { mascons, errors, responses, leakage: leakage.concat(), figures, histories }
        };
        let Inverted { mascons, errors, responses, leakage, figures, histories } =
            match self.variants.as_ref().map(restored) {
                Inversions::Single(inverted) => inverted,
                Inversions::Hybrid { land, ocean } => join(land, ocean, &question.layout.sea_cells()),
            };
        let one_by_one = |mut batch: Fields| {
            question.baseline.inspect(|baseline| data.share.remove_mean(&mut batch, baseline));
            (0..batch.systems()).map(move |system| batch.system(system))
        };
        let mut draws = ErrorDraws::new(cells, &[], question.sampling.precision);
        errors.into_iter().flat_map(one_by_one).for_each(|draw| draws.push(&draw, data.share.cluster));
        let response = |(index, heights): (usize, Fields)| {
            question.budget.response(index, &heights, question.spans, data.share)
        };
        Ok(Estimate {
            mascons,
            errors: draws,
            responses: responses.into_iter().flat_map(one_by_one).enumerate().map(response).collect(),
            shore: None,
            earthquakes: None,
            learnt: Vec::new(),
            leakage: leakage.chunks_exact(cells).map(<[f64]>::to_vec).collect(),
            figures,
            histories,
            total_iterations: solver.total_iterations(),
            shortfall: solver.shortfall(),
        })
    }
}

/// What one inversion gives, or the two of a hybrid together.
struct Inverted {
    mascons: Fields,
    /// By batch, as are the responses.
    errors: Vec<Fields>,
    responses: Vec<Fields>,
    leakage: Vec<f64>,
    figures: Vec<(&'static str, f64)>,
    histories: Vec<Vec<Record>>,
}

/// The cells at sea from `ocean`, and all others from `land`.
fn join(mut land: Inverted, ocean: Inverted, is_sea: &[bool]) -> Inverted {
    let take_sea = |land: &mut [f64], ocean: &[f64]| {
        let at_sea = land.iter_mut().zip(ocean).zip(is_sea.iter().cycle()).filter(|(_, sea)| **sea);
        at_sea.for_each(|((land, ocean), _)| *land = *ocean);
    };
    take_sea(&mut land.mascons, &ocean.mascons);
    take_sea(&mut land.leakage, &ocean.leakage);
    let batches =
        land.errors.iter_mut().zip(&ocean.errors).chain(land.responses.iter_mut().zip(&ocean.responses));
    batches.for_each(|(land, ocean)| take_sea(land, ocean));
    land.figures.extend(ocean.figures.iter().map(|&(_, lambda)| ("lambda_ocean", lambda)));
    land.histories.extend(ocean.histories);
    land
}
