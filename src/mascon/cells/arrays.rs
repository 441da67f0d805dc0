//! Arrays of a rank's epochs that know their shape.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::slice::{ChunksExact, ChunksExactMut};

/// Water heights in cm, one value a mascon.
pub type Fields = EpochArray<OnCells>;
/// One value for each Stokes coefficient of the input.
pub type Stokes = EpochArray<OnCoefficients>;

#[derive(Clone, Debug)]
pub enum OnCells {}
#[derive(Clone, Debug)]
pub enum OnCoefficients {}

/// Values by epoch, then by system, then by cell or coefficient. Systems are right-hand sides that are solved
/// together; they lie side by side so that one pass over an epoch's matrix serves them all.
#[derive(Clone, Debug)]
pub struct EpochArray<Space> {
    values: Vec<f64>,
    systems: usize,
    length: usize,
    space: PhantomData<Space>,
}

impl<Space> EpochArray<Space> {
    /// `length` is the number of cells or coefficients.
    pub fn new(values: Vec<f64>, systems: usize, length: usize) -> Self {
        assert!(values.len().is_multiple_of(systems * length), "whole epochs only");
        Self { values, systems, length, space: PhantomData }
    }

    pub fn zeros(epochs: usize, systems: usize, length: usize) -> Self {
        Self::new(vec![0.0; epochs * systems * length], systems, length)
    }

    /// The systems of `first` and then those of `second`, in each epoch.
    pub fn side_by_side(first: &Self, second: &Self) -> Self {
        let epochs: Vec<&[f64]> = first.epochs().zip(second.epochs()).flat_map(<[_; 2]>::from).collect();
        Self::new(epochs.concat(), first.systems + second.systems, first.length)
    }

    pub fn systems(&self) -> usize {
        self.systems
    }

    /// The number of values in one epoch.
    pub fn width(&self) -> usize {
        self.systems * self.length
    }

    /// Each epoch, with all its systems.
    pub fn epochs(&self) -> ChunksExact<'_, f64> {
        self.values.chunks_exact(self.width())
    }

    pub fn epochs_mut(&mut self) -> ChunksExactMut<'_, f64> {
        self.values.chunks_exact_mut(self.systems * self.length)
    }

    /// Each system of each epoch.
    pub fn vectors(&self) -> ChunksExact<'_, f64> {
        self.values.chunks_exact(self.length)
    }

    pub fn vectors_mut(&mut self) -> ChunksExactMut<'_, f64> {
        self.values.chunks_exact_mut(self.length)
    }

    /// A copy of one system.
    pub fn system(&self, system: usize) -> Self {
        let of_system = self.epochs().flat_map(|epoch| &epoch[system * self.length..][..self.length]);
        Self::new(of_system.copied().collect(), 1, self.length)
    }

    /// The first `length` values of each vector, and the rest.
    pub fn split_at(mut self, length: usize) -> (Self, Self) {
        let rest: Vec<&[f64]> = self.vectors().map(|vector| &vector[length..]).collect();
        let (count, rest) = (rest.len(), Self::new(rest.concat(), self.systems, self.length - length));
        (0..count)
            .for_each(|at| self.values.copy_within(at * self.length..at * self.length + length, at * length));
        self.values.truncate(count * length);
        (Self { length, ..self }, rest)
    }

    pub fn into_values(self) -> Vec<f64> {
        self.values
    }
}

impl<Space> Deref for EpochArray<Space> {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.values
    }
}

impl<Space> DerefMut for EpochArray<Space> {
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }
}
