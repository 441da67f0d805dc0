//! The regions that the config names: those of the mascons, and those whose leakage is wanted.

use std::path::Path;

use crate::cluster::Cluster;
use crate::earth::grid::Grid;
use crate::earth::regions::{BuiltinRegion, Regions, cells_named};
use crate::earth::surface::Surface;
use crate::error::{Error, Result};
use crate::formats::outlines;
use crate::mascon::cells::{MasconLayout, TestLoad};
use crate::mascon::config::Config;
use crate::run::Inputs;

const KEY: &str = "leakage.regions";

/// Collective.
pub fn read_layout(config: &Config, inputs: &mut Inputs, cluster: &Cluster) -> Result<MasconLayout> {
    let grid = Grid::equal_area(config.resolution_deg());
    let builtin = Regions::builtin_across(&grid, cluster);
    let regions = match config.grid.regions.as_str() {
        "builtin" => builtin.clone(),
        "none" => Regions::single(&grid),
        path => Regions::from_outlines(&grid, &outlines::read(&inputs.file("grid.regions", path)?)?),
    };
    Ok(MasconLayout { grid, shape: config.shape(), regions, builtin })
}

pub fn read_test_loads(
    entries: &[String],
    layout: &MasconLayout,
    inputs: &mut Inputs,
) -> Result<Vec<TestLoad>> {
    let each: Result<Vec<_>> = entries.iter().map(|entry| loads_of(entry, layout, inputs)).collect();
    Ok(each?.into_iter().flatten().collect())
}

/// The loads that one entry stands for: a name, `FILE` or `FILE#FEATURE`.
fn loads_of(entry: &str, layout: &MasconLayout, inputs: &mut Inputs) -> Result<Vec<TestLoad>> {
    let covers = match cells_named(entry, &layout.grid, &layout.regions.names, &layout.regions.of_cell) {
        Some(cells) => vec![(entry.to_owned(), cells.into_iter().map(f64::from).collect())],
        None => {
            let selector = inputs.resolve(Path::new(entry)).to_string_lossy().into_owned();
            let (path, feature) = outlines::split_selector(&selector).ok_or_else(|| {
                let names: Vec<&str> = BuiltinRegion::names().collect();
                Error::at_key(KEY, format!("{entry:?} is neither a file nor one of {}", names.join(", ")))
            })?;
            inputs.add(&path)?;
            let features = outlines::read_with(&path, feature, outlines::Options::default())?;
            features.into_iter().map(|named| (named.name, named.outline.fractions(&layout.grid))).collect()
        }
    };
    let load = |(name, cover): (String, Vec<f64>)| match cover.iter().sum::<f64>() {
        total if total <= 0.0 => Err(Error::at_key(KEY, format!("{name:?} covers no mascon of this grid"))),
        total if total > 0.99 * cover.len() as f64 => {
            Err(Error::at_key(KEY, format!("{name:?} covers the globe, whose total mass cannot change")))
        }
        _ => Ok(TestLoad::new(name, cover, &layout.builtin)),
    };
    covers.into_iter().map(load).collect()
}
