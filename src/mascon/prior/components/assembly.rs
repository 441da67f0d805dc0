//! The estimate that the solutions give: mascons, errors, earthquakes and leakage.

use faer::Mat;

use super::draws::Draws;
use super::estimation::Task;
use super::output::{Solved, Synthesis};
use super::state::RunState;
use crate::error::Result;
use crate::linalg::dense::{add_scaled, columns, columns_mut};
use crate::mascon::cells::{Fields, Shore, Stokes};
use crate::mascon::errors::ErrorDraws;
use crate::mascon::prior::{Estimate, Question};
use crate::mascon::solver::Solver;

/// Collective: the estimate that the solutions in `state` give.
pub fn assemble(
    question: &Question,
    solver: &Solver,
    synthesis: Synthesis,
    band_roots: Option<[Mat<f64>; 4]>,
    state: RunState,
) -> Result<Estimate> {
    let Question { data, sampling, budget, test_loads, result_share, layout, .. } = *question;
    let (earth, size, cluster) = (synthesis.model.scene.earth, synthesis.model.size(), data.share.cluster);
    let (cells, length, epochs) = (earth.grid.cell_count(), earth.field_length(), synthesis.own.len());
    // Each system of a batch at all epochs.
    let systems_of = |batch: &Stokes| -> Vec<Mat<f64>> {
        let all = cluster.all_gather(batch);
        (0..batch.systems())
            .map(|system| columns(&all, batch.width()).subrows(system * size, size).to_owned())
            .collect()
    };
    let water = |synthesis: &Synthesis, solved: Solved| {
        let mut heights = Fields::zeros(epochs, 1, length);
        synthesis.add_water(solved, columns_mut(&mut heights, length));
        heights
    };
    let solved = || Task::all(question).into_iter().zip(&state.solutions);

    let mut leakage = Vec::new();
    for (task, batch) in solved() {
        let Task::Leakage(loads) = task else { continue };
        let systems = systems_of(batch);
        for (at, load) in test_loads[loads].iter().enumerate() {
            let mut mean = result_share
                .mean(&water(&synthesis, one_of(&systems, systems.len(), at)), &(0..result_share.total));
            mean.truncate(cells);
            add_scaled(&mut mean, -1.0, &load.balance);
            leakage.push(mean);
        }
    }

    let mut synthesis = match question.baseline {
        Some(baseline) => synthesis.about_baseline(baseline.clone()),
        None => synthesis,
    };
    if let Some(roots) = band_roots.filter(|_| sampling.samples.len() + budget.perturbations.len() > 0) {
        synthesis = synthesis.with_bands(roots)?;
    }
    let (mut errors, mut responses) = (ErrorDraws::new(cells, &earth.shore, sampling.precision), Vec::new());
    let mut heights = Fields::zeros(epochs, 1, length);
    for (task, batch) in solved() {
        let (Task::Draws(indices) | Task::Budget(indices)) = &task else { continue };
        let systems = systems_of(batch);
        for (at, index) in indices.clone().enumerate() {
            cluster.agree(data.share.check_stop())?;
            let system = one_of(&systems, indices.len(), at);
            if let Task::Draws(_) = task {
                heights.fill(0.0);
                let draws = Draws { synthesis: &synthesis, seed: sampling.seed };
                draws.add_error(result_share, index, system, columns_mut(&mut heights, length));
                errors.push(&heights, cluster);
            } else {
                responses.push(budget.response(
                    index,
                    &water(&synthesis, system),
                    question.result_spans,
                    result_share,
                ));
            }
        }
    }
    drop(heights);

    let solution = match solved().next() {
        Some((Task::Data, solution)) => systems_of(solution),
        _ => vec![Mat::zeros(size, data.share.total)],
    };
    let (mut mascons, land) = water(&synthesis, one_of(&solution, 1, 0)).split_at(cells);
    let mut shore = Shore { cells: earth.shore.clone(), land };
    if let Some(model) = question.forward_model {
        add_scaled(&mut mascons, 1.0, model);
        shore.add(model, layout);
    }
    Ok(Estimate {
        mascons,
        errors,
        responses,
        shore: Some(shore),
        earthquakes: Some(Fields::new(synthesis.earthquakes(solution[0].as_ref()), 1, cells)),
        leakage,
        figures: Vec::new(),
        learnt: state.settings.to_arrays(earth, synthesis.model.scene.earthquakes),
        histories: vec![state.history],
        total_iterations: solver.total_iterations(),
        shortfall: solver.shortfall(),
    })
}

/// One of a batch's `count` systems. Their steps, if they have any, follow them.
fn one_of(systems: &[Mat<f64>], count: usize, at: usize) -> Solved<'_> {
    Solved { solution: systems[at].as_ref(), step: systems.get(count + at).map(Mat::as_ref) }
}
