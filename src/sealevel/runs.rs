//! Further runs that show how much the estimate depends on the gauges and on the noise settings. Each
//! takes the main run's screening and, unless it sets them, its noise levels.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::calibration::Pass;
use super::config::{Config, Noise};
use super::global_mean::{GlobalMean, derivative_weights};
use super::network::{Network, REGION_COUNT};
use super::noise::Levels;
use super::smoother::{Smoothed, Uncertain};
use crate::error::{Error, Result};

pub struct Variant {
    pub name: String,
    /// By gauge.
    pub kept: Vec<bool>,
    pub noise: Noise,
}

impl Variant {
    pub fn gauge_count(&self) -> usize {
        self.kept.iter().filter(|&&kept| kept).count()
    }
}

/// What every run reports, the main one too.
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

/// The years that the trends and the baseline cover, as steps.
pub struct Spans {
    pub trends: Vec<Range<usize>>,
    pub baseline: Range<usize>,
}

impl Spans {
    pub fn of(config: &Config) -> Self {
        let first_year = config.input.first_year;
        let trends = config.spans().iter().map(|span| span.steps(first_year)).collect();
        Self { trends, baseline: config.baseline().steps(first_year) }
    }
}

pub struct Estimate {
    pub smoothed: Smoothed,
    pub global_mean: GlobalMean,
    pub summary: Summary,
}

impl Estimate {
    pub fn new(pass: &Pass, spans: &Spans) -> Self {
        let smoothed = Smoothed::new(&pass.network, &pass.shapes, &pass.filter, &pass.mixture);
        let global_mean = GlobalMean::new(&smoothed, spans.baseline.clone());
        let derivative =
            |degree| global_mean.sums(&derivative_weights(pass.network.steps, &spans.trends, degree));
        let summary = Summary {
            rates: smoothed.rates.clone(),
            gmsl: global_mean.curve(),
            trends: derivative(1),
            accelerations: derivative(2),
            model_probabilities: smoothed.weights().to_vec(),
            log_likelihood: smoothed.log_likelihood,
        };
        Self { smoothed, global_mean, summary }
    }
}

/// Neighbours share their noise, so leaving out gauges at random would hardly move the estimate. Whole
/// sectors of longitude go instead, with equal numbers of gauges.
fn sector_runs(network: &Network, sectors: usize) -> Vec<(String, Vec<bool>)> {
    let gauges = &network.gauges;
    let longitude = |index: usize| (gauges[index].lon + 180.0).rem_euclid(360.0) - 180.0;
    let mut eastwards: Vec<usize> = (0..gauges.len()).collect();
    eastwards.sort_by(|&a, &b| longitude(a).total_cmp(&longitude(b)));
    (0..sectors)
        .map(|sector| {
            let left_out = &eastwards[sector * gauges.len() / sectors..(sector + 1) * gauges.len() / sectors];
            let (west, east) = (longitude(left_out[0]), longitude(left_out[left_out.len() - 1]));
            let kept = (0..gauges.len()).map(|index| !left_out.contains(&index)).collect();
            (format!("without longitudes {west:.0} to {east:.0}"), kept)
        })
        .collect()
}

pub fn variants(config: &Config, network: &Network) -> Result<Vec<Variant>> {
    let (runs, gauges) = (&config.runs, &network.gauges);
    let mut subsets: Vec<(String, Vec<bool>)> = Vec::new();
    for region in (1..=REGION_COUNT).filter(|_| runs.regions) {
        let kept: Vec<bool> = gauges.iter().map(|gauge| gauge.region() == region).collect();
        if kept.contains(&true) {
            subsets.push((format!("region {region}"), kept));
        } else {
            tracing::warn!("region {region} has no gauges, so it has no run");
        }
    }
    if runs.leave_out_sectors > gauges.len() {
        return Err(Error::at_key(
            "runs.leave_out_sectors",
            format!("there are only {} gauges", gauges.len()),
        ));
    }
    subsets.extend(sector_runs(network, runs.leave_out_sectors));
    for ids in &runs.leave_out_gauges {
        if let Some(id) = ids.iter().find(|&&id| gauges.iter().all(|gauge| gauge.id != id)) {
            return Err(Error::at_key(
                "runs.leave_out_gauges",
                format!("gauge {id} is not among those in use"),
            ));
        }
        let kept: Vec<bool> = gauges.iter().map(|gauge| !ids.contains(&gauge.id)).collect();
        if ids.is_empty() || !kept.contains(&true) {
            return Err(Error::at_key(
                "runs.leave_out_gauges",
                "a list must leave out some gauges, and not all",
            ));
        }
        let listed: Vec<String> = ids.iter().map(i32::to_string).collect();
        subsets.push((format!("without gauges {}", listed.join(", ")), kept));
    }
    let mut variants: Vec<Variant> =
        subsets.into_iter().map(|(name, kept)| Variant { name, kept, noise: config.noise.clone() }).collect();
    for (noise, changes) in config.noise_variants()?.into_iter().zip(&runs.noise) {
        let changes: Vec<String> = changes.iter().map(|(key, value)| format!("{key} = {value}")).collect();
        variants.push(Variant { name: changes.join(", "), kept: vec![true; gauges.len()], noise });
    }
    Ok(variants)
}

/// The runs from the dearest to the cheapest, so that those which ranks take side by side end together.
pub fn dearest_first(variants: &[Variant]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..variants.len()).collect();
    order.sort_by_key(|&run| std::cmp::Reverse(variants[run].gauge_count()));
    order
}

pub fn summarise(
    variant: &Variant,
    screened: &Network,
    main_levels: Levels,
    config: &Config,
) -> Result<Summary> {
    let network = screened.subset(|index, _| variant.kept[index]);
    let pass =
        Pass::new(network, variant.noise.structure(&config.solver), variant.noise.levels(main_levels))?;
    Ok(Estimate::new(&pass, &Spans::of(config)).summary)
}
