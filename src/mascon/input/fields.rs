//! Level-2 input: monthly fields, weighted by a model of their noise.

use std::ops::Range;

use tracing::{info, warn};

use super::centres::{CentreWeights, Centres};
use super::{exclusion, weak};
use crate::cluster::Cluster;
use crate::error::Result;
use crate::formats::level2::{CorrectionFiles, Series};
use crate::gravity::normals::Degrees;
use crate::mascon::cells::Stokes;
use crate::mascon::config::Input;
use crate::mascon::data::{Banded, Data, Information, NoiseModel, factor_groups};
use crate::mascon::input::noise::noise_of;
use crate::run::Inputs;

pub struct Level2Input {
    pub series: Series,
    pub degrees: Degrees,
    pub noise: NoiseModel,
    /// For each epoch, the one whose factor it uses.
    pub factor_epochs: Vec<usize>,
    /// With `input.centres`.
    pub centres: Option<CentreWeights>,
}

impl Level2Input {
    /// Collective.
    pub fn open(
        input: &Input,
        corrections: CorrectionFiles,
        inputs: &mut Inputs,
        cluster: &Cluster,
    ) -> Result<Self> {
        let mut centres = Centres::read(input, corrections, inputs, cluster)?;
        exclusion::leave_out_dates(&mut centres.epochs, input)?;
        if input.exclude_weak {
            let (series, _) = centres.combine(input.baseline)?;
            let levels = noise_levels(&noise_of(&series), series.degrees());
            exclusion::leave_out_weak(&mut centres.epochs, &levels, input)?;
        }
        let (series, mut weights) = centres.combine(input.baseline)?;
        let used = series.spans.iter().zip(weights).filter(|(span, _)| input.period().contains(span.mid()));
        weights = used.map(|(_, weights)| weights).collect();
        let centres = (!input.centres.is_empty()).then_some(CentreWeights { names: centres.names, weights });
        centres.iter().for_each(CentreWeights::log);
        let series = series.cut_to(input.period(), input.baseline);
        let noise = noise_of(&series);
        match noise.scale {
            Some(scale) => {
                info!("the residuals of high degrees scale the sigmas by {scale:.2} (median of the epochs)")
            }
            None => warn!(
                "too few epochs or degrees to measure the noise: using the files' sigmas, or typical ones where \
                 they are zero, and typical correlations"
            ),
        }
        Ok(Self {
            factor_epochs: factor_groups(&noise.sigmas),
            degrees: series.degrees(),
            series,
            noise,
            centres,
        })
    }

    pub fn noise_levels(&self) -> Vec<f64> {
        noise_levels(&self.noise, self.degrees)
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

fn noise_levels(noise: &NoiseModel, degrees: Degrees) -> Vec<f64> {
    noise.sigmas.iter().map(|sigmas| weak::level_of_sigmas(sigmas, degrees)).collect()
}
