//! A result whose answers are known: the land has one height everywhere, and the sea another.

use std::path::{Path, PathBuf};

use crate::earth::coastline::land_fraction;
use crate::earth::grid::Grid;
use crate::earth::regions::Regions;
use crate::earth::time::Span;
use crate::formats::netcdf_writer::{NetcdfWriter, Variable};

/// What the heights are multiplied by in each year. The third is filled in, and lies far off the others' line.
pub const GROWTH: [f64; 5] = [0.0, 1.0, 9.0, 3.0, 4.0];
pub const LAND_CM: f64 = -7.0;
pub const SEA_CM: f64 = 2.0;
/// The one error draw, in every epoch.
pub const LAND_ERROR_CM: f64 = 0.5;
pub const SEA_ERROR_CM: f64 = -0.1;
/// On land and sea alike.
pub const EARTHQUAKE_CM: f64 = 3.0;

/// Writes `two_heights.nc`, on cells of 10° on the ellipsoid.
pub fn two_heights(folder: &Path) -> PathBuf {
    let (path, grid) = (folder.join("two_heights.nc"), Grid::equal_area(10.0));
    let (land, regions) = (land_fraction(&grid), Regions::builtin(&grid));
    let all: Vec<usize> = (0..grid.cell_count()).collect();
    let shore: Vec<usize> =
        all.iter().copied().filter(|&cell| land[cell] > 0.0 && land[cell] < 1.0).collect();
    let spans = [0.0, 1.0, 2.0, 3.0, 4.0].map(|year| Span::new(365.25 * year, 365.25 * (year + 1.0)));

    let mut file = NetcdfWriter::create(&path, "").unwrap();
    file.attribute("resolution_deg", 10.0).unwrap();
    file.attribute("shape", "ellipsoid").unwrap();
    file.time_axis(&spans).unwrap();
    for (name, length) in
        [("mascon", all.len()), ("region", regions.names.len()), ("shore", shore.len()), ("sample", 1)]
    {
        file.dimension(name, length).unwrap();
    }
    file.labels("region_name", "region", "", &regions.names).unwrap();
    let indices = [
        ("mascon_region", "mascon", &regions.of_cell[..]),
        ("shore", "shore", &shore),
        ("observed", "time", &[1, 1, 0, 1, 1]),
    ];
    for (name, dimension, values) in indices {
        let values: Vec<i32> = values.iter().map(|&value| value as i32).collect();
        file.put(Variable::new(name, &[dimension], "1", "").integer(), &values).unwrap();
    }
    let mut put = |name: &str, dimensions: &[&str], factors: [f64; 5], on_land: f64, at_sea: f64| {
        let cells = if dimensions.contains(&"shore") { &shore } else { &all };
        let field = || cells.iter().map(|&cell| land[cell] * on_land + (1.0 - land[cell]) * at_sea);
        let values: Vec<f64> = factors.iter().flat_map(|factor| field().map(move |cm| factor * cm)).collect();
        file.put(Variable::new(name, dimensions, "cm", ""), &values).unwrap();
    };
    put("mascon_lwe", &["time", "mascon"], GROWTH, LAND_CM, SEA_CM);
    put("shore_land_lwe", &["time", "shore"], GROWTH, LAND_CM, 0.0);
    put("mascon_lwe_error", &["sample", "time", "mascon"], [1.0; 5], LAND_ERROR_CM, SEA_ERROR_CM);
    put("shore_land_lwe_error", &["sample", "time", "shore"], [1.0; 5], LAND_ERROR_CM, 0.0);
    put("earthquake_lwe", &["time", "mascon"], GROWTH, EARTHQUAKE_CM, EARTHQUAKE_CM);
    file.finish().unwrap();
    path
}
