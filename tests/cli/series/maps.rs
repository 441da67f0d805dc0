//! Maps without time, and the errors of their regions from the draws of `separate`.

use super::grid_file::write_grid;
use super::{box_km2, column, numbers, objects};
use crate::support::{Workspace, assert_close};

#[test]
fn a_region_of_a_map_takes_its_error_from_the_draws_of_its_mean() {
    let workspace = Workspace::new();
    let fields: [super::grid_file::Field; 2] =
        [("uplift_rate", "mm yr-1", &|_, lon| lon), ("uplift_rate_sigma", "mm yr-1", &|_, _| 3.0)];
    write_grid(&workspace, "a.nc", &[], &fields);
    let arguments = "a.nc --variable uplift_rate --region box:0,10,0,15";
    let csv = workspace.geomass(&format!("series {arguments}")).succeeds().stdout;
    assert_close(&["value", "sigma"].map(|name| column(&csv, name)[0]), &[25.0 / 3.0, 3.0], 1e-9);
    assert_close(&column(&csv, "area_km2"), &[box_km2(0.0, 10.0, 15.0)], 1e-9);
    workspace.geomass(&format!("series {arguments} --rate")).fails(2, &["no time axis"]);

    let mut file = netcdf::append(workspace.path("a.nc")).unwrap();
    file.add_attribute("job", "separate").unwrap();
    let mut group = file.add_group("posterior").unwrap();
    for (name, length) in [("chain", 2), ("draw", 2), ("lat", 2), ("lon", 4)] {
        group.add_dimension(name, length).unwrap();
    }
    // The region is two thirds of the first cell and a third of the second, so its means are 1, 3, 5 and 7.
    let draws =
        [[0.0, 3.0], [3.0, 3.0], [9.0, -3.0], [6.0, 9.0]].map(|[a, b]| [a, b, 99.0, 0.0, 0.0, 0.0, 0.0, a]);
    let mut variable = group.add_variable::<f64>("uplift_rate", &["chain", "draw", "lat", "lon"]).unwrap();
    variable.put_values(draws.as_flattened(), ..).unwrap();
    file.close().unwrap();
    let found = numbers(&objects(&workspace, arguments)[0], ["sigma", "correlated_sigma", "samples"]);
    assert_close(&found, &[(20.0_f64 / 3.0).sqrt(), 3.0, 4.0], 1e-9);
}
