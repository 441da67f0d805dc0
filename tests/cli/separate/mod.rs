//! `geomass separate`, from files to a result.

mod files;
mod resolution;

use files::*;

use crate::support::{Invocation, Workspace, assert_close, real_data};

fn run(workspace: &Workspace, output: &str) -> Invocation {
    workspace.geomass(&format!("separate job.toml --force -o {output}"))
}

fn small_simulation(workspace: &Workspace, arguments: &str) -> Invocation {
    let sizes =
        [("simulate.rows", 1), ("simulate.columns", 3), ("simulate.months", 24), ("simulate.sites", 30)];
    let command = workspace.geomass(&format!("separate job.toml {arguments}")).set("gnss.length_km", 400);
    let command = command.set("sampler.burn_in", 20).set("sampler.chains", 2).set("sampler.stored_draws", 50);
    sizes.into_iter().fold(command, |command, (key, size)| command.set(key, size))
}

fn assert_same_bits(workspace: &Workspace, found: &str, expected: &str) {
    for name in
        ["groundwater", "snow_sigma", "tws_sigma", "uplift_rate", "r_hat", "q_ess", "posterior/uplift_rate"]
    {
        let bits = |file: &str| {
            workspace.result(file).values(name).into_iter().map(f64::to_bits).collect::<Vec<_>>()
        };
        assert!(bits(found) == bits(expected), "{name} of {found}");
    }
}

fn first_cell(values: Vec<f64>) -> Vec<f64> {
    values.into_iter().step_by(CELLS).collect()
}

#[test]
fn a_zero_prior_an_empty_store_and_a_missing_month_still_give_the_truth() {
    let workspace = desert();
    let summary = run(&workspace, "a.nc").summary();
    assert!(summary["withheld"]["rms"].as_f64().unwrap() < 0.2 && summary["withheld"]["prior_rms"] == UPLIFT);
    let result = workspace.result("a.nc");
    assert_close(&result.values("uplift_rate"), &[UPLIFT; CELLS], 0.05);
    assert_close(&result.values("rebound_rate"), &[UPLIFT * WATER_PER_UPLIFT; CELLS], 0.1);
    let modelled: Vec<f64> = (0..MONTHS).map(monthly_groundwater).collect();
    assert_close(&first_cell(result.values("prior_groundwater")), &modelled, 1e-6);
    assert_close(
        &first_cell(result.values("groundwater")),
        &modelled.iter().map(|water| 1.2 * water).collect::<Vec<_>>(),
        0.03,
    );
    assert!(first_cell(result.values("grace"))[MISSING].is_nan());
    assert!(["snow", "snow_sigma"].iter().flat_map(|name| result.values(name)).all(|value| value == 0.0));

    // The paper's equation 27, with the default prior sigma of 30 %.
    let (water, sigmas) = (result.values("groundwater"), result.values("groundwater_sigma"));
    let propagated: Vec<f64> =
        water.iter().zip(sigmas).map(|(water, sigma)| sigma.hypot(0.3 * water)).collect();
    assert_close(&result.values("groundwater_propagated_sigma"), &propagated, 1e-5);

    let series = workspace.geomass("series a.nc --variable rebound").summary();
    assert!(series.to_string().contains("trend"), "{series}");
    workspace.geomass("report a.nc -o a.html").succeeds();
    assert!(
        ["Withheld sites", "Uplift in the worst cell"]
            .iter()
            .all(|title| workspace.read("a.html").contains(title))
    );
}

#[test]
fn storage_on_another_grid_or_in_several_files_gives_the_same_result() {
    let workspace = desert();
    run(&workspace, "a.nc").succeeds();
    for (name, months) in [("part1.nc", 0..20), ("part2.nc", 20..MONTHS + 5)] {
        grace(&workspace.path(name), &[45.5, 44.5, 43.5], &[278.5, 279.5, 280.5], months, storage);
    }
    run(&workspace, "b.nc").set("input.storage", "part*.nc").run().expect(0, &["5 of the 40 spans"]);
    assert_close(
        &workspace.result("b.nc").values("groundwater"),
        &workspace.result("a.nc").values("groundwater"),
        0.01,
    );
}

#[test]
fn removed_rebound_is_refused_or_restored() {
    let workspace = desert();
    workspace.write("prior.csv", workspace.read("prior.csv").replace(",0\n", ",4\n"));
    grace(&workspace.path("jpl.nc"), &LATS, &LONS, 0..MONTHS, |month| 1.2 * monthly_groundwater(month))
        .0
        .add_attribute("GIA_removed", "ICE6G-D")
        .unwrap();
    let command = || run(&workspace, "a.nc").set("input.storage", "jpl.nc").set("sampler.constraint", "none");
    command().fails(2, &["jpl.nc", "already removed", "GIA_removed"]);
    command().set("input.storage_rebound", "restore").succeeds();
    assert_close(&workspace.result("a.nc").values("uplift_rate"), &[UPLIFT; CELLS], 0.05);
}

#[test]
fn smoothed_storage_draws_a_warning_if_nothing_is_smoothed_alike() {
    let workspace = desert();
    grace(&workspace.path("smooth.nc"), &LATS, &LONS, 0..MONTHS, storage)
        .0
        .add_attribute("comment", "A Gaussian filter of 300 km has been applied")
        .unwrap();
    let dry_run = || run(&workspace, "a.nc").arg("--dry-run");
    assert!(dry_run().summary()["assumptions"].to_string().contains("as sharp as the stores"));
    let summary = dry_run().set("input.storage", "smooth.nc").set("resolution.filter", "none").summary();
    assert!(
        summary["warnings"].to_string().contains("smooth.nc: its storage is smoothed (Gaussian of 300 km)")
    );
    assert!(summary["assumptions"].to_string().contains("it still holds glacial rebound"));
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let workspace = desert();
    grace(&workspace.path("elsewhere.nc"), &LATS, &[10.0, 10.5], 0..MONTHS, storage);
    grace(&workspace.path("later.nc"), &LATS, &LONS, 60..90, storage);
    grace(&workspace.path("empty.nc"), &LATS, &LONS, 0..MONTHS, |_| f64::NAN);
    workspace.write("far.csv", rates(-30.0, 1.0));
    workspace.write("metres.csv", rates(44.1, 1e-3));
    workspace.write("unnamed.csv", workspace.read("prior.csv").replace("uplift", "rate"));
    workspace.write("beside.csv", workspace.read("prior.csv").replace("-", ""));
    for (key, value, words) in [
        ("input.storage", "elsewhere.nc", &["elsewhere.nc", "misses 6 cells"][..]),
        ("input.storage", "later.nc", &["model.nc", "covers 0 of the spans"]),
        ("input.storage", "empty.nc", &["share no cell"]),
        ("input.stores", "grace.nc", &["none of the stores", "lwe_thickness"]),
        ("input.gnss", "far.csv", &["no GNSS site is in reach"]),
        ("input.gnss", "metres.csv", &["metres.csv", "m/yr", "gnss.units"]),
        ("input.rebound", "unnamed.csv", &["rebound.quantity"]),
        ("input.rebound", "beside.csv", &["input.rebound", "no rate at"]),
        ("input.bounds", "[0, 1, 0, 1]", &["input.bounds", "no cell"]),
        ("stores.tws.variable", "snow", &["stores.tws", "another name"]),
        ("sampler.burn_in", "300", &["sampler.burn_in"]),
        ("model.degrees_of_freedom", "2", &["improper"]),
    ] {
        run(&workspace, "a.nc").set(key, value).fails(2, words);
        assert!(!workspace.path("a.nc").exists());
    }
    run(&workspace, "a.nc").set("input.gnss", "metres.csv").set("gnss.units", "m/yr").succeeds();
    assert_close(&workspace.result("a.nc").values("uplift_rate"), &[UPLIFT; CELLS], 0.05);
}

#[test]
fn a_lake_takes_its_own_water_and_wells_score_the_groundwater() {
    let workspace = desert();
    let level_mm = |month: usize| 200.0 * (month as f64 * 1.3).sin();
    let date = |month: usize| format!("{}-{:02}-15", 2002 + month / 12, month % 12 + 1);
    let table = |header: &str, row: &dyn Fn(usize) -> String| {
        header.to_owned() + &(0..MONTHS).map(row).collect::<String>()
    };
    workspace.write(
        "levels.csv",
        table("date,level\n", &|month| format!("{},{}\n", date(month), 180.0 + level_mm(month) / 1e3)),
    );
    let well = |month: usize| {
        format!("w,44.3,-80.7,{},{},0.1\n", date(month), 50.0 - 0.012 * monthly_groundwater(month))
    };
    workspace.write("wells.csv", table("well,lat,lon,date,depth,storage_coefficient\n", &well));
    // It covers half of the first cell.
    workspace.write(
        "lake.geojson",
        r#"{"type":"Polygon","coordinates":[[[-82,43],[-80.75,43],[-80.75,44.5],[-82,44.5],[-82,43]]]}"#,
    );
    grace(&workspace.path("grace.nc"), &LATS, &LONS, 0..MONTHS, |month| {
        storage(month) + 0.6 * level_mm(month)
    });
    let command =
        run(&workspace, "a.nc").set("input.wells", "wells.csv").set("input.bounds", "[44, 44.5, -81, -80.5]");
    let wells =
        &command.set("stores.lake", r#"{file = "levels.csv", outline = "lake.geojson"}"#).summary()["wells"];
    assert!(wells["rmsd"].as_f64().unwrap() < 0.4 * wells["prior_rmsd"].as_f64().unwrap(), "{wells}");
    let datum = (0..MONTHS).map(level_mm).sum::<f64>() / MONTHS as f64;
    let expected: Vec<f64> = (0..MONTHS).map(|month| 0.6 * (level_mm(month) - datum)).collect();
    assert_close(&workspace.result("a.nc").values("lake"), &expected, 0.03);
}

#[test]
fn neither_more_ranks_than_chains_nor_extending_a_finished_run_changes_a_bit() {
    let workspace = Workspace::with_template("separate");
    let command = |arguments: &str, iterations: usize| {
        small_simulation(&workspace, arguments)
            .set("sampler.iterations", iterations)
            .set("errors.correlation_km", 600)
    };
    command("-o whole.nc", 150).succeeds();
    command("-o extended.nc", 61).ranks(5).succeeds();
    assert_eq!(command("-o extended.nc --resume", 150).ranks(2).summary()["resumed_from_step"], 61);
    assert_same_bits(&workspace, "extended.nc", "whole.nc");
    command("-o extended.nc --resume", 100).fails(2, &["sampler.iterations", "150"]);
}

#[test]
fn a_run_goes_on_until_it_has_mixed_or_says_that_it_has_not() {
    let workspace = Workspace::with_template("separate");
    let command = |arguments: &str| {
        small_simulation(&workspace, arguments)
            .set("sampler.iterations", 26)
            .set("sampler.until_mixed", true)
            .set("sampler.target_ess", 20)
    };
    command("-o a.nc").set("sampler.max_iterations", 26).fails(3, &["UNDEFINED"]);
    assert_eq!(workspace.result("a.nc").number("converged"), 0.0);
    let summary = command("-o a.nc --resume").summary();
    assert!(summary["converged"] == true && summary["iterations"].as_u64().unwrap() > 26);
    assert!(workspace.result("a.nc").values("r_hat").iter().all(|&r_hat| r_hat < 1.05));

    let greedy = small_simulation(&workspace, "-o b.nc")
        .set("sampler.constraint", "greedy")
        .set("sampler.iterations", 200);
    greedy.run().expect(0, &["optimiser", "NOT MIXED"]);
}

#[test]
fn published_stokes_rates_and_midas_rates_put_the_hinge_line_at_georgian_bay() {
    let rebound = real_data("grace/aux/gia/ICE-6G_High_Res_Stokes_trend.txt.gz");
    let Some((rebound, gnss)) = rebound.zip(real_data("land/gnss/midas_great_lakes.csv")) else { return };
    let workspace = desert();
    run(&workspace, "a.nc")
        .set("input.rebound", rebound.display())
        .set("input.gnss", gnss.display())
        .succeeds();
    let result = workspace.result("a.nc");
    let mut pairs = result.values("prior_uplift_rate").into_iter().zip(result.values("gnss_uplift_rate"));
    // The hinge line between rising and sinking land runs through these cells.
    assert!(pairs.all(|(model, measured)| model.abs() < 1.0 && measured.abs() < 2.0 && model != measured));
}
