//! Level-2 input: monthly fields, weighted by a model of their noise.

use std::ops::Range;

use tracing::{info, warn};

use crate::earth::harmonics::Harmonic;
use crate::formats::level2::{CorrectionFiles, Series};
use crate::gravity::normals::Degrees;
use crate::mascon::cells::Stokes;
use crate::mascon::data::{Banded, Data, Information, NoiseModel, factor_groups};

pub struct Level2Input {
    pub series: Series,
    pub degrees: Degrees,
    pub noise: NoiseModel,
    /// For each epoch, the one whose factor it uses.
    pub factor_epochs: Vec<usize>,
}

impl Level2Input {
    pub fn new(series: Series, corrections: &CorrectionFiles) -> Self {
        let degrees = Degrees { min: series.fields[0].min_degree, max: series.fields[0].max_degree };
        let c30_replaced = |epoch: usize| {
            series.applied.c30_from.is_some_and(|date| series.spans[epoch].mid() >= date.days())
        };
        let noise = NoiseModel::estimate(&series.fields, degrees, |epoch, at| match at {
            Harmonic { degree: 1, .. } => true,
            Harmonic { degree: 2, order: 0, .. } => corrections.low_degrees.is_some(),
            Harmonic { degree: 3, order: 0, .. } => c30_replaced(epoch),
            _ => false,
        });
        match noise.scale {
            Some(scale) => {
                info!("the residuals of high degrees scale the sigmas by {scale:.2} (median of the epochs)")
            }
            None => warn!(
                "too few epochs or degrees to measure the noise: using the files' sigmas, or typical ones where \
                 they are zero, and typical correlations"
            ),
        }
        Self { factor_epochs: factor_groups(&noise.sigmas), series, degrees, noise }
    }

    pub fn data(&self, own: Range<usize>) -> Data {
        let banded = Banded::new(&self.noise, &self.factor_epochs, own.clone());
        let mut right_sides = Stokes::zeros(own.len(), 1, banded.size());
        for (epoch, (field, target)) in
            self.series.fields[own].iter().zip(right_sides.epochs_mut()).enumerate()
        {
            banded.add_product(epoch, &field.coefficients[self.degrees.offset()..], target);
        }
        Data { information: Information::Banded(banded), right_sides }
    }
}
