//! What has been done to fields goes with them from file to result to the next job, and is checked there.

use serde_json::{Value, json};

use super::samples::{Centre, MONTHS, USUAL, degree1_table, field, workspace};
use crate::support::{Workspace, real_data};

const JOB: &str =
    "[input]\nfields = [\"gsm/*\"]\nmax_degree = 10\n[grid]\nresolution_deg = 10\nregions = \"none\"\n";

fn rates(name: &str, workspace: &Workspace) {
    let rows = (2..=10).flat_map(|n| (0..=n).map(move |m| format!("{n} {m} 1e-12 0\n")));
    workspace.write(name, rows.collect::<String>());
}

/// How many of the summary's lines under `key` hold all of `words`.
fn count(summary: &Value, key: &str, words: &[&str]) -> usize {
    let lines = summary[key].as_array().unwrap().iter().filter_map(Value::as_str);
    lines.filter(|line| words.iter().all(|word| line.contains(word))).count()
}

#[test]
fn our_own_fields_remember_their_smoothing_and_their_corrections() {
    let workspace = workspace();
    workspace.write("job.toml", JOB);
    workspace.write("TN-13", degree1_table(MONTHS));
    rates("ICE-6G_D.txt", &workspace);
    let convert = "convert gsm/* --to icgem --gaussian 1500 --gia ICE-6G_D.txt --degree1 TN-13 -o once";
    workspace.geomass(convert).succeeds();
    let facts = workspace.geomass("inspect once/field_2008-01-01_2008-02-01.gfc").summary();
    assert_eq!(facts["smoothing"], "Gaussian of 1500 km");
    assert_eq!(facts["corrections"], "glacial rebound removed with ICE-6G_D; degree 1 from TN-13");

    let again = workspace.geomass("convert once/* --resolution-deg 10 -o twice.nc");
    again.clone().args(["--gia", "ICE-6G_D.txt"]).fails(2, &["ICE-6G_D.txt", "remove it twice"]);
    let log = again.succeeds().stderr;
    assert!(
        log.contains("filtered already") && !log.contains("no gia") && !log.contains("no degree1"),
        "{log}"
    );
    let grid = workspace.result("twice.nc");
    assert_eq!(grid.text("smoothing"), "Gaussian of 1500 km, then Gaussian of 300 km");
    assert_eq!((grid.text("rebound_removed"), grid.text("rebound_model")), ("yes".into(), "ICE-6G_D".into()));

    let summary = workspace.geomass("mascon job.toml --dry-run").set("input.fields", "once/*").summary();
    assert_eq!(count(&summary, "warnings", &["filtered already (Gaussian of 1500 km)"]), 1);
}

#[test]
fn mixed_releases_and_tables_that_do_not_belong_are_each_named() {
    let workspace = Workspace::new();
    workspace.write("job.toml", JOB);
    for (month, product) in
        (1..).zip(["UTCSR_0060_0005", "UTCSR_BA01_0600", "UTCSR_BA01_0600", "UTCSR_BA01_0602"])
    {
        workspace.write(&format!("gsm/GSM-2_{month}_GRAC_{product}"), field(month, USUAL));
    }
    let table = format!("From RL06 solutions, corrected with ICE6G-D.\n{}", degree1_table(MONTHS));
    workspace.write("TN-13_GEOC_GFZ", &table);
    workspace.write("TN-13_GEOC_CSR", &table);
    rates("Caron.txt", &workspace);
    rates("ICE-6G.txt", &workspace);
    let run = workspace.geomass("mascon job.toml --dry-run");
    let mixed = run.clone().set("input.degree1", "TN-13_GEOC_GFZ").set("input.gia", "Caron.txt").summary();
    let sound = run.set("input.degree1", "TN-13_GEOC_CSR").set("input.gia", "ICE-6G.txt");
    let sound = sound.set("input.start", "2008-02-01").summary();
    for words in [
        &["mixes releases", "CSR RL05, CSR RL06"][..],
        &["pole-tide"],
        &["another centre, GFZ"],
        &["another release", "CSR RL05"],
        &["ICE-6G_D", "Caron 2018"],
    ] {
        assert_eq!([&mixed, &sound].map(|summary| count(summary, "warnings", words)), [1, 0], "{words:?}");
    }
}

#[test]
fn gravis_fields_have_no_rebound_left_to_remove() {
    let workspace = workspace();
    rates("rates", &workspace);
    workspace.geomass("convert gsm/* --to icgem --gaussian 0 -o anomalies").succeeds();
    for (k, dates) in ["2008-01-01_2008-02-01", "2008-02-01_2008-03-01"].iter().enumerate() {
        let text = workspace.read(&format!("anomalies/field_{dates}.gfc"));
        let name = format!("GRAVIS-2B_{k}_GFZOP_0600_VDK5_0004");
        workspace.write(&name, &text[text.find("begin_of_head").unwrap()..]);
    }
    let run = workspace.geomass("convert GRAVIS* --gaussian 0 --resolution-deg 30 -o grid.nc");
    run.clone().args(["--gia", "rates"]).fails(2, &["rates", "ICE-6G_D", "twice"]);
    let mixed = "convert GRAVIS* anomalies/field_2008-03* -o mixed.nc";
    workspace.geomass(mixed).fails(2, &["field_2008-03", "still holds glacial rebound"]);
    assert!(!run.succeeds().stderr.contains("warning"));
    let facts = workspace.geomass("inspect grid.nc").summary();
    let found = ["centre", "release", "smoothing", "rebound_removed"].map(|key| facts[key].clone());
    assert_eq!(json!(found), json!(["GFZ", "RL06", "VDK5", "yes"]));
}

#[test]
fn an_assumption_is_said_once_for_a_series_wherever_a_user_looks() {
    let workspace = Workspace::new();
    workspace.write("job.toml", format!("{JOB}[constraint]\nweights = \"uniform\"\nlambda = 1e-3\n"));
    for month in 1..=MONTHS {
        let text = field(month, Centre { is_icgem: true, is_tide_free: true, ..USUAL });
        workspace.write(&format!("gsm/{month}"), text.replace("tide_system tide_free\n", ""));
    }
    let what = "it is in the tide_free system, as its C20 shows";
    let run = workspace.geomass("mascon job.toml -o a.nc --json").ranks(2).succeeds();
    assert_eq!(run.stderr.matches(what).count(), 1);
    let line = format!("gsm/1 and 3 more files: assumed that {what}");
    assert_eq!(
        [count(&run.json(), "assumptions", &[&line]), count(&run.json(), "warnings", &[what])],
        [1, 0]
    );
    assert!(workspace.result("a.nc").text("assumptions").contains(&line));
    workspace.geomass("report a.nc -o a.html").succeeds();
    assert!(workspace.read("a.html").contains(&line));
    let inspected = workspace.geomass("inspect gsm/2").succeeds();
    assert!(inspected.stdout.contains(what) && inspected.stderr.is_empty());
    assert_eq!(count(&workspace.geomass("inspect gsm/2").summary(), "assumptions", &[what]), 1);
}

#[test]
fn the_published_samples_are_read() {
    let Some(folder) = real_data("samples") else { return };
    let workspace = Workspace::new();
    for (name, key, expected) in [
        ("gravity/DORUS_GRACE-FO_59409-59415.gfc", "end", json!("2021-07-21")),
        ("gravity/GRAVIS-2B_COSTG_0200_GEOCENTER_0001.dat", "epochs", json!(252)),
        ("gravity/GRAVIS-2B_COSTG_0200_GRACE+SLR_LOW_DEGREES_0001.dat", "centre", json!("COST-G")),
        ("gravity/TN-07_C20_SLR.txt", "end", json!("2015-08-01")),
        ("gravity/deg1_coef.txt", "release", json!("RL05")),
        (
            "gravity/kfilter_DDK1_GSM-2_2019060-2019090_GRFO_JPLEM_BA01_0600.gfc.gz",
            "smoothing",
            json!("DDK1"),
        ),
        ("gnss/cwu.snaps_nam14.vel.gz", "sites", json!(2630)),
        ("gnss/DataHoldings.txt.gz", "sites", json!(20840)),
    ] {
        assert_eq!(workspace.geomass("inspect").arg(folder.join(name)).summary()[key], expected, "{name}");
    }
}
