//! The normal equations of each epoch, whether full or banded.
//!
//! Epochs are counted from the first of this rank's own.

use super::banded::Banded;
use super::dense::Dense;
use crate::error::Result;
use crate::linalg::dense::add_scaled;
use crate::linalg::packed::triangle;
use crate::linalg::random::Stream;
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
        match self {
            Self::Dense(dense) => dense.add_product(epoch, source, target),
            Self::Banded(banded) => {
                banded.add_product(epoch, source, target);
                Ok(())
            }
        }
    }

    pub fn diagonal(&self, epoch: usize) -> Vec<f64> {
        match self {
            Self::Dense(dense) => dense.diagonals[epoch].clone(),
            Self::Banded(banded) => banded.diagonal(banded.own.start + epoch),
        }
    }

    /// Each coefficient's largest diagonal entry over our epochs.
    pub fn largest_diagonal(&self, size: usize) -> Vec<f64> {
        let mut largest = vec![0.0; size];
        for epoch in 0..self.factor_of_epochs().len() {
            largest.iter_mut().zip(self.diagonal(epoch)).for_each(|(most, value)| *most = value.max(*most));
        }
        largest
    }

    /// Which of this rank's factors serves each epoch.
    pub fn factor_of_epochs(&self) -> Vec<usize> {
        match self {
            Self::Dense(dense) => (0..dense.diagonals.len()).collect(),
            Self::Banded(banded) => banded.factor_of_epochs(),
        }
    }

    /// Shows `visit` the matrix from which the epoch's factor is made: its own, or that of a like epoch.
    pub fn with_factor_rows<R>(&self, epoch: usize, visit: impl FnOnce(Rows) -> R) -> Result<R> {
        match self {
            Self::Dense(dense) => {
                dense.matrices.read(epoch, |values| visit(Rows::Packed(values, &dense.diagonals[epoch])))
            }
            Self::Banded(banded) => Ok(visit(Rows::Banded(banded, banded.factor_epoch(epoch)))),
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
    /// The packed triangle and its diagonal.
    Packed(&'a [f64], &'a [f64]),
    /// An epoch counted from the first of all.
    Banded(&'a Banded, usize),
}

impl<'a> Rows<'a> {
    pub fn diagonal(self) -> Vec<f64> {
        match self {
            Self::Packed(_, diagonal) => diagonal.to_vec(),
            Self::Banded(banded, epoch) => banded.diagonal(epoch),
        }
    }

    pub fn row<'b>(self, row: usize, buffer: &'b mut Vec<f64>) -> &'b [f64]
    where
        'a: 'b,
    {
        match self {
            Self::Packed(values, _) => &values[triangle(row)..triangle(row + 1)],
            Self::Banded(banded, epoch) => {
                banded.fill_row(epoch, row, buffer);
                buffer
            }
        }
    }
}
