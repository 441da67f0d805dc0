//! From values that are constant in any boxes of latitude and longitude to spherical harmonics, and back.
//!
//! It serves a part of the globe, such as a regional grid, for which [`super::transform`] would visit every ring.

use std::collections::HashMap;
use std::f64::consts::PI;

use super::grid::Bounds;
use super::harmonics::{Legendre, count, legendre_index, wave_at};
use crate::linalg::dense::{add_scaled, dot};

pub struct BoxTransform {
    max_degree: usize,
    /// For each band of latitude, ∫ P_nm cos φ dφ.
    legendre: Vec<Vec<f64>>,
    /// For each band of longitude, ∫ cos mλ and ∫ sin mλ by wave.
    fourier: Vec<Vec<f64>>,
    /// The two bands of each box.
    bands: Vec<(usize, usize)>,
}

/// The distinct pairs of edges, and which of them each pair is.
fn distinct(edges: impl Iterator<Item = [f64; 2]>) -> (Vec<[f64; 2]>, Vec<usize>) {
    let (mut bands, mut known) = (Vec::new(), HashMap::new());
    let place = |pair: [f64; 2]| {
        *known.entry(pair.map(f64::to_bits)).or_insert_with(|| {
            bands.push(pair);
            bands.len() - 1
        })
    };
    let places = edges.map(place).collect();
    (bands, places)
}

impl BoxTransform {
    pub fn new(boxes: &[Bounds], max_degree: usize) -> Self {
        let (rows, row_of) = distinct(boxes.iter().map(|cell| [cell.south.max(-90.0), cell.north.min(90.0)]));
        let (columns, column_of) = distinct(boxes.iter().map(|cell| [cell.west, cell.east]));
        let functions = Legendre::new(max_degree);
        let waves = |[west, east]: [f64; 2]| {
            let (middle, width) = ((0.5 * (west + east)).to_radians(), (east - west).to_radians());
            let integral = |wave: usize| match wave_at(wave) {
                (0, _) => width,
                (order, cos_sin) => {
                    let (m, (sin, cos)) = (order as f64, (order as f64 * middle).sin_cos());
                    2.0 / m * (0.5 * m * width).sin() * cos_sin.pick(cos, sin)
                }
            };
            (0..=2 * max_degree).map(integral).collect()
        };
        Self {
            max_degree,
            legendre: rows.into_iter().map(|[south, north]| functions.band_integrals(south, north)).collect(),
            fourier: columns.into_iter().map(waves).collect(),
            bands: row_of.into_iter().zip(column_of).collect(),
        }
    }

    /// Visits each coefficient with its wave and its integral over a band of latitude.
    fn in_band(&self, row: usize, mut visit: impl FnMut(usize, usize, f64)) {
        for degree in 0..=self.max_degree {
            let integrals = &self.legendre[row][legendre_index(degree, 0)..];
            (0..=2 * degree)
                .for_each(|wave| visit(degree * degree + wave, wave, integrals[wave.div_ceil(2)]));
        }
    }

    fn zero_sums(&self) -> Vec<Vec<f64>> {
        vec![vec![0.0; 2 * self.max_degree + 1]; self.legendre.len()]
    }

    /// The fully normalised coefficients of a field that is zero outside the boxes.
    pub fn analyse(&self, values: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let (mut sums, mut coefficients) = (self.zero_sums(), vec![0.0; count(self.max_degree)]);
        for (&(row, column), value) in self.bands.iter().zip(values) {
            add_scaled(&mut sums[row], value / (4.0 * PI), &self.fourier[column]);
        }
        for (row, sums) in sums.iter().enumerate() {
            self.in_band(row, |at, wave, integral| coefficients[at] += integral * sums[wave]);
        }
        coefficients
    }

    /// The mean over each box of the field that has these coefficients.
    pub fn means(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut sums = self.zero_sums();
        for (row, sums) in sums.iter_mut().enumerate() {
            self.in_band(row, |at, wave, integral| sums[wave] += integral * coefficients[at]);
        }
        let mean = |&(row, column): &(usize, usize)| {
            dot(&sums[row], &self.fourier[column]) / (self.legendre[row][0] * self.fourier[column][0])
        };
        self.bands.iter().map(mean).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::grid::Grid;
    use crate::earth::transform::CellTransform;
    use crate::linalg::dense::testing::relative_error;
    use crate::linalg::random::{normals, stream};

    #[test]
    fn some_boxes_transform_as_they_do_in_a_whole_grid() {
        let (grid, part) = (Grid::equal_area(10.0), 100..170);
        let west = |cell: Bounds| Bounds { west: cell.west - 360.0, east: cell.east - 360.0, ..cell };
        let boxes: Vec<Bounds> = part.clone().map(|cell| west(grid.bounds(cell))).collect();
        let (whole, some) = (CellTransform::new(&grid, 12), BoxTransform::new(&boxes, 12));
        let mut field = vec![0.0; grid.cell_count()];
        field[part.clone()].copy_from_slice(&normals(&mut stream(1, "test", 0, 0), part.len()));
        let coefficients = whole.analyse(&field);
        assert!(relative_error(&some.analyse(field[part.clone()].to_vec()), &coefficients) < 1e-12);
        assert!(relative_error(&some.means(&coefficients), &whole.cell_means(&coefficients)[part]) < 1e-12);
    }
}
