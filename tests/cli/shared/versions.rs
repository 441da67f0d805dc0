//! Files of format version 1 keep opening, and a newer version is refused by name.
//!
//! The fixtures stand for files that users have kept: add new ones for a new version, and never remake these.

use std::fs;

use super::SMALL;
use crate::support::{Workspace, repository};

const NEWER: [&str; 2] = ["format_version 2", "upgrade"];

fn fixture(name: &str) -> Vec<u8> {
    fs::read(repository("tests/fixtures").join(name)).unwrap_or_else(|cause| panic!("{name}: {cause}"))
}

#[test]
fn the_result_of_each_job() {
    for small in SMALL {
        let workspace = Workspace::new();
        let path = workspace.write("old.nc", fixture(&format!("{}-v1.nc", small.job)));
        assert_eq!(workspace.result("old.nc").number("format_version"), 1.0);
        assert!(workspace.geomass("inspect old.nc").succeeds().stdout.contains(small.job));
        workspace.geomass("report old.nc -o old.html").succeeds();

        netcdf::append(path).unwrap().add_attribute("format_version", 2).unwrap();
        for command in ["inspect old.nc", "report old.nc -o new.html", "series old.nc"] {
            workspace.geomass(command).fails(2, &NEWER).expect(2, &["old.nc"]);
        }
    }
}

#[test]
fn a_checkpoint() {
    let (workspace, mut bytes) = (Workspace::new(), fixture("checkpoint-v1.h5"));
    workspace.write("job.toml", super::MASCON.config);
    workspace.write("job.nc.checkpoint.h5", &bytes);
    let facts = workspace.geomass("inspect job.nc.checkpoint.h5").succeeds().stdout;
    assert!(facts.contains("geomass checkpoint"), "{facts}");
    let resume = workspace.geomass("mascon job.toml --resume");
    resume.clone().set("constraint.distance_km", 900).fails(2, &["distance_km was 1000.0 and is 900.0"]);

    let label = b"format_version ";
    let place = bytes.windows(label.len()).position(|window| window == label).unwrap() + label.len();
    bytes[place] = b'2';
    workspace.write("job.nc.checkpoint.h5", &bytes);
    resume.fails(2, &NEWER).expect(2, &["job.nc.checkpoint.h5"]);
}
