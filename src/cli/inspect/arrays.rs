//! Our results, and other people's netCDF files.

use super::facts::Facts;
use super::probe::Probe;
use crate::earth::time::Span;
use crate::error::Result;
use crate::formats::cf_grid::{
    Attributes, Axis, Catalog, GridVariable, Layout, Site, SiteVariable, Step, VariableInfo, is_netcdf,
    open_netcdf, spans_of,
};
use crate::formats::provenance;
use crate::formats::result_reader::ResultReader;

/// No more sites than this are named.
const MOST_SITES: usize = 10;
/// Global attributes that say how a result was made.
const TEXTS: [&str; 7] =
    ["geomass_version", "centre", "release", "smoothing", "corrections", "baseline", "rebound_removed"];
const COUNTS: [&str; 3] = ["format_version", "ranks", "iterations"];

pub fn result_or_grid(probe: &Probe) -> Result<Option<Facts>> {
    if !is_netcdf(probe.path) {
        return Ok(None);
    }
    let file = ResultReader::open(probe.path)?;
    let catalog = Catalog::open(&[probe.path])?;
    let gridded = || catalog.variables().filter(|info| info.layout == Layout::Grid);
    let open = |wanted: &VariableInfo| {
        GridVariable::best_in(&catalog, |info| (info.name == wanted.name).then_some(0))
    };
    let mut candidates = gridded().filter(|variable| variable.has_time).chain(gridded());
    let grid = match file.job() {
        // Our results also hold stacks of maps, such as one for each source.
        Some(_) => candidates.find_map(|variable| open(variable).ok().flatten()),
        None => candidates.next().map(open).transpose()?.flatten(),
    };

    let mut facts = match (file.job(), &grid) {
        (Some(job), _) => result(&file, &job)?,
        (None, Some(grid)) => with_steps(Facts::new("netCDF grid"), probe, &grid.steps)
            .processed(&provenance::of_grid(probe.path, &grid.name)?.processing),
        (None, None) => match SiteVariable::best_in(&catalog, |_| Some(0))? {
            Some(variable) => at_sites(probe, &variable),
            None => Facts::new("netCDF or HDF5 file without a latitude-longitude grid"),
        },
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
    let with_units = |name: String| {
        let attributes =
            raw.variable(&name).map(|variable| Attributes::read(variable.attributes())).unwrap_or_default();
        match attributes.text("units").or(attributes.text("unit")) {
            Some(units) if !["", "1"].contains(&units) => format!("{name} ({units})"),
            _ => name,
        }
    };
    let variables = raw.variables().map(|variable| variable.name()).filter(is_data).map(with_units);
    Ok(Some(
        facts.with("dimensions", Vec::from_iter(dimensions)).with("variables", Vec::from_iter(variables)),
    ))
}

fn with_steps(facts: Facts, probe: &Probe, steps: &[Step]) -> Facts {
    facts
        .with("epochs", Some(steps.len()).filter(|&count| count > 0))
        .covering(whole_days(spans_of(probe.path, steps)))
}

/// An end is shown as the first day outside.
fn whole_days(spans: Vec<Span>) -> impl Iterator<Item = Span> {
    spans.into_iter().map(|span| Span::new(span.start, span.end.ceil()))
}

fn at_sites(probe: &Probe, variable: &SiteVariable) -> Facts {
    let describe = |site: &Site| {
        let position = site.position.map(|(lat, lon)| format!("({lat:.3}, {lon:.3})"));
        Some(Vec::from_iter(site.name.clone().into_iter().chain(position)).join(" "))
            .filter(|text| !text.is_empty())
    };
    let first: Vec<String> = variable.sites.iter().take(MOST_SITES).filter_map(describe).collect();
    let facts = Facts::new("netCDF time series at sites")
        .with("sites", variable.sites.len())
        .with("first_sites", Some(first).filter(|first| !first.is_empty()));
    match variable.is_ragged() {
        true => facts.covering(variable.steps.iter().map(|step| Span::new(step.time, step.time + 1.0))),
        false => with_steps(facts, probe, &variable.steps),
    }
}

fn result(file: &ResultReader, job: &str) -> Result<Facts> {
    let mut facts = Facts::new(format!("result of geomass {job}"));
    if file.has_epochs() {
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
