//! Reads what is to be subtracted, as series over the same places.

use std::path::PathBuf;

use super::lake;
use super::spec::Subtrahend;
use crate::error::Result;
use crate::formats::cf_grid::{is_netcdf, list_variables};
use crate::formats::text::quoted;
use crate::series::sources::{self, Source};
use crate::series::{Place, Series};

/// For each variable its name and a series for each of `targets`.
pub fn read(spec: &Subtrahend, targets: &[Series], places: &[Place]) -> Result<Vec<(String, Vec<Series>)>> {
    let paths = spec.paths()?;
    if !is_netcdf(&paths[0]) {
        return match &paths[..] {
            [path] => Ok(vec![(spec.name.clone(), lake::read(path, spec, targets, places)?)]),
            _ => Err(spec.error("matches several tables: give each its own --subtract")),
        };
    }
    if spec.units.is_some() || spec.area.is_some() || spec.outline.is_some() || spec.sigma.is_some() {
        return Err(spec.error("is netCDF: units, area_km2, outline and sigma apply only to tables"));
    }
    let read = |variable: Option<String>| {
        let all =
            sources::read_from(&Source { paths: &paths, variable: variable.as_deref(), gain: None }, places)?;
        if let Some(other) = all.iter().find(|series| !series.is_water()) {
            let problem =
                format!("{} is in {}, which is not mm, cm, m or kg m-2", other.variable, quoted(&other.unit));
            return Err(spec.error(problem));
        }
        // Without places each file gives its own regions or sites, which must then be the same.
        let is_same = |(model, target): (&Series, &Series)| {
            model.name == target.name
                && ((model.area_m2 / target.area_m2 - 1.0).abs() < 0.01 || target.area_m2.is_nan())
        };
        let are_sites = all.iter().chain(targets).all(|series| series.area_m2.is_nan());
        let are_places = all.len() == places.len()
            && (are_sites || all.iter().zip(targets).all(|(model, target)| model.name == target.name));
        if all.len() != targets.len() || !(are_places || all.iter().zip(targets).all(is_same)) {
            return Err(spec.error(
                "has other regions, sites or extent than the result: choose with --region or --point",
            ));
        }
        Ok((format!("{}#{}", spec.files, all[0].variable), all))
    };
    variables(spec, &paths)?.into_iter().map(read).collect()
}

/// The variables to add up, with wildcards expanded. `None` is the file's total storage.
fn variables(spec: &Subtrahend, paths: &[PathBuf]) -> Result<Vec<Option<String>>> {
    let Some(selector) = &spec.selector else { return Ok(vec![None]) };
    let mut names: Vec<String> = Vec::new();
    for wanted in selector.split(['+', ',']).map(str::trim) {
        let Some(pattern) = glob::Pattern::new(wanted).ok().filter(|_| wanted.contains(['*', '?', '[']))
        else {
            names.push(wanted.into());
            continue;
        };
        let mut held = Vec::new();
        for path in paths {
            held.extend(list_variables(path)?.into_iter().map(|variable| variable.name));
        }
        held.sort();
        held.dedup();
        let count = names.len();
        names.extend(held.iter().filter(|name| pattern.matches(name) && !name.ends_with("_sigma")).cloned());
        if names.len() == count {
            return Err(spec.error(format!(
                "has no grid that matches {}; it holds {}",
                quoted(wanted),
                held.join(", ")
            )));
        }
    }
    match (1..names.len()).find(|&at| names[..at].iter().any(|name| name.eq_ignore_ascii_case(&names[at]))) {
        Some(at) => Err(spec.error(format!("{} would be subtracted twice", names[at]))),
        None => Ok(names.into_iter().map(Some).collect()),
    }
}
