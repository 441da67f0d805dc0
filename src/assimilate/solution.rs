//! Every number of the result.

use bytemuck::{Pod, Zeroable};
use serde::Serialize;

use super::config::ObservationKind;
use super::cycle::rows::Rows;
use super::ensemble::cell::{Cell, Differences, Tally};
use super::ensemble::models::SHIFTS;
use super::ensemble::sums::AllMembers;
use super::ensemble::unmodelled::Unmodelled;
use super::observations::skill::{CATCHMENT_MEANS, DOMAIN_MEANS, ScoredSeries, Skill};
use super::problem::Problem;
use super::w3::{Output, Store};

/// It is complete on rank 0 alone. "By pass" follows [`Problem::passes`].
pub struct Solution {
    pub rows: Rows,
    /// One for each kind of observation that was assimilated.
    pub innovations: Vec<Innovations>,
    /// The mm that updates added over the run, by cell and store.
    pub water_added: Vec<[f64; Store::ALL.len()]>,
    /// The same as a mean over the domain.
    pub mean_water_added: [f64; Store::ALL.len()],
    /// For each of [`Output::SIMULATED`], by pass, if the truth is known.
    pub truth_errors: Option<[Vec<TruthErrors>; Output::SIMULATED.len()]>,
    /// Each by pass and period.
    pub domain_means: [Vec<f64>; DOMAIN_MEANS.len()],
    /// The mean and the sigma of each in the last pass, by period and catchment.
    pub catchment_means: [[Vec<f64>; 2]; CATCHMENT_MEANS.len()],
    pub scored: Vec<ScoredSeries>,
    /// By cell.
    pub learnt: Vec<Learnt>,
}

/// What the observations have shown of one cell's model. NaN marks what they were not asked or could not tell.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Learnt {
    /// The size in mm and the time in days of the storage that the model lacks.
    pub unmodelled: [f64; 2],
    /// The members' mean and spread of each parameter at the end of the run, and last of the factor on the precipitation.
    pub parameters: [[f64; 2]; SHIFTS],
}

impl Learnt {
    pub async fn of(cell: &Cell, members: AllMembers, updates_parameters: bool) -> Self {
        let mut learnt = Self { unmodelled: [0.0, f64::NAN], parameters: [[f64::NAN; 2]; SHIFTS] };
        let Some(Differences { models, unmodelled, .. }) = &cell.differences else { return learnt };
        if let Some(Unmodelled { process, .. }) = unmodelled {
            learnt.unmodelled = [process.sigma, process.days];
        }
        if updates_parameters {
            let rows = Vec::from_iter((0..SHIFTS).flat_map(|row| models.values(row)));
            learnt.parameters.copy_from_slice(&members.moments(&rows).await);
        }
        learnt
    }
}

/// The count, the mean and the rms of the innovations, and their rms in units of their expected size.
pub struct Innovations {
    pub kind: ObservationKind,
    pub by_cell: Vec<[f64; 4]>,
    pub overall: [f64; 4],
}

/// How far the daily ensemble means are from the truth, as an rms over days and area.
#[derive(Serialize)]
pub struct TruthErrors {
    pub rmse: f64,
    /// After each cell's error has lost its mean.
    pub anomaly_rmse: f64,
    pub spread: f64,
}

impl Solution {
    /// `tallies` are of all cells.
    pub fn new(
        problem: &Problem,
        rows: Rows,
        tallies: &[Tally],
        learnt: &[Learnt],
        skill: &Skill,
        storage_offsets: &[f64],
    ) -> Self {
        let (areas, passes, days) =
            (&problem.domain.areas, problem.passes(), problem.run().clone().count() as f64);
        let mean = |value: &dyn Fn(&Tally) -> f64| {
            tallies.iter().zip(areas).map(|(tally, area)| value(tally) * area).sum::<f64>()
                / areas.iter().sum::<f64>()
        };
        let errors = |pass: usize, output: usize| {
            let rms = |square: fn([f64; 3]) -> f64| {
                mean(&|tally| square(tally.errors[pass][output].map(|sum| sum / days))).sqrt()
            };
            TruthErrors {
                rmse: rms(|[_, square, _]| square),
                anomaly_rmse: rms(|[mean, square, _]| (square - mean * mean).max(0.0)),
                spread: rms(|[.., variance]| variance),
            }
        };
        let errors_by_pass = |output| (0..passes.len()).map(|pass| errors(pass, output)).collect();
        let assimilated = ObservationKind::ALL.into_iter().filter(|&kind| problem.assimilates(kind));
        Self {
            innovations: assimilated.map(|kind| Innovations::new(kind, tallies)).collect(),
            water_added: tallies.iter().map(|tally| tally.added).collect(),
            mean_water_added: std::array::from_fn(|store| mean(&|tally| tally.added[store])),
            truth_errors: problem.truth.is_some().then(|| std::array::from_fn(errors_by_pass)),
            domain_means: skill.domain_means(passes, &rows.periods),
            catchment_means: skill.catchment_means(passes[passes.len() - 1], rows.periods.len()),
            scored: skill.scored(passes, storage_offsets, problem.scored_period),
            learnt: learnt.to_vec(),
            rows,
        }
    }
}

impl Innovations {
    fn new(kind: ObservationKind, tallies: &[Tally]) -> Self {
        let statistics = |[count, sum, squares, normalised]: [f64; 4]| {
            [count, sum / count, (squares / count).sqrt(), (normalised / count).sqrt()]
        };
        let sums = tallies.iter().map(|tally| tally.innovations[kind as usize]);
        let overall = statistics(std::array::from_fn(|part| sums.clone().map(|sums| sums[part]).sum()));
        Self { kind, by_cell: sums.map(statistics).collect(), overall }
    }
}
