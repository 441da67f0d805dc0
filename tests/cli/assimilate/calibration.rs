use super::*;
use crate::support::{ResultFile, assert_close};

const TRUTH: &str = "model.values={K_rout=0.3,PrefR=40}";
const SEARCH: &str = "[calibration]\nfile = 'flow.csv'\nparameters = ['K_rout', 'PrefR']\n\
                      objective = 'balanced'\npopulation = 16\ngenerations = 45\nsets = 4\nend = 2010-10-01\n";

fn table(header: &str, row: impl Fn(usize) -> String) -> String {
    format!(
        "date,{header}\n{}",
        String::from_iter((0..DAYS).map(|day| format!("{},{}\n", date(day), row(day))))
    )
}

/// A site whose flow comes from known parameters, and the result that it comes from.
fn gauged_site() -> (Workspace, ResultFile) {
    let workspace = site();
    let truth = run(&workspace, "truth.nc", &format!("{TRUTH} ensemble.members=1"));
    let flow = truth.values("streamflow");
    workspace.write("flow.csv", table("streamflow", |day| flow[day].to_string()));
    workspace.write("job.toml", format!("{SITE}{SEARCH}"));
    (workspace, truth)
}

fn best(result: &ResultFile, gauge: usize) -> Vec<f64> {
    let shape = result.shape("parameter_value");
    result.values("parameter_value")[gauge * shape[1] * shape[2]..][..shape[2]].to_vec()
}

fn assert_near(found: &[f64], expected: [f64; 2]) {
    assert_close(&[found[0] / expected[0], found[1] / expected[1]], &[1.0; 2], 0.1);
}

#[test]
fn known_parameters_are_found_and_a_later_run_reads_them() {
    let (workspace, _) = gauged_site();
    let summary = with(&workspace, "fit.nc", "calibration.output=parameters.nc").summary();
    let (fit, gauge) = (workspace.result("fit.nc"), &summary["calibration"]["gauges"][0]);
    assert_near(&best(&fit, 0), [40.0, 0.3]);
    assert!(gauge["calibrated"]["kge"].as_f64().unwrap() > 0.98 && fit.values("uncalibrated_kge")[0] < 0.9);
    assert_eq!(summary["skill"][0]["count"], 92, "the flow is scored on the days that were not fitted");
    assert_eq!(workspace.result("parameters.nc").number("format_version"), 1.0);

    workspace.write("job.toml", SITE);
    for file in ["parameters.nc", "fit.nc"] {
        let later = run(&workspace, "later.nc", &format!("model.calibration={file}"));
        assert!(["streamflow", "tws_sigma"].iter().all(|name| later.values(name) == fit.values(name)));
    }
    let words = ["the calibrated K_rout is not used", "may not hold"];
    with(&workspace, "later.nc", "model.calibration=fit.nc model.values.K_rout=1").run().expect(0, &words);
    refused(&workspace, "model.calibration=truth.nc", &["truth.nc", "no calibrated parameters"]);
}

#[test]
fn a_volume_with_an_area_and_a_period_before_the_run_fit_alike() {
    let (workspace, truth) = gauged_site();
    let (expected, flow) = (best(&run(&workspace, "depth.nc", ""), 0), truth.values("streamflow"));
    workspace.write("flow.csv", table("streamflow", |day| (10.0 * flow[day]).to_string()));
    let volume = run(&workspace, "volume.nc", "calibration.area_km2=864 forcing.start=2010-11-01");
    assert_close(&best(&volume, 0), &expected, 1e-9);
}

#[test]
fn storage_and_soil_moisture_count_by_their_weights() {
    let workspace = site();
    // The flow is that of the published parameters, and each other series has one of them changed.
    let common = "analysis.method=none model.values.FdrainFC=0 ensemble.members=1";
    let flow = run(&workspace, "published.nc", common).values("streamflow");
    workspace.write("flow.csv", table("streamflow", |day| flow[day].to_string()));
    let wetness = run(&workspace, "top.nc", &format!("{common} model.values.S0FC=8")).values("wetness");
    workspace.write("soil_moisture.csv", table("value", |day| wetness[day].to_string()));
    let storage = run(&workspace, "canopy.nc", &format!("{common} model.values.Vc=0.05")).values("tws");
    let span =
        |day: usize| format!("{},{},{}\n", date(day), date(day + 10), mean(&storage[day..day + 10]) - 500.0);
    workspace.write(
        "storage.csv",
        format!("start,end,value\n{}", String::from_iter((0..350).step_by(10).map(span))),
    );
    workspace.write("job.toml", format!("{SITE}{SEARCH}"));
    for (kind, name, truth) in [("soil_moisture", "S0FC", 8.0), ("storage", "Vc", 0.05)] {
        let settings =
            format!("{common} calibration.parameters=['{name}'] observations.{kind}.files={kind}.csv");
        let misses = [0, 1000].map(|weight| {
            let fit = run(&workspace, "fit.nc", &format!("{settings} calibration.{kind}_weight={weight}"));
            f64::ln(best(&fit, 0)[0] / truth).abs()
        });
        assert!(misses[0] > 1.0 && misses[1] < 0.25, "{kind}: {misses:?}");
    }
}

#[test]
fn outlines_get_a_set_each_or_share_one_as_other_sites_do() {
    let (workspace, truth) = gauged_site();
    let times = Vec::from_iter((0..DAYS).map(|day| day as f64));
    let layers = [0, 1, 2, 3].map(|part| move |time: f64, _: f64, _: f64| weather(time as usize)[part]);
    let names = [("pr", "mm d-1"), ("tmin", "degC"), ("tmax", "degC"), ("rsds", "W m-2")];
    let layers = Vec::from_iter(
        names.iter().zip(&layers).map(|(&(name, units), value)| -> Layer { (name, units, value) }),
    );
    write_grid(&workspace, "weather.nc", [&times, &[-35.0, -34.0], &[10.0, 11.0]], &layers);
    let square = |name: &str, west: f64| {
        let ring = [[0.0, -35.4], [0.8, -35.4], [0.8, -34.6], [0.0, -34.6], [0.0, -35.4]]
            .map(|[x, y]| [west + x, y]);
        serde_json::json!({"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Polygon", "coordinates": [ring]}})
    };
    let outlines = serde_json::json!({"type": "FeatureCollection", "features": [square("west", 9.6), square("east", 10.6)]});
    workspace.write("basins.geojson", outlines.to_string());
    workspace.write("plain.toml", SITE);
    workspace.geomass("assimilate plain.toml --set ensemble.members=1").succeeds();
    let flows = [truth.values("streamflow"), workspace.result("plain.nc").values("streamflow")];
    workspace.write("flows.csv", table("west,east", |day| format!("{},{}", flows[0][day], flows[1][day])));

    let grid =
        "forcing={files='weather.nc',outline='basins.geojson'} calibration.file=flows.csv ensemble.members=1";
    let each = run(&workspace, "each.nc", grid);
    assert_near(&best(&each, 0), [40.0, 0.3]);
    assert_near(&best(&each, 1), [150.0, 0.77]);
    assert!(each.values("skill_kge").iter().all(|&kge| kge > 0.9) && each.values("skill_kge").len() == 2);
    let shared = run(&workspace, "shared.nc", &format!("{grid} calibration.shared=true"));
    let others = "calibration.others=[{weather='weather.csv',latitude=-35,file='flows.csv',column='east'}]";
    let sites = run(&workspace, "sites.nc", others);
    assert!(best(&shared, 0) == best(&shared, 1) && best(&shared, 0) != best(&each, 0));
    assert_close(&best(&sites, 0), &best(&shared, 0), 1e-9);
    workspace.write("job.toml", SITE);
    refused(&workspace, "model.calibration=each.nc", &["model.calibration", "west, east"]);
}

#[test]
fn a_search_resumes_on_other_ranks_and_is_not_done_twice() {
    let (workspace, _) = gauged_site();
    let settings = "calibration.generations=18";
    let whole = run(&workspace, "whole.nc", settings);
    let stopped = |log: &str, resume: &[&str]| {
        let invocation = with(&workspace, "parts.nc", settings).set("checkpoint.interval_seconds", 0);
        let mut running = invocation.args(resume).spawn();
        running.wait_for_log(log);
        running.signal(libc::SIGUSR1);
        running.finish().expect(75, &[]);
    };
    stopped("checkpoint of step 0 ", &[]);
    stopped("checkpoint of step 1 ", &["--resume"]);
    let summary = with(&workspace, "parts.nc", settings).arg("--resume").ranks(2).summary();
    assert!(summary["resumed_from_step"].as_u64().unwrap() >= 1);
    let parts = workspace.result("parts.nc");
    assert!(["parameter_value", "streamflow"].iter().all(|name| parts.values(name) == whole.values(name)));
}

#[test]
fn bad_flow_and_bad_settings_are_named() {
    let (workspace, truth) = gauged_site();
    let bound = "calibration.bounds.K_rout=[0.5,2]";
    with(&workspace, "bound.nc", bound).run().expect(0, &["K_rout ends on its lower bound, 0.5"]);
    for (settings, words) in [
        ("calibration.scale=100", &["flow.csv", "more runoff than rain", "area_km2"][..]),
        ("calibration.start=2010-09-25", &["flow.csv", "only 6 values"]),
        (
            "calibration.start=2012-01-01 calibration.end=2013-01-01",
            &["calibration.start", "no day of the forcing"],
        ),
        ("calibration.parameters=['Kgw']", &["calibration.parameters", "K_gw"]),
        ("calibration.bounds.K_rout=[2,1]", &["calibration.bounds.K_rout", "rising"]),
        ("calibration.bounds.K_gw=[0.1,0.2]", &["calibration.bounds.K_gw", "not fitted"]),
        ("calibration.storage_weight=1", &["observations.storage.files"]),
        ("calibration.catchments=['west']", &["west", "forcing.outline"]),
    ] {
        refused(&workspace, settings, words);
    }
    let flow = truth.values("streamflow");
    let late = table("streamflow", |day| if day < 300 { "NA".into() } else { flow[day].to_string() });
    for (text, words) in [
        (late, ["no flow in the period", "2010-10-28"]),
        (table("streamflow", |_| "0".into()), ["no flow throughout", "nothing to fit"]),
        (table("streamflow", |day| (flow[day] - 1.0).to_string()), ["negative", "mark gaps"]),
        (table("streamflow (acres)", |day| flow[day].to_string()), ["acres", "calibration.scale"]),
    ] {
        workspace.write("flow.csv", text);
        refused(&workspace, "", &words);
    }
}
