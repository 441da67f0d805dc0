//! Reads the learnt prior that a result of `geomass mascon` holds.

use std::path::Path;

use crate::daily::process::learnt_prior::{LearntPrior, PartMaps};
use crate::earth::cover::Cover;
use crate::error::Result;
use crate::formats::mascon_result::MasconResult;
use crate::linalg::statistics::median;

const PARTS: usize = 4;
const SURFACES: usize = 3;

pub fn read(path: &Path) -> Result<LearntPrior> {
    let MasconResult { file, grid, spans, .. } = MasconResult::open(path)?;
    if !file.has("prior_sigma") {
        return Err(file.error("holds no learnt prior; run mascon with prior.model = \"components\""));
    }
    let (cover, cells) = (Cover::new(&grid), 0..grid.cell_count());
    let ocean = Vec::from_iter(cells.clone().map(|cell| 1.0 - cover.land[cell]));
    let bare = cells.clone().map(|cell| (cover.land[cell] - cover.ice[cell]).max(0.0)).collect();
    let mut water_bodies =
        vec![cells.clone().map(|cell| ocean[cell] - cover.caspian[cell]).collect(), cover.caspian];
    for lake in &cover.lakes {
        let mut shares = vec![0.0; cells.len()];
        lake.iter().for_each(|&(cell, share)| shares[cell] = share);
        water_bodies.push(shares);
    }

    let checked = |name: &str, values: Vec<f64>| match values.iter().all(|value| (0.0..1e9).contains(value)) {
        true => Ok(values),
        false => Err(file.error(format!("{name} holds a value that is missing, negative or far too large"))),
    };
    let table = |name: &str, width: usize| checked(name, file.shaped(name, &[PARTS, width])?);
    let (lengths, levels) =
        (table("prior_length", SURFACES)?, table("prior_level_sigma", water_bodies.len())?);
    // A map is missing wherever its surface is absent.
    let maps = file.shaped("prior_sigma", &[PARTS, SURFACES, cells.len()])?;
    let maps = checked(
        "prior_sigma",
        maps.into_iter().map(|sigma| if sigma.is_nan() { 0.0 } else { sigma }).collect(),
    )?;
    let part = |part: usize| PartMaps {
        sigmas: std::array::from_fn(|surface| {
            maps[(part * SURFACES + surface) * cells.len()..][..cells.len()].to_vec()
        }),
        lengths_km: std::array::from_fn(|surface| lengths[part * SURFACES + surface]),
        levels: levels[part * water_bodies.len()..][..water_bodies.len()].to_vec(),
    };
    let number = |name: &str, least: f64| {
        let value = file.number(name).filter(|value| (least..1e9).contains(value));
        value.ok_or_else(|| file.error(format!("has no valid attribute {name}")))
    };
    Ok(LearntPrior {
        parts: (0..PARTS).map(part).collect(),
        surfaces: [bare, ocean, cover.ice],
        semiannual_share: number("prior_semiannual_share", 0.0)?,
        slow_days: number("prior_slow_days", 0.1)?,
        fast_days: number("prior_fast_days", 0.1)?,
        epoch_days: median(spans.iter().map(|span| span.length())).unwrap_or(1.0).min(366.0),
        water_bodies,
        grid,
    })
}
