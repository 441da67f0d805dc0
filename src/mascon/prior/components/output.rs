//! From solutions in coefficient space to heights at the epochs of the result.

use std::ops::Range;

use faer::{Mat, MatMut, MatRef};

use super::model::Model;
use super::time::{PARTS, Roots};
use crate::error::{Error, Result};
use crate::linalg::dense::{add_product, all_threads, cholesky, cholesky_solve};
use crate::mascon::prior::Question;

/// The functions of time of every part and earthquake, at the epochs of the data and at those of the result.
pub struct Synthesis<'a> {
    pub model: Model<'a>,
    pub roots: Vec<Roots>,
    earthquakes: Vec<Roots>,
    /// As `roots`, for the prior that the preconditioner's bands stand for; empty until that is given.
    bands: Vec<Roots>,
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
            bands: Vec::new(),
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

    /// Takes each part's T as the bands have it, at the epochs of the data. Its columns are carried to the epochs of the
    /// result as the sum of all parts would carry them.
    pub fn with_bands(mut self, band_roots: [Mat<f64>; 4]) -> Result<Self> {
        let sum = |of: fn(&Roots) -> &Mat<f64>| {
            let each = self.roots.iter().map(|roots| of(roots) * roots.data.transpose());
            each.reduce(|sum, term| sum + term).expect("there are parts")
        };
        let (mut covariance, across) = (sum(|roots| &roots.data), sum(|roots| &roots.result));
        // Two epochs may have one mid-point.
        covariance
            .diagonal_mut()
            .column_vector_mut()
            .iter_mut()
            .for_each(|variance| *variance *= 1.0 + 1e-10);
        cholesky(covariance.as_mut(), all_threads())
            .map_err(|_| Error::other("the prior in time is singular"))?;
        let carried = |data: Mat<f64>| {
            let mut weights = data.clone();
            cholesky_solve(covariance.as_ref(), weights.as_mut(), all_threads());
            Roots { result: &across * weights, unseen: Mat::new(), data }
        };
        self.bands = band_roots.map(carried).into();
        Ok(self)
    }

    /// Adds Σ S_c Lᵀ A T_c to `heights`, which has a column for each of our epochs. `solution` has all epochs, as has
    /// the `step` under the bands that may follow it.
    pub fn add_water(&self, solution: MatRef<f64>, step: Option<MatRef<f64>>, mut heights: MatMut<f64>) {
        for (index, &part) in PARTS.iter().enumerate() {
            let terms = [(solution, &self.roots[index])]
                .into_iter()
                .chain(step.map(|step| (step, &self.bands[index])));
            let terms: Vec<(Mat<f64>, MatRef<f64>)> = terms
                .map(|(solution, roots)| {
                    (solution * &roots.data, roots.result.get(self.own.clone(), ..).transpose())
                })
                .collect();
            let covariance = self.model.covariance(part);
            // Whichever there are fewer of, columns of T or epochs, go through the transforms.
            if terms.iter().map(|(amplitudes, _)| amplitudes.ncols()).sum::<usize>() < self.own.len() {
                for (amplitudes, functions) in &terms {
                    let fields = covariance.heights(amplitudes.as_ref());
                    add_product(heights.as_mut(), 1.0, fields.as_ref(), *functions, all_threads());
                }
            } else {
                let each = terms.iter().map(|(amplitudes, functions)| amplitudes * functions);
                heights += covariance
                    .heights(each.reduce(|sum, term| sum + term).expect("there is a term").as_ref());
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
