//! Simulated gauges, rebound models and ocean models with a known truth.

use faer::Par;
use faer::prelude::*;
use rand::RngExt;

use super::model::network::{Gauge, Network};
use crate::earth::grid::Grid;
use crate::error::{Error, Result};
use crate::linalg::{dense, random};

const CORRELATION_KM: f64 = 1500.0;
/// The share of each field's variance that belongs to one gauge alone.
const LOCAL_SHARE: f64 = 0.1;
const AUTOCORRELATION: f64 = 0.3;
/// The spreads of the rebound models, the ocean models and the gauges' own land motion, in mm/yr.
const GIA_SPREAD: f64 = 1.0;
const OCEAN_SPREAD: f64 = 0.4;
const LAND_MOTION_SPREAD: f64 = 0.5;
const GAP_CHANCE: f64 = 0.05;
const SHORTEST_RECORD_YEARS: usize = 25;

/// Gauges without records, scattered over the cells that are partly land.
pub fn coastal_gauges(grid: &Grid, land: &[f64], count: usize, seed: u64) -> Vec<Gauge> {
    let is_coast =
        |cell: &usize| (0.1..0.9).contains(&land[*cell]) && (-60.0..72.0).contains(&grid.centre(*cell).0);
    let coast: Vec<usize> = (0..land.len()).filter(is_coast).collect();
    (1..=count as i32)
        .map(|id| {
            let mut stream = random::stream(seed, "gauge site", id as u64, 0);
            let cell = grid.bounds(coast[stream.random_range(0..coast.len())]);
            let (lat, lon) =
                (stream.random_range(cell.south..cell.north), stream.random_range(cell.west..cell.east));
            let lon = (lon + 180.0).rem_euclid(360.0) - 180.0;
            Gauge { id, name: format!("simulated {id}"), lat, lon, ..Gauge::default() }
        })
        .collect()
}

/// Gives the gauges, which have their fingerprints, models and records. The first rebound model and the
/// first ocean model are the true ones, and the sources melt at the constant `rates`.
pub fn fill(network: &mut Network, rates: &[f64], seed: u64) -> Result<()> {
    let (count, steps) = (network.gauges.len(), network.steps);
    let mut root = network.exponential_correlation(CORRELATION_KM) * (1.0 - LOCAL_SHARE);
    root.diagonal_mut().fill(1.0);
    dense::cholesky(root.as_mut(), Par::Seq)
        .map_err(|_| Error::other("the simulated noise has no covariance"))?;
    let fields = |purpose: &str, members: usize| {
        let draws = (0..members)
            .flat_map(|k| random::normals(&mut random::stream(seed, purpose, k as u64, 0), count));
        let mut fields = Mat::zeros(count, members);
        dense::lower_product(
            fields.as_mut(),
            root.as_ref(),
            dense::columns(&draws.collect::<Vec<_>>(), count),
            Par::Seq,
        );
        fields
    };
    let (gia, ocean) =
        (fields("rebound model", network.gia_count), fields("ocean model", network.ocean_count));
    let innovations = fields("gauge noise", steps);

    for (i, gauge) in network.gauges.iter_mut().enumerate() {
        let mut stream = random::stream(seed, "gauge record", i as u64, 0);
        gauge.gia_rates = gia.row(i).iter().map(|draw| GIA_SPREAD * draw).collect();
        let ramp = |draw: &f64| (0..steps).map(|step| OCEAN_SPREAD * draw * step as f64).collect();
        gauge.ocean_heights = ocean.row(i).iter().map(ramp).collect();
        let rate = dense::dot(&gauge.fingerprints, rates)
            + gauge.gia_rates[0]
            + LAND_MOTION_SPREAD * random::normal(&mut stream);
        let (datum, sigma) = (stream.random_range(6500.0..7500.0), stream.random_range(20.0..50.0));
        // As in the real network, most records start late, and a few span all the years.
        let latest = steps.saturating_sub(SHORTEST_RECORD_YEARS) as f64;
        let first = if i % 20 == 0 { 0 } else { (latest * stream.random::<f64>().sqrt()) as usize };
        let mut noise = 0.0;
        gauge.heights = (0..steps)
            .map(|step| {
                let memory = if step == 0 { 0.0 } else { AUTOCORRELATION };
                noise = memory * noise + (1.0 - memory * memory).sqrt() * innovations[(i, step)];
                let reports = step == first || (step > first && !stream.random_bool(GAP_CHANCE));
                let height = datum + rate * step as f64 + gauge.ocean_heights[0][step] + sigma * noise;
                if reports { height } else { f64::NAN }
            })
            .collect();
    }
    Ok(())
}
