//! The normal equations of each epoch, whether full or banded.
//!
//! Epochs are counted from the first of this rank's own.

use super::banded::Banded;
use super::dense::Dense;
use crate::error::Result;
use crate::linalg::dense::add_scaled;
use crate::linalg::packed::triangle;
use crate::linalg::random::Stream;
use crate::linalg::split::{Digits, SplitMatrix};
use crate::mascon::cells::Stokes;

pub struct Data {
    pub information: Information,
    /// The b_k.
    pub right_sides: Stokes,
}

pub enum Information {
    Dense(Dense),
    Banded(Banded),
}

impl Information {
    /// The numbers that one product with an epoch's matrix reads.
    pub fn values_per_epoch(&self) -> usize {
        match self {
            Self::Dense(dense) => triangle(dense.size),
            Self::Banded(banded) => banded.size(),
        }
    }

    /// `target += N · source`, for vectors laid end to end.
    pub fn add_product(&self, epoch: usize, source: &[f64], target: &mut [f64]) -> Result<()> {
        self.add_product_of(Digits::All, epoch, source, target)
    }

    /// The same with some digits of each entry. A banded matrix is never rounded.
    pub fn add_product_of(
        &self,
        digits: Digits,
        epoch: usize,
        source: &[f64],
        target: &mut [f64],
    ) -> Result<()> {
        match self {
            Self::Dense(dense) => dense.read(epoch, |matrix| matrix.add_product(digits, source, target))?,
            Self::Banded(_) if digits == Digits::Remainder => {}
            Self::Banded(banded) => banded.add_product(epoch, source, target),
        }
        Ok(())
    }

    pub fn diagonal(&self, epoch: usize) -> Vec<f64> {
        match self {
            Self::Dense(dense) => dense.diagonals[epoch].clone(),
            Self::Banded(banded) => banded.diagonal(banded.own.start + epoch),
        }
    }

    /// The epoch as a message names it.
    pub fn describe(&self, epoch: usize) -> String {
        match self {
            Self::Dense(dense) => dense.names[epoch].clone(),
            Self::Banded(banded) => format!("epoch {}", banded.own.start + epoch + 1),
        }
    }

    /// One vector of covariance N from each of `streams`.
    pub fn draw_noise(&self, epoch: usize, streams: impl Iterator<Item = Stream>) -> Result<Vec<f64>> {
        match self {
            Self::Dense(dense) => dense.draw_noise(epoch, streams),
            Self::Banded(banded) => Ok(streams.flat_map(|stream| banded.draw_noise(epoch, stream)).collect()),
        }
    }

    /// The right-hand sides once a signal is taken out of the data: b_k − N_k · `signal`_k.
    pub fn without(&self, right_sides: &Stokes, signal: &Stokes) -> Result<Stokes> {
        let mut rest = right_sides.clone();
        for (epoch, (signal, rest)) in signal.epochs().zip(rest.epochs_mut()).enumerate() {
            let mut seen = vec![0.0; signal.len()];
            self.add_product(epoch, signal, &mut seen)?;
            add_scaled(rest, -1.0, &seen);
        }
        Ok(rest)
    }
}

/// One normal matrix, read a row of its lower triangle at a time.
#[derive(Clone, Copy)]
pub enum Rows<'a> {
    Split(SplitMatrix<'a>),
    /// An epoch counted from the first of all.
    Banded(&'a Banded, usize),
}

impl Rows<'_> {
    pub fn diagonal(self) -> Vec<f64> {
        match self {
            Self::Split(matrix) => matrix.diagonal(),
            Self::Banded(banded, epoch) => banded.diagonal(epoch),
        }
    }

    pub fn row(self, row: usize, buffer: &mut Vec<f64>) -> &[f64] {
        match self {
            Self::Split(matrix) => {
                buffer.clear();
                buffer.resize(row + 1, 0.0);
                matrix.add_to(1.0, triangle(row), buffer);
            }
            Self::Banded(banded, epoch) => banded.fill_row(epoch, row, buffer),
        }
        buffer
    }
}
