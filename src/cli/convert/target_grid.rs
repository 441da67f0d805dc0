//! The grid that the user asks for.

use std::path::Path;

use super::arguments::GridOptions;
use crate::earth::grid::Bounds;
use crate::error::{Error, Result};
use crate::formats::cf_grid::{Axis, GridAxes, GridVariable, is_netcdf, list_variables};
use crate::formats::geotiff::{self, turned_to_start_at};
use crate::formats::maps::axis_between;
use crate::run::config::within;

/// A map of this many cells takes 2.4 GB while it is regridded and written.
const MOST_CELLS: usize = 100_000_000;
/// A range may miss a whole number of cells by this share of one, as when 1/12° is typed as 0.08333.
const SPARE_CELL: f64 = 0.02;

impl GridOptions {
    /// `source` is the grid of the input, which stands in for whatever the options leave open.
    pub(super) fn axes(&self, source: &GridAxes) -> Result<GridAxes> {
        let step =
            self.resolution_deg.map(|step| within("--resolution-deg", step, 0.001..=180.0)).transpose()?;
        let axes = match (step, &self.like) {
            (Some(step), _) => regular(self.bounds.unwrap_or_else(|| around(source, step)), step)?,
            (None, like) => {
                let whole = like.as_deref().map_or_else(|| Ok(source.clone()), grid_of)?;
                self.bounds.map_or(Ok(whole.clone()), |bounds| cropped(&whole, bounds))?
            }
        };
        if axes.cells() > MOST_CELLS {
            return Err(Error::input(format!(
                "the grid would have {axes}; the limit is {MOST_CELLS} cells, so give --bounds"
            )));
        }
        Ok(axes)
    }
}

fn grid_of(path: &Path) -> Result<GridAxes> {
    if !is_netcdf(path) {
        return geotiff::read_axes(path);
    }
    let grids = list_variables(path)?.into_iter().map(|info| GridVariable::open(&[path], &info.name));
    // Any variable will do, so one that cannot be read matters only if none can.
    let first = grids.reduce(Result::or);
    Ok(first
        .unwrap_or_else(|| Err(Error::in_file(path, "has no variable on a grid of latitude and longitude")))?
        .axes)
}

/// The smallest box that holds the source and has its edges a whole number of steps from 90°S and from 0°.
fn around(source: &GridAxes, step: f64) -> Bounds {
    let outward = |[lower, upper]: [f64; 2], origin: f64| {
        let steps = [((lower - origin) / step + 1e-3).floor(), ((upper - origin) / step - 1e-3).ceil()];
        steps.map(|steps| origin + step * steps)
    };
    let ([south, north], [west, east]) =
        (outward(source.lat.extent(), -90.0), outward(source.lon.extent(), 0.0));
    let [west, east] = match east - west >= 360.0 {
        true if west < -90.0 => [-180.0, 180.0],
        true => [0.0, 360.0],
        false => [west, east],
    };
    Bounds { south, north: north.min(90.0), west, east }
}

fn regular(bounds: Bounds, step: f64) -> Result<GridAxes> {
    let axis = |lower: f64, upper: f64, of: &str| {
        let count = ((upper - lower) / step).round();
        if count < 1.0 || ((upper - lower) / step - count).abs() > SPARE_CELL.max(1e-4 * count).min(0.25) {
            let problem = format!(
                "{step} does not divide the {of} from {lower} to {upper}; change it, or give other --bounds"
            );
            return Err(Error::at_key("--resolution-deg", problem));
        }
        let edge = |index: usize| lower + (upper - lower) * index as f64 / count;
        Ok(axis_between((0..count as usize).map(|cell| [edge(cell), edge(cell + 1)]).collect()))
    };
    Ok(GridAxes {
        lat: axis(bounds.south, bounds.north, "latitudes")?,
        lon: axis(bounds.west, bounds.east, "longitudes")?,
    })
}

/// The cells whose centres are within the box.
fn cropped(whole: &GridAxes, bounds: Bounds) -> Result<GridAxes> {
    let part = |axis: &Axis, lower: f64, upper: f64| {
        let kept = axis.centres.partition_point(|&centre| centre < lower)
            ..axis.centres.partition_point(|&centre| centre <= upper);
        if kept.is_empty() {
            return Err(Error::at_key(
                "--bounds",
                format!("no centre of a cell lies inside; the grid has {whole}"),
            ));
        }
        Ok(Axis { centres: axis.centres[kept.clone()].to_vec(), edges: axis.edges[kept].to_vec() })
    };
    let lon = turned_to_start_at(&whole.lon, bounds.west);
    Ok(GridAxes {
        lat: part(&whole.lat, bounds.south, bounds.north)?,
        lon: part(&lon, bounds.west, bounds.east)?,
    })
}
