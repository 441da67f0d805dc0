//! From values that are constant in each cell of a ring grid to spherical harmonics, and back.
//!
//! The integral of a harmonic over a cell is a product of one over its ring's latitudes and one over its
//! longitudes. A transform is therefore a Fourier sum along each ring and a Legendre sum over the rings,
//! both done as matrix products for many fields at once.

use std::collections::BTreeMap;
use std::f64::consts::PI;
use std::ops::Range;

use rayon::prelude::*;

use super::grid::{Grid, Ring};
use super::harmonics::{self, wave_at};
use super::shape::EarthShape;
use crate::linalg::interleaved::InterleavedVectors;
use crate::linalg::kernel::StridedMatrix;

/// Fields transformed together: enough for fast products, few enough to stay in cache.
const BATCH: usize = 16;

/// Fields lie end to end in every argument: cells in the grid's order, coefficients from degree 0.
pub struct CellTransform {
    rings: Vec<Ring>,
    max_degree: usize,
    /// For each count of cells in a ring, ∫ cos mλ and ∫ sin mλ: a row for each wave, a column for each cell.
    fourier: BTreeMap<usize, Vec<f64>>,
    /// For each order, ∫ P_nm cos φ dφ / 4π: a row for each degree, a column for each ring.
    legendre: Vec<Vec<f64>>,
    /// The usual place of each coefficient, when they are sorted by wave and then by degree.
    places: Vec<usize>,
}

fn by_columns(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Vec<f64> {
    (0..rows * columns).map(|at| entry(at % rows, at / rows)).collect()
}

fn fourier_integrals(waves: usize, cells: usize) -> Vec<f64> {
    let width = 2.0 * PI / cells as f64;
    // Cell centres times an order fall on 2 · cells angles.
    let circle: Vec<(f64, f64)> = (0..2 * cells).map(|step| (0.5 * width * step as f64).sin_cos()).collect();
    by_columns(waves, cells, |wave, cell| match wave_at(wave) {
        (0, _) => width,
        (order, cos_sin) => {
            let (sin, cos) = circle[order * (2 * cell + 1) % (2 * cells)];
            2.0 / order as f64 * circle[order % (2 * cells)].0 * cos_sin.pick(cos, sin)
        }
    })
}

impl CellTransform {
    pub fn new(grid: &Grid, max_degree: usize) -> Self {
        Self::on(EarthShape::Sphere, grid, max_degree)
    }

    /// On the ellipsoid, the coefficients are those of the layer on the reference sphere that has the same gravity
    /// field, and [`Self::cell_means`] does not apply.
    pub fn on(shape: EarthShape, grid: &Grid, max_degree: usize) -> Self {
        let bands = shape.ring_integrals(grid, max_degree);
        let legendre = (0..=max_degree).map(|order| {
            by_columns(max_degree + 1 - order, bands.len(), |above, ring| {
                bands[ring][harmonics::legendre_index(order + above, order)] / (4.0 * PI)
            })
        });
        let mut fourier = BTreeMap::new();
        for ring in &grid.rings {
            fourier.entry(ring.cells).or_insert_with(|| fourier_integrals(2 * max_degree + 1, ring.cells));
        }
        let places = (0..=2 * max_degree).map(wave_at).flat_map(|(order, cos_sin)| {
            (order..=max_degree).map(move |degree| harmonics::index(degree, order, cos_sin))
        });
        Self {
            rings: grid.rings.clone(),
            max_degree,
            fourier,
            legendre: legendre.collect(),
            places: places.collect(),
        }
    }

    pub fn cell_count(&self) -> usize {
        self.rings.last().map_or(0, |ring| ring.indices().end)
    }

    pub fn coefficient_count(&self) -> usize {
        harmonics::count(self.max_degree)
    }

    /// The fully normalised coefficients of fields on the cells: 1/4π ∫ field · Y_nm dΩ, exactly.
    pub fn analyse(&self, cells: &[f64]) -> Vec<f64> {
        let mut coefficients = vec![0.0; cells.len() / self.cell_count() * self.coefficient_count()];
        let batches = coefficients.par_chunks_mut(BATCH * self.coefficient_count());
        batches
            .zip(cells.par_chunks(BATCH * self.cell_count()))
            .for_each(|(to, from)| self.analyse_batch(from, to));
        coefficients
    }

    /// The transpose of [`Self::analyse`].
    pub fn adjoint(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut cells = vec![0.0; coefficients.len() / self.coefficient_count() * self.cell_count()];
        let batches = coefficients.par_chunks(BATCH * self.coefficient_count());
        batches
            .zip(cells.par_chunks_mut(BATCH * self.cell_count()))
            .for_each(|(from, to)| self.adjoint_batch(from, to));
        cells
    }

    /// The mean over each cell of the fields that have these coefficients.
    pub fn cell_means(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut cells = self.adjoint(coefficients);
        for field in cells.chunks_exact_mut(self.cell_count()) {
            for ring in &self.rings {
                let band = ring.north_deg.to_radians().sin() - ring.south_deg.to_radians().sin();
                let share_of_sphere = 0.5 * band / ring.cells as f64;
                field[ring.indices()].iter_mut().for_each(|value| *value /= share_of_sphere);
            }
        }
        cells
    }

    /// The multiplications and additions of one transform of one field.
    pub fn flops_per_field(&self) -> f64 {
        2.0 * (self.waves() * self.cell_count() + self.rings.len() * self.coefficient_count()) as f64
    }

    fn waves(&self) -> usize {
        2 * self.max_degree + 1
    }

    /// Each wave with its Legendre integrals, its place among the coefficients when those are sorted by
    /// wave, and its place among Fourier sums that are sorted by wave.
    fn by_wave(&self) -> impl Iterator<Item = (StridedMatrix<'_, f64>, Range<usize>, Range<usize>)> {
        (0..self.waves()).scan(0, |first, wave| {
            let (order, rings) = (wave_at(wave).0, self.rings.len());
            let degrees = self.max_degree + 1 - order;
            *first += degrees;
            let integrals = StridedMatrix::column_major(&self.legendre[order], degrees);
            Some((integrals, *first - degrees..*first, wave * rings..(wave + 1) * rings))
        })
    }

    /// Each ring's Fourier integrals, its place among Fourier sums that are sorted by ring, and its cells.
    fn by_ring(&self) -> impl Iterator<Item = (StridedMatrix<'_, f64>, Range<usize>, Range<usize>)> {
        self.rings.iter().enumerate().map(|(index, ring)| {
            let waves = self.waves();
            (
                StridedMatrix::column_major(&self.fourier[&ring.cells], waves),
                index * waves..(index + 1) * waves,
                ring.indices(),
            )
        })
    }

    fn analyse_batch(&self, cells: &[f64], coefficients: &mut [f64]) {
        let cells = InterleavedVectors::gather(cells, self.cell_count(), |cell| cell);
        let mut sums = cells.zeros(self.rings.len() * self.waves());
        self.by_ring().for_each(|(integrals, waves, ring)| sums.add_product(waves, integrals, ring, &cells));
        let sums = sums.transposed(self.waves());
        let mut sorted = sums.zeros(self.places.len());
        self.by_wave()
            .for_each(|(integrals, degrees, rings)| sorted.add_product(degrees, integrals, rings, &sums));
        sorted.scatter(coefficients, |index| self.places[index], |coefficient, sum| *coefficient = sum);
    }

    fn adjoint_batch(&self, coefficients: &[f64], cells: &mut [f64]) {
        let sorted = InterleavedVectors::gather(coefficients, self.places.len(), |index| self.places[index]);
        let mut sums = sorted.zeros(self.rings.len() * self.waves());
        self.by_wave().for_each(|(integrals, degrees, rings)| {
            sums.add_product(rings, integrals.transpose(), degrees, &sorted)
        });
        let sums = sums.transposed(self.rings.len());
        let mut fields = sums.zeros(self.cell_count());
        self.by_ring().for_each(|(integrals, waves, ring)| {
            fields.add_product(ring, integrals.transpose(), waves, &sums)
        });
        fields.scatter(cells, |cell| cell, |cell, sum| *cell = sum);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::harmonics::Harmonic;
    use crate::linalg::dense::dot;
    use crate::linalg::random;

    #[test]
    fn one_cell_equals_a_fine_quadrature() {
        let (grid, degree, cell, steps) = (Grid::equal_area(10.0), 12, 301, 200);
        let mut field = vec![0.0; grid.cell_count()];
        field[cell] = 1.0;
        let found = CellTransform::new(&grid, degree).analyse(&field);
        let bounds = grid.bounds(cell);
        let (height, width) =
            ((bounds.north - bounds.south) / steps as f64, (bounds.east - bounds.west) / steps as f64);
        let mut expected = vec![0.0; found.len()];
        for row in 0..steps {
            let lat = bounds.south + (row as f64 + 0.5) * height;
            let legendre = harmonics::Legendre::new(degree).values(lat);
            let area = lat.to_radians().cos() * height.to_radians() * width.to_radians() / (4.0 * PI);
            for (index, expected) in expected.iter_mut().enumerate() {
                let Harmonic { degree, order, cos_sin } = Harmonic::at(index);
                for column in 0..steps {
                    let angle = order as f64 * (bounds.west + (column as f64 + 0.5) * width).to_radians();
                    let wave = cos_sin.pick(angle.cos(), angle.sin());
                    *expected += legendre[harmonics::legendre_index(degree, order)] * wave * area;
                }
            }
        }
        assert!(crate::linalg::dense::testing::relative_error(&found, &expected) < 2e-5);
    }

    #[test]
    fn the_adjoint_is_the_transpose_and_degree_zero_is_a_constant() {
        let transform = CellTransform::new(&Grid::equal_area(7.0), 31);
        let mut stream = random::stream(1, "fields", 0, 0);
        let cells = random::normals(&mut stream, 37 * transform.cell_count());
        let coefficients = random::normals(&mut stream, 37 * transform.coefficient_count());
        let forward = dot(&transform.analyse(&cells), &coefficients);
        for adjoint in crate::linalg::simd::on_each_instruction_set(|| transform.adjoint(&coefficients)) {
            assert!((forward / dot(&cells, &adjoint) - 1.0).abs() < 1e-11);
        }
        let mut constant = vec![0.0; transform.coefficient_count()];
        constant[0] = 2.5;
        assert!(transform.cell_means(&constant).iter().all(|mean| (mean - 2.5).abs() < 1e-12));
    }
}
