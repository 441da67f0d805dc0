//! The variables of what was known by other means: histories, and GNSS rates.

use crate::error::Result;
use crate::formats::netcdf_writer::{NetcdfWriter, Variable};
use crate::sealevel::model::network::{Network, Uplift};
use crate::sealevel::smoothing::estimate::Estimate;
use crate::sealevel::smoothing::gnss::GnssFit;

pub fn write_histories(
    file: &mut NetcdfWriter,
    network: &Network,
    estimate: &Estimate,
    sources: &[&str],
) -> Result<()> {
    let known = &network.known;
    if known.histories.is_empty() {
        return Ok(());
    }
    file.dimension("known", known.histories.len())?;
    let names: Vec<&String> = known.histories.iter().map(|history| &history.name).collect();
    file.labels("known_name", "known", "file of the known history", &names)?;
    let of: Vec<&str> = known
        .histories
        .iter()
        .map(|history| history.source.map_or("global mean", |source| sources[source]))
        .collect();
    file.labels("known_source", "known", "what it is the history of", &of)?;

    let [mut heights, mut sigmas, mut fitted] = [const { Vec::new() }; 3];
    for (first, history) in known.placed() {
        let curve =
            history.source.map_or(&estimate.global_mean, |source| &estimate.contributions[source]).curve();
        let values = || history.steps.iter().zip(&history.heights);
        let offset =
            values().map(|(&step, height)| curve.mean[step] - height).sum::<f64>() / values().len() as f64;
        for step in 0..network.steps {
            let at = history.steps.binary_search(&step).ok();
            heights.push(at.map_or(f64::NAN, |at| history.heights[at] + offset));
            sigmas.push(at.map_or(f64::NAN, |at| known.covariance[(first + at, first + at)].sqrt()));
        }
        fitted.extend(curve.mean);
    }
    for (name, about, values) in [
        ("known_height", "annual mean of the known history, moved to the level of the estimate", heights),
        ("known_height_sigma", "its standard error", sigmas),
        ("known_estimate", "the estimate of the same part of global mean sea level", fitted),
    ] {
        file.put(Variable::new(name, &["known", "year"], "mm", about).with_missing(), &values)?;
    }
    Ok(())
}

pub fn write_gnss(file: &mut NetcdfWriter, network: &Network, fit: &GnssFit) -> Result<()> {
    let column = |value: fn(&Uplift) -> f64| -> Vec<f64> {
        network.gauges.iter().map(|gauge| gauge.uplift.as_ref().map_or(f64::NAN, value)).collect()
    };
    for (name, about, values) in [
        ("gnss_rate", "rise of the land at the GNSS sites beside the gauge", column(|uplift| uplift.rate)),
        ("gnss_rate_sigma", "its standard error as given", column(|uplift| uplift.sigma)),
    ] {
        file.put(Variable::new(name, &["gauge"], "mm yr-1", about).with_missing(), &values)?;
    }
    let used: Vec<i32> =
        (0..network.gauges.len()).map(|gauge| i32::from(fit.used.contains(&gauge))).collect();
    file.put(
        Variable::new("gnss_used", &["gauge"], "1", "1 if the gauge's GNSS rate counts").integer(),
        &used,
    )?;
    file.attribute("gnss_scatter_mm_per_year", fit.scatter_mm_per_year)?;
    file.attribute("gnss_sea_share", fit.sea_share)
}
