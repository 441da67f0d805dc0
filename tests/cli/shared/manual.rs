//! Runs the demo, and the manual's blocks that are fenced as `sh`.

use crate::support::{GEOMASS, Workspace, repository};

#[test]
fn the_commands_in_the_manual_run() {
    let pattern = format!("{}/**/*.md", glob::Pattern::escape(repository("docs").to_str().unwrap()));
    let mut scripts = 0;
    for page in glob::glob(&pattern).unwrap().flatten().chain([repository("README.md")]) {
        let text = std::fs::read_to_string(&page).unwrap();
        let script: String =
            text.split("```").skip(1).step_by(2).filter_map(|block| block.strip_prefix("sh\n")).collect();
        if !script.is_empty() {
            Workspace::new().program("bash").args(["-euxo", "pipefail", "-c", &script]).arg(page).succeeds();
            scripts += 1;
        }
    }
    assert!(scripts > 0);
}

#[test]
fn the_demo_ends_by_naming_its_report() {
    let workspace = Workspace::new();
    let demo =
        workspace.program(repository("scripts/demo")).arg("the demo").env("GEOMASS", GEOMASS).succeeds();
    assert!(demo.stdout.ends_with("/the demo/mascon.html\n"), "{}", demo.stdout);
    assert!(workspace.read("the demo/mascon.html").contains("Greenland"));
    assert_eq!(workspace.result("the demo/mascon.nc").number("ranks"), 2.0);
}
