//! `geomass convert --sites`.

use super::write_grid;
use crate::series::column;
use crate::support::{Workspace, assert_close};

const SITES: [(f64, f64); 3] = [(40.3, -105.0), (-77.85, 166.67), (0.0, 30.0)];

#[test]
fn single_harmonics_move_sites_as_their_love_numbers_say_in_both_frames() {
    let workspace = Workspace::new();
    // The months hold the harmonics of degree 1 and of degree 2, and then nothing that is known.
    let shape = |month: f64, lat: f64, lon: f64| {
        let (lat, lon) = (lat.to_radians(), lon.to_radians());
        100.0 * [lat.cos() * lon.sin() + lat.sin(), (2.0 * lat).sin() * lon.cos(), f64::NAN][month as usize]
    };
    write_grid(&workspace, "load.nc", 1.0, shape);
    let rows: String = SITES.iter().map(|(lat, lon)| format!("={lat},{lon},{lat}\n")).collect();
    workspace.write("sites.csv", format!("name,lon,lat\n{rows}{rows}"));
    // Wang et al. (2012) give h₁ − l₁ = −0.38925, h₂ = −0.99080 and l₂ = 0.023287.
    for (frame, h1, l1) in [("cf", -0.2595, 0.12975), ("cm", -1.28567, -0.89642)] {
        let run =
            workspace.geomass(&format!("convert load.nc --sites sites.csv --frame {frame} -o {frame}.csv"));
        assert!(run.succeeds().stderr.contains("1 epochs of tws lack too many values"));
        let csv = workspace.read(&format!("{frame}.csv"));
        assert!(csv.contains("'=40.3") && csv.matches(",,,,").count() == SITES.len(), "{csv}");
        let filled: String = csv.split_inclusive('\n').filter(|row| !row.contains(",,,,")).collect();
        let mut expected = [const { Vec::new() }; 3];
        for (lat, lon) in SITES {
            for (month, h, l) in [(0.0, h1, l1), (1.0, -0.9908, 0.023287)] {
                let (scale, step) = (3.0 / 5.517 / (2.0 * month + 3.0), 1e-4_f64);
                let slope = |north: f64, east: f64| {
                    (shape(month, lat + north, lon + east) - shape(month, lat, lon)) / step.to_radians()
                };
                expected[0].push(scale * h * shape(month, lat, lon));
                expected[1].push(scale * l * slope(0.0, step) / lat.to_radians().cos());
                expected[2].push(scale * l * slope(step, 0.0));
            }
        }
        for (name, expected) in ["up_mm", "east_mm", "north_mm"].iter().zip(&expected) {
            assert_close(&column(&filled, name), expected, 5e-3);
        }
    }
    workspace.geomass("convert load.nc --sites sites.csv --force -o sites.csv").fails(2, &["is an input"]);
    workspace.write("swapped.csv", "name,lat,lon\nA,-105,40\n");
    workspace.geomass("convert load.nc --sites swapped.csv -o a.csv").fails(2, &["swapped.csv, line 2"]);
}
