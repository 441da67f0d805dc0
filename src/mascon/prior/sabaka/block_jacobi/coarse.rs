//! A correction for the few patterns that block Jacobi is slow on: those smooth in time, which the
//! constraint hardly resists, and which the data hardly see.
//!
//! The coarse space is W = hat functions in time ⊗ patterns in space. With A and M the operator and the
//! block-Jacobi matrix in that space, the correction is W (A⁻¹ − 2 M⁻¹ + M⁻¹ A M⁻¹) Wᵀ. It is positive
//! semi-definite, lifts small eigenvalues of M⁻¹A to one, and leaves those near one alone.

use faer::{Mat, MatRef, Par};
use rayon::prelude::*;

use super::tile_inverse::TileInverse;
use crate::error::{Error, Result};
use crate::linalg::dense::{add_product, cholesky, cholesky_inverse, columns, columns_mut, product};
use crate::mascon::data::DataTerm;
use crate::mascon::prior::sabaka::constraint::Constraint;

/// Ranks always exchange this many amplitudes of each pattern, however many epochs there are.
const HATS: usize = 64;

pub struct CoarseSpace {
    /// Fields, end to end.
    patterns: Vec<f64>,
    /// Epoch by hat.
    hats: Mat<f64>,
    /// The data's part of A and M, and the parts that λ multiplies.
    information: Mat<f64>,
    constraint: Mat<f64>,
    block_constraint: Mat<f64>,
    correction: Mat<f64>,
}

fn inner(left: MatRef<f64>, right: MatRef<f64>) -> Mat<f64> {
    let mut products = Mat::zeros(left.ncols(), right.ncols());
    product(products.as_mut(), left.transpose(), right, Par::Seq);
    products
}

/// Adds `scale · in_time ⊗ in_space`.
fn add_kronecker(target: &mut Mat<f64>, scale: f64, in_time: MatRef<f64>, in_space: MatRef<f64>) {
    let count = in_space.nrows();
    for column in 0..target.ncols() {
        for row in 0..target.nrows() {
            target[(row, column)] +=
                scale * in_time[(row / count, column / count)] * in_space[(row % count, column % count)];
        }
    }
}

impl CoarseSpace {
    /// Collective. The patterns are those of degree 1, which GRACE does not see.
    pub fn new(data: DataTerm, constraint: &Constraint, tiles: &TileInverse) -> Result<Self> {
        let (cells, epochs) = (constraint.cell_count(), data.share.total);
        let mut patterns = vec![0.0; 3 * cells];
        for (&cell, direction) in constraint.tiles().cells.iter().zip(&constraint.tiles().directions) {
            (0..3).for_each(|axis| patterns[axis * cells + cell] = direction[axis]);
        }
        let hat_count = HATS.min(epochs);
        let spacing = (epochs.max(2) - 1) as f64 / (hat_count.max(2) - 1) as f64;
        let hats = Mat::from_fn(epochs, hat_count, |epoch, hat| {
            (1.0 - (epoch as f64 / spacing - hat as f64).abs()).max(0.0)
        });

        let space = columns(&patterns, cells);
        let in_space = |products: &[f64]| inner(space, columns(products, cells));
        let mut smoothed = patterns.clone();
        constraint.multiply_spatial(data.share.cluster, &mut smoothed);
        let weighted: Vec<f64> =
            patterns.iter().zip(constraint.row_sums.iter().cycle()).map(|(a, b)| a * b).collect();
        let totals = inner(Mat::ones(cells, 1).as_ref(), space);
        let z = &constraint.temporal.row_sums;
        let weighted_hats = Mat::from_fn(epochs, hat_count, |epoch, hat| z[epoch] * hats[(epoch, hat)]);
        let smoothed_hats = inner(constraint.temporal.matrix().as_ref(), hats.as_ref());
        let in_time = |other: &Mat<f64>| inner(hats.as_ref(), other.as_ref());

        let size = hat_count * space.ncols();
        let (mut whole, mut block) = (Mat::zeros(size, size), Mat::zeros(size, size));
        add_kronecker(&mut whole, 1.0, in_time(&weighted_hats).as_ref(), in_space(&weighted).as_ref());
        add_kronecker(&mut whole, -1.0, in_time(&smoothed_hats).as_ref(), in_space(&smoothed).as_ref());
        add_kronecker(
            &mut whole,
            1.0,
            in_time(&hats).as_ref(),
            inner(totals.as_ref(), totals.as_ref()).as_ref(),
        );
        add_kronecker(
            &mut block,
            1.0,
            in_time(&hats).as_ref(),
            in_space(&tiles.product(data.share.cluster, &patterns)).as_ref(),
        );
        let information = data_part(data, &patterns, hats.as_ref())?;
        Ok(Self {
            patterns,
            hats,
            information,
            constraint: whole,
            block_constraint: block,
            correction: Mat::new(),
        })
    }

    /// `block_lambda` is the λ that the block-Jacobi factors were made with.
    pub fn set_lambda(&mut self, lambda: f64, block_lambda: f64) -> Result<()> {
        let size = self.information.nrows();
        let block = Mat::from_fn(size, size, |i, j| {
            self.information[(i, j)] + block_lambda * self.block_constraint[(i, j)]
        });
        // The trace of M keeps A invertible where neither data nor constraint fix a pattern.
        let whole = Mat::from_fn(size, size, |i, j| {
            self.information[(i, j)] + lambda * self.constraint[(i, j)] + 1e-9 * block[(i, j)]
        });
        let invert = |matrix: &Mat<f64>| {
            let mut factor = matrix.clone();
            cholesky(factor.as_mut(), Par::Seq)
                .map_err(|_| Error::input("the normal equations are not positive semi-definite"))?;
            Ok(cholesky_inverse(factor.as_ref(), Par::Seq))
        };
        let (block_inverse, whole_inverse) = (invert(&block)?, invert(&whole)?);
        self.correction =
            Mat::from_fn(size, size, |i, j| whole_inverse[(i, j)] - 2.0 * block_inverse[(i, j)]);
        let half = inner(whole.as_ref(), block_inverse.as_ref());
        add_product(self.correction.as_mut(), 1.0, block_inverse.as_ref(), half.as_ref(), Par::Seq);
        Ok(())
    }

    /// Collective: adds the correction for `source` to `target`.
    pub fn add_correction(&self, data: DataTerm, systems: usize, source: &[f64], target: &mut [f64]) {
        let space = columns(&self.patterns, data.loads.cell_count());
        let (count, own) = (space.ncols(), data.share.own.clone());
        let mut by_field = inner(space, columns(source, space.nrows()));
        let links = |field: usize| {
            let epoch = own.start + field / systems;
            let hats = (0..self.hats.ncols()).map(move |hat| (hat, self.hats[(epoch, hat)]));
            hats.filter(|&(_, weight)| weight > 0.0)
        };
        let mut amplitudes = vec![0.0; HATS * count * systems];
        let mut coarse = columns_mut(&mut amplitudes, HATS * count);
        for field in 0..by_field.ncols() {
            for (hat, weight) in links(field) {
                (0..count).for_each(|i| {
                    coarse[(hat * count + i, field % systems)] += weight * by_field[(i, field)]
                });
            }
        }
        data.share.cluster.sum(&mut amplitudes);
        let coarse = columns(&amplitudes, HATS * count).subrows(0, self.correction.nrows());
        let solved = inner(self.correction.as_ref(), coarse);
        for field in 0..by_field.ncols() {
            for i in 0..count {
                by_field[(i, field)] = links(field)
                    .map(|(hat, weight)| weight * solved[(hat * count + i, field % systems)])
                    .sum();
            }
        }
        add_product(columns_mut(target, space.nrows()), 1.0, space, by_field.as_ref(), Par::Seq);
    }
}

/// Collective: Wᵀ Lᵀ N L W.
fn data_part(data: DataTerm, patterns: &[f64], hats: MatRef<f64>) -> Result<Mat<f64>> {
    let (cluster, size) = (data.share.cluster, data.loads.size());
    let stokes = data.stokes(patterns);
    let count = stokes.len() / size;
    let mut weighed = vec![0.0; stokes.len() * data.share.own.len()];
    cluster.agree(data.meter.measure("coarse_setup", 0.0, 0.0, || {
        let epochs = weighed.par_chunks_mut(stokes.len()).enumerate();
        epochs.try_for_each(|(epoch, target)| data.information.add_product(epoch, &stokes, target))
    }))?;
    let mut own = vec![0.0; count * weighed.len() / size];
    product(
        columns_mut(&mut own, count),
        columns(&stokes, size).transpose(),
        columns(&weighed, size),
        Par::Seq,
    );
    let mut information = Mat::zeros(hats.ncols() * count, hats.ncols() * count);
    for (epoch, block) in cluster.all_gather(&own).chunks_exact(count * count).enumerate() {
        let touched: Vec<usize> = (0..hats.ncols()).filter(|&hat| hats[(epoch, hat)] > 0.0).collect();
        for (&a, &b) in touched.iter().flat_map(|a| touched.iter().map(move |b| (a, b))) {
            for (entry, value) in block.iter().enumerate() {
                information[(a * count + entry % count, b * count + entry / count)] +=
                    hats[(epoch, a)] * hats[(epoch, b)] * value;
            }
        }
    }
    Ok(information)
}
