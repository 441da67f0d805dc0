//! The part of a GNSS rate that is the crust's elastic response to today's water and ice, from a `mascon` result.

use std::path::{Path, PathBuf};

use faer::{Mat, Par};
use rayon::prelude::*;
use tracing::warn;

use super::mascons::max_degree;
use super::rebound_model::ReboundModel;
use crate::earth::constants::DAYS_PER_YEAR;
use crate::earth::displacement::{GreensFunctions, LoadedCell, LocalAxes};
use crate::earth::love::Frame;
use crate::earth::seasonal::{self, Terms};
use crate::earth::time::Span;
use crate::error::Result;
use crate::formats::assumption::assumed;
use crate::formats::gnss::Site;
use crate::formats::mascon_result::MasconResult;
use crate::formats::provenance::{file_name, is_same_model};
use crate::linalg::dense::{add_scaled, columns, product};

/// In a shorter record the seasons spoil a trend (Blewitt and Lavallée 2002).
const SHORTEST_YEARS: f64 = 2.5;
/// The responses of this many sites to all cells form one matrix.
const SITES_AT_ONCE: usize = 32;

/// The water and ice of the whole globe, without the rebound.
pub struct Loads {
    /// Up to this degree, whatever the rebound model lacks is in the loads as water.
    pub max_degree: usize,
    cells: Vec<LoadedCell>,
    /// The middle of each observed epoch.
    times: Vec<f64>,
    /// In mm on the sphere, by epoch and cell.
    heights: Vec<f64>,
    path: PathBuf,
}

fn years_covered(times: &[f64]) -> f64 {
    times.last().map_or(0.0, |last| (last - times[0]) / DAYS_PER_YEAR)
}

impl Loads {
    /// `prior` comes from the file `prior_path`, and is taken out of mascons that still hold their rebound.
    pub fn read(path: &Path, prior: &ReboundModel, prior_path: &Path) -> Result<Self> {
        let result = MasconResult::open(path)?;
        let (epochs, max_degree) = (result.observed_epochs(), max_degree(&result)?);
        let times: Vec<f64> = epochs.iter().map(|&epoch| result.spans[epoch].mid()).collect();
        if years_covered(&times) < SHORTEST_YEARS {
            return Err(result
                .file
                .error(format!("is too short for input.gnss_loads: a trend takes {SHORTEST_YEARS} years")));
        }
        let mut rebound = vec![0.0; result.grid.cell_count()];
        if !result.rebound_removed() {
            rebound = prior.water_on(&result.grid, max_degree);
        } else if let Some(removed) = result.file.text("rebound_model")
            && is_same_model(&removed, &file_name(prior_path)) == Some(false)
        {
            warn!(
                "{}: {removed} was removed from these loads, and not input.rebound, so about a tenth of the \
                 difference between the two models enters the uplift",
                path.display()
            );
        }
        let area_ratios: Vec<f64> =
            result.grid.cells().map(|cell| result.shape.area_m2(cell) / cell.area_m2()).collect();
        let mut heights = Vec::new();
        for (&epoch, time) in epochs.iter().zip(&times) {
            let mut field = result.epoch(epoch)?;
            field.iter_mut().zip(&area_ratios).for_each(|(height, ratio)| *height *= 10.0 * ratio);
            add_scaled(&mut field, (times[0] - time) / DAYS_PER_YEAR, &rebound);
            heights.extend(field);
        }
        let cells = result.grid.cells().map(LoadedCell::new).collect();
        Ok(Self { max_degree, cells, times, heights, path: path.into() })
    }

    /// Each site's elastic uplift in mm/yr, over as much of its own record as the loads cover.
    pub fn rates(&self, sites: &[Site]) -> Vec<f64> {
        let own_epochs = |site: &Site| {
            let Span { start, end } = site.span?;
            let [first, last] = [start, end].map(|edge| self.times.partition_point(|&time| time < edge));
            (years_covered(self.times.get(first..last)?) >= SHORTEST_YEARS).then_some(first..last)
        };
        let undated = sites.iter().filter(|site| own_epochs(site).is_none()).count();
        if undated > 0 {
            let which = format!(
                "{undated} GNSS sites that give no dates, or share under {SHORTEST_YEARS} years with it"
            );
            assumed(&self.path, format_args!("its whole trend holds for the {which}"));
        }
        let functions = GreensFunctions::new(Frame::CentreOfFigure);
        let of_few = |sites: &[Site]| {
            let axes: Vec<_> = sites.iter().map(|site| LocalAxes::at(site.lat, site.lon)).collect();
            let responses = Mat::from_fn(self.cells.len(), sites.len(), |cell, site| {
                functions.response(&axes[site], &self.cells[cell])[0]
            });
            let mut moves = Mat::zeros(self.times.len(), sites.len());
            product(
                moves.as_mut(),
                columns(&self.heights, self.cells.len()).transpose(),
                responses.as_ref(),
                Par::Seq,
            );
            let rate = |(at, site): (usize, &Site)| {
                let epochs = own_epochs(site).unwrap_or(0..self.times.len());
                let fit = seasonal::fit(
                    &self.times[epochs.clone()],
                    &moves.col_as_slice(at)[epochs],
                    Terms::SemiAnnual,
                );
                fit.trend().unwrap_or(0.0)
            };
            sites.iter().enumerate().map(rate).collect::<Vec<_>>()
        };
        sites.par_chunks(SITES_AT_ONCE).flat_map_iter(of_few).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::grid::Grid;
    use crate::separate::rebound::elastic_per_water;

    /// The load is P₂(sin φ), growing by 100 mm a year for five years and then staying.
    #[test]
    fn each_site_takes_the_trend_of_its_own_years() {
        let grid = Grid::equal_area(3.0);
        let shape = |lat: f64| 1.5 * lat.to_radians().sin().powi(2) - 0.5;
        let times: Vec<f64> = (0..120).map(|month| f64::from(month) * DAYS_PER_YEAR / 12.0).collect();
        let field = |&time: &f64| {
            grid.cells().map(move |cell| 100.0 * (time / DAYS_PER_YEAR).min(5.0) * shape(cell.centre().0))
        };
        let (cells, heights) =
            (grid.cells().map(LoadedCell::new).collect(), times.iter().flat_map(field).collect());
        let loads = Loads { max_degree: 60, cells, times, heights, path: "a.nc".into() };
        let site = |span| Site {
            name: String::new(),
            lat: 61.0,
            lon: 9.0,
            rate: 0.0,
            sigma: 1.0,
            years: None,
            span,
        };
        let spans = [Some(Span::new(-900.0, 1800.0)), Some(Span::new(1900.0, 9000.0)), None];
        let rates = loads.rates(&spans.map(site));
        let expected = 100.0 * shape(61.0) * elastic_per_water(2);
        for (found, share) in rates.iter().zip([1.0, 0.0, 0.5]) {
            assert!(
                (found / expected - share).abs() < 0.02 && expected < -5.0,
                "{rates:?} against {expected}"
            );
        }
    }
}
