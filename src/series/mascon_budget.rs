//! What the rebound model and the low degrees leave uncertain in a region of a mascon result.

use nalgebra::Vector3;
use rayon::prelude::*;

use super::time_series::Budget;
use crate::earth::constants::{DAYS_PER_YEAR, MEAN_RADIUS_KM};
use crate::earth::grid::{Grid, unit_vector};
use crate::error::Result;
use crate::formats::mascon_result::errors::{
    BUDGET_NOTES, BUDGET_VARIABLES, REBOUND_CORRECTION, REBOUND_MODELS, REBOUND_ORIGIN, REBOUND_SHARE,
};
use crate::formats::mascon_result::{MasconResult, Weights};

/// The regional error of the rebound correction is worked out on cells of this size, which hide single mascons.
const COARSE_DEG: f64 = 5.0;
/// The correction's local size is its rms under a Gaussian of this standard deviation, about a forebulge's width.
const LOCAL_KM: f64 = 500.0;
/// The standard deviation of the Gaussian correlation of the regional error, about the radius of an ice sheet.
const CORRELATION_KM: f64 = 1000.0;

/// By term, then by epoch.
pub(super) type Terms = Vec<Vec<f64>>;

/// Each term's mean over each place in each epoch.
pub(super) fn terms_at(
    weights: &[Weights],
    terms: usize,
    epochs: usize,
    read: impl Fn(usize, usize) -> Result<Vec<f64>>,
) -> Result<Vec<Terms>> {
    let mut means = vec![vec![Vec::with_capacity(epochs); terms]; weights.len()];
    for (term, epoch) in (0..terms).flat_map(|term| (0..epochs).map(move |epoch| (term, epoch))) {
        let field = read(term, epoch)?;
        means.iter_mut().zip(weights).for_each(|(means, weights)| means[term].push(weights.sum(&field)));
    }
    Ok(means)
}

/// The budget of each place, in cm; `None` if the result has none.
pub(super) fn budgets(result: &MasconResult, weights: &[Weights]) -> Result<Option<Vec<Budget>>> {
    let file = &result.file;
    let Some(notes) = file.text(BUDGET_NOTES) else { return Ok(None) };
    let variables = file.text(BUDGET_VARIABLES).unwrap_or_default();
    if let Some(lost) = variables.split_whitespace().find(|&name| !file.has(name)) {
        tracing::warn!("the result has lost {lost}, which is part of its error budget, so there is no total");
        return Ok(None);
    }
    let models = result.rate_fields(REBOUND_MODELS)?;
    let correction = result.rate_fields(REBOUND_CORRECTION)?.pop();
    let regional = correction.as_ref().map(|rates| RegionalError::new(result, rates));
    let number =
        |name: &str| file.number(name).ok_or_else(|| file.error(format!("has lost the attribute {name}")));
    let (origin, share) = (number(REBOUND_ORIGIN)?, number(REBOUND_SHARE)?);
    let steady =
        |rate: f64| result.spans.iter().map(|span| rate * (span.mid() - origin) / DAYS_PER_YEAR).collect();
    let low_degrees = terms_at(weights, result.low_degree_terms(), result.spans.len(), |term, epoch| {
        result.low_degree_error_with_shore(term, epoch)
    })?;
    let budget = |(weights, low_degrees): (&Weights, Terms)| {
        let of_models = models.iter().map(|rates| weights.sum(rates) / (models.len() as f64).sqrt());
        let of_correction = correction
            .iter()
            .zip(&regional)
            .flat_map(|(rates, regional)| [share * weights.sum(rates), share * regional.sigma(weights)]);
        let rebound = of_models.chain(of_correction).map(steady).collect();
        Budget { rebound, low_degrees, notes: notes.lines().map(String::from).collect() }
    };
    Ok(Some(weights.iter().zip(low_degrees).map(budget).collect()))
}

/// A random field that is as large as the correction is nearby. A factor on the whole correction would give no
/// error where rises and falls cancel, as they do in Greenland.
struct RegionalError {
    /// The coarse cell of each mascon. The land's parts of the shore cells follow, as they do in a field.
    coarse_cells: Vec<usize>,
    mascons: usize,
    shore_land_shares: Vec<f64>,
    centres: Vec<Vector3<f64>>,
    /// In each coarse cell, in cm a year.
    sizes: Vec<f64>,
}

impl RegionalError {
    fn new(result: &MasconResult, rates: &[f64]) -> Self {
        let (grid, mascons) = (Grid::equal_area(COARSE_DEG), result.grid.cell_count());
        let coarse_cell = |mascon: usize| {
            let (lat, lon) = result.grid.centre(mascon);
            grid.locate(lat, lon)
        };
        let coarse_cells: Vec<usize> =
            (0..mascons).chain(result.shore.iter().copied()).map(coarse_cell).collect();
        let mut sums = vec![(0.0, 0.0); grid.cell_count()];
        for (&cell, rate) in coarse_cells.iter().zip(&rates[..mascons]) {
            sums[cell] = (sums[cell].0 + rate, sums[cell].1 + 1.0);
        }
        let centres: Vec<Vector3<f64>> =
            grid.cells().map(|cell| cell.centre()).map(|(lat, lon)| unit_vector(lat, lon)).collect();
        // Where the mascons are the larger cells, some coarse ones hold no mascon's centre.
        let known = || centres.iter().zip(&sums).filter(|(_, sum)| sum.1 > 0.0);
        let size = |centre: &Vector3<f64>| {
            let (squares, total) = known().fold((0.0, 0.0), |(squares, total), (other, (sum, count))| {
                let weight = bell(centre, other, LOCAL_KM);
                (squares + weight * (sum / count).powi(2), total + weight)
            });
            (squares / total).sqrt()
        };
        let sizes = centres.par_iter().map(size).collect();
        Self { coarse_cells, mascons, shore_land_shares: result.shore_land_shares(), centres, sizes }
    }

    /// Of the field's weighted sum.
    fn sigma(&self, weights: &Weights) -> f64 {
        let mut loads = vec![0.0; self.sizes.len()];
        for &(place, weight) in &weights.0 {
            let share = place.checked_sub(self.mascons).map_or(1.0, |at| self.shore_land_shares[at]);
            let cell = self.coarse_cells[place];
            loads[cell] += weight * share * self.sizes[cell];
        }
        let loaded: Vec<(&Vector3<f64>, f64)> =
            self.centres.iter().zip(loads).filter(|&(_, load)| load != 0.0).collect();
        let with_all = |&(centre, load): &(&Vector3<f64>, f64)| {
            load * loaded
                .iter()
                .map(|(other, theirs)| theirs * bell(centre, other, CORRELATION_KM))
                .sum::<f64>()
        };
        loaded.iter().map(with_all).sum::<f64>().max(0.0).sqrt()
    }
}

/// A Gaussian of the chord, which unlike one of the arc is a covariance on the sphere.
fn bell(from: &Vector3<f64>, to: &Vector3<f64>, width_km: f64) -> f64 {
    (-0.5 * (from - to).norm_squared() * (MEAN_RADIUS_KM / width_km).powi(2)).exp()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::mascon_result::testing::two_heights;

    #[test]
    fn the_regional_error_of_an_even_correction_has_its_closed_form() {
        let folder = tempfile::tempdir().unwrap();
        let result = MasconResult::open(&two_heights(folder.path())).unwrap();
        let cells = result.grid.cell_count();
        let error = RegionalError::new(&result, &vec![-3.0; cells]);
        assert!((error.sigma(&Weights(vec![(100, 1.0)])) - 3.0).abs() < 1e-12);
        // The mean of the correlation over the sphere is (L / a)² / 2.
        let global = error.sigma(&Weights::nonzero(vec![1.0 / cells as f64; cells]));
        assert!(
            (global / (3.0 * CORRELATION_KM / MEAN_RADIUS_KM * 0.5_f64.sqrt()) - 1.0).abs() < 0.02,
            "{global}"
        );
    }
}
