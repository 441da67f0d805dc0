//! The variables on the mascons, and how the solver fared.

use rayon::prelude::*;

use super::epochs::write_epochs;
use super::errors::ErrorWriter;
use super::layout::{on_mascons, write_layout};
use super::learnt::write_learnt;
use super::maps::{round_to_bits, write_maps};
use crate::error::Result;
use crate::formats::deflated_rows::deflate_row;
use crate::formats::mascon_result::RESIDUAL_FALL;
use crate::formats::netcdf_writer::Variable;
use crate::linalg::pcg::{Accuracy, Stop};
use crate::mascon::cells::{Fields, Shore};
use crate::mascon::errors::Precision;
use crate::mascon::prior::Estimate;
use crate::mascon::problem::{Compression, Problem};
use crate::mascon::solution::Solution;
use crate::mascon::solver::Convergence;
use crate::run::{Monitor, Outcome, ResultFile, ResultTarget};

/// A sigma of a mascon is good to 0.05 %.
const SIGMA_BITS: u32 = 10;
const BY_MASCON: [&str; 2] = ["time", "mascon"];

/// Collective.
pub fn write(problem: &Problem, solution: &Solution, target: &ResultTarget) -> Result<Outcome> {
    let (description, Solution { estimate, sigmas, .. }) = (&problem.description, solution);
    let simulated = description.is_simulated;
    let mut file = target.create(if simulated { "Mascons from simulated data" } else { "Mascons" })?;
    for (name, text) in description.corrections.attributes() {
        file.attribute(name, text)?;
    }
    file.attribute("simulated", if simulated { "yes" } else { "no" })?;
    file.attribute("resolution_deg", description.resolution_deg)?;
    file.attribute("shape", problem.layout.shape.name())?;
    file.attribute("max_degree", problem.loads.degrees.max as i32)?;
    file.record_time_axis(&problem.result_epochs.spans)?;
    write_layout(&mut file, problem)?;

    let fields = [
        ("mascon_lwe", "liquid water equivalent thickness", Some(&estimate.mascons)),
        (
            "mascon_lwe_sigma",
            "posterior standard error of mascon_lwe",
            sigmas.as_ref().map(|(cells, _)| cells),
        ),
        ("truth_lwe", "simulated true water thickness", description.truth.as_ref()),
        ("forward_lwe", "forward model that was removed and restored", problem.forward_model.as_ref()),
    ];
    // Beside exact draws, their rms is exact too.
    let is_packed = problem.sampling.precision == Precision::Packed;
    for (name, meaning, values) in fields {
        let Some(values) = values else { continue };
        let variable = on_mascons(name, &BY_MASCON, "cm", meaning);
        if name == "mascon_lwe_sigma" && is_packed && description.compression == Compression::Rounded {
            deflate_fields(&mut file, variable, values, round_to_bits::<SIGMA_BITS>)?;
        } else {
            file.put_split(variable, values.to_vec())?;
        }
    }
    if sigmas.is_none() {
        // What is not written takes no room and reads as missing. The last value gives it its length.
        let meaning = "posterior standard error of mascon_lwe; missing, since uncertainty.samples was 0";
        file.define(on_mascons("mascon_lwe_sigma", &BY_MASCON, "cm", meaning).with_missing().compressed())?;
        file.write_slab(
            "mascon_lwe_sigma",
            &[problem.result_epochs.spans.len() - 1, 0],
            &[1, 1],
            &[f64::NAN],
        )?;
    }
    write_epochs(&mut file, problem)?;
    write_beside_the_water(&mut file, estimate, description.compression)?;
    let lengths =
        [problem.layout.grid.cell_count(), estimate.shore.as_ref().map_or(0, |shore| shore.cells.len())];
    let first_epoch = problem.result_epochs.shares[target.cluster.rank()].start;
    let mut errors =
        ErrorWriter { file: &mut file, epochs: problem.result_epochs.spans.len(), first_epoch, lengths };
    errors.draws(&estimate.errors.series)?;
    problem.budget.iter().try_for_each(|budget| errors.budget(budget, &estimate.responses))?;
    write_learnt(&mut file, target.monitor, &estimate.learnt)?;
    write_leakage(&mut file, problem, &estimate.leakage)?;
    if description.has_maps {
        write_maps(&mut file, problem, target.cluster, solution)?;
    }
    let outcome = write_convergence(&mut file, target.monitor, solution)?;
    file.finish(outcome)
}

/// The land's part of the shore cells, and the earthquakes.
fn write_beside_the_water(
    file: &mut ResultFile,
    estimate: &Estimate,
    compression: Compression,
) -> Result<()> {
    if let Some(Shore { cells, land }) = &estimate.shore {
        let cells: Vec<i32> = cells.iter().map(|&cell| cell as i32).collect();
        file.dimension("shore", cells.len())?;
        file.put(
            Variable::new("shore", &["shore"], "1", "index of a mascon that has both land and sea").integer(),
            &cells,
        )?;
        let meaning = "the part of mascon_lwe that lies on the land";
        file.put_split(Variable::new("shore_land_lwe", &["time", "shore"], "cm", meaning), land.to_vec())?;
    }
    let Some(earthquakes) = &estimate.earthquakes else { return Ok(()) };
    let meaning = "earthquakes as a thickness of water, which mascon_lwe and lwe_thickness leave out";
    let variable = on_mascons("earthquake_lwe", &BY_MASCON, "cm", meaning).single();
    if compression == Compression::None {
        return file.put_split(variable, earthquakes.to_vec());
    }
    deflate_fields(file, variable, earthquakes, |_| {})
}

/// Collective: writes `own` in single precision, each epoch rounded and deflated.
fn deflate_fields(
    file: &mut ResultFile,
    variable: Variable,
    own: &Fields,
    round: fn(&mut [f32]),
) -> Result<()> {
    let deflated = |field: &[f64]| {
        let mut values: Vec<f32> = field.iter().map(|&height| height as f32).collect();
        round(&mut values);
        deflate_row(&values)
    };
    file.put_deflated(variable, own.par_chunks(own.width()).map(deflated).collect())
}

fn write_leakage(file: &mut ResultFile, problem: &Problem, leakage: &[Vec<f64>]) -> Result<()> {
    const LOAD: &str = "leakage_region";
    if problem.test_loads.is_empty() {
        return Ok(());
    }
    let loads = || problem.test_loads.iter().zip(leakage);
    let names: Vec<&str> = problem.test_loads.iter().map(|load| load.name.as_str()).collect();
    let recovered: Vec<f64> = loads().map(|(load, field)| load.recovered_share(field)).collect();
    let shares: Vec<f64> =
        loads().flat_map(|(load, field)| load.shares(field, &problem.layout.regions)).collect();
    for (name, share) in names.iter().zip(&recovered) {
        tracing::info!("{:.1} % of a load on {name} is recovered there", 100.0 * share);
    }
    file.index_axis(LOAD, "loaded region", names.len())?;
    file.labels("leakage_region_name", LOAD, "name of the loaded region", &names)?;
    file.put(
        on_mascons("leakage_lwe", &[LOAD, "mascon"], "cm", "what is recovered of a steady load of 1 cm"),
        &leakage.concat(),
    )?;
    file.put(
        Variable::new("leakage_recovered", &[LOAD], "1", "share of the load recovered in its region"),
        &recovered,
    )?;
    file.put(
        Variable::new("leakage_share", &[LOAD, "region"], "1", "share of the load found in each region"),
        &shares,
    )
}

fn write_convergence(file: &mut ResultFile, monitor: &Monitor, solution: &Solution) -> Result<Outcome> {
    let Convergence { accuracy, steps, residuals, steps_are_residuals } = &solution.convergence;
    let (&Accuracy { error, condition }, shortfall) = (accuracy, solution.estimate.shortfall);
    for &(name, value) in
        solution.estimate.figures.iter().chain(&[("estimated_error", error), ("condition", condition)])
    {
        file.attribute(name, value)?;
        monitor.record(name, value);
    }
    let stop = serde_json::to_value(shortfall.unwrap_or(Stop::Tolerance)).unwrap_or_default();
    file.attribute("stop", stop.as_str().unwrap_or_default())?;
    monitor.record("stop", stop);

    let iterations = steps.len();
    tracing::info!(
        "{iterations} iterations; the error left is about {error:.1e} of the solution, at a condition of {condition:.0}"
    );
    if iterations > 0 {
        let meaning = match steps_are_residuals {
            true => RESIDUAL_FALL,
            false => "size of the step over that of the solution",
        };
        file.index_axis("iteration", "iteration of the solver", iterations)?;
        file.put(Variable::new("step_norm", &["iteration"], "1", meaning), steps)?;
        file.put(Variable::new("residual_norm", &["iteration"], "cm-1", "size of the residual"), residuals)?;
    }
    Ok(Outcome::Solved { iterations, converged: shortfall.is_none() })
}
