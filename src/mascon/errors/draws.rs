//! Draws of the solution's error, and their rms.

use std::ops::Range;

use rayon::prelude::*;

use super::stored::{Precision, StoredSeries};
use crate::cluster::Cluster;
use crate::mascon::cells::Fields;

/// Which draws are wanted. A draw depends on the seed and its number alone.
#[derive(Clone, Debug)]
pub struct Sampling {
    pub samples: Range<usize>,
    pub seed: u64,
    pub precision: Precision,
}

#[derive(Clone)]
pub struct ErrorDraws {
    pub series: Vec<StoredSeries>,
    precision: Precision,
    cells: usize,
    shore: Vec<usize>,
    /// Summed over the draws, for each of our epochs: the square of each cell's mean, and then those of the land's
    /// and the sea's part of each shore cell.
    squares: Vec<f64>,
}

impl ErrorDraws {
    pub fn new(cells: usize, shore: &[usize], precision: Precision) -> Self {
        Self { series: Vec::new(), precision, cells, shore: shore.into(), squares: Vec::new() }
    }

    fn width(&self) -> usize {
        self.cells + 2 * self.shore.len()
    }

    /// Collective. Each epoch of `heights` has every cell's mean, and then the land's part of each shore cell.
    pub fn push(&mut self, heights: &Fields, cluster: &Cluster) {
        let (width, cells, shore) = (self.width(), self.cells, &self.shore);
        self.squares.resize(heights.epochs().len() * width, 0.0);
        let epochs = self.squares.par_chunks_mut(width).zip(heights.par_chunks(heights.width()));
        epochs.for_each(|(squares, field)| {
            let (of_cells, of_sides) = squares.split_at_mut(cells);
            of_cells.iter_mut().zip(field).for_each(|(sum, error)| *sum += error * error);
            for ((sums, &cell), land) in of_sides.chunks_exact_mut(2).zip(shore).zip(&field[cells..]) {
                sums[0] += land * land;
                sums[1] += (field[cell] - land).powi(2);
            }
        });
        self.series.push(StoredSeries::new(heights, self.precision, cluster));
    }

    /// These draws, and then those of `later`.
    pub fn followed_by(mut self, later: Self) -> Self {
        self.squares.resize(later.squares.len(), 0.0);
        self.squares.iter_mut().zip(&later.squares).for_each(|(sum, more)| *sum += more);
        self.series.extend(later.series);
        self
    }

    /// The rms of each cell in each of our epochs, and that of the land's and the sea's part of each shore cell.
    pub fn sigmas(&self) -> Option<(Fields, Vec<f64>)> {
        let count = Some(self.series.len() as f64).filter(|&count| count > 0.0)?;
        let rms = self.squares.iter().map(|sum| (sum / count).sqrt()).collect();
        if self.shore.is_empty() {
            return Some((Fields::new(rms, 1, self.cells), Vec::new()));
        }
        let (of_cells, of_sides) = Fields::new(rms, 1, self.width()).split_at(self.cells);
        Some((of_cells, of_sides.into_values()))
    }
}
