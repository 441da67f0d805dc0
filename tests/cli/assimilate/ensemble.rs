//! Members that differ in their parameters and in errors of the model, and the end of the spin-up.

use super::analysis::assert_accounted;
use super::*;
use crate::support::ResultFile;

const ALL: &str = "ensemble.errors=all";

fn rms(values: impl Iterator<Item = f64>) -> f64 {
    mean(&Vec::from_iter(values.map(|value| value * value))).sqrt()
}

/// Some years of the site's weather, in which `rain` may change each day's.
fn years_at_site(years: usize, rain: impl Fn(usize, f64) -> f64) -> Workspace {
    let row = |day: usize| {
        let [usual, tmin, tmax, shortwave] = weather(day % DAYS);
        format!("{},{},{tmin},{tmax},{shortwave}\n", date(day), rain(day, usual))
    };
    let (workspace, days) = (site(), years * DAYS + (years + 1) / 4);
    workspace.write(
        "weather.csv",
        format!("date,precipitation,tmin,tmax,shortwave\n{}", String::from_iter((0..days).map(row))),
    );
    workspace
}

#[test]
fn anomalies_reduce_the_error_of_anomalies_and_leave_the_spread_of_the_mean() {
    let workspace = twin();
    let settings = format!("{ALL} simulate.anomalies=true simulate.years=2 ensemble.members=64");
    let errors = with(&workspace, "all.nc", &settings).summary()["truth_errors"].clone();
    let left = |name: &str, score: &str| {
        let [before, after] =
            ["open_loop", "analysis"].map(|pass| errors[name][pass][score].as_f64().unwrap());
        after / before
    };
    assert!(left("tws", "anomaly_rmse") < 0.5 && left("wetness", "anomaly_rmse") < 0.9, "{errors}");
    assert!(left("deep_soil", "anomaly_rmse") < 0.9, "{errors}");
    assert!((0.9..1.05).contains(&left("tws", "spread")), "{errors}");
    let result = workspace.result("all.nc");
    assert!((0.7..1.3).contains(&result.number("storage_innovation_ratio")));
    assert_accounted(&result);
}

#[test]
fn absolute_storage_corrects_the_capacity_of_the_deep_soil() {
    let workspace = twin();
    let result = run(&workspace, "result.nc", &format!("{ALL} ensemble.members=100"));
    let deep_capacity = |name: &str| result.values(name)[2 * 6..3 * 6].to_vec();
    // Before any update the capacities have a spread of 600 mm.
    assert!(mean(&deep_capacity("updated_parameter_sigma")) < 450.0);
    let misses = |result: &ResultFile| {
        rms(result.values("tws").iter().zip(result.values("truth_tws")).map(|(found, truth)| found - truth))
    };
    let fixed =
        run(&workspace, "fixed.nc", &format!("{ALL} ensemble.members=100 analysis.update_parameters=false"));
    assert!(misses(&result) < misses(&fixed), "{} against {}", misses(&result), misses(&fixed));
    assert_accounted(&result);
}

#[test]
fn storage_that_the_model_lacks_is_kept_out_of_its_stores() {
    let workspace = years_at_site(4, |_, rain| rain);
    let settings = format!("{ALL} ensemble.members=100 ensemble.perturbations.parameters=0.1");
    let open_loop = run(&workspace, "open.nc", &settings);
    let (modelled, lake) = (open_loop.values("tws"), |day: usize| 150.0 * (day as f64 / 90.0).sin());
    let observe = |share: f64, more: &str| {
        let row = |first: usize| {
            let value =
                mean(&Vec::from_iter((first..first + 30).map(|day| modelled[day] + share * lake(day))));
            format!("{},{},{value},5\n", date(first), date(first + 30))
        };
        workspace.write(
            "storage.csv",
            format!("start,end,value,sigma\n{}", String::from_iter((0..1440).step_by(30).map(row))),
        );
        run(
            &workspace,
            &format!("{share}-{}.nc", more.len()),
            &format!("{settings} observations.storage.files=storage.csv {more}"),
        )
    };
    let result = observe(1.0, "");
    let found = result.values("unmodelled_storage");
    assert!(rms((0..1440).map(|day| found[day] - lake(day))) < 30.0);
    assert!((0.7..1.4).contains(&result.number("storage_innovation_ratio")));
    let moved = |result: &ResultFile| {
        let soil = result.values("deep_soil").into_iter().zip(open_loop.values("deep_soil"));
        rms(soil.map(|(analysed, free)| analysed - free))
    };
    let (kept_out, forced_in) = (moved(&result), moved(&observe(1.0, "analysis.unmodelled_storage=false")));
    assert!(kept_out < 0.3 * forced_in, "{kept_out} against {forced_in}");
    assert_accounted(&result);
    assert_eq!(observe(0.0, "").values("unmodelled_storage_size"), [0.0]);
}

#[test]
fn a_seasonal_error_of_soil_moisture_does_not_move_the_model() {
    let workspace = years_at_site(2, |_, rain| rain);
    let open_loop = run(&workspace, "open.nc", ALL).values("wetness");
    let row =
        |day: usize| format!("{},{},0.02\n", date(day), open_loop[day] + 0.1 * (day as f64 / 58.13).sin());
    workspace
        .write("soil.csv", format!("date,value,sigma\n{}", String::from_iter((0..730).step_by(3).map(row))));
    let moved = |settings: &str| {
        let result = run(
            &workspace,
            "result.nc",
            &format!("{ALL} observations.soil_moisture.files=soil.csv {settings}"),
        );
        rms(result.values("wetness").iter().zip(&open_loop).map(|(analysed, free)| analysed - free))
    };
    let (without, with_seasons) = (moved(""), moved("observations.soil_moisture.rescale_seasons=false"));
    assert!(without < 0.3 * with_seasons, "{without} against {with_seasons}");
}

#[test]
fn a_flood_at_the_end_of_the_record_is_named_or_kept_out_of_the_start() {
    let workspace = years_at_site(5, |day, rain| if day > 1800 { 30.0 } else { rain });
    for members in [1, 20] {
        let settings = format!("ensemble.members={members} model.spinup_years=3");
        let warning = "more water than is typical of that date";
        assert!(with(&workspace, "last.nc", &settings).succeeds().stderr.contains(warning));
        let log =
            with(&workspace, "typical.nc", &format!("{settings} model.spinup=typical")).succeeds().stderr;
        assert!(!log.contains(warning));
        let [last, typical] = ["last.nc", "typical.nc"].map(|name| workspace.result(name).values("tws"));
        let usual = typical[3 * DAYS + 1];
        assert!(
            last[0] > usual + 200.0 && (typical[0] - usual).abs() < 0.2 * (last[0] - usual),
            "{} {} {usual}",
            last[0],
            typical[0]
        );
    }
    let log = with(&years_at_site(5, |_, rain| rain), "steady.nc", "model.spinup_years=10").succeeds().stderr;
    assert!(!log.contains("typical"));
}

#[test]
fn settings_that_need_the_errors_of_the_model_are_refused_without_them() {
    let workspace = twin();
    for (settings, words) in [
        ("ensemble.perturbations.parameters=0.3", "ensemble.errors = \"all\""),
        ("analysis.update_parameters=true", "ensemble.errors = \"all\""),
        ("ensemble.errors=all ensemble.perturbations.slow_precipitation=-1", "slow_precipitation"),
        (
            "ensemble.errors=all analysis.update_parameters=true simulate.sources=['soil_moisture']",
            "observations of storage",
        ),
    ] {
        refused(&workspace, settings, &[words]);
    }
}

#[test]
fn members_on_three_ranks_stop_and_resume_on_two_with_the_bits_of_one() {
    let workspace = years_at_site(3, |day, rain| rain * (1 + day / DAYS) as f64);
    let row =
        |day: usize| format!("{},{},{},5\n", date(day), date(day + 30), 200.0 * (day as f64 / 90.0).sin());
    workspace.write(
        "storage.csv",
        format!("start,end,value,sigma\n{}", String::from_iter((0..1080).step_by(30).map(row))),
    );
    let row = |day: usize| format!("{},{},0.03\n", date(day), weather(day)[0] / 50.0);
    workspace
        .write("soil.csv", format!("date,value,sigma\n{}", String::from_iter((0..1080).step_by(4).map(row))));
    let settings = format!(
        "{ALL} ensemble.members=37 model.spinup=typical analysis.update_parameters=true observations.storage.outside=10 \
         observations.storage.files=storage.csv observations.soil_moisture.files=soil.csv"
    );
    let bits = |name: &str| {
        let names = [
            "tws",
            "tws_anomaly_sigma",
            "wetness_sigma",
            "unmodelled_storage",
            "updated_parameter",
            "water_added",
        ];
        Vec::from_iter(
            names.iter().flat_map(|variable| workspace.result(name).values(variable)).map(f64::to_bits),
        )
    };
    assert!(run(&workspace, "whole.nc", &settings).values("unmodelled_storage_size")[0] > 0.0);
    let mut running =
        with(&workspace, "parts.nc", &settings).set("checkpoint.interval_seconds", 0).ranks(3).spawn();
    // The spin-up and the open loop have 36 months each.
    running.wait_for_log("checkpoint of step 74 ");
    assert!(running.signal_rank(0, libc::SIGUSR1));
    running.finish().expect(75, &[]);
    with(&workspace, "parts.nc", &settings).arg("--resume").ranks(2).succeeds();
    assert!(bits("parts.nc") == bits("whole.nc"));
}
