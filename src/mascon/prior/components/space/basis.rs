//! Spherical harmonics as their means over the cells of a ring grid, sorted by wave and then by degree.
//!
//! Waves run cos 0λ, cos 1λ, sin 1λ, cos 2λ, ... The mean of a harmonic over a cell is a number for its ring times
//! its wave at the cell's centre, so every sum over cells is one small matrix product a ring and one a wave.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use faer::Mat;

use crate::earth::grid::Grid;
use crate::earth::harmonics::legendre_index;
use crate::earth::shape::EarthShape;
use crate::linalg::dense::dot;

/// Smaller means are set to zero, since their products would be slow subnormals in single precision.
const NEGLIGIBLE: f64 = 1e-10;

/// One coefficient.
#[derive(Clone, Copy)]
pub struct Row {
    pub degree: usize,
    pub order: usize,
    pub wave: usize,
}

impl Row {
    /// Its place in the usual order C00, C10, C11, S11, C20, ...
    pub fn usual_index(self) -> usize {
        self.degree * self.degree + self.wave
    }
}

#[derive(Clone)]
pub struct RingBasis {
    pub max_degree: usize,
    pub rows: Vec<Row>,
    /// For each order, the means: degree by ring.
    means: Vec<Mat<f64>>,
    /// The area of a cell of each ring, as a share of the reference sphere.
    pub cell_areas: Vec<f64>,
    /// The first row of each wave, and the number of rows.
    starts: Vec<usize>,
}

impl RingBasis {
    pub fn new(grid: &Grid, shape: EarthShape, max_degree: usize) -> Self {
        let bands = shape.ring_integrals(grid, max_degree);
        let of_order = |order: usize| {
            Mat::from_fn(max_degree + 1 - order, bands.len(), |above, ring| {
                let half_turn = order as f64 * PI / grid.rings[ring].cells as f64;
                let along_ring = if order == 0 { 1.0 } else { half_turn.sin() / half_turn };
                let mean = along_ring * bands[ring][legendre_index(order + above, order)] / bands[ring][0];
                if mean.abs() < NEGLIGIBLE { 0.0 } else { mean }
            })
        };
        let cell_areas =
            bands.iter().zip(&grid.rings).map(|(band, ring)| 0.5 * band[0] / ring.cells as f64).collect();
        Self::of_means((0..=max_degree).map(of_order).collect(), cell_areas)
    }

    fn of_means(means: Vec<Mat<f64>>, cell_areas: Vec<f64>) -> Self {
        let (max_degree, mut rows, mut starts) = (means.len() - 1, Vec::new(), vec![0]);
        for wave in 0..=2 * max_degree {
            let order = wave.div_ceil(2);
            rows.extend((order..=max_degree).map(|degree| Row { degree, order, wave }));
            starts.push(rows.len());
        }
        Self { max_degree, rows, means, cell_areas, starts }
    }

    pub fn truncated(&self, max_degree: usize) -> Self {
        let cut = |order: usize| self.means[order].subrows(0, max_degree + 1 - order).to_owned();
        Self::of_means((0..=max_degree).map(cut).collect(), self.cell_areas.clone())
    }

    /// The basis of data that say nothing of degree 1.
    pub fn blind_to_degree_one(mut self) -> Self {
        self.means[0].row_mut(1).fill(0.0);
        self.means[1].row_mut(0).fill(0.0);
        self
    }

    pub fn size(&self) -> usize {
        self.rows.len()
    }

    pub fn waves(&self) -> usize {
        2 * self.max_degree + 1
    }

    pub fn rings(&self) -> usize {
        self.cell_areas.len()
    }

    pub fn rows_of(&self, wave: usize) -> Range<usize> {
        self.starts[wave]..self.starts[wave + 1]
    }

    /// Degree by ring.
    pub fn means_of(&self, wave: usize) -> &Mat<f64> {
        &self.means[wave.div_ceil(2)]
    }

    /// Where the rows of a basis of lower degree lie in this one.
    pub fn places_of(&self, lower: &Self) -> Vec<usize> {
        lower.rows.iter().map(|row| self.starts[row.wave] + row.degree - row.order).collect()
    }

    /// The coefficients of heights on a few cells, which come in the grid's order.
    pub fn of_cells(&self, grid: &Grid, heights: &[(usize, f64)]) -> Vec<f64> {
        let mut coefficients = vec![0.0; self.size()];
        let mut rest = heights;
        for (index, ring) in grid.rings.iter().enumerate() {
            let count = rest.partition_point(|&(cell, _)| cell < ring.indices().end);
            let Some(own) = rest.split_off(..count).filter(|own| !own.is_empty()) else { continue };
            let sums = wave_sums(
                own.iter().map(|&(cell, height)| (cell - ring.first, height)),
                ring.cells,
                self.max_degree,
            );
            for (wave, sum) in sums.iter().enumerate() {
                let means = self.means_of(wave).col_as_slice(index);
                let targets = coefficients[self.rows_of(wave)].iter_mut().zip(means);
                targets.for_each(|(target, mean)| *target += self.cell_areas[index] * sum * mean);
            }
        }
        coefficients
    }
}

/// The longitude of one of a ring's `cells`, in radians.
fn centre(column: usize, cells: usize) -> f64 {
    TAU * (column as f64 + 0.5) / cells as f64
}

/// Each wave to `max_order` at the centre of one of a ring's `cells`.
pub fn waves_at(column: usize, cells: usize, max_order: usize) -> impl Iterator<Item = f64> {
    let (sin, cos) = centre(column, cells).sin_cos();
    let turn = move |&[real, imaginary]: &[f64; 2]| {
        Some([real * cos - imaginary * sin, real * sin + imaginary * cos])
    };
    std::iter::once(1.0).chain(std::iter::successors(Some([cos, sin]), turn).take(max_order).flatten())
}

/// Σ value · wave over some of a ring's `cells`, for each wave to `max_order`.
pub fn wave_sums(values: impl Iterator<Item = (usize, f64)>, cells: usize, max_order: usize) -> Vec<f64> {
    // All cells turn from one order to the next together, which the compiler can do in vector lanes.
    let (turns, mut real): (Vec<(f64, f64)>, Vec<f64>) =
        values.map(|(column, value)| (centre(column, cells).sin_cos(), value)).unzip();
    let (sin, cos): (Vec<f64>, Vec<f64>) = turns.into_iter().unzip();
    let (mut imaginary, ones) = (vec![0.0; real.len()], vec![1.0; real.len()]);
    let mut sums = vec![dot(&real, &ones)];
    for _ in 0..max_order {
        for (((real, imaginary), sin), cos) in real.iter_mut().zip(&mut imaginary).zip(&sin).zip(&cos) {
            (*real, *imaginary) = (*real * cos - *imaginary * sin, *real * sin + *imaginary * cos);
        }
        sums.extend([dot(&real, &ones), dot(&imaginary, &ones)]);
    }
    sums
}
