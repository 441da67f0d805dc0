//! Soil moisture at the surface: its samples, and their rescaling to the model's wetness.

use super::lists;
use crate::assimilate::config::{Config, ObservationKind};
use crate::assimilate::ensemble::schedule::Days;
use crate::assimilate::w3::Store;
use crate::cluster::Cluster;
use crate::error::{Error, Result};

pub const KEY: &str = "observations.soil_moisture";
/// Fewer days than this give a poor mean and variance.
const ENOUGH_DAYS: f64 = 30.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    pub day: i64,
    pub value: f64,
    pub sigma: f64,
}

pub struct SoilMoisture {
    /// For each of this rank's cells, at most one sample a day, in time order.
    samples: Vec<Vec<Sample>>,
    pub rescale: bool,
    /// The factor on every sigma.
    pub error_scale: f64,
    /// The stores that it may change.
    pub updates: Vec<Store>,
}

/// The linear map from one cell's samples to the model's wetness.
#[derive(Clone, Copy)]
pub struct Rescaling {
    observed_mean: f64,
    model_mean: f64,
    scale: f64,
}

impl Rescaling {
    pub fn apply(self, Sample { day, value, sigma }: Sample) -> Sample {
        Sample {
            day,
            value: self.model_mean + self.scale * (value - self.observed_mean),
            sigma: sigma * self.scale,
        }
    }
}

impl SoilMoisture {
    /// Collective: leaves out the cells that cannot be rescaled.
    pub fn new(samples: Vec<Vec<Sample>>, config: &Config, cluster: &Cluster) -> Result<Self> {
        let (settings, updates) =
            (&config.observations.soil_moisture, config.updates(ObservationKind::SoilMoisture).to_vec());
        let mut series =
            Self { samples, rescale: settings.rescale, error_scale: settings.error_scale, updates };
        if !series.rescale {
            return Ok(series);
        }
        let has_series = cluster.any(series.samples.iter().any(|samples| samples.len() > 1));
        let mut counts = [0.0; 3];
        for samples in series.samples.iter_mut().filter(|samples| !samples.is_empty()) {
            if samples.iter().all(|sample| sample.value == samples[0].value) {
                samples.clear();
            }
            counts[usize::from(!samples.is_empty()) + usize::from(samples.len() as f64 >= ENOUGH_DAYS)] +=
                1.0;
        }
        cluster.sum(&mut counts);
        let [constant, short, _] = counts;
        if !has_series {
            let message = "needs two different values in a cell, and no cell has them within the run; give the files of more days, or set it to false";
            return Err(Error::at_key(&format!("{KEY}.rescale"), message));
        }
        if constant > 0.0 {
            tracing::warn!(
                "{KEY}: {constant} cells have no two different values to rescale, and are left out"
            );
        }
        if short > 0.0 {
            tracing::warn!("{KEY}: {short} cells are rescaled from fewer than {ENOUGH_DAYS} days");
        }
        Ok(series)
    }

    /// Collective: the same for a rank that holds members of all cells.
    pub fn of_all_cells(&self, cluster: &Cluster) -> Self {
        let samples = lists::all_gather(
            cluster,
            &self.samples,
            |sample| [sample.day as f64, sample.value, sample.sigma],
            |[day, value, sigma]| Sample { day: day as i64, value, sigma },
        );
        Self { samples, updates: self.updates.clone(), ..*self }
    }

    /// The samples of one of this rank's cells.
    pub fn during(&self, cell: usize, days: &Days) -> &[Sample] {
        let from = |day: i64| self.samples[cell].partition_point(|sample| sample.day < day);
        &self.samples[cell][from(days.start)..from(days.end)]
    }

    /// What gives a cell's samples the mean and variance of the open loop's members on the same days,
    /// from their sum and their sum of squares. `None` if the samples are wetness already.
    pub fn rescaling(&self, cell: usize, [sum, squares]: [f64; 2]) -> Option<Rescaling> {
        let (values, count) =
            (self.samples[cell].iter().map(|sample| sample.value), self.samples[cell].len() as f64);
        let (observed_mean, model_mean) = (values.clone().sum::<f64>() / count, sum / count);
        let variance = values.map(|value| (value - observed_mean).powi(2)).sum::<f64>() / count;
        let scale = ((squares / count - model_mean.powi(2)).max(1e-12) / variance).sqrt();
        self.rescale.then_some(Rescaling { observed_mean, model_mean, scale })
    }
}
