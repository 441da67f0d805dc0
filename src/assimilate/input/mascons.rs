//! Storage from a mascon result. The model is one of the land, so a shore cell gives its land's height.

use std::collections::BTreeMap;
use std::path::Path;

use crate::assimilate::config::Footprint;
use crate::assimilate::domain::Domain;
use crate::assimilate::observations::lasting_error::{RESOLVED_KM2, RESOLVED_RADIUS_KM, lasting_share};
use crate::assimilate::observations::storage::{Epoch, centre_of, groups};
use crate::earth::coastline::Side;
use crate::earth::constants::MEAN_RADIUS_KM;
use crate::earth::cover::Cover;
use crate::earth::grid::{Grid, arc_km};
use crate::earth::time::Span;
use crate::error::Result;
use crate::formats::mascon_result::{MasconResult, Weights};
use crate::linalg::statistics::rms;

const SIGMA: &str = "mascon_lwe_sigma";
const MM_PER_CM: f64 = 10.0;
/// The side of a square that GRACE resolves, in degrees.
const RESOLVED_DEG: f64 = 3.0;
/// With fewer epochs, taking the mean out of the error draws would take much of the error too.
const EPOCHS_FOR_A_MEAN: usize = 12;
/// A mascon with a larger share of a large lake or of ice says little about the land around it.
const MOST_LAKE_OR_ICE: f64 = 0.1;

/// Sums over mascons, of which each cell of the model observes one.
pub struct Mascons {
    result: MasconResult,
    regions: Vec<Weights>,
    region_of_cell: Vec<usize>,
}

impl Mascons {
    /// Each cell observes the mascon that holds it.
    pub fn under_cells(path: &Path, domain: &Domain) -> Result<Self> {
        let mut mascons = Self::open(path, domain)?;
        let (result, mut known) = (&mascons.result, BTreeMap::new());
        for (cell, &(lat, lon)) in domain.places.iter().enumerate() {
            let mascon = result.grid.locate(lat, lon);
            mascons.region_of_cell[cell] = *known.entry(mascon).or_insert_with(|| {
                mascons.regions.push(result.height_on(Side::Land, mascon));
                mascons.regions.len() - 1
            });
        }
        Ok(mascons)
    }

    /// Each footprint observes the mascons under it, or the land around it if it is smaller than GRACE resolves.
    /// The error of a single mascon can be larger than its signal, but it cancels between neighbours.
    pub fn resolved(path: &Path, domain: &Domain, footprint: Footprint) -> Result<Self> {
        let mut mascons = Self::open(path, domain)?;
        let (result, areas) = (&mascons.result, domain.areas_km2());
        let (land, centre) = (plain_land(&result.grid), centre_of(&domain.whole(), &domain.places));
        let is_small = domain.places.iter().all(|&place| arc_km(place, centre) < RESOLVED_RADIUS_KM);
        let footprint = match footprint {
            Footprint::Source if !is_small => Footprint::Degrees(RESOLVED_DEG),
            other => other,
        };
        for cells in groups(0..domain.len(), footprint, &domain.places, |_| Vec::new()) {
            let weights = domain.by_area(&cells);
            let is_resolved = cells.iter().map(|&cell| areas[cell]).sum::<f64>() >= RESOLVED_KM2;
            let mut parts = match is_resolved {
                true => Vec::new(),
                false => land_around(result, &land, centre_of(&weights, &domain.places)),
            };
            // A small island, or a valley among glaciers, may have no such land around it.
            if parts.is_empty() {
                for &(cell, weight) in &weights {
                    let (lat, lon) = domain.places[cell];
                    let height = result.height_on(Side::Land, result.grid.locate(lat, lon));
                    parts.extend(height.0.into_iter().map(|(place, own)| (place, weight * own)));
                }
            }
            cells.iter().for_each(|&cell| mascons.region_of_cell[cell] = mascons.regions.len());
            mascons.regions.push(Weights(parts));
        }
        Ok(mascons)
    }

    fn open(path: &Path, domain: &Domain) -> Result<Self> {
        domain.require_longitude(path)?;
        let result = MasconResult::open(path)?;
        if result.file.has(SIGMA) {
            result.file.check_shape(SIGMA, &[result.spans.len(), result.grid.cell_count()])?;
        }
        Ok(Self { result, regions: Vec::new(), region_of_cell: vec![0; domain.len()] })
    }

    /// In mm, for each region.
    fn sums(&self, field: &[f64]) -> Vec<f64> {
        self.regions.iter().map(|region| MM_PER_CM * region.sum(field)).collect()
    }

    fn at_cells(&self, of_regions: &[f64]) -> Vec<f64> {
        self.region_of_cell.iter().map(|&region| of_regions[region]).collect()
    }

    /// One epoch's errors by region and draw.
    fn draws(&self, epoch: usize) -> Result<Vec<Vec<f64>>> {
        let mut draws = vec![Vec::new(); self.regions.len()];
        for draw in 0..self.result.draws {
            let errors = self.sums(&self.result.error_draw_with_shore(draw, epoch)?);
            draws.iter_mut().zip(errors).for_each(|(draws, error)| draws.push(error));
        }
        Ok(draws)
    }

    /// Without draws, errors of neighbours count as fully correlated, and that of a shore cell is put on its land.
    fn stated_sigmas(&self, epoch: usize) -> Result<Vec<f64>> {
        if !self.result.file.has(SIGMA) {
            return Ok(vec![f64::NAN; self.regions.len()]);
        }
        let mut sigmas = self.result.file.slice(SIGMA, &[epoch])?;
        self.result.shore.iter().for_each(|&cell| sigmas.push(sigmas[cell]));
        Ok(self.sums(&sigmas))
    }

    fn epoch(&self, index: usize, sigmas: &[f64]) -> Result<Epoch> {
        let values = self.at_cells(&self.sums(&self.result.epoch_with_shore(index)?));
        Ok(Epoch { span: self.result.spans[index], values, sigmas: self.at_cells(sigmas) })
    }

    /// An epoch that was filled in is no observation.
    pub fn epochs(&self) -> Result<Vec<Epoch>> {
        let epoch = |index: usize| match self.result.draws > 0 && !self.result.shore.is_empty() {
            true => self.epoch(index, &Vec::from_iter(self.draws(index)?.iter().map(rms))),
            false => self.epoch(index, &self.stated_sigmas(index)?),
        };
        self.result.observed_epochs().into_iter().map(epoch).collect()
    }

    /// The epochs, and for each cell the share of their errors' variance that lasts. Anomalies lose their mean over
    /// the `run`, and so do the draws of their errors. The epochs outside the run get no errors.
    pub fn epochs_and_lasting_shares(
        &self,
        run: Span,
        persistence_days: f64,
    ) -> Result<(Vec<Epoch>, Vec<f64>)> {
        let (spans, count) = (&self.result.spans, self.result.draws);
        if count == 0 {
            return Ok((self.epochs()?, vec![0.0; self.region_of_cell.len()]));
        }
        let is_inside = |&epoch: &usize| spans[epoch].start >= run.start && spans[epoch].end <= run.end;
        let (inside, outside): (Vec<usize>, _) =
            self.result.observed_epochs().into_iter().partition(is_inside);
        let mut by_region = vec![Vec::new(); self.regions.len()];
        for &epoch in &inside {
            by_region.iter_mut().zip(self.draws(epoch)?).for_each(|(series, draws)| series.push(draws));
        }
        for series in by_region.iter_mut().filter(|series| series.len() >= EPOCHS_FOR_A_MEAN) {
            for draw in 0..count {
                let mean = series.iter().map(|draws| draws[draw]).sum::<f64>() / series.len() as f64;
                series.iter_mut().for_each(|draws| draws[draw] -= mean);
            }
        }
        let times = Vec::from_iter(inside.iter().map(|&epoch| spans[epoch].mid()));
        let shares =
            Vec::from_iter(by_region.iter().map(|series| lasting_share(series, &times, persistence_days)));
        let blank = |&epoch: &usize| Epoch { span: spans[epoch], values: Vec::new(), sigmas: Vec::new() };
        let mut epochs = Vec::from_iter(outside.iter().map(blank));
        for (place, &epoch) in inside.iter().enumerate() {
            epochs.push(
                self.epoch(epoch, &Vec::from_iter(by_region.iter().map(|series| rms(&series[place]))))?,
            );
        }
        Ok((epochs, self.at_cells(&shares)))
    }
}

/// Each mascon's share of land, or 0 if it has a lake or ice, which the model lacks.
fn plain_land(grid: &Grid) -> Vec<f64> {
    let Cover { land, ice: mut foreign, lakes, .. } = Cover::new(grid);
    lakes.iter().flatten().for_each(|&(mascon, share)| foreign[mascon] += share);
    land.into_iter()
        .zip(foreign)
        .map(|(land, foreign)| if foreign > MOST_LAKE_OR_ICE { 0.0 } else { land })
        .collect()
}

/// The weights of the mean height on the land within [`RESOLVED_RADIUS_KM`]. `land` is each mascon's share of it.
fn land_around(result: &MasconResult, land: &[f64], centre: (f64, f64)) -> Vec<(usize, f64)> {
    let (grid, reach) = (&result.grid, (RESOLVED_RADIUS_KM / MEAN_RADIUS_KM).to_degrees());
    let rings = grid
        .rings
        .iter()
        .filter(|ring| ring.north_deg > centre.0 - reach && ring.south_deg < centre.0 + reach);
    let is_near =
        |&mascon: &usize| land[mascon] > 0.0 && arc_km(grid.centre(mascon), centre) < RESOLVED_RADIUS_KM;
    let near = Vec::from_iter(rings.flat_map(|ring| ring.indices()).filter(is_near));
    let area: f64 = near.iter().map(|&mascon| land[mascon] * grid.area_m2(mascon)).sum();
    // The land's part of a shore cell is a mean over the whole cell.
    let part = |&mascon: &usize| match result.shore.binary_search(&mascon) {
        Ok(shore) => (grid.cell_count() + shore, grid.area_m2(mascon) / area),
        Err(_) => (mascon, land[mascon] * grid.area_m2(mascon) / area),
    };
    near.iter().map(part).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::mascon_result::testing::{GROWTH, LAND_CM, LAND_ERROR_CM, two_heights};

    #[test]
    fn a_coastal_cell_observes_the_land_in_the_epochs_that_have_data() {
        let folder = tempfile::tempdir().unwrap();
        let grid = Grid::equal_area(10.0);
        let (lat, lon) = grid.centre(grid.locate(-24.0, 15.0));
        let (path, domain) = (two_heights(folder.path()), Domain::site(lat, Some(lon)));
        let around = Mascons::resolved(&path, &domain, Footprint::Source).unwrap();
        let (resolved, _) = around.epochs_and_lasting_shares(Span::between(None, None), 90.0).unwrap();
        for epochs in [Mascons::under_cells(&path, &domain).unwrap().epochs().unwrap(), resolved] {
            assert_eq!(epochs.len(), 4);
            for (epoch, year) in epochs.iter().zip([0, 1, 3, 4]) {
                assert!((epoch.values[0] - 10.0 * LAND_CM * GROWTH[year]).abs() < 1e-6);
                assert!((epoch.sigmas[0] - 10.0 * LAND_ERROR_CM).abs() < 1e-6);
            }
        }
    }
}
