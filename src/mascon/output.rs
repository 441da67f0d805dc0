//! The result file, and the figures of the summary.

use super::inversion::Estimate;
use super::job::Mascon;
use super::sampling;
use super::share::EpochShare;
use super::source::Origin;
use crate::cluster::Cluster;
use crate::earth::grid::{Bounds, Grid};
use crate::earth::love;
use crate::error::Result;
use crate::formats::netcdf_writer::Variable;
use crate::linalg::pcg::{Accuracy, Stop};
use crate::run::{Outcome, ResultFile, Run};

/// The cells of `lwe_thickness`, as in JPL's mascon files.
const MAP_STEP_DEG: f64 = 0.5;
const BY_MASCON: [&str; 2] = ["time", "mascon"];

/// This rank's epochs, in cm.
pub struct Products {
    /// The first is the result. The second, in a hybrid, gave it its ocean.
    pub estimates: Vec<Estimate>,
    pub truth: Option<Vec<f64>>,
    pub model: Option<Vec<f64>>,
    pub shortfall: Option<Stop>,
}

/// Collective.
pub fn write(job: &Mascon, run: &Run, share: &EpochShare, products: Products) -> Result<Outcome> {
    let simulated = matches!(job.source.origin, Origin::Simulated(_));
    let mut file = run.create_result(if simulated { "Mascons from simulated data" } else { "Mascons" })?;
    let (estimate, cells) = (&products.estimates[0], job.layout.grid.cell_count());
    for (name, text) in job.source.applied.attributes() {
        file.attribute(name, text)?;
    }
    let flag = |value: bool| if value { "yes" } else { "no" };
    file.attribute("simulated", flag(simulated))?;
    file.attribute("gad_restored", flag(!job.config.input.gad.is_empty()))?;
    file.attribute("resolution_deg", job.config.grid.resolution_deg)?;
    file.attribute("max_degree", job.source.degrees.max as i32)?;
    file.record_time_axis(&job.source.spans)?;
    write_layout(&mut file, job)?;

    let sigmas =
        (!estimate.errors.is_empty()).then(|| sampling::sigmas(&estimate.errors, share.own.len(), cells));
    let fields = [
        ("mascon_lwe", "liquid water equivalent thickness", Some(&estimate.mascons)),
        ("mascon_lwe_sigma", "posterior standard error of mascon_lwe", sigmas.as_ref()),
        ("truth_lwe", "simulated true water thickness", products.truth.as_ref()),
        ("forward_lwe", "forward model that was removed and restored", products.model.as_ref()),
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
        file.write_slab("mascon_lwe_sigma", &[job.source.spans.len() - 1, 0], &[1, 1], &[f64::NAN])?;
    }
    write_errors(&mut file, job, share.cluster, estimate)?;
    write_leakage(&mut file, job, estimate)?;
    if job.config.output.grid {
        write_maps(&mut file, job, share.cluster, &estimate.mascons, sigmas.as_deref())?;
    }
    let outcome = write_convergence(&mut file, run, &products)?;
    file.finish(outcome)
}

fn on_mascons(name: &str, dimensions: &[&str], meaning: &str) -> Variable {
    Variable::new(name, dimensions, "cm", meaning).attribute("coordinates", "mascon_lat mascon_lon")
}

fn write_layout(file: &mut ResultFile, job: &Mascon) -> Result<()> {
    let (grid, regions) = (&job.layout.grid, &job.layout.regions);
    file.dimension("mascon", grid.cell_count())?;
    type Edges = fn(Bounds) -> [f64; 2];
    let axes: [(_, _, _, Edges); 2] = [
        ("mascon_lat", "degrees_north", "latitude", |cell| [cell.south, cell.north]),
        ("mascon_lon", "degrees_east", "longitude", |cell| [cell.west, cell.east]),
    ];
    for (name, units, axis, edges) in axes {
        let edges: Vec<[f64; 2]> = grid.cells().map(edges).collect();
        let centres: Vec<f64> = edges.iter().map(|[low, high]| 0.5 * (low + high)).collect();
        let bounds = format!("{name}_bounds");
        let centre = Variable::new(name, &["mascon"], units, &format!("{axis} of the mascon's centre"));
        file.put(centre.standard_name(axis).attribute("bounds", bounds.as_str()), &centres)?;
        file.put(Variable::new(&bounds, &["mascon", "bounds"], "", ""), edges.as_flattened())?;
    }
    let areas: Vec<f64> = grid.cells().map(|cell| cell.area_m2()).collect();
    file.put(
        Variable::new("mascon_area", &["mascon"], "m2", "area of the mascon").standard_name("cell_area"),
        &areas,
    )?;
    let of_cell: Vec<i32> = regions.of_cell.iter().map(|&region| region as i32).collect();
    file.put(Variable::new("mascon_region", &["mascon"], "1", "index into region_name").integer(), &of_cell)?;
    file.index_axis("region", "region of the constraint", regions.names.len())?;
    file.labels("region_name", "region", "name of the region", &regions.names)?;

    // As far as results are turned into Stokes coefficients, or the input goes.
    let love_numbers: Vec<f64> = (0..=job.source.degrees.max.max(120)).map(love::k).collect();
    file.index_axis("degree", "spherical harmonic degree", love_numbers.len())?;
    file.put(Variable::new("love_k", &["degree"], "1", "load Love number k"), &love_numbers)
}

fn write_errors(file: &mut ResultFile, job: &Mascon, cluster: &Cluster, estimate: &Estimate) -> Result<()> {
    const NAME: &str = "mascon_lwe_error";
    let (samples, cells) = (job.config.uncertainty.samples, job.layout.grid.cell_count());
    if samples == 0 {
        return Ok(());
    }
    file.index_axis("sample", "posterior draw", samples)?;
    file.define(on_mascons(NAME, &["sample", "time", "mascon"], "draw of the error of mascon_lwe").single())?;
    for (draws, batch) in estimate.errors.iter().zip(sampling::batches(samples)) {
        let width = batch.len() * cells;
        cluster.stream_to_root(draws, width, |first, epochs| {
            (first..).zip(epochs.chunks_exact(width)).try_for_each(|(epoch, draws)| {
                file.write_slab(NAME, &[batch.start, epoch, 0], &[batch.len(), 1, cells], draws)
            })
        })?;
    }
    Ok(())
}

fn write_leakage(file: &mut ResultFile, job: &Mascon, estimate: &Estimate) -> Result<()> {
    const LOAD: &str = "leakage_region";
    if job.loads.is_empty() {
        return Ok(());
    }
    let loads = || job.loads.iter().zip(estimate.leakage.chunks_exact(job.layout.grid.cell_count()));
    let names: Vec<&str> = job.loads.iter().map(|load| load.name.as_str()).collect();
    let recovered: Vec<f64> = loads().map(|(load, field)| load.recovered_share(field)).collect();
    let shares: Vec<f64> =
        loads().flat_map(|(load, field)| load.shares(field, &job.layout.regions)).collect();
    for (name, share) in names.iter().zip(&recovered) {
        tracing::info!("{:.1} % of a load on {name} is recovered there", 100.0 * share);
    }
    file.index_axis(LOAD, "loaded region", names.len())?;
    file.labels("leakage_region_name", LOAD, "name of the loaded region", &names)?;
    file.put(
        on_mascons("leakage_lwe", &[LOAD, "mascon"], "what is recovered of a steady load of 1 cm"),
        &estimate.leakage,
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

/// Each cell of the map takes the mean of the mascons over it, which conserves mass.
fn write_maps(
    file: &mut ResultFile,
    job: &Mascon,
    cluster: &Cluster,
    mascons: &[f64],
    sigmas: Option<&[f64]>,
) -> Result<()> {
    let (map, cells) = (Grid::global(MAP_STEP_DEG), job.layout.grid.cell_count());
    file.global_axes(&map)?;
    let overlaps = if cluster.is_root() { map.overlaps(&job.layout.grid) } else { Vec::new() };
    let areas: Vec<f64> = map.rings.iter().map(|ring| map.area_m2(ring.first)).collect();
    let shares: Vec<(u32, u32, f64)> = overlaps
        .into_iter()
        .map(|(cell, mascon, area)| (cell as u32, mascon as u32, area / areas[cell / map.rings[0].cells]))
        .collect();
    let maps = [
        ("lwe_thickness", "liquid water equivalent thickness", Some(mascons)),
        ("lwe_thickness_sigma", "posterior standard error of the mascons over the cell", sigmas),
    ];
    let mut sums = vec![0.0; map.cell_count()];
    for (name, meaning, own) in maps {
        let Some(own) = own else { continue };
        let variable = Variable::new(name, &["time", "lat", "lon"], "cm", meaning).single().written_whole();
        file.define(if job.config.output.compress { variable.compressed() } else { variable })?;
        cluster.stream_to_root(own, cells, |first, epochs| {
            (first..).zip(epochs.chunks_exact(cells)).try_for_each(|(epoch, field)| {
                sums.fill(0.0);
                shares
                    .iter()
                    .for_each(|&(cell, mascon, share)| sums[cell as usize] += share * field[mascon as usize]);
                file.write_rows(name, epoch, &sums.iter().map(|&value| value as f32).collect::<Vec<_>>())
            })
        })?;
    }
    Ok(())
}

/// The history is that of the solve that took the most iterations, and the estimates are the worst.
fn write_convergence(file: &mut ResultFile, run: &Run, products: &Products) -> Result<Outcome> {
    let estimates = &products.estimates;
    let accuracies = || estimates.iter().map(|estimate| Accuracy::estimate(&estimate.history));
    let error = accuracies().map(|accuracy| accuracy.error).fold(0.0, f64::max);
    let condition = accuracies().map(|accuracy| accuracy.condition).fold(0.0, f64::max);
    let lambdas =
        ["lambda", "lambda_ocean"].into_iter().zip(estimates.iter().map(|estimate| estimate.lambda));
    for (name, value) in lambdas.chain([("estimated_error", error), ("condition", condition)]) {
        file.attribute(name, value)?;
        run.record(name, value);
    }
    let stop = serde_json::to_value(products.shortfall.unwrap_or(Stop::Tolerance)).unwrap_or_default();
    file.attribute("stop", stop.as_str().unwrap_or_default())?;
    run.record("stop", stop);

    let history = estimates
        .iter()
        .map(|estimate| &estimate.history[..])
        .max_by_key(|history| history.len())
        .unwrap_or_default();
    let iterations = history.len();
    tracing::info!(
        "{iterations} iterations; the error left is about {error:.1e} of the solution, at a condition of {condition:.0}"
    );
    if iterations > 0 {
        let (steps, residuals): (Vec<f64>, Vec<f64>) =
            history.iter().map(|record| (record.step_norm, record.residual_norm)).unzip();
        file.index_axis("iteration", "iteration of the solver", iterations)?;
        file.put(
            Variable::new("step_norm", &["iteration"], "1", "size of the step over that of the solution"),
            &steps,
        )?;
        file.put(Variable::new("residual_norm", &["iteration"], "cm-1", "size of the residual"), &residuals)?;
    }
    Ok(Outcome::Solved { iterations, converged: products.shortfall.is_none() })
}
