//! S, one part's covariance in space: D K D on each surface, and a level for each body of water.
//!
//! D is a map of sigmas. K has the spectrum k_n ∝ (1 + (n ℓ / a)²)^−1.5, and is split into white noise at the level of
//! a high degree and a smooth rest, which a few harmonics hold.

use faer::{Mat, MatRef, Par};
use rayon::prelude::*;

use super::earth::{Earth, Resolution, SURFACES, SurfaceKind};
use crate::earth::correlation::Spectrum;
use crate::linalg::dense::product;
use crate::linalg::random::{self, Stream};

/// Fields that are transformed together: enough for fast products, and few enough to share among threads.
const BATCH: usize = 32;

#[derive(Clone)]
pub struct SurfaceSpread {
    /// D on each tile, in cm.
    pub sigmas: Vec<f64>,
    /// ℓ.
    pub length_km: f64,
}

#[derive(Clone)]
pub struct PartSpread {
    /// In the order of [`SURFACES`].
    pub surfaces: [SurfaceSpread; 3],
    /// The sigma of the level of each body of water, in cm.
    pub levels: Vec<f64>,
}

#[derive(Clone, Copy)]
pub struct Covariance<'a> {
    pub earth: &'a Earth,
    pub resolution: &'a Resolution,
    pub spread: &'a PartSpread,
}

/// What one surface makes of some vectors a, one a row.
pub struct Response {
    /// K D Lᵀ a on each tile. D times this is the height.
    pub standardised: Mat<f64>,
    /// Summed over the vectors, the squares of D Lᵀ a in each smooth degree, and then in all higher ones.
    pub squares_by_degree: Vec<f64>,
}

/// Fields, a row each, on each surface's tiles and for each body of water, in units of their sigmas.
type Standardised = ([Mat<f64>; 3], Mat<f64>);

impl Covariance<'_> {
    pub fn spectrum(&self, surface: SurfaceKind) -> Spectrum {
        Spectrum::new(self.spread.surfaces[surface as usize].length_km, self.resolution.observed.max_degree)
    }

    pub fn respond(&self, surface: SurfaceKind, vectors: MatRef<f64>) -> Response {
        let (tiling, Resolution { observed, smooth, .. }) = (self.earth.tiling(surface), self.resolution);
        let (sigmas, spectrum) = (&self.spread.surfaces[surface as usize].sigmas, self.spectrum(surface));
        let (mut masses, mut all_squares) = (tiling.synthesise(observed, vectors), 0.0);
        for (tile, (sigma, area)) in sigmas.iter().zip(&tiling.areas).enumerate() {
            let values = masses.col_as_slice_mut(tile);
            values.iter_mut().for_each(|value| *value *= sigma * area);
            all_squares += values.iter().map(|value| value * value).sum::<f64>() / area;
        }
        let mut coefficients = tiling.analyse(smooth, masses.as_ref());
        let mut squares_by_degree = vec![0.0; smooth.max_degree + 1];
        for (index, row) in smooth.rows.iter().enumerate() {
            for value in coefficients.col_as_slice_mut(index) {
                squares_by_degree[row.degree] += *value * *value;
                *value *= spectrum.smooth[row.degree];
            }
        }
        squares_by_degree.push((all_squares - squares_by_degree.iter().sum::<f64>()).max(0.0));
        let mut standardised = tiling.synthesise(smooth, coefficients.as_ref());
        for (tile, area) in tiling.areas.iter().enumerate() {
            let (values, scale) = (standardised.col_as_slice_mut(tile).iter_mut(), spectrum.white / area);
            values.zip(masses.col_as_slice(tile)).for_each(|(value, mass)| *value += scale * mass);
        }
        Response { standardised, squares_by_degree }
    }

    /// S Lᵀ a: a field of heights for each column a.
    pub fn heights(&self, vectors: MatRef<f64>) -> Mat<f64> {
        self.assemble(vectors.ncols(), |first, count| self.estimated(vectors.subcols(first, count)))
    }

    /// The same, each less the field that [`Self::draw`] gives.
    pub fn heights_less_draws(
        &self,
        vectors: MatRef<f64>,
        stream_of: impl Fn(usize) -> Stream + Sync,
    ) -> Mat<f64> {
        self.assemble(vectors.ncols(), |first, count| {
            let (mut surfaces, levels) = self.estimated(vectors.subcols(first, count));
            let (true_surfaces, true_levels) = self.drawn((first..first + count).map(&stream_of).collect());
            surfaces.iter_mut().zip(true_surfaces).for_each(|(estimate, truth)| *estimate -= truth);
            (surfaces, levels - true_levels)
        })
    }

    /// Fields of heights whose covariance is S, each from its own stream.
    pub fn draw(&self, count: usize, stream_of: impl Fn(usize) -> Stream + Sync) -> Mat<f64> {
        self.assemble(count, |first, count| self.drawn((first..first + count).map(&stream_of).collect()))
    }

    /// L times those fields, which need not be put on the cells for it.
    pub fn draw_coefficients(&self, count: usize, stream_of: impl Fn(usize) -> Stream + Sync) -> Mat<f64> {
        let Resolution { observed, water_bodies, .. } = self.resolution;
        let mut all = Mat::zeros(observed.size(), count);
        all.as_mut().par_col_chunks_mut(BATCH).enumerate().for_each(|(batch, mut coefficients)| {
            let (surfaces, levels) =
                self.drawn((batch * BATCH..).take(coefficients.ncols()).map(&stream_of).collect());
            let levels = Mat::from_fn(levels.ncols(), levels.nrows(), |body, field| {
                self.spread.levels[body] * levels[(field, body)]
            });
            product(coefficients.as_mut(), water_bodies.as_ref(), levels.as_ref(), Par::Seq);
            for ((tiling, mut masses), spread) in
                self.earth.tilings.iter().zip(surfaces).zip(&self.spread.surfaces)
            {
                for (tile, (sigma, area)) in spread.sigmas.iter().zip(&tiling.areas).enumerate() {
                    masses.col_as_slice_mut(tile).iter_mut().for_each(|value| *value *= sigma * area);
                }
                coefficients += tiling.analyse(observed, masses.as_ref()).transpose();
            }
        });
        all
    }

    fn estimated(&self, vectors: MatRef<f64>) -> Standardised {
        let batch = vectors.transpose().to_owned();
        let mut levels = Mat::zeros(batch.nrows(), self.spread.levels.len());
        product(levels.as_mut(), batch.as_ref(), self.resolution.water_bodies.as_ref(), Par::Seq);
        let levels = Mat::from_fn(levels.nrows(), levels.ncols(), |field, body| {
            self.spread.levels[body] * levels[(field, body)]
        });
        (SURFACES.map(|surface| self.respond(surface, batch.as_ref()).standardised), levels)
    }

    fn drawn(&self, mut streams: Vec<Stream>) -> Standardised {
        let (smooth, count) = (&self.resolution.smooth, streams.len());
        let surfaces = SURFACES.map(|surface| {
            let (tiling, spectrum) = (self.earth.tiling(surface), self.spectrum(surface));
            let coefficients = Mat::from_fn(count, smooth.size(), |field, row| {
                spectrum.smooth[smooth.rows[row].degree].sqrt() * random::normal(&mut streams[field])
            });
            let mut values = tiling.synthesise(smooth, coefficients.as_ref());
            for (tile, area) in tiling.areas.iter().enumerate() {
                let (values, sigma) =
                    (values.col_as_slice_mut(tile).iter_mut(), (spectrum.white / area).sqrt());
                values.zip(&mut streams).for_each(|(value, stream)| *value += sigma * random::normal(stream));
            }
            values
        });
        (
            surfaces,
            Mat::from_fn(count, self.spread.levels.len(), |field, _| random::normal(&mut streams[field])),
        )
    }

    /// `standardised(first, count)` gives a batch of the fields.
    fn assemble(&self, count: usize, standardised: impl Fn(usize, usize) -> Standardised + Sync) -> Mat<f64> {
        let mut heights = Mat::zeros(self.earth.field_length(), count);
        heights.as_mut().par_col_chunks_mut(BATCH).enumerate().for_each(|(batch, mut fields)| {
            let (surfaces, levels) = standardised(batch * BATCH, fields.ncols());
            let mut fields: Vec<&mut [f64]> = (fields.as_mut().col_iter_mut())
                .map(|field| field.try_as_col_major_mut().expect("columns are contiguous").as_slice_mut())
                .collect();
            for ((surface, values), spread) in SURFACES.into_iter().zip(&surfaces).zip(&self.spread.surfaces)
            {
                let tiling = self.earth.tiling(surface);
                // Eight fields share each cache line of the values.
                for (group, fields) in fields.chunks_mut(8).enumerate() {
                    for (tile, &cell) in tiling.cells.iter().enumerate() {
                        let scale = tiling.shares[tile] * spread.sigmas[tile];
                        for (field, value) in fields.iter_mut().zip(&values.col_as_slice(tile)[8 * group..]) {
                            self.earth.add(field, surface, cell, scale * value);
                        }
                    }
                }
            }
            for (index, field) in fields.iter_mut().enumerate() {
                for (at, body) in self.earth.water_bodies.iter().enumerate() {
                    let level = self.spread.levels[at] * levels[(index, at)];
                    body.shares
                        .iter()
                        .for_each(|&(cell, share)| self.earth.add(field, body.surface, cell, share * level));
                }
            }
        });
        heights
    }
}
