//! A rebound model at any place, as uplift and as water height.

use rayon::prelude::*;

use super::domain::interpolate;
use super::resolution::{Beyond, Resolution};
use crate::earth::grid::{Bounds, Grid};
use crate::earth::harmonics::CosSin::{Cos, Sin};
use crate::earth::harmonics::{Legendre, count, index, legendre_index};
use crate::earth::transform::CellTransform;
use crate::formats::rate_grid::{Quantity, RateGrid};
use crate::linalg::dense::add_scaled;
use crate::separate::problem::Rates;
use crate::separate::rebound::{
    local_water_per_uplift, uplift_per_stokes, water_per_stokes, water_per_uplift,
};

/// Above this degree the ratio of water to uplift is the local one to within 2 %.
const CONVERTED_DEGREE: usize = 60;
/// A map is smoothed from samples this far apart.
const SAMPLING_DEG: f64 = 0.5;

/// The sum of a map, converted by the local ratio, and a series of harmonics.
pub struct ReboundModel {
    map: Option<(RateGrid, Quantity)>,
    coefficients: Vec<f64>,
    /// For each degree, the uplift and the water that a unit coefficient makes.
    weights: Vec<[f64; 2]>,
}

impl ReboundModel {
    /// Degrees 0 and 1 are left out: they depend on the frame, and GRACE does not measure them.
    pub fn from_stokes(coefficients: Vec<f64>) -> Self {
        let weight = |n: usize| if n < 2 { [0.0; 2] } else { [uplift_per_stokes(n), water_per_stokes(n)] };
        Self { map: None, weights: (0..coefficients.len().isqrt()).map(weight).collect(), coefficients }
    }

    /// The harmonics of a global map add what the local ratio misses of the other quantity.
    /// A regional map has no harmonics, and is converted by that ratio alone.
    pub fn from_map(map: RateGrid, quantity: Quantity) -> Self {
        let grid = Grid::global(1.0);
        let sample = |cell: usize| {
            let (lat, lon) = grid.centre(cell);
            interpolate(&map.axes, &map.rates, lat, lon)
        };
        let samples: Vec<f64> = (0..grid.cell_count()).map(sample).collect();
        if samples.iter().any(|rate| rate.is_nan()) {
            return Self { map: Some((map, quantity)), coefficients: vec![0.0], weights: vec![[0.0; 2]] };
        }
        let local = local_water_per_uplift();
        let weight = |n: usize| match quantity {
            Quantity::Uplift => [0.0, if n < 2 { 0.0 } else { water_per_uplift(n) } - local],
            Quantity::Water => [if n < 2 { 0.0 } else { 1.0 / water_per_uplift(n) } - 1.0 / local, 0.0],
        };
        let coefficients = CellTransform::new(&grid, CONVERTED_DEGREE).analyse(&samples);
        Self {
            map: Some((map, quantity)),
            coefficients,
            weights: (0..=CONVERTED_DEGREE).map(weight).collect(),
        }
    }

    /// Whether uplift and water are related degree by degree.
    pub fn is_global(&self) -> bool {
        self.weights.len() > 1
    }

    pub fn at(&self, places: &[(f64, f64)]) -> Vec<Rates> {
        let legendre = Legendre::new(self.weights.len() - 1);
        places.par_iter().map(|&(lat, lon)| self.at_one(&legendre, lat, lon)).collect()
    }

    /// The coefficients of the water height that the harmonics hold.
    fn harmonic_water(&self) -> Vec<f64> {
        self.coefficients.iter().enumerate().map(|(at, rate)| rate * self.weights[at.isqrt()][1]).collect()
    }

    /// The water height that the map holds in the middle of each cell; NaN off a regional map.
    fn mapped_water(&self, grid: &Grid) -> Option<Vec<f64>> {
        let (map, quantity) = self.map.as_ref()?;
        let to_water = if *quantity == Quantity::Uplift { local_water_per_uplift() } else { 1.0 };
        let water = |(lat, lon): (f64, f64)| to_water * interpolate(&map.axes, &map.rates, lat, lon);
        Some(grid.cells().map(|cell| water(cell.centre())).collect())
    }

    /// The rate as the storage shows it, in mm of water a year.
    pub fn smoothed_water(&self, resolution: &Resolution) -> Vec<f64> {
        let (mut water, globe) =
            (resolution.of_coefficients(&self.harmonic_water()), Grid::global(SAMPLING_DEG));
        if let Some(mapped) = self.mapped_water(&globe) {
            let boxes: Vec<Bounds> = globe.cells().collect();
            add_scaled(&mut water, 1.0, &resolution.of_maps(&boxes, &mapped, Beyond::NearbyEverywhere));
        }
        water
    }

    /// The same on the cells of a global grid, with the harmonics cut at `max_degree`, and zero off a regional map.
    pub fn water_on(&self, grid: &Grid, max_degree: usize) -> Vec<f64> {
        let mut coefficients = self.harmonic_water();
        coefficients.resize(count(max_degree), 0.0);
        let mut water = CellTransform::new(grid, max_degree).cell_means(&coefficients);
        let mapped = water.iter_mut().zip(self.mapped_water(grid).unwrap_or_default());
        mapped.filter(|(_, mapped)| mapped.is_finite()).for_each(|(water, mapped)| *water += mapped);
        water
    }

    fn at_one(&self, legendre: &Legendre, lat: f64, lon: f64) -> Rates {
        let mut rates = Rates { uplift: 0.0, water: 0.0, sigma: 0.0 };
        if let Some((map, quantity)) = &self.map {
            let local = local_water_per_uplift();
            let to_uplift = if *quantity == Quantity::Uplift { 1.0 } else { 1.0 / local };
            let uplift_in = |values: &Vec<f64>| to_uplift * interpolate(&map.axes, values, lat, lon);
            let uplift = uplift_in(&map.rates);
            rates = Rates {
                uplift,
                water: local * uplift,
                sigma: map.sigmas.as_ref().map_or(0.0, uplift_in).max(0.0),
            };
        }
        let functions = legendre.values(lat);
        let waves: Vec<_> =
            (0..self.weights.len()).map(|m| (m as f64 * lon.to_radians()).sin_cos()).collect();
        for (n, [uplift, water]) in self.weights.iter().enumerate() {
            let term = |m: usize| {
                let sine = if m == 0 { 0.0 } else { self.coefficients[index(n, m, Sin)] * waves[m].0 };
                functions[legendre_index(n, m)] * (self.coefficients[index(n, m, Cos)] * waves[m].1 + sine)
            };
            let sum: f64 = (0..=n).map(term).sum();
            (rates.uplift, rates.water) = (rates.uplift + uplift * sum, rates.water + water * sum);
        }
        rates
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::rate_grid;
    use crate::formats::test_support::real_data;

    #[test]
    fn one_stokes_rate_gives_the_closed_forms() {
        let mut coefficients = vec![0.0; 9];
        coefficients[index(2, 2, Sin)] = 1e-11;
        let rates = ReboundModel::from_stokes(coefficients).at(&[(0.0, 45.0)])[0];
        let geoid_mm = 6_378_136.3e3 * 1e-11 * 15_f64.sqrt() / 2.0;
        assert!((rates.uplift / geoid_mm - 1.8121).abs() < 1e-6);
        assert!((rates.water / geoid_mm / (5.517 / 3.0 * 5.0 / (1.0 - 0.305)) - 1.0).abs() < 0.005);
    }

    /// A, Wahr and Zhong (2013) computed both maps from the Earth model itself.
    #[test]
    fn each_published_map_of_ice_5g_converts_into_the_other() {
        let Some(folder) = real_data("land/gia") else { return };
        let places: Vec<_> =
            (0..170).map(|i| (40.5 + f64::from(i / 17), -92.5 + f64::from(i % 17))).collect();
        let [from_uplift, from_water] = ["uplift", "mass"].map(|name| {
            let map = rate_grid::read(&folder.join(format!("GIA_n100_{name}_0km.txt.gz")), None).unwrap();
            let quantity = map.quantity.unwrap();
            ReboundModel::from_map(map, quantity).at(&places)
        });
        let rms = |gap: fn(&Rates, &Rates) -> f64| {
            (from_uplift.iter().zip(&from_water).map(|(a, b)| gap(a, b).powi(2)).sum::<f64>() / 170.0).sqrt()
        };
        let (uplift, water) = (rms(|a, b| a.uplift - b.uplift), rms(|a, b| a.water - b.water));
        assert!(uplift < 0.4 && water < 1.0 && rms(|a, _| a.water) > 10.0, "{uplift} {water}");
    }
}
