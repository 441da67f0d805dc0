//! Our results, and other people's netCDF files.

use super::facts::Facts;
use super::probe::Probe;
use crate::earth::time::Span;
use crate::error::Result;
use crate::formats::cf_grid::{Axis, GridVariable, VariableInfo, is_netcdf, list_variables, open_netcdf};
use crate::formats::provenance;
use crate::formats::result_reader::ResultReader;

/// Global attributes that say how a result was made.
const TEXTS: [&str; 7] =
    ["geomass_version", "centre", "release", "smoothing", "corrections", "baseline", "rebound_removed"];
const COUNTS: [&str; 3] = ["format_version", "ranks", "iterations"];

pub fn result_or_grid(probe: &Probe) -> Result<Option<Facts>> {
    if !is_netcdf(probe.path) {
        return Ok(None);
    }
    let file = ResultReader::open(probe.path)?;
    let gridded = list_variables(probe.path)?;
    let open = |variable: &VariableInfo| GridVariable::open(&[probe.path], &variable.name);
    let mut candidates = gridded.iter().filter(|variable| variable.has_time).chain(&gridded);
    let grid = match file.job() {
        // Our results also hold stacks of maps, such as one for each source.
        Some(_) => candidates.find_map(|variable| open(variable).ok()),
        None => candidates.next().map(open).transpose()?,
    };

    let mut facts = match (file.job(), &grid) {
        (Some(job), _) => result(&file, &job)?,
        (None, Some(grid)) => {
            let spans =
                grid.steps.iter().map(|step| step.bounds.unwrap_or(Span::new(step.time, step.time + 1.0)));
            Facts::new("netCDF grid")
                .with("epochs", Some(grid.steps.len()).filter(|&steps| steps > 0))
                .covering(spans)
                .processed(&provenance::of_grid(probe.path, &grid.name)?.processing)
        }
        (None, None) => Facts::new("netCDF or HDF5 file without a latitude-longitude grid"),
    };
    if let Some(grid) = &grid {
        facts =
            facts.with("latitude_deg", extent(&grid.axes.lat)).with("longitude_deg", extent(&grid.axes.lon));
    }

    let raw = open_netcdf(probe.path)?;
    let dimensions = raw.dimensions().map(|dimension| format!("{} {}", dimension.name(), dimension.len()));
    let is_data = |name: &String| {
        raw.dimension(name).is_none() && !name.ends_with("_bounds") && !name.ends_with("_bnds")
    };
    let with_units = |name: String| match file.text_of_variable(&name, "units") {
        Some(units) if !["", "1"].contains(&units.as_str()) => format!("{name} ({units})"),
        _ => name,
    };
    let variables = raw.variables().map(|variable| variable.name()).filter(is_data).map(with_units);
    Ok(Some(
        facts.with("dimensions", Vec::from_iter(dimensions)).with("variables", Vec::from_iter(variables)),
    ))
}

fn result(file: &ResultReader, job: &str) -> Result<Facts> {
    let mut facts = Facts::new(format!("result of geomass {job}"));
    if file.has("time_bounds") {
        let spans = file.spans()?;
        facts = facts.with("epochs", spans.len()).covering(spans);
    }
    facts = TEXTS.iter().fold(facts, |facts, name| facts.with(name, file.text(name)));
    facts = COUNTS
        .iter()
        .fold(facts, |facts, name| facts.with(name, file.number(name).map(|count| count as u64)));
    Ok(facts
        .with("converged", file.number("converged").map(|flag| flag != 0.0))
        .with("resolution_deg", file.number("resolution_deg"))
        .with(
            "assumptions_of_the_run",
            file.text("assumptions").map(|text| Vec::from_iter(text.lines().map(str::to_owned))),
        )
        .with("input_files", file.text("inputs").map(|listing| listing.lines().count())))
}

/// From the lower edge of the first cell to the upper edge of the last.
fn extent(axis: &Axis) -> Option<String> {
    let rounded = |degrees: f64| (degrees * 1e4).round() / 1e4;
    Some(format!("{} to {}", rounded(axis.edges.first()?[0]), rounded(axis.edges.last()?[1])))
}
