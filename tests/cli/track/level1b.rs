//! Level-1B from a user's files.

use std::fs;

use super::dataset;
use crate::support::{Workspace, assert_close};

#[test]
fn saved_files_give_the_simulations_equations_loose_or_archived_and_a_bad_day_fails_alone() {
    let workspace = Workspace::new();
    let simulate =
        "observations = 'level1b', days = 3, save = 'l1b', level1b = { interval_s = 30, max_degree = 8 }";
    workspace.write("simulate.toml", format!("input.max_degree = 6\nsimulate = {{ {simulate} }}"));
    workspace.geomass("track simulate.toml -o simulated/").succeeds();
    let archive = "tar --remove-files -cf gracefo_1B_2020-07-01_RL00.tar *1B_2020-07-01_*";
    workspace.program("sh").args(["-c", &format!("cd l1b && {archive}")]).succeeds();
    fs::remove_file(workspace.path("l1b/GNV1B_2020-07-02_D_00.txt")).unwrap();
    workspace.write("l1b/THR1B_2020-07-03_C_00.txt", "another product");

    let inspected =
        workspace.geomass("inspect l1b/gracefo_1B_2020-07-01_RL00.tar l1b/KBR1B_2020-07-03_Y_00.txt");
    let facts = inspected.succeeds().stdout;
    for fact in ["archive of Level-1B", "SCA1B_2020-07-01_D_00.txt", "Level-1B KBR1B", "2880"] {
        assert!(facts.contains(fact), "{facts}");
    }

    workspace.write("job.toml", "input = { level1b = ['l1b/*1B_*'], max_degree = 6 }");
    workspace.geomass("track job.toml -o read/").fails(2, &["background.static"]);
    let summary = workspace
        .geomass("track job.toml -o read/")
        .set("background.static", "l1b/static.gfc")
        .ranks(2)
        .summary();
    assert_eq!(summary["days_failed"], serde_json::json!(["2020-07-02"]));
    assert!(summary["warnings"].to_string().contains("satellite D has no orbit"), "{summary}");
    for day in ["2020-07-01", "2020-07-03"] {
        let [read, simulated] = ["read", "simulated"]
            .map(|folder| dataset(&workspace, &format!("{folder}/{day}.h5"), "right_side"));
        assert_close(&read, &simulated, 1e-3);
    }
}
