//! Series of a result that lies along time and site.

use super::{Place, Series, Shape};
use crate::earth::grid::arc_km;
use crate::earth::regions::BuiltinRegion;
use crate::earth::surface::Surface;
use crate::error::Result;
use crate::formats::result_reader::ResultReader;
use crate::formats::text::quoted;

/// How far a point may be from the site that it means.
const NEAR_KM: f64 = 50.0;

/// Sites have no area, so a region gives the series of each site in it.
pub fn read(file: &ResultReader, variable: &str, places: &[Place]) -> Result<Vec<Series>> {
    let (spans, count) = (file.spans()?, file.shape(variable)?[1]);
    let along_sites = |name: &str| match file.has(name) {
        true => file.check_shape(name, &[count]).and_then(|()| file.values(name)),
        false => Ok(vec![f64::NAN; count]),
    };
    let along_both =
        |name: &str| file.check_shape(name, &[spans.len(), count]).and_then(|()| file.values(name));
    let values = along_both(variable)?;
    let sigma_name = format!("{variable}_sigma");
    let sigmas = if file.has(&sigma_name) { along_both(&sigma_name)? } else { Vec::new() };
    let positions: Vec<(f64, f64)> =
        std::iter::zip(along_sites("site_lat")?, along_sites("site_lon")?).collect();
    let labels = file.labels("site_name").ok().filter(|names| names.len() == count);
    let names = labels.unwrap_or_else(|| (1..=count).map(|site| format!("site {site}")).collect());

    let mut chosen: Vec<usize> = if places.is_empty() { (0..count).collect() } else { Vec::new() };
    for place in places {
        let sites = sites_at(place, &names, &positions);
        if sites.is_empty() {
            let known: Vec<String> = names.iter().take(20).map(|name| quoted(name)).collect();
            return Err(file.error(format!(
                "has no site at {}; its sites are {}",
                quoted(&place.name),
                known.join(", ")
            )));
        }
        chosen.extend(sites);
    }
    let unit = file.text_of_variable(variable, "units").unwrap_or_default();
    let series = |site: usize| {
        let column = |table: &[f64]| table.iter().skip(site).step_by(count).copied().collect();
        Series {
            sigmas: column(&sigmas),
            ..Series::new(&names[site], variable, &unit, &spans, column(&values))
        }
    };
    Ok(chosen.into_iter().map(series).map(Series::in_usual_unit).collect())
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
