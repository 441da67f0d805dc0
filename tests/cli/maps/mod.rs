//! What is made of a result's maps: other grids, GeoTIFF, displacements and sea level.

mod displacement;
mod regrid;
mod sea_level;

use crate::support::Workspace;

/// Writes a user's grid of three months, with `tws` in mm as a function of month, latitude and longitude.
/// Its cells are `step` degrees on a side, from the north and from 180°W.
fn write_grid(workspace: &Workspace, name: &str, step: f64, tws: impl Fn(f64, f64, f64) -> f64) {
    let mut file = netcdf::create(workspace.path(name)).unwrap();
    let rows = (180.0 / step) as usize;
    let lats = Vec::from_iter((0..rows).map(|row| 90.0 - step * (row as f64 + 0.5)));
    let lons = Vec::from_iter((0..2 * rows).map(|column| step * (column as f64 + 0.5) - 180.0));
    let axes = [
        ("time", "days since 2010-01-01", &vec![15.0, 45.0, 74.0]),
        ("lat", "degrees_north", &lats),
        ("lon", "degrees_east", &lons),
    ];
    for (name, units, values) in axes {
        file.add_dimension(name, values.len()).unwrap();
        let mut axis = file.add_variable::<f64>(name, &[name]).unwrap();
        axis.put_attribute("units", units).unwrap();
        axis.put_values(values, ..).unwrap();
    }
    let cells = lats.len() * lons.len();
    let value = |at: usize| tws((at / cells) as f64, lats[at % cells / lons.len()], lons[at % lons.len()]);
    let mut variable = file.add_variable::<f64>("tws", &["time", "lat", "lon"]).unwrap();
    variable.put_attribute("units", "mm").unwrap();
    variable.put_values(&Vec::from_iter((0..3 * cells).map(value)), ..).unwrap();
}
