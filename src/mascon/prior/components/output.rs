//! From solutions in coefficient space to heights at the epochs of the result.

use std::ops::Range;

use faer::{Mat, MatMut, MatRef};

use super::model::Model;
use super::time::{PARTS, Part, Roots};
use crate::error::{Error, Result};
use crate::linalg::dense::{add_product, all_threads, cholesky, cholesky_solve};
use crate::mascon::prior::Question;

/// The trend and the seasons have no more columns than this under the bands.
const MOST_SEPARATE: usize = 6;

/// A for one right-hand side, at all epochs.
#[derive(Clone, Copy)]
pub struct Solved<'a> {
    pub solution: MatRef<'a, f64>,
    /// For what the iteration left of that side, under the prior that the preconditioner's bands stand for.
    pub step: Option<MatRef<'a, f64>>,
}

/// How one part takes a step under the bands.
enum BandStep {
    /// The step times this adds to the amplitudes of the part's own columns, which spares transforms.
    Joined(Mat<f64>),
    /// With columns of its own. The bands' seasons are orthogonal to the trend, so the part's own cannot hold them.
    Separate(Roots),
}

/// The functions of time of every part and earthquake, at the epochs of the data and at those of the result.
pub struct Synthesis<'a> {
    pub model: Model<'a>,
    pub roots: Vec<Roots>,
    earthquakes: Vec<Roots>,
    /// For each part; empty until the bands are given.
    steps: Vec<BandStep>,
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
            steps: Vec::new(),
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

    /// Takes each part's T as the bands have it, at the epochs of the data.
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
        let step = |(band, own): (Mat<f64>, &Roots)| {
            if band.ncols() > MOST_SEPARATE {
                // The columns of a part's own T are orthogonal.
                let mut shares = band.transpose() * &own.data;
                for (mut shares, column) in shares.col_iter_mut().zip(own.data.col_iter()) {
                    shares /= column.squared_norm_l2();
                }
                return BandStep::Joined(band * shares);
            }
            // They are carried to the epochs of the result as the sum of all parts would carry them.
            let mut weights = band.clone();
            cholesky_solve(covariance.as_ref(), weights.as_mut(), all_threads());
            BandStep::Separate(Roots { result: &across * weights, unseen: Mat::new(), data: band })
        };
        self.steps = band_roots.into_iter().zip(&self.roots).map(step).collect();
        Ok(self)
    }

    /// What multiplies each column of a part's T.
    pub fn amplitudes(&self, part: Part, solved: Solved) -> Mat<f64> {
        let own = solved.solution * &self.roots[part as usize].data;
        match (solved.step, self.steps.get(part as usize)) {
            (Some(step), Some(BandStep::Joined(shares))) => own + step * shares,
            _ => own,
        }
    }

    /// Adds what [`Self::amplitudes`] leaves out of a step.
    pub fn add_separate_steps(&self, solved: Solved, mut heights: MatMut<f64>) {
        for (&part, band) in PARTS.iter().zip(&self.steps) {
            if let (Some(step), BandStep::Separate(Roots { data, result, .. })) = (solved.step, band) {
                let fields = self.model.covariance(part).heights((step * data).as_ref());
                self.add_in_time(heights.as_mut(), 1.0, &fields, result);
            }
        }
    }

    /// Adds fields, each times its function of time, to `heights`, which has a column for each of our epochs.
    pub fn add_in_time(&self, heights: MatMut<f64>, scale: f64, fields: &Mat<f64>, functions: &Mat<f64>) {
        add_product(
            heights,
            scale,
            fields.as_ref(),
            functions.get(self.own.clone(), ..).transpose(),
            all_threads(),
        );
    }

    /// Adds Σ S_c Lᵀ A T_c to `heights`, which has a column for each of our epochs.
    pub fn add_water(&self, solved: Solved, mut heights: MatMut<f64>) {
        self.add_separate_steps(solved, heights.as_mut());
        for (&part, Roots { result, .. }) in PARTS.iter().zip(&self.roots) {
            let (covariance, amplitudes) = (self.model.covariance(part), self.amplitudes(part, solved));
            // Whichever there are fewer of, columns of T or epochs, go through the transforms.
            if result.ncols() < self.own.len() {
                self.add_in_time(heights.as_mut(), 1.0, &covariance.heights(amplitudes.as_ref()), result);
            } else {
                heights +=
                    covariance.heights((amplitudes * result.get(self.own.clone(), ..).transpose()).as_ref());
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
