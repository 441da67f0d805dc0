use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::samples::{USUAL, degree1_table, field, workspace};
use crate::support::{Workspace, real_data};

fn objects(stdout: &str) -> Vec<Value> {
    stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn a_field_is_told_by_its_content() {
    let workspace = workspace();
    let facts = workspace.geomass("inspect gsm/2").summary();
    let expected = json!({
        "file": "gsm/2", "format": "GRACE Level-2 (SHM)", "content": "whole gravity field", "name": "GSM-2_simulated",
        "start": "2008-02-01", "end": "2008-03-01", "max_degree": 10, "sigmas": true,
        "gm": 3.986004415e14, "radius_m": 6378136.3, "tide_system": "zero_tide",
    });
    assert_eq!(facts, expected);
    let text = workspace.geomass("inspect gsm/2").succeeds().stdout;
    assert!(
        text.starts_with("gsm/2: GRACE Level-2 (SHM)\n") && text.contains("  max_degree   10\n"),
        "{text}"
    );
}

#[test]
fn a_bad_file_does_not_hide_the_others() {
    let workspace = Workspace::new();
    workspace.write("cut", &field(1, USUAL)[..2000]);
    workspace.write("table", degree1_table(3));
    workspace.write("prose", "Some words,\nand some more.\n");
    workspace.write("months.csv", "year,month,value,sigma\n2003,1,0.5,0.1\n2003,2,0.4,0.1\n2003,3,NA,0.1\n");
    let run = workspace.geomass("inspect cut table prose absent months.csv --json");
    let found =
        objects(&run.fails(2, &["cut: is cut off", "prose: is text, but", "absent: cannot be read"]).stdout);
    assert_eq!(
        found.iter().map(|facts| facts["error"].is_string()).collect::<Vec<_>>(),
        [true, false, true, true, false]
    );
    assert_eq!((&found[1]["format"], &found[1]["epochs"]), (&json!("degree-1 table (TN-13)"), &json!(3)));
    assert_eq!((&found[4]["rows"], &found[4]["missing_values"]), (&json!(3), &json!(1)));
}

#[test]
fn a_header_that_claims_too_much_is_refused_in_little_memory() {
    let workspace = Workspace::new();
    workspace.write("field", field(1, USUAL).replace("SHM 10 10", "SHM 2190 2190"));
    workspace.write("filter", [&b"BINV2.1 BDFULLV0"[..], &[b' '; 80], &[0xff; 64]].concat());
    let run = workspace.geomass("inspect field filter").under(["prlimit", "--data=40000000"]);
    run.fails(2, &["field: is cut off or incomplete", "filter: is cut off"]);
}

#[test]
fn a_result_of_a_newer_format_is_refused_by_name() {
    let workspace = workspace();
    workspace.geomass("convert gsm/* --resolution-deg 10 -o grid.nc").succeeds();
    assert_eq!(workspace.geomass("inspect grid.nc").summary()["format"], "result of geomass convert");
    netcdf::append(workspace.path("grid.nc")).unwrap().add_attribute("format_version", 2).unwrap();
    workspace.geomass("inspect grid.nc").fails(2, &["grid.nc", "format_version 2 is newer"]);
}

#[test]
fn a_netcdf_file_with_a_damaged_name_is_refused() {
    let workspace = Workspace::new();
    let mut file = netcdf::create_with(workspace.path("a.nc"), netcdf::Options::_64BIT_OFFSET).unwrap();
    file.add_dimension("site", 1).unwrap();
    file.add_variable::<f64>("rain", &["site"]).unwrap();
    drop(file);
    workspace.geomass("inspect a.nc").succeeds();
    let mut bytes = std::fs::read(workspace.path("a.nc")).unwrap();
    let name = bytes.windows(4).position(|word| word == b"rain").unwrap();
    bytes[name] = 0xfd;
    workspace.write("a.nc", bytes);
    workspace.geomass("inspect a.nc").fails(2, &["a.nc: is damaged"]);
}

/// Of a long series of files in one folder, the first and the last ten.
fn files_under(folder: &Path) -> Vec<PathBuf> {
    let mut entries: Vec<PathBuf> =
        std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    entries.sort();
    if entries.len() > 20 {
        entries.drain(10..entries.len() - 10);
    }
    entries.into_iter().flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

#[test]
fn every_published_file_is_named_or_refused_with_a_reason() {
    let Some(data) = real_data("") else { return };
    let paths = ["grace", "land", "sealevel"].map(|name| files_under(&data.join(name))).concat();
    let run = Workspace::new().geomass("inspect --json").args(&paths).run();
    let formats = [
        ("level2/ITSG", "ICGEM"),
        ("level2/", "Level-2"),
        ("TN-13", "TN-13"),
        ("TN-14", "TN-14"),
        ("TN-11", "TN-11"),
        ("dialects/icgem", "ICGEM"),
        ("dialects/sinex", "SINEX"),
        ("groops_normals", "GROOPS"),
        ("aux/ddk", "Stokes"),
        ("masks/", "outlines"),
        ("awap-grids", "netCDF grid"),
        ("smos/", "SMOS"),
        ("catchments/", "table"),
        ("psmsl/", "PSMSL"),
    ];
    let found = objects(&run.stdout);
    assert_eq!(found.len(), paths.len(), "{}", run.stderr);
    for facts in found {
        let file = facts["file"].as_str().unwrap();
        if file.contains("midas.IGS08") {
            assert!(facts["error"].as_str().is_some_and(|reason| reason.contains("no positions")), "{facts}");
            continue;
        }
        let expected =
            formats.iter().find(|(place, _)| file.contains(place)).map_or("", |(_, format)| format);
        assert!(facts["format"].as_str().is_some_and(|format| format.contains(expected)), "{facts}");
    }
}
