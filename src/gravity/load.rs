//! The Stokes coefficients of a layer of water on a latitude-longitude grid.

use std::f64::consts::PI;

use faer::{Mat, Par};

use crate::earth::harmonics::{Legendre, legendre_index};
use crate::earth::love;
use crate::gravity::normals::Degrees;
use crate::linalg::dense::{columns, product};

/// Integrates over the cells exactly. The grid may be uneven, and may cover only a region.
pub struct LoadAnalysis {
    degrees: Degrees,
    /// ∫ cos mλ dλ (row 2m) and ∫ sin mλ dλ (row 2m + 1) over each column of cells.
    fourier: Mat<f64>,
    /// ∫ P_nm cos φ dφ over each row of cells.
    legendre: Vec<Vec<f64>>,
}

impl LoadAnalysis {
    /// The lower and upper edges of the rows and of the columns, in degrees.
    pub fn new(latitudes: &[[f64; 2]], longitudes: &[[f64; 2]], degrees: Degrees) -> Self {
        let fourier = Mat::from_fn(2 * degrees.max + 2, longitudes.len(), |wave, column| {
            let (order, [west, east]) = ((wave / 2) as f64, longitudes[column].map(f64::to_radians));
            let weight =
                if wave < 2 { east - west } else { 2.0 * (0.5 * order * (east - west)).sin() / order };
            let (sin, cos) = (0.5 * order * (west + east)).sin_cos();
            weight * if wave % 2 == 0 { cos } else { sin }
        });
        let functions = Legendre::new(degrees.max);
        let legendre =
            latitudes.iter().map(|&[south, north]| functions.band_integrals(south, north)).collect();
        Self { degrees, fourier, legendre }
    }

    /// `cells` runs row by row, in cm.
    pub fn stokes(&self, cells: &[f64]) -> Vec<f64> {
        let mut waves = Mat::zeros(self.fourier.nrows(), self.legendre.len());
        product(waves.as_mut(), self.fourier.as_ref(), columns(cells, self.fourier.ncols()), Par::Seq);
        let coefficient = |index| {
            let harmonic = self.degrees.harmonic(index);
            let wave = waves.row(2 * harmonic.order + harmonic.cos_sin as usize);
            let place = legendre_index(harmonic.degree, harmonic.order);
            let integral: f64 = wave.iter().zip(&self.legendre).map(|(wave, band)| wave * band[place]).sum();
            integral / (4.0 * PI) * love::stokes_per_cm(harmonic.degree)
        };
        (0..self.degrees.count()).map(coefficient).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::grid::Grid;
    use crate::earth::transform::CellTransform;
    use crate::linalg::dense::testing::relative_error;
    use crate::linalg::random;

    #[test]
    fn agrees_with_the_ring_transform_whichever_meridian_comes_first() {
        let degrees = Degrees { min: 2, max: 9 };
        let cells = random::normals(&mut random::stream(1, "test", 0, 0), 18 * 36);
        let water = CellTransform::new(&Grid::global(10.0), 9).analyse(&cells);
        let stokes = |index: usize| water[index + 4] * love::stokes_per_cm(degrees.harmonic(index).degree);
        let expected: Vec<f64> = (0..degrees.count()).map(stokes).collect();

        let edges = |first: f64, count| {
            (0..count).map(move |k| [0, 1].map(|side| first + 10.0 * f64::from(k + side)))
        };
        let (latitudes, longitudes): (Vec<_>, Vec<_>) =
            (edges(-90.0, 18).collect(), edges(-180.0, 36).collect());
        let mut turned = cells;
        turned.chunks_mut(36).for_each(|row| row.rotate_left(18));
        let found = LoadAnalysis::new(&latitudes, &longitudes, degrees).stokes(&turned);
        assert!(relative_error(&found, &expected) < 1e-12);
    }
}
