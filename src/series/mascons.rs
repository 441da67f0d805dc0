//! Series of a mascon result. A named region takes whole mascons, and an outline splits them by area.

use std::cell::LazyCell;

use super::coast::Coast;
use super::footprint::Footprint;
use super::{Place, Series, Shape};
use crate::earth::surface::Surface;
use crate::error::Result;
use crate::formats::mascon_result::{MasconResult, SOLUTION};
use crate::formats::text::quoted;

/// An outline draws a warning if `--coast` would add this share to its mascons.
const COASTAL_SHARE: f64 = 0.1;

/// `variable` lies along time and mascon. Without places, the regions of the run are taken.
pub fn of_mascons(result: &MasconResult, variable: &str, places: &[Place]) -> Result<Vec<Series>> {
    let own: Vec<Place> = result.region_names.iter().map(|name| Place::named(name)).collect();
    let places = if places.is_empty() { &own } else { places };
    let coast = LazyCell::new(|| Coast::new(&result.grid));
    let (footprints, areas): (Vec<Footprint>, Vec<f64>) =
        places.iter().map(|place| footprint(result, place, &coast)).collect::<Result<_>>()?;
    // The means are indexed by place and then by epoch.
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
        series.area_m2 = areas[at];
        series.draws = draws.iter().map(|draw| draw[at].clone()).collect();
        if draw_count > 0 {
            let squares = |epoch: usize| series.draws.iter().map(|draw| draw[epoch].powi(2)).sum::<f64>();
            series.sigmas =
                (0..result.spans.len()).map(|epoch| (squares(epoch) / draw_count as f64).sqrt()).collect();
        }
        // Along a coast, the mass of a wider area is gathered on the outline's.
        let gathering = if areas[at].is_nan() { 1.0 } else { footprints[at].area_m2() / areas[at] };
        series.scaled(gathering, &unit).in_usual_unit()
    };
    Ok(values.into_iter().enumerate().map(series).collect())
}

/// Also returns the place's area in m², which is NaN for a point.
fn footprint<'a>(
    result: &'a MasconResult,
    place: &Place,
    coast: &LazyCell<Coast<'a>, impl FnOnce() -> Coast<'a>>,
) -> Result<(Footprint, f64)> {
    let grid = &result.grid;
    let of_shares =
        |shares: &[f64]| Footprint::of_fractions(shares.iter().copied(), |cell| grid.area_m2(cell));
    let (footprint, area) = match &place.shape {
        Shape::Point { lat_deg, lon_deg } => {
            (Footprint(vec![(grid.locate(*lat_deg, *lon_deg), 1.0)]), f64::NAN)
        }
        Shape::Named => {
            let members =
                result.cells_named(&place.name).ok_or_else(|| place.unknown(&result.region_names))?;
            let footprint = of_shares(&members.into_iter().map(f64::from).collect::<Vec<_>>());
            let area = footprint.area_m2();
            (footprint, area)
        }
        Shape::Outline(outline) => {
            let fractions = outline.fractions(grid);
            let (by_area, by_coast) = (of_shares(&fractions), of_shares(&coast.shares(outline, &fractions)));
            let area = by_area.area_m2();
            if !place.follows_coast && by_coast.area_m2() > (1.0 + COASTAL_SHARE) * area {
                let name = quoted(&place.name);
                tracing::warn!(
                    "{name} cuts coastal mascons, and loses the mass in their wet part; --coast keeps it"
                );
            }
            (if place.follows_coast { by_coast } else { by_area }, area)
        }
    };
    if footprint.0.is_empty() {
        let name = quoted(&place.name);
        return Err(result.file.error(format!("{name} is too small to hold a mascon of this grid")));
    }
    Ok((footprint, area))
}
