//! The errors of a region in a result of `daily`, from draws of each day's Stokes coefficients.

use super::{Place, Series, Shape};
use crate::earth::grid::Grid;
use crate::earth::love::stokes_per_cm;
use crate::earth::transform::CellTransform;
use crate::error::Result;
use crate::formats::daily_result::ERROR_DRAWS;
use crate::formats::result_reader::ResultReader;
use crate::formats::text::limits::MAX_DEGREE;
use crate::linalg::dense::dot;

/// The coefficients of degrees 0 and 1, which the job does not estimate.
const UNESTIMATED: usize = 4;

/// Gives the series of the result's grid their sigmas. The draws of different days are independent, whereas the
/// errors are not, so they do not become the series' draws.
pub fn add_sigmas(file: &ResultReader, places: &[Place], all: &mut [Series]) -> Result<()> {
    if !file.has(ERROR_DRAWS) {
        let note = "The days have no errors: for those of a region, run daily with solver.samples.";
        all.iter_mut().for_each(|series| series.notes.push(note.into()));
        return Ok(());
    }
    let (days, lats) = (file.spans()?.len(), file.values("lat")?);
    let rows = lats.len();
    let is_global = file.shape("lon")? == [2 * rows]
        && lats.first().is_some_and(|lat| (lat + 90.0 - 90.0 / rows as f64).abs() < 1e-3);
    if !is_global {
        let note =
            "The days have no errors, because the grid has been cut or remapped: use the whole result.";
        all.iter_mut().for_each(|series| series.notes.push(note.into()));
        return Ok(());
    }
    let (draws, size, side) = match file.shape(ERROR_DRAWS)?[..] {
        [time, draws, size] if time == days && draws * size > 0 => {
            (draws, size, (size + UNESTIMATED).isqrt())
        }
        _ => (0, 0, 0),
    };
    if side * side != size + UNESTIMATED || side > MAX_DEGREE + 1 {
        return Err(file.error(format!("{ERROR_DRAWS} does not run over time, draw and coefficient")));
    }
    let grid = Grid::global(180.0 / rows as f64);
    let transform = CellTransform::new(&grid, side - 1);
    let whole = [Place::named("global")];
    let places = if places.is_empty() { &whole[..] } else { places };
    let weights = places
        .iter()
        .map(|place| mm_per_coefficient(place, &grid, &transform))
        .collect::<Result<Vec<_>>>()?;
    for series in all.iter_mut() {
        series.sigmas.clear();
        series.notes.push(format!(
            "A day's error is the spread of {draws} draws. It leaves out the baseline's error, degree 1 and the signal \
             beyond degree {}.",
            side - 1
        ));
    }
    for day in 0..days {
        let errors = file.slice(ERROR_DRAWS, &[day])?;
        for (series, weights) in all.iter_mut().zip(&weights) {
            let squares: f64 = errors.chunks(size).map(|draw| dot(draw, weights).powi(2)).sum();
            series.sigmas.push((squares / draws as f64).sqrt());
        }
    }
    Ok(())
}

/// What each Stokes coefficient from degree 2 adds to the mean of the grid's cells over the place.
fn mm_per_coefficient(place: &Place, grid: &Grid, transform: &CellTransform) -> Result<Vec<f64>> {
    let mut shares =
        place.surface()?.map_or_else(|| vec![0.0; grid.cell_count()], |surface| surface.fractions(grid));
    if let Shape::Point { lat_deg, lon_deg } = place.shape {
        shares[grid.locate(lat_deg, lon_deg)] = 1.0;
    }
    let region = transform.analyse(&shares);
    let weight = |index: usize| 10.0 * region[index] / region[0] / stokes_per_cm(index.isqrt());
    Ok((UNESTIMATED..region.len()).map(weight).collect())
}
