//! The trends and the stored draws, in the groups that ArviZ opens, and how well they have mixed.

use serde_json::{Map, Value, json};

use super::maps::{MapWriter, RATE, variable};
use crate::error::Result;
use crate::formats::netcdf_writer::Variable;
use crate::separate::posterior::Mixing;
use crate::separate::solution::{Convergence, Draws, Solution};

const DRAWS: &[&str] = &["chain", "draw", "lat", "lon"];

/// What a reader of the draws must know before averaging them.
pub const CELLS_APART: &str = "Cells are sampled apart, while their errors are alike over hundreds of kilometres. The spread \
    of a region's mean over the draws is therefore far too small. Take the mean of the cells' sigmas for its error.";

/// Collective.
pub fn write(writer: &mut MapWriter, solution: &Solution, figures: &mut Map<String, Value>) -> Result<()> {
    let problem = writer.problem;
    start_group(writer, "posterior", solution.stored_draws)?;
    writer.file.attribute("posterior/comment", CELLS_APART)?;
    start_group(writer, "sample_stats", solution.stored_draws)?;
    let length = problem.sampler.settings.chains * solution.stored_draws;
    let put_draws = |writer: &mut MapWriter, variable: Variable, draws: &Draws| {
        writer.stack(variable, length, draws.iter().flatten().copied())
    };
    for (name, of, trend) in [
        ("uplift_rate", "uplift", Some(&solution.uplift_rate)),
        ("rebound_rate", "rebound as water height", Some(&solution.rebound_rate)),
        ("groundwater_rate", "groundwater", solution.groundwater_rate.as_ref()),
    ] {
        let (Some(trend), long_name) = (trend, format!("trend of the {of}")) else { continue };
        put_draws(writer, variable(&format!("posterior/{name}"), DRAWS, RATE, &long_name), &trend.draws)?;
        writer.map(name, RATE, &format!("{long_name}: posterior mean"), trend.means.iter().copied())?;
        let long_name = format!("{long_name}: posterior standard deviation");
        writer.map(&format!("{name}_sigma"), RATE, &long_name, trend.sigmas.iter().copied())?;
    }
    for (name, draws) in problem.factor_names().zip(&solution.q_diagonal) {
        let long_name =
            format!("variance of the step of the factor on {name}, over that factor's prior variance");
        put_draws(writer, variable(&format!("posterior/q_{name}"), DRAWS, "1", &long_name).single(), draws)?;
    }
    for (name, long_name, draws) in [
        ("misfit", "mean square of the residuals of the storage, in sigmas", Some(&solution.misfit)),
        ("accepted", "share of the proposed path that GNSS let through", solution.gnss_acceptance.as_ref()),
        ("acceptance_rate", "of the last Hamiltonian trajectory", solution.trajectory_acceptance.as_ref()),
        ("step_size", "of the Hamiltonian trajectories", solution.step_size.as_ref()),
    ] {
        let Some(draws) = draws else { continue };
        put_draws(writer, variable(&format!("sample_stats/{name}"), DRAWS, "1", long_name).single(), draws)?;
    }
    let mut mixing = Map::new();
    for (key, prefix, of, convergence) in [
        ("uplift_rate", "", "uplift_rate", Some(&solution.uplift_mixing)),
        ("groundwater_rate", "groundwater_", "groundwater_rate", solution.groundwater_mixing.as_ref()),
        ("q", "q_", "the worst diagonal element of Q", solution.q_mixing.as_ref()),
    ] {
        let Some(convergence) = convergence else { continue };
        write_mixing(writer, prefix, of, convergence)?;
        mixing.insert(key.into(), json!(convergence));
    }
    figures.insert("mixing".into(), mixing.into());
    Ok(())
}

/// Readers take a group on its own, so each has its coordinates.
fn start_group(writer: &mut MapWriter, group: &str, stored_draws: usize) -> Result<()> {
    let (file, axes) = (&mut writer.file, &writer.problem.domain.axes);
    file.index_axis(&format!("{group}/chain"), "chain", writer.problem.sampler.settings.chains)?;
    file.index_axis(&format!("{group}/draw"), "stored draw", stored_draws)?;
    for (name, axis, units, meaning) in
        [("lat", &axes.lat, "degrees_north", "latitude"), ("lon", &axes.lon, "degrees_east", "longitude")]
    {
        let path = format!("{group}/{name}");
        file.dimension(&path, axis.len())?;
        file.put(Variable::new(&path, &[name], units, meaning).standard_name(meaning), &axis.centres)?;
    }
    file.attribute(&format!("{group}/inference_library"), "geomass")
}

fn write_mixing(writer: &mut MapWriter, prefix: &str, of: &str, convergence: &Convergence) -> Result<()> {
    let mut put = |name: &str, meaning: &str, pick: fn(&Mixing) -> f64| {
        let long_name = format!("{meaning} of {of}; missing where undefined, as for a stuck chain");
        writer.map(&format!("{prefix}{name}"), "1", &long_name, convergence.by_own_cell.iter().map(pick))
    };
    put("r_hat", "rank-normalised split R-hat", |mixing| mixing.r_hat)?;
    put("ess", "bulk effective sample size", |mixing| mixing.bulk_size)?;
    put("ess_tail", "tail effective sample size", |mixing| mixing.tail_size)
}
