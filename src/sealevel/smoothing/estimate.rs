//! What one pass of the filter says about the sources and the global mean.

use faer::Mat;
use serde::{Deserialize, Serialize};

use super::global_mean::{GlobalMean, derivative_weights};
use super::smoother::{Smoothed, Uncertain};
use crate::error::Result;
use crate::sealevel::exchange::floats::Floats;
use crate::sealevel::kalman::pass::FilterPass;
use crate::sealevel::model::years::Spans;

/// What every run reports, the main one too. Checkpoints store these fields by name.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Summary {
    pub rates: Uncertain,
    pub gmsl: Uncertain,
    /// By span.
    pub trends: Uncertain,
    pub accelerations: Uncertain,
    pub model_probabilities: Vec<f64>,
    pub log_likelihood: f64,
}

impl Floats for Summary {
    fn floats(&mut self) -> impl Iterator<Item = &mut f64> {
        let Self { rates, gmsl, trends, accelerations, model_probabilities, log_likelihood } = self;
        let parts = [rates, gmsl, trends, accelerations].into_iter();
        let values = parts.flat_map(|part| part.mean.iter_mut().chain(&mut part.sigma));
        values.chain(model_probabilities).chain([log_likelihood])
    }
}

pub struct Estimate {
    pub smoothed: Smoothed,
    pub global_mean: GlobalMean,
    /// Each source's part in it, and the trends of those parts by span and source.
    pub contributions: Vec<GlobalMean>,
    pub source_trends: Uncertain,
    /// The trend of the global mean under each pair of models (rows) in each span (columns).
    pub model_trends: Mat<f64>,
    pub summary: Summary,
}

impl Estimate {
    pub fn new(pass: &FilterPass, spans: &Spans) -> Result<Self> {
        let network = &pass.network;
        let smoothed = Smoothed::new(pass)?;
        let summed =
            |rates| GlobalMean::new(rates, smoothed.weights(), spans.baseline.steps(network.first_year));
        let global_mean = summed(&smoothed.total);
        let contributions: Vec<GlobalMean> = smoothed.by_source.iter().map(summed).collect();
        let steps: Vec<_> = spans.trends.iter().map(|span| span.steps(network.first_year)).collect();
        let [slopes, curvatures] = [1, 2].map(|degree| derivative_weights(network.steps, &steps, degree));
        let summary = Summary {
            rates: smoothed.rates.clone(),
            gmsl: global_mean.curve(),
            trends: global_mean.sums(&slopes),
            accelerations: global_mean.sums(&curvatures),
            model_probabilities: smoothed.weights().to_vec(),
            log_likelihood: smoothed.log_likelihood,
        };
        let source_trends =
            Uncertain::interleaved(contributions.iter().map(|part| part.sums(&slopes)).collect());
        let model_trends = &global_mean.curves * slopes;
        Ok(Self { smoothed, global_mean, contributions, source_trends, model_trends, summary })
    }
}
