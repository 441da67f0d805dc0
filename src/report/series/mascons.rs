//! Series of a mascon result. A named region takes whole mascons, and an outline splits them by area.

use super::{Footprint, Place, Series, Shape};
use crate::earth::surface::Surface;
use crate::error::Result;
use crate::formats::mascon_result::{MasconResult, SOLUTION};
use crate::formats::text::quoted;

/// `variable` lies along time and mascon. Without places, the regions of the run are taken.
pub fn of_mascons(result: &MasconResult, variable: &str, places: &[Place]) -> Result<Vec<Series>> {
    let own: Vec<Place> = result.region_names.iter().map(|name| Place::named(name)).collect();
    let places = if places.is_empty() { &own } else { places };
    let footprints = places.iter().map(|place| footprint(result, place)).collect::<Result<Vec<_>>>()?;
    // By place and then epoch.
    let means = |read: &dyn Fn(usize) -> Result<Vec<f64>>| -> Result<Vec<Vec<f64>>> {
        let mut means = vec![Vec::new(); places.len()];
        for epoch in 0..result.spans.len() {
            let values = read(epoch)?;
            means
                .iter_mut()
                .zip(&footprints)
                .for_each(|(means, footprint)| means.push(footprint.mean(&values).0));
        }
        Ok(means)
    };
    result.file.check_shape(variable, &[result.spans.len(), result.grid.cell_count()])?;
    let unit = result.file.text_of_variable(variable, "units").unwrap_or_else(|| "cm".into());
    let values = means(&|epoch| result.complete(variable, &[epoch]))?;
    let draw_count = if variable == SOLUTION { result.draws } else { 0 };
    let draws = (0..draw_count)
        .map(|draw| means(&|epoch| result.error_draw(draw, epoch)))
        .collect::<Result<Vec<_>>>()?;

    let series = |(at, values): (usize, Vec<f64>)| {
        let mut series = Series::new(&places[at].name, variable, &unit, &result.spans, values);
        if !matches!(places[at].shape, Shape::Point { .. }) {
            series.area_m2 = footprints[at].area_m2();
        }
        series.draws = draws.iter().map(|draw| draw[at].clone()).collect();
        if draw_count > 0 {
            let squares = |epoch: usize| series.draws.iter().map(|draw| draw[epoch].powi(2)).sum::<f64>();
            series.sigmas =
                (0..result.spans.len()).map(|epoch| (squares(epoch) / draw_count as f64).sqrt()).collect();
        }
        series.in_usual_unit()
    };
    Ok(values.into_iter().enumerate().map(series).collect())
}

fn footprint(result: &MasconResult, place: &Place) -> Result<Footprint> {
    let (grid, area) = (&result.grid, |cell| result.grid.area_m2(cell));
    let footprint = match &place.shape {
        Shape::Named => {
            let members =
                result.cells_named(&place.name).ok_or_else(|| place.unknown(&result.region_names))?;
            Footprint::of_fractions(members.into_iter().map(f64::from), area)
        }
        Shape::Outline(outline) => Footprint::of_fractions(outline.fractions(grid), area),
        Shape::Point { lat_deg, lon_deg } => Footprint(vec![(grid.locate(*lat_deg, *lon_deg), 1.0)]),
    };
    if footprint.0.is_empty() {
        return Err(result
            .file
            .error(format!("{} is too small to hold a mascon of this grid", quoted(&place.name))));
    }
    Ok(footprint)
}
