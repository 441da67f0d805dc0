//! Series of a mascon result, in which a region takes the land's and the sea's mass of a cell by its own share of each.

use std::cell::OnceCell;

use super::mascon_budget::{Terms, budgets, terms_at};
use super::{Place, Series, Shape};
use crate::earth::coastline::Land;
use crate::earth::grid::Bounds;
use crate::earth::regions::Regions;
use crate::earth::shore::CellShares;
use crate::earth::surface::Surface;
use crate::error::Result;
use crate::formats::mascon_result::{EARTHQUAKES, MasconResult, SOLUTION, Weights};
use crate::formats::text::quoted;

/// An outline draws a warning if the mascons of its own side stand for less than this share of its area.
const LEAST_OWN_SHARE: f64 = 0.5;

/// `variable` lies along time and mascon. Without places, the regions of the run are taken.
pub fn of_mascons(result: &MasconResult, variable: &str, places: &[Place]) -> Result<Vec<Series>> {
    result.file.check_shape(variable, &[result.spans.len(), result.grid.cell_count()])?;
    let own: Vec<Place> = result.region_names.iter().map(|name| Place::named(name)).collect();
    let places = if places.is_empty() { &own } else { places };
    let sampler = Sampler::new(result, variable);
    let (weights, areas): (Vec<Weights>, Vec<f64>) =
        places.iter().map(|place| sampler.mean_over(place)).collect::<Result<_>>()?;
    let unit = result.file.text_of_variable(variable, "units").unwrap_or_else(|| "cm".into());
    let (epochs, is_solution) = (result.spans.len(), variable == SOLUTION);
    let values = terms_at(&weights, 1, epochs, |_, epoch| match is_solution {
        true => result.epoch_with_shore(epoch),
        false => result.complete(variable, &[epoch]),
    })?;
    let draw_count = if is_solution { result.draws } else { 0 };
    let draws =
        terms_at(&weights, draw_count, epochs, |draw, epoch| result.error_draw_with_shore(draw, epoch))?;
    let mut budgets = if is_solution { budgets(result, &weights)? } else { None }.into_iter().flatten();

    let series = |(at, (values, draws)): (usize, (Terms, Terms))| {
        let mut series = Series::new(&places[at].name, variable, &unit, &result.spans, values.concat());
        if draw_count > 0 {
            let squares = |epoch: usize| draws.iter().map(|draw| draw[epoch].powi(2)).sum::<f64>();
            series.sigmas = (0..epochs).map(|epoch| (squares(epoch) / draw_count as f64).sqrt()).collect();
        }
        (series.area_m2, series.draws, series.budget) = (areas[at], draws, budgets.next());
        series.with_filled(&result.observed).in_usual_unit()
    };
    Ok(values.into_iter().zip(draws).enumerate().map(series).collect())
}

/// Where a variable's mass lies within a mascon that has both land and sea.
#[derive(Clone, Copy, PartialEq)]
enum Split {
    /// The result says how much is the land's.
    Stated,
    /// All of it is on the side of the mascon's built-in region.
    OneSide,
    /// It lies on land and sea alike.
    Even,
}

/// Finds the weights with which places take one variable.
struct Sampler<'a> {
    result: &'a MasconResult,
    split: Split,
    cells: Vec<Bounds>,
    areas: Vec<f64>,
    builtin: OnceCell<Regions>,
}

impl<'a> Sampler<'a> {
    fn new(result: &'a MasconResult, variable: &str) -> Self {
        let split = match variable {
            SOLUTION if !result.shore.is_empty() => Split::Stated,
            EARTHQUAKES => Split::Even,
            _ => Split::OneSide,
        };
        let cells = result.grid.cells().collect();
        Self { result, split, cells, areas: result.areas_m2(), builtin: OnceCell::new() }
    }

    /// Also returns the place's area in m², which is NaN for a point.
    fn mean_over(&self, place: &Place) -> Result<(Weights, f64)> {
        let result = self.result;
        let (mut weights, area) = match &place.shape {
            &Shape::Point { lat_deg, lon_deg } => {
                let cell = result.grid.locate(lat_deg, lon_deg);
                let weights = match self.split {
                    Split::Stated => result.height_on(Land.side_at(lat_deg, lon_deg), cell),
                    Split::OneSide | Split::Even => Weights(vec![(cell, 1.0)]),
                };
                return Ok((weights, f64::NAN));
            }
            Shape::Outline(outline) => self.volume_within(outline, &place.name),
            Shape::Named => match result.builtin_region(&place.name).filter(|_| self.split != Split::OneSide)
            {
                Some(region) => self.volume_within(&region, &place.name),
                None => {
                    let members =
                        result.cells_named(&place.name).ok_or_else(|| place.unknown(&result.region_names))?;
                    let weights = self.of_whole_cells(members.into_iter().map(f64::from));
                    let area = weights.total();
                    (weights, area)
                }
            },
        };
        if weights.0.is_empty() {
            let name = quoted(&place.name);
            return Err(result.file.error(format!("{name} is too small to hold a mascon of this grid")));
        }
        weights.0.iter_mut().for_each(|(_, weight)| *weight /= area);
        Ok((weights, area))
    }

    fn of_whole_cells(&self, shares: impl Iterator<Item = f64>) -> Weights {
        Weights::nonzero(shares.zip(&self.areas).map(|(share, area)| share * area))
    }

    /// The weights are in m², and so is the region's area.
    fn volume_within(&self, region: &(impl Surface + Sync), name: &str) -> (Weights, f64) {
        let shares = CellShares::within(region, &self.cells);
        let by_area = self.of_whole_cells(shares.iter().map(|shares| shares.of_area));
        let area = by_area.total();
        let by_side = match self.split {
            Split::Even => return (by_area, area),
            Split::Stated => self.result.weights_by_side(&shares, |cell| self.areas[cell]),
            Split::OneSide => {
                let builtin = self.builtin.get_or_init(|| Regions::builtin(&self.result.grid));
                let own =
                    shares.iter().enumerate().map(|(cell, shares)| shares.of(builtin.side_of_cell(cell)));
                self.of_whole_cells(own)
            }
        };
        if self.split == Split::OneSide && by_side.total() < LEAST_OWN_SHARE * area {
            tracing::warn!(
                "{} lies mostly in mascons whose mass belongs to the other side of the shore, so its series says little",
                quoted(name)
            );
        }
        (if by_side.0.is_empty() { by_area } else { by_side }, area)
    }
}
