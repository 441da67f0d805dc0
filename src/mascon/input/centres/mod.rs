//! The Level-2 fields of one or several processing centres, as one series.
//!
//! All centres start from the same measurements, so much of their noise is the same. They are therefore not
//! independent observations. Their weighted mean is taken as one series, whose noise is measured afresh.

mod pairing;
mod read;
#[cfg(test)]
mod tests;
mod variance_components;

use tracing::info;

use crate::earth::time::Span;
use crate::error::Result;
use crate::formats::level2::Series;
use crate::gravity::corrections::{Applied, Baseline, Corrections, remove_mean};
use crate::gravity::field::Field;
use crate::gravity::processing::Processing;
use crate::mascon::input::noise::noise_of;
use pairing::{Epoch, Version};
use variance_components::VarianceComponents;

pub struct Centres {
    pub names: Vec<String>,
    corrections: Vec<Corrections>,
    /// Uncorrected, and sorted by mid-point.
    pub epochs: Vec<Epoch>,
}

#[derive(Clone)]
pub struct CentreWeights {
    pub names: Vec<String>,
    /// By epoch, then by centre: the mean over the coefficients, which is zero where the centre has no field.
    pub weights: Vec<Vec<f64>>,
}

impl CentreWeights {
    pub fn log(&self) {
        for (centre, name) in self.names.iter().enumerate() {
            let weights: Vec<f64> =
                self.weights.iter().map(|epoch| epoch[centre]).filter(|&weight| weight > 0.0).collect();
            let mean = weights.iter().sum::<f64>() / weights.len().max(1) as f64;
            info!("the centre {name} has a mean weight of {mean:.2} in its {} epochs", weights.len());
        }
    }
}

impl Centres {
    /// The corrected series, and the centres' mean weights in each of its epochs.
    pub fn combine(&self, baseline: Baseline) -> Result<(Series, Vec<Vec<f64>>)> {
        let count = self.names.len();
        if count == 1 {
            return Ok((self.corrected(0, baseline)?, vec![vec![1.0]; self.epochs.len()]));
        }
        let order = pairing::order_of_ties(&self.epochs, &self.names)?;
        let (mut epochs, mut applied) = self.all_corrected(baseline)?;
        pairing::remove_offsets(&mut epochs, &order);
        let components = VarianceComponents::estimate(&epochs, count);
        let (mut fields, weights): (Vec<Field>, Vec<Vec<f64>>) = epochs
            .iter()
            .enumerate()
            .map(|(index, epoch)| weighted_mean(epoch, &components.weights(index, epoch), count))
            .unzip();
        let spans: Vec<Span> = epochs.iter().map(|epoch| epoch.span).collect();
        let members = baseline.members(&spans)?;
        remove_mean(&mut fields, &members);
        applied.baseline_epochs = members.iter().map(|&epoch| spans[epoch]).collect();
        applied.baseline = Span::covering(applied.baseline_epochs.iter().copied());
        Ok((Series { fields, spans, applied }, weights))
    }

    fn corrected(&self, centre: usize, baseline: Baseline) -> Result<Series> {
        let fields = self.epochs.iter().filter_map(|epoch| epoch.field_of(centre)).cloned().collect();
        Series::corrected(fields, &self.corrections[centre], baseline)
    }

    /// Each centre is about a mean of its own, since it need not have epochs in the baseline. Its sigmas are scaled
    /// to its noise, since centres state theirs in different ways.
    fn all_corrected(&self, baseline: Baseline) -> Result<(Vec<Epoch>, Applied)> {
        let own_mean = if baseline == Baseline::None { baseline } else { Baseline::WholeSpan };
        let mut epochs: Vec<Epoch> =
            self.epochs.iter().map(|epoch| Epoch { span: epoch.span, versions: Vec::new() }).collect();
        let (mut applied, mut records) = (Applied::default(), Vec::new());
        for (centre, name) in self.names.iter().enumerate() {
            let series = self
                .corrected(centre, own_mean)
                .map_err(|error| error.context(format!("the centre {name}")))?;
            let (noise, first) = (noise_of(&series), series.degrees().offset());
            let places =
                (0..self.epochs.len()).filter(|&epoch| self.epochs[epoch].field_of(centre).is_some());
            for ((place, mut field), sigmas) in places.zip(series.fields).zip(&noise.sigmas) {
                field.sigmas[first..].copy_from_slice(sigmas);
                epochs[place].versions.push(Version { centre, field });
            }
            applied.pairings.extend(series.applied.pairings);
            applied.zonal_changes.extend(series.applied.zonal_changes);
            applied.c30_from = applied.c30_from.or(series.applied.c30_from);
            applied.rebound_removed = series.applied.rebound_removed;
            records.push(series.applied.processing);
        }
        applied.processing = Processing::merged(&records);
        applied.pairings.sort_by(|a, b| a.table.cmp(b.table).then(a.epoch.mid().total_cmp(&b.epoch.mid())));
        applied.pairings.dedup();
        Ok((epochs, applied))
    }
}

/// The field, and the mean weight of each of all `centres`. `weights` are by version, then by coefficient.
///
/// Sigmas are averaged as if the errors were the same at all centres. That is so for the tables, whose sigmas stay
/// as they are. For the other coefficients it gives the shape, which the noise model then scales.
fn weighted_mean(epoch: &Epoch, weights: &[Vec<f64>], centres: usize) -> (Field, Vec<f64>) {
    let degrees = epoch.degrees();
    let (mut mean, mut mean_weights) =
        (Field::zeros(degrees.min, degrees.max, Some(epoch.span)), vec![0.0; centres]);
    for (Version { centre, field }, weights) in epoch.versions.iter().zip(weights) {
        for (index, weight) in (degrees.offset()..).zip(weights) {
            mean.coefficients[index] += weight * field.coefficients[index];
            mean.sigmas[index] += weight * field.sigmas[index];
        }
        mean_weights[*centre] = weights.iter().sum::<f64>() / weights.len() as f64;
    }
    (mean, mean_weights)
}
