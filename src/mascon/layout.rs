//! The mascons: their grid, and the regions that the config names.

use std::path::Path;

use super::config::GridSettings;
use super::leakage::Load;
use crate::earth::grid::Grid;
use crate::earth::regions::{BuiltinRegion, Regions, cells_named};
use crate::earth::surface::Surface;
use crate::error::{Error, Result};
use crate::formats::outlines;
use crate::run::Inputs;

pub struct MasconLayout {
    pub grid: Grid,
    /// Those of the constraint.
    pub regions: Regions,
    /// What tells land, ice and sea apart, whatever the constraint uses.
    pub builtin: Regions,
}

impl MasconLayout {
    pub fn new(settings: &GridSettings, inputs: &mut Inputs) -> Result<Self> {
        let grid = Grid::equal_area(settings.resolution_deg);
        let builtin = Regions::builtin(&grid);
        let regions = match settings.regions.as_str() {
            "builtin" => builtin.clone(),
            "none" => Regions::single(&grid),
            path => Regions::from_outlines(&grid, &outlines::read(&inputs.file("grid.regions", path)?)?),
        };
        Ok(Self { grid, regions, builtin })
    }

    /// Whether each cell belongs to the ocean or to a sea that is open to it.
    pub fn sea_cells(&self) -> Vec<bool> {
        let Regions { names, of_cell, .. } = &self.builtin;
        let ocean = BuiltinRegion::named("ocean").expect("the ocean is built in");
        of_cell.iter().map(|&region| ocean.includes(&names[region])).collect()
    }

    /// The loads that one entry of `leakage.regions` stands for: a name, `FILE` or `FILE#FEATURE`.
    pub fn loads(&self, entry: &str, inputs: &mut Inputs) -> Result<Vec<Load>> {
        const KEY: &str = "leakage.regions";
        let covers = match cells_named(entry, &self.grid, &self.regions.names, &self.regions.of_cell) {
            Some(cells) => vec![(entry.to_owned(), cells.into_iter().map(f64::from).collect())],
            None => {
                let selector = inputs.resolve(Path::new(entry)).to_string_lossy().into_owned();
                let (path, feature) = outlines::split_selector(&selector).ok_or_else(|| {
                    let names: Vec<&str> = BuiltinRegion::names().collect();
                    Error::at_key(KEY, format!("{entry:?} is neither a file nor one of {}", names.join(", ")))
                })?;
                inputs.add(&path)?;
                let features = outlines::read_with(&path, feature, outlines::Options::default())?;
                features.into_iter().map(|named| (named.name, named.outline.fractions(&self.grid))).collect()
            }
        };
        let load = |(name, cover): (String, Vec<f64>)| match cover.iter().sum::<f64>() {
            total if total <= 0.0 => {
                Err(Error::at_key(KEY, format!("{name:?} covers no mascon of this grid")))
            }
            total if total > 0.99 * cover.len() as f64 => {
                Err(Error::at_key(KEY, format!("{name:?} covers the globe, whose total mass cannot change")))
            }
            _ => Ok(Load::new(name, cover, &self.builtin)),
        };
        covers.into_iter().map(load).collect()
    }
}
