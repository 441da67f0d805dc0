//! The further runs that the table `[runs]` asks for.

use crate::error::{Error, Result};
use crate::sealevel::config::{Config, Noise};
use crate::sealevel::model::network::{Network, REGION_COUNT};
use crate::sealevel::problem::Variant;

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
    let variant = |name, kept, noise: &Noise| Variant {
        name,
        kept,
        structure: noise.structure(config),
        levels: noise.levels(config.model.errors),
    };
    let mut variants: Vec<Variant> =
        subsets.into_iter().map(|(name, kept)| variant(name, kept, &config.noise)).collect();
    for (noise, changes) in config.noise_variants()?.iter().zip(&runs.noise) {
        let changes: Vec<String> = changes.iter().map(|(key, value)| format!("{key} = {value}")).collect();
        variants.push(variant(changes.join(", "), vec![true; gauges.len()], noise));
    }
    Ok(variants)
}
