//! The variables on the mascons, and how the solver fared.

use super::epochs::write_epochs;
use super::layout::write_layout;
use super::learnt::write_learnt;
use super::maps::write_maps;
use crate::cluster::Cluster;
use crate::error::Result;
use crate::formats::mascon_result::RESIDUAL_FALL;
use crate::formats::netcdf_writer::Variable;
use crate::linalg::pcg::{Accuracy, Stop};
use crate::mascon::cells::{Fields, Shore};
use crate::mascon::prior::Estimate;
use crate::mascon::problem::Problem;
use crate::mascon::solution::Solution;
use crate::run::{Monitor, Outcome, ResultFile, ResultTarget};

const BY_MASCON: [&str; 2] = ["time", "mascon"];

/// Collective.
pub fn write(problem: &Problem, solution: &Solution, target: &ResultTarget) -> Result<Outcome> {
    let (description, Solution { estimate, sigmas }) = (&problem.description, solution);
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
        ("mascon_lwe_sigma", "posterior standard error of mascon_lwe", sigmas.as_ref()),
        ("truth_lwe", "simulated true water thickness", description.truth.as_ref()),
        ("forward_lwe", "forward model that was removed and restored", problem.forward_model.as_ref()),
    ];
    for (name, meaning, values) in fields {
        if let Some(values) = values {
            file.define(on_mascons(name, &BY_MASCON, meaning))?;
            file.write_split(name, values)?;
        }
    }
    if sigmas.is_none() {
        // What is not written takes no room and reads as missing. The last value gives it its length.
        let meaning = "posterior standard error of mascon_lwe; missing, since uncertainty.samples was 0";
        file.define(on_mascons("mascon_lwe_sigma", &BY_MASCON, meaning).with_missing().compressed())?;
        file.write_slab(
            "mascon_lwe_sigma",
            &[problem.result_epochs.spans.len() - 1, 0],
            &[1, 1],
            &[f64::NAN],
        )?;
    }
    write_errors(&mut file, target.cluster, &estimate.errors)?;
    write_epochs(&mut file, problem)?;
    write_beside_the_water(&mut file, target.cluster, estimate)?;
    write_learnt(&mut file, target.monitor, &estimate.learnt)?;
    write_leakage(&mut file, problem, &estimate.leakage)?;
    if description.output.grid {
        write_maps(&mut file, problem, target.cluster, solution)?;
    }
    let outcome = write_convergence(&mut file, target.monitor, solution)?;
    file.finish(outcome)
}

fn on_mascons(name: &str, dimensions: &[&str], meaning: &str) -> Variable {
    Variable::new(name, dimensions, "cm", meaning).attribute("coordinates", "mascon_lat mascon_lon")
}

fn write_errors(file: &mut ResultFile, cluster: &Cluster, batches: &[Fields]) -> Result<()> {
    const NAME: &str = "mascon_lwe_error";
    let samples = batches.iter().map(Fields::systems).sum();
    if samples == 0 {
        return Ok(());
    }
    file.index_axis("sample", "posterior draw", samples)?;
    file.define(on_mascons(NAME, &["sample", "time", "mascon"], "draw of the error of mascon_lwe").single())?;
    write_draws(file, cluster, NAME, batches)
}

/// The land's part of the shore cells, and the earthquakes.
fn write_beside_the_water(file: &mut ResultFile, cluster: &Cluster, estimate: &Estimate) -> Result<()> {
    if let Some(Shore { cells, land, errors }) = &estimate.shore {
        let cells: Vec<i32> = cells.iter().map(|&cell| cell as i32).collect();
        file.dimension("shore", cells.len())?;
        file.put(
            Variable::new("shore", &["shore"], "1", "index of a mascon that has both land and sea").integer(),
            &cells,
        )?;
        file.define(Variable::new(
            "shore_land_lwe",
            &["time", "shore"],
            "cm",
            "the part of mascon_lwe that lies on the land",
        ))?;
        file.write_split("shore_land_lwe", land)?;
        if !errors.is_empty() {
            const NAME: &str = "shore_land_lwe_error";
            file.define(
                Variable::new(
                    NAME,
                    &["sample", "time", "shore"],
                    "cm",
                    "draw of the error of shore_land_lwe",
                )
                .single(),
            )?;
            write_draws(file, cluster, NAME, errors)?;
        }
    }
    if let Some(earthquakes) = &estimate.earthquakes {
        let meaning = "earthquakes as a thickness of water, which mascon_lwe and lwe_thickness leave out";
        file.define(on_mascons("earthquake_lwe", &BY_MASCON, meaning).single())?;
        file.write_split("earthquake_lwe", earthquakes)?;
    }
    Ok(())
}

fn write_draws(file: &mut ResultFile, cluster: &Cluster, name: &str, batches: &[Fields]) -> Result<()> {
    let mut first_sample = 0;
    for draws in batches {
        let (width, shape) = (draws.width(), [draws.systems(), 1, draws.width() / draws.systems()]);
        cluster.stream_to_root(draws, width, |first, epochs| {
            let mut epochs = (first..).zip(epochs.chunks_exact(width));
            epochs.try_for_each(|(epoch, draws)| {
                file.write_slab(name, &[first_sample, epoch, 0], &shape, draws)
            })
        })?;
        first_sample += draws.systems();
    }
    Ok(())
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
        on_mascons("leakage_lwe", &[LOAD, "mascon"], "what is recovered of a steady load of 1 cm"),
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
    let (Accuracy { error, condition }, shortfall) = (solution.accuracy(), solution.estimate.shortfall);
    for &(name, value) in
        solution.estimate.figures.iter().chain(&[("estimated_error", error), ("condition", condition)])
    {
        file.attribute(name, value)?;
        monitor.record(name, value);
    }
    let stop = serde_json::to_value(shortfall.unwrap_or(Stop::Tolerance)).unwrap_or_default();
    file.attribute("stop", stop.as_str().unwrap_or_default())?;
    monitor.record("stop", stop);

    let history = solution.history();
    let iterations = history.len();
    tracing::info!(
        "{iterations} iterations; the error left is about {error:.1e} of the solution, at a condition of {condition:.0}"
    );
    if iterations > 0 {
        let (steps, residuals): (Vec<f64>, Vec<f64>) =
            history.iter().map(|record| (record.step_norm, record.residual_norm)).unzip();
        // Conjugate residuals record no step lengths, and give the fall of the residual in place of the step.
        let meaning = match history[0].alpha == 0.0 && history[0].step_norm > 0.0 {
            true => RESIDUAL_FALL,
            false => "size of the step over that of the solution",
        };
        file.index_axis("iteration", "iteration of the solver", iterations)?;
        file.put(Variable::new("step_norm", &["iteration"], "1", meaning), &steps)?;
        file.put(Variable::new("residual_norm", &["iteration"], "cm-1", "size of the residual"), &residuals)?;
    }
    Ok(Outcome::Solved { iterations, converged: shortfall.is_none() })
}
