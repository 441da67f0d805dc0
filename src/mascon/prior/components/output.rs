//! From solutions in coefficient space to heights at the epochs of the result.

use std::ops::Range;

use faer::{Mat, MatMut, MatRef};

use super::model::Model;
use super::time::{PARTS, Roots};
use crate::error::Result;
use crate::linalg::dense::{add_product, all_threads};
use crate::mascon::prior::Question;

/// The functions of time of every part and earthquake, at the epochs of the data and at those of the result.
pub struct Synthesis<'a> {
    pub model: Model<'a>,
    pub roots: Vec<Roots>,
    earthquakes: Vec<Roots>,
    /// This rank's epochs of the result.
    pub own: Range<usize>,
}

impl<'a> Synthesis<'a> {
    pub fn new(model: Model<'a>, question: &Question) -> Result<Self> {
        let spans = question.result_spans;
        let roots = PARTS.iter().map(|&part| model.scene.axis.roots(part, model.settings.scales, spans));
        let histories =
            model.earthquake_histories(model.scene.spans).into_iter().zip(model.earthquake_histories(spans));
        let earthquakes = histories
            .map(|(data, result)| Roots { data, result, unseen: Mat::zeros(spans.len(), 0) })
            .collect();
        Ok(Self {
            model,
            roots: roots.collect::<Result<_>>()?,
            earthquakes,
            own: question.result_share.own.clone(),
        })
    }

    /// Takes out of the result its mean over these epochs of the data.
    pub fn about_baseline(mut self, baseline: Range<usize>) -> Self {
        for Roots { data, result, .. } in self.roots.iter_mut().chain(&mut self.earthquakes) {
            for (data, result) in data.col_iter().zip(result.col_iter_mut()) {
                let mean = data.get(baseline.clone()).sum() / baseline.len() as f64;
                result.iter_mut().for_each(|value| *value -= mean);
            }
        }
        self
    }

    /// Adds `scale` · Σ S_c Lᵀ A T_c to `heights`, which has a column for each of our epochs. `solution` has all epochs.
    pub fn add_water(&self, solution: MatRef<f64>, scale: f64, mut heights: MatMut<f64>) {
        for (&part, Roots { data, result, .. }) in PARTS.iter().zip(&self.roots) {
            let (covariance, amplitudes) = (self.model.covariance(part), solution * data);
            let functions = result.get(self.own.clone(), ..).transpose();
            // Whichever there are fewer of, columns of T or epochs, go through the transforms.
            if data.ncols() < self.own.len() {
                add_product(
                    heights.as_mut(),
                    scale,
                    covariance.heights(amplitudes.as_ref()).as_ref(),
                    functions,
                    all_threads(),
                );
            } else {
                heights += covariance.heights((scale * amplitudes * functions).as_ref());
            }
        }
    }

    /// The earthquakes' heights on the cells, for each of our epochs in turn.
    pub fn earthquakes(&self, solution: MatRef<f64>) -> Vec<f64> {
        let (earth, resolution) = (self.model.scene.earth, self.model.resolution);
        let mut heights = vec![0.0; self.own.len() * earth.grid.cell_count()];
        for ((patterns, space), Roots { data, result, .. }) in
            earth.ruptures.iter().zip(&resolution.ruptures).zip(&self.earthquakes)
        {
            let amplitudes = space.transpose() * (solution * data);
            let fields =
                Mat::from_fn(patterns[0].len(), patterns.len(), |at, pattern| patterns[pattern][at].1)
                    * amplitudes;
            let by_epoch = fields * result.get(self.own.clone(), ..).transpose();
            for (heights, field) in heights.chunks_exact_mut(earth.grid.cell_count()).zip(by_epoch.col_iter())
            {
                patterns[0].iter().zip(field.iter()).for_each(|(&(cell, _), height)| heights[cell] += height);
            }
        }
        heights
    }
}
