//! Small grids as users have them: 2 × 4 cells of 10°, from 0° to 20° N and from 0° to 40° E.

use crate::support::Workspace;

pub const YEAR: f64 = 365.25;
const LATS: [f64; 2] = [5.0, 15.0];
const LONS: [f64; 4] = [5.0, 15.0, 25.0, 35.0];

/// A variable's name, its unit, and its value for the index of an epoch and a longitude.
pub type Field<'a> = (&'a str, &'a str, &'a dyn Fn(usize, f64) -> f64);

/// Spans of equal length in days since 2002-01-01.
pub fn even_spans(start: f64, days: f64, count: usize) -> Vec<[f64; 2]> {
    (0..count).map(|k| [k, k + 1].map(|k| start + days * k as f64)).collect()
}

pub fn middle([start, end]: [f64; 2]) -> f64 {
    0.5 * (start + end)
}

/// A variable that lies along its own name also makes that dimension.
pub fn put_variable(
    file: &mut netcdf::FileMut,
    name: &str,
    dimensions: &[&str],
    units: &str,
    values: &[f64],
) {
    if dimensions == [name] {
        file.add_dimension(name, values.len()).unwrap();
    }
    let mut variable = file.add_variable::<f64>(name, dimensions).unwrap();
    variable.put_attribute("units", units).unwrap();
    variable.put_values(values, ..).unwrap();
}

/// Without spans, the variables are maps.
pub fn write_grid(workspace: &Workspace, name: &str, spans: &[[f64; 2]], fields: &[Field]) {
    let file = &mut netcdf::create(workspace.path(name)).unwrap();
    file.add_dimension("bounds", 2).unwrap();
    put_variable(file, "lat", &["lat"], "degrees_north", &LATS);
    put_variable(file, "lon", &["lon"], "degrees_east", &LONS);
    if !spans.is_empty() {
        put_variable(
            file,
            "time",
            &["time"],
            "days since 2002-01-01",
            &Vec::from_iter(spans.iter().copied().map(middle)),
        );
        put_variable(file, "time_bounds", &["time", "bounds"], "days since 2002-01-01", spans.as_flattened());
    }
    for (name, units, value) in fields {
        let values = Vec::from_iter((0..8 * spans.len().max(1)).map(|at| value(at / 8, LONS[at % 4])));
        put_variable(file, name, &["time", "lat", "lon"][usize::from(spans.is_empty())..], units, &values);
    }
}
