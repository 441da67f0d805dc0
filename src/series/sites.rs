//! Series of a variable that lies along time and sites, in a result or in any CF file.

use std::path::Path;

use super::{Place, Series, Shape};
use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::grid::arc_km;
use crate::earth::regions::BuiltinRegion;
use crate::earth::surface::Surface;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::cf_grid::units::water_height_to_mm;
use crate::formats::cf_grid::{Catalog, Layout, SiteVariable, spans_of};
use crate::formats::result_reader::ResultReader;
use crate::formats::text::quoted;

/// How far a point may be from the site that it means.
const NEAR_KM: f64 = 50.0;
/// A message lists no more names than this.
const MOST_LISTED: usize = 40;

/// Whether the file has time series at sites, and no grid.
pub fn are_all_in(path: &Path) -> Result<bool> {
    let layouts: Vec<Layout> = Catalog::open(&[path])?.variables().map(|info| info.layout).collect();
    Ok(layouts.contains(&Layout::Sites) && !layouts.contains(&Layout::Grid))
}

/// Sites have no area, so a region gives the series of each site in it.
pub fn read(file: &ResultReader, name: &str, places: &[Place]) -> Result<Vec<Series>> {
    let catalog = Catalog::open(&[file.path()])?;
    let named = |name: &str| SiteVariable::best_in(&catalog, |info| info.rank_among(&[name]));
    let variable = named(name)?.ok_or_else(|| {
        let held: Vec<&str> = catalog.variables().map(|info| info.name.as_str()).take(MOST_LISTED).collect();
        file.error(format!("has no variable {name} along time and site; it holds {}", held.join(", ")))
    })?;
    let sigma = named(&format!("{}_sigma", variable.name))?;
    let sigma = sigma.filter(|sigma| sigma.steps == variable.steps && sigma.sites == variable.sites);
    let to_mm = |variable: &SiteVariable| water_height_to_mm(&variable.units);
    let sigma_factor =
        sigma.as_ref().and_then(to_mm).zip(to_mm(&variable)).map_or(1.0, |(own, of_values)| own / of_values);

    let (names, chosen) = choose(file.path(), &variable, places)?;
    let shared = (!variable.is_ragged()).then(|| spans_of(file.path(), &variable.steps));
    let series = |site: usize| {
        let (times, values): (Vec<f64>, Vec<f64>) = variable.observations(site)?.into_iter().unzip();
        // The rows of a ragged array are single readings, each at its own moment.
        let moments = || times.iter().map(|&time| Span::new(time, time + 1.0 / SECONDS_PER_DAY)).collect();
        let spans: Vec<Span> = shared.clone().unwrap_or_else(moments);
        let sigmas = sigma.as_ref().map(|sigma| sigma.observations(site)).transpose()?.unwrap_or_default();
        let series = Series {
            sigmas: sigmas.into_iter().map(|(_, sigma)| sigma * sigma_factor).collect(),
            ..Series::new(&names[site], &variable.name, &variable.units, &spans, values)
        };
        Ok(series.in_usual_unit())
    };
    let mut all = chosen.into_iter().map(series).collect::<Result<Vec<Series>>>()?;
    all.retain(|series| !series.spans.is_empty());
    if all.is_empty() { Err(file.error(format!("{name} has no rows at the chosen sites"))) } else { Ok(all) }
}

/// The names of all sites, and the sites that the places ask for.
fn choose(path: &Path, variable: &SiteVariable, places: &[Place]) -> Result<(Vec<String>, Vec<usize>)> {
    let sites = &variable.sites;
    let name = |at: usize| sites[at].name.clone().unwrap_or_else(|| format!("site {}", at + 1));
    let names: Vec<String> = (0..sites.len()).map(name).collect();
    let positions: Vec<(f64, f64)> =
        sites.iter().map(|site| site.position.unwrap_or((f64::NAN, f64::NAN))).collect();
    let mut chosen: Vec<usize> = if places.is_empty() { (0..sites.len()).collect() } else { Vec::new() };
    for place in places {
        let found = sites_at(place, &names, &positions);
        if found.is_empty() {
            let known: Vec<String> = names.iter().take(MOST_LISTED).map(|name| quoted(name)).collect();
            let problem =
                format!("has no site at {}; its sites are {}", quoted(&place.name), known.join(", "));
            return Err(Error::in_file(path, problem));
        }
        chosen.extend(found);
    }
    Ok((names, chosen))
}

fn sites_at(place: &Place, names: &[String], positions: &[(f64, f64)]) -> Vec<usize> {
    let located = || (0..names.len()).filter(|&site| (positions[site].0 + positions[site].1).is_finite());
    let inside = |surface: &dyn Surface| {
        located().filter(|&site| surface.arcs(positions[site].0).contains(positions[site].1)).collect()
    };
    match &place.shape {
        Shape::Named => match names.iter().position(|name| *name == place.name) {
            Some(site) => vec![site],
            None => BuiltinRegion::named(&place.name).map(|region| inside(&region)).unwrap_or_default(),
        },
        Shape::Outline(outline) => inside(outline),
        Shape::Point { lat_deg, lon_deg } => {
            let distance = |site: &usize| arc_km(positions[*site], (*lat_deg, *lon_deg));
            let nearest = located().min_by(|a, b| distance(a).total_cmp(&distance(b)));
            nearest.filter(|site| distance(site) <= NEAR_KM).into_iter().collect()
        }
    }
}
