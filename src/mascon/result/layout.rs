//! The cells, regions and Love numbers of a result.

use crate::earth::grid::Bounds;
use crate::earth::love;
use crate::error::Result;
use crate::formats::netcdf_writer::Variable;
use crate::mascon::problem::Problem;
use crate::run::ResultFile;

pub fn on_mascons(name: &str, dimensions: &[&str], units: &str, meaning: &str) -> Variable {
    Variable::new(name, dimensions, units, meaning).attribute("coordinates", "mascon_lat mascon_lon")
}

pub fn write_layout(file: &mut ResultFile, problem: &Problem) -> Result<()> {
    let (grid, regions) = (&problem.layout.grid, &problem.layout.regions);
    file.dimension("mascon", grid.cell_count())?;
    type Edges = fn(Bounds) -> [f64; 2];
    let axes: [(_, _, _, Edges); 2] = [
        ("mascon_lat", "degrees_north", "latitude", |cell| [cell.south, cell.north]),
        ("mascon_lon", "degrees_east", "longitude", |cell| [cell.west, cell.east]),
    ];
    for (name, units, axis, edges) in axes {
        let edges: Vec<[f64; 2]> = grid.cells().map(edges).collect();
        let centres: Vec<f64> = edges.iter().map(|[low, high]| 0.5 * (low + high)).collect();
        let bounds = format!("{name}_bounds");
        let centre = Variable::new(name, &["mascon"], units, &format!("{axis} of the mascon's centre"));
        file.put(centre.standard_name(axis).attribute("bounds", bounds.as_str()), &centres)?;
        file.put(Variable::new(&bounds, &["mascon", "bounds"], "", ""), edges.as_flattened())?;
    }
    let areas: Vec<f64> = grid.cells().map(|cell| problem.layout.shape.area_m2(cell)).collect();
    file.put(
        Variable::new("mascon_area", &["mascon"], "m2", "area of the mascon").standard_name("cell_area"),
        &areas,
    )?;
    let of_cell: Vec<i32> = regions.of_cell.iter().map(|&region| region as i32).collect();
    file.put(Variable::new("mascon_region", &["mascon"], "1", "index into region_name").integer(), &of_cell)?;
    file.index_axis("region", "region of the constraint", regions.names.len())?;
    file.labels("region_name", "region", "name of the region", &regions.names)?;

    // As far as results are turned into Stokes coefficients, or the input goes.
    let love_numbers: Vec<f64> = (0..=problem.loads.degrees.max.max(120)).map(love::k).collect();
    file.index_axis("degree", "spherical harmonic degree", love_numbers.len())?;
    file.put(Variable::new("love_k", &["degree"], "1", "load Love number k"), &love_numbers)
}
