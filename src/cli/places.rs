//! The flags with which `series` and `report` choose regions and points.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::formats::mascon_result::is_mascon_result;
use crate::formats::outlines;
use crate::series::Place;

#[derive(clap::Args)]
pub struct Places {
    /// A region's name, box:SOUTH,NORTH,WEST,EAST, a file of outlines (GeoJSON, shapefile, GeoPackage, KML or .bln), or FILE#NAME for one of them; may be repeated
    #[arg(long = "region", value_name = "NAME_OR_FILE")]
    regions: Vec<String>,
    /// A point in degrees; may be repeated
    #[arg(long = "point", value_name = "LAT,LON", value_parser = Place::point, allow_hyphen_values = true)]
    points: Vec<Place>,
    /// Join the outlines of each file into one region
    #[arg(long)]
    merge: bool,
    /// Has no effect: the mass of a coastal mascon always counts on its own side of the shore
    #[arg(long)]
    coast: bool,
    /// The property that names an outline
    #[arg(long, value_name = "KEY")]
    name_property: Option<String>,
}

impl Places {
    /// Every file that the regions are read from.
    pub fn files(&self) -> Vec<PathBuf> {
        let named = self.regions.iter().filter_map(|selector| outlines::split_selector(selector));
        named.flat_map(|(path, _)| outlines::files(&path)).collect()
    }

    /// The regions in their order, and then the points.
    pub fn read(&self, result: &Path) -> Result<Vec<Place>> {
        if self.coast && !is_mascon_result(result) {
            return Err(Error::in_file(result, "--coast applies only to mascon results"));
        }
        let options = outlines::Options { name_property: self.name_property.as_deref(), merge: self.merge };
        let mut regions =
            self.regions.iter().map(|region| Place::select(region, options)).collect::<Result<Vec<_>>>()?;
        keep_apart(&self.regions, &mut regions);
        Ok(regions.into_iter().flatten().chain(self.points.iter().cloned()).collect())
    }
}

/// An outline whose name another selector gives too is renamed `FILE#NAME`, so that their rows can be told apart.
fn keep_apart(selectors: &[String], regions: &mut [Vec<Place>]) {
    let mut counts = HashMap::new();
    regions.iter().flatten().for_each(|place| *counts.entry(place.name.clone()).or_insert(0) += 1);
    for (selector, places) in selectors.iter().zip(regions) {
        let Some((path, _)) = outlines::split_selector(selector) else { continue };
        for place in places.iter_mut().filter(|place| counts[&place.name] > 1) {
            if matches!(place.shape, crate::series::Shape::Outline(_)) {
                place.name = format!("{}#{}", path.display(), place.name);
            }
        }
    }
}
