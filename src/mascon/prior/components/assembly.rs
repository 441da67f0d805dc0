//! The estimate that the solutions give: mascons, errors, earthquakes and leakage.

use faer::Mat;

use super::draws::Draws;
use super::estimation::batches;
use super::output::Synthesis;
use super::state::RunState;
use crate::error::{Error, Result};
use crate::linalg::dense::{add_scaled, columns, columns_mut};
use crate::mascon::cells::{Fields, Shore, Stokes};
use crate::mascon::prior::{Estimate, Question};
use crate::mascon::solver::Solver;

/// Collective: the estimate that the solutions in `state` give.
pub fn assemble(
    question: &Question,
    solver: &Solver,
    synthesis: Synthesis,
    state: RunState,
) -> Result<Estimate> {
    let Question { data, uncertainty, test_loads, result_share, layout, .. } = *question;
    let (earth, size) = (synthesis.model.scene.earth, synthesis.model.size());
    let (cells, length, epochs) = (earth.grid.cell_count(), earth.field_length(), synthesis.own.len());
    // Each system of a batch at all epochs.
    let systems_of = |batch: &Stokes| {
        let (all, width) = (data.share.cluster.all_gather(batch), batch.width());
        (0..batch.systems()).map(move |system| columns(&all, width).subrows(system * size, size).to_owned())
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

    let synthesis = match question.baseline {
        Some(baseline) => synthesis.about_baseline(baseline.clone()),
        None => synthesis,
    };
    let solution = systems_of(for_data).next().expect("the data are one system");
    let (mut mascons, land) = water(&synthesis, &solution).split_at(cells);
    let mut shore = Shore { cells: earth.shore.clone(), land, errors: Vec::new() };
    if let Some(model) = question.forward_model {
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
        learnt: state.settings.to_arrays(earth, synthesis.model.scene.earthquakes),
        histories: vec![state.history],
        total_iterations: solver.total_iterations(),
        shortfall: solver.shortfall(),
    })
}
