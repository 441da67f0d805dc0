//! `geomass sealevel`.

use std::fmt::Write;

use crate::support::{Invocation, Workspace, assert_close, real_data};

const YEARS: std::ops::RangeInclusive<i32> = 1961..=2010;
const GAUGES: i32 = 24;
const TRUE_RATE: f64 = 2.0;

const CONFIG: &str = r#"
[input]
gauges = "rlr"
gia = ["gia.csv"]
ocean = ["zos.txt"]
first_year = 1961
[model]
sources = ["uniform"]
ocean = "annual"
resolution_deg = 5
"#;

/// Latitude and longitude: the centres of some 10° cells.
fn site(id: i32) -> (f64, f64) {
    (f64::from(id % 12 * 10 - 55), f64::from(id * 70 % 360 + 5))
}

fn rebound(lat: f64) -> f64 {
    1.0 + lat / 20.0
}

/// In mm. It has no global mean.
fn ocean(lat: f64, year: i32) -> f64 {
    lat * (f64::from(year - 1961) / 40.0 + f64::from(year % 3))
}

fn height(id: i32, year: i32) -> f64 {
    let noise = (f64::from(id * 1000 + year).powi(2) * 0.618).sin() * 30.0;
    let lat = site(id).0;
    (7000.0 + (TRUE_RATE + rebound(lat)) * f64::from(year - 1961) + ocean(lat, year) + noise).round()
}

fn annual_record(height: impl Fn(i32) -> f64) -> String {
    YEARS.map(|year| format!(" {year}; {:6};N;000\n", height(year))).collect()
}

/// A PSMSL folder whose first station has a name in Latin-1, a rebound table and an ocean table.
fn workspace() -> Workspace {
    let workspace = Workspace::new();
    let (mut list, mut gia, mut zos) = (Vec::new(), String::from("id,rate\n"), String::from("model mm\n"));
    for id in 1..=GAUGES {
        let (lat, lon) = site(id);
        let name = if id == 1 { "TÓRSHAVN <b>" } else { "PORT" };
        list.extend(
            format!("{id:5}; {lat:.6}; {lon:.6}; {name:20}; 010; 001; N\n")
                .chars()
                .map(|letter| letter as u8),
        );
        workspace.write(&format!("rlr/data/{id}.rlrdata"), annual_record(|year| height(id, year)));
        writeln!(gia, "{id},{}", rebound(lat)).unwrap();
        write!(zos, " {id}").unwrap();
    }
    for year in YEARS {
        write!(zos, "\n{year}").unwrap();
        (1..=GAUGES).for_each(|id| write!(zos, " {:.4}", ocean(site(id).0, year)).unwrap());
    }
    workspace.write("rlr/filelist.txt", list);
    workspace.write("gia.csv", gia);
    workspace.write("zos.txt", zos + "\n");
    workspace.write("job.toml", CONFIG);
    workspace
}

fn solve(workspace: &Workspace, output: &str) -> Invocation {
    workspace.geomass(&format!("sealevel job.toml --force -o {output}"))
}

fn small_simulation(workspace: &Workspace, output: &str) -> Invocation {
    // The number of threads decides the order of the sums, and so the last bits.
    let command = workspace.geomass(&format!("sealevel job.toml --threads 1 -o {output}"));
    command.set("simulate.gauges", 40).set("input.first_year", 1950).set("model.resolution_deg", 5)
}

fn assert_same_bits(workspace: &Workspace, file: &str, other: &str) {
    for name in
        ["noise_level", "gmsl", "rate_sigma", "run_gmsl", "run_trend", "run_rate_sigma", "run_log_likelihood"]
    {
        let bits = |file| workspace.result(file).values(name).into_iter().map(f64::to_bits);
        assert!(bits(file).eq(bits(other)), "{name} differs between {file} and {other}");
    }
}

fn labels(workspace: &Workspace, file: &str, name: &str) -> Vec<String> {
    let result = workspace.result(file);
    let variable = result.0.variable(name).unwrap();
    (0..variable.len()).map(|at| variable.get_string([at]).unwrap()).collect()
}

/// Writes a global grid of 10° cells with latitude falling, and a step for each month if `monthly`.
fn write_grid(
    workspace: &Workspace,
    name: &str,
    units: &str,
    monthly: bool,
    value: impl Fn(f64, i32) -> f64,
) {
    let mut file = netcdf::create(workspace.path(&format!("{name}.nc"))).unwrap();
    let lats: Vec<f64> = (0..18).map(|row| 85.0 - 10.0 * f64::from(row)).collect();
    let lons: Vec<f64> = (0..36).map(|column| 5.0 + 10.0 * f64::from(column)).collect();
    let months = if monthly { 600 } else { 1 };
    let times: Vec<f64> = (0..months).map(|month| (f64::from(month) + 0.5) * 365.0 / 12.0).collect();
    let axes = [
        ("time", "days since 1961-01-01", &times),
        ("lat", "degrees_north", &lats),
        ("lon", "degrees_east", &lons),
    ];
    let axes = &axes[usize::from(!monthly)..];
    for (axis, units, values) in axes {
        file.add_dimension(axis, values.len()).unwrap();
        let mut variable = file.add_variable::<f64>(axis, &[axis]).unwrap();
        variable.put_attribute("units", *units).unwrap();
        if *axis == "time" {
            variable.put_attribute("calendar", "noleap").unwrap();
        }
        variable.put_values(values, ..).unwrap();
    }
    let rows = (0..months).flat_map(|month| lats.iter().map(move |&lat| (lat, 1961 + month / 12)));
    let values: Vec<f64> = rows.flat_map(|(lat, year)| [value(lat, year); 36]).collect();
    let mut variable =
        file.add_variable::<f64>(name, &axes.iter().map(|axis| axis.0).collect::<Vec<_>>()).unwrap();
    variable.put_attribute("units", units).unwrap();
    variable.put_values(&values, ..).unwrap();
}

#[test]
fn a_simulation_finds_its_truth_on_any_number_of_ranks() {
    let workspace = Workspace::with_template("sealevel");
    for (output, ranks) in [("one.nc", 1), ("two.nc", 2), ("three.nc", 3)] {
        let command = small_simulation(&workspace, output).set("runs.leave_out_sectors", 2);
        command.set("runs.noise", "[{ white = 1.5 }]").ranks(ranks).succeeds();
    }
    let one = workspace.result("one.nc");
    assert_eq!((one.shape("rate"), one.shape("model_probability")), (vec![61, 3], vec![4, 3]));
    assert!(one.values("model_probability")[0] > 0.5);
    assert!((one.values("trend")[0] - 1.6).abs() < 2.5 * one.values("trend_sigma")[0]);
    assert_same_bits(&workspace, "two.nc", "one.nc");
    assert_same_bits(&workspace, "three.nc", "one.nc");
    assert_eq!(labels(&workspace, "three.nc", "run_name").last().unwrap(), "white = 1.5");

    let span = workspace.geomass("series one.nc --start 1993-01-01").summary();
    let found = ["trend_mm_per_year", "trend_sigma_mm_per_year"].map(|key| span[key].as_f64().unwrap());
    assert_close(&found, &[one.values("trend")[1], one.values("trend_sigma")[1]], 1e-8);
    assert_eq!(workspace.geomass("inspect one.nc").summary()["epochs"], 61);
    let csv = workspace.geomass("series one.nc").succeeds().stdout;
    assert!(csv.starts_with("year,gmsl_mm,gmsl_sigma_mm,uniform_mm_per_year,") && csv.lines().count() == 62);

    // A record in cm that gains 0.5 mm a year on the curve.
    let row = |(year, mm): (f64, f64)| format!("{},{}\n", year + 0.5, 0.1 * (mm + 0.5 * year));
    let rows: String = one.values("year").into_iter().zip(one.values("gmsl")).map(row).collect();
    workspace.write("record.csv", format!("year,level (cm)\n{rows}"));
    let scored = workspace.geomass("series one.nc --against record.csv").summary();
    let found = ["pairs", "trend_difference_per_year"].map(|key| scored["score"][key].as_f64().unwrap());
    assert_eq!(found[0], 61.0);
    assert_close(&found[1..], &[-0.05], 1e-4);
}

#[test]
fn a_search_that_ran_out_of_passes_resumes_to_the_same_answer() {
    let workspace = Workspace::with_template("sealevel");
    small_simulation(&workspace, "whole.nc").succeeds();
    let command = small_simulation(&workspace, "parts.nc").set("checkpoint.interval_seconds", 0);
    command.clone().set("solver.max_iterations", 2).fails(3, &[]);
    assert_eq!(workspace.result("parts.nc").number("converged"), 0.0);
    assert_eq!(command.arg("--resume").summary()["resumed_from_step"], 1);
    assert_same_bits(&workspace, "parts.nc", "whole.nc");
}

#[test]
fn grids_and_monthly_records_give_what_tables_and_annual_records_do() {
    let workspace = workspace();
    solve(&workspace, "tables.nc").succeeds();
    let tables = workspace.result("tables.nc");
    assert!((tables.values("trend")[0] - TRUE_RATE).abs() < 0.2);

    write_grid(&workspace, "dsea", "cm/yr", false, |lat, _| rebound(lat) / 10.0);
    // The model's own global rise must not be taken from the gauges'.
    write_grid(&workspace, "zos", "m", true, |lat, year| {
        (ocean(lat, year) + 3.0 * f64::from(year - 1961)) / 1000.0
    });
    for id in 1..=GAUGES {
        let row = |(year, month): (i32, i32)| {
            let season = if month < 6 { 80.0 } else { -80.0 };
            format!(
                " {:.4}; {}; 0;000\n",
                f64::from(year) + (f64::from(month) + 0.5) / 12.0,
                height(id, year) + season
            )
        };
        let months = YEARS.flat_map(|year| (i32::from(year == 1980)..12).map(move |month| (year, month)));
        workspace.write(&format!("rlr/data/{id}.rlrdata"), months.map(row).collect::<String>());
    }
    let command =
        solve(&workspace, "grids.nc").set("input.gia", "['dsea.nc']").set("input.ocean", "['zos.nc']");
    assert!(!command.succeeds().stderr.contains("HDF5"));
    assert_close(&workspace.result("grids.nc").values("gmsl"), &tables.values("gmsl"), 1e-5);
}

#[test]
fn unusable_gauges_are_listed_and_a_jump_flagged_as_good_is_found() {
    let workspace = workspace();
    workspace.write("rlr/data/2.rlrdata", annual_record(|_| -99999.0));
    workspace.write("gia.csv", workspace.read("gia.csv").replace("\n3,", "\n333,"));
    let jumped = |year| height(4, year) + if year >= 1990 { 20_000.0 } else { 0.0 };
    workspace.write("rlr/data/4.rlrdata", annual_record(jumped));
    solve(&workspace, "a.nc").succeeds();

    let result = workspace.result("a.nc");
    assert_eq!(result.values("dropped_id"), [2.0, 3.0]);
    assert_eq!(labels(&workspace, "a.nc", "dropped_reason"), ["no valid year", "absent from gia"]);
    assert_eq!((result.values("fault_gauge_id"), result.values("fault_year")), (vec![4.0], vec![1990.0]));
    assert!((result.values("trend")[0] - TRUE_RATE).abs() < 0.2);
    assert_eq!(labels(&workspace, "a.nc", "gauge_name")[0], "TÓRSHAVN <b>");

    workspace.geomass("report a.nc -o a.html").succeeds();
    let page = workspace.read("a.html");
    assert!(
        page.contains("TÓRSHAVN &lt;b&gt;")
            && page.contains("datum jump")
            && page.contains("absent from gia")
    );
}

#[test]
fn gauges_that_a_model_lacks_or_that_end_early_are_kept_on_request() {
    let workspace = workspace();
    workspace.write("gia.csv", workspace.read("gia.csv").replace("\n3,", "\n333,"));
    workspace.write("zos.txt", workspace.read("zos.txt").replacen(" 7 ", " 777 ", 1));
    write_grid(&workspace, "dsea", "mm/yr", false, |lat, _| rebound(lat));
    let early = |year| if year < 1990 { height(5, year) } else { -99999.0 };
    workspace.write("rlr/data/5.rlrdata", annual_record(early));
    let command = solve(&workspace, "a.nc")
        .set("input.gia", "['gia.csv', 'dsea.nc']")
        .set("selection.window_years", 25);
    command.clone().succeeds();
    assert_eq!(workspace.result("a.nc").values("dropped_id"), [5.0, 3.0, 7.0]);
    command.set("selection.missing_in_model", "fill").set("selection.long_record_years", 29).succeeds();
    let filled = workspace.result("a.nc").values("gauge_filled_models");
    assert_eq!((filled.len(), filled[2], filled[6], filled.iter().sum::<f64>()), (24, 1.0, 1.0, 2.0));
}

#[test]
fn what_is_known_draws_the_estimate_and_narrows_its_errors() {
    let workspace = workspace();
    let rows = |row: &dyn Fn(f64) -> String| (1991..=2010).map(|year| row(year.into())).collect::<String>();
    // The ice loses 0.5 mm a year of sea level: once as its mass, and once as its yearly change.
    let masses = rows(&|year| format!("{year},{},20\n", -180.9 * (year - 2000.0)));
    workspace.write("mass.csv", format!("year,mass (Gt),sigma (Gt)\n{masses}"));
    workspace
        .write("change.csv", "year,value,sigma\n".to_owned() + &rows(&|year| format!("{year},0.5,0.02\n")));
    let heights = rows(&|year| format!("{},{}\n", year + 0.5, (TRUE_RATE - 0.3) * (year - 2000.0)));
    workspace.write(
        "sea.csv",
        format!("# no glacial isostatic adjustment correction\nyear,TOPEX/Poseidon\n{heights}"),
    );
    let rate = |id| format!("{},{},{},0.3\n", site(id).0, site(id).1, -(rebound(site(id).0) + 0.3) / 0.93);
    workspace.write("gnss.csv", "lat,lon,rate,sigma\n".to_owned() + &(1..=10).map(rate).collect::<String>());
    assert_eq!(workspace.geomass("inspect sea.csv").summary()["corrected_for_rebound"], false);

    let command = solve(&workspace, "a.nc").set("model.sources", "['uniform', 'ice = 3*greenland + alaska']");
    let command = command.set("trends.spans", "['1991-2010']");
    let ice = |command: Invocation| {
        let trend = command.summary()["trends"][0]["sources"][1].clone();
        ["trend_mm_per_year", "trend_sigma_mm_per_year"].map(|key| trend[key].as_f64().unwrap())
    };
    assert!(ice(command.clone())[1] > 0.3);
    let alone = workspace.result("a.nc").values("land_motion_sigma");
    let [rate, sigma] =
        ice(command.clone().set("known", "[{ source = 'ice', file = 'change.csv', rates = true }]"));
    assert!((rate - 0.5).abs() < 0.01 && (0.01..0.02).contains(&sigma), "{rate} ± {sigma}");

    let command = command.set("known", "[{ source = 'ice', file = 'mass.csv' }]");
    let command = command.set("altimetry.drift_mm_per_year", 0.01).set("altimetry.sigma_mm", 0.1);
    let [rate, sigma] = ice(command.set("input.altimetry", "sea.csv").set("input.gnss", "gnss.csv"));
    assert!((rate - 0.5).abs() < 0.01 && sigma < 0.01, "{rate} ± {sigma}");
    let result = workspace.result("a.nc");
    assert!((result.values("trend")[0] - TRUE_RATE).abs() < 0.02 && result.values("trend_sigma")[0] < 0.02);
    assert_eq!(result.values("gnss_used").iter().sum::<f64>(), 10.0);
    assert!(result.values("land_motion_sigma")[0] < alone[0]);
    let span = workspace.geomass("series a.nc --start 1991-01-01").summary();
    assert_close(&[span["sources"][1]["trend_sigma_mm_per_year"].as_f64().unwrap()], &[sigma], 1e-6);
    workspace.geomass("report a.nc -o a.html").succeeds();
    assert!(workspace.read("a.html").contains("Known: global mean"));
}

#[test]
fn two_gauges_give_a_warning_and_wide_errors() {
    let workspace = workspace();
    let others = format!("{:?}", (1..=GAUGES).filter(|id| ![6, 7].contains(id)).collect::<Vec<_>>());
    let command = solve(&workspace, "a.nc").set("selection.exclude", others);
    let command = command.set("model.sources", "['uniform', 'greenland', 'west_antarctica']");
    command.run().expect(0, &["too few to estimate the noise", "to tell the sources apart"]);
    let result = workspace.result("a.nc");
    assert!(result.values("rate_sigma").iter().all(|&sigma| sigma > 0.6));
    assert!(result.text("warnings").contains("to tell the sources apart"));
}

#[test]
fn bad_input_is_named_and_leaves_no_result() {
    let workspace = workspace();
    workspace.write("old.csv", "year,value,sigma\n1950,1,1\n1951,2,1\n");
    workspace.write("far.csv", "lat,lon,rate,sigma\n89,0,1,1\n");
    for (key, value, words) in [
        ("model.sources", "['greenlnd']", &["model.sources", "greenlnd", "greenland"][..]),
        ("model.sources", "['uniform', 'Uniform']", &["given twice"]),
        ("input.last_year", "2012", &["zos.txt", "does not cover the year 2011"]),
        ("input.gauges", "absent.zip", &["input.gauges", "absent.zip"]),
        ("input.gia", "['zos.txt']", &["zos.txt"]),
        ("selection.regions", "[1]", &["no gauge is left", "outside the chosen regions"]),
        ("trends.spans", "['1901-1990']", &["trends.spans", "not within 1961-2010"]),
        ("noise.white", "-1", &["noise.white"]),
        ("model.sources", "['2*alaska + atlantis']", &["model.sources", "atlantis"]),
        (
            "known",
            "[{ source = 'greenland', file = 'gia.csv' }]",
            &["known.source", "not among model.sources"],
        ),
        ("known", "[{ source = 'uniform', file = 'absent.csv' }]", &["known.file", "absent.csv"]),
        (
            "known",
            "[{ source = 'uniform', file = 'old.csv' }]",
            &["old.csv", "fewer than two years within 1961-2010"],
        ),
        ("input.altimetry", "old.csv", &["old.csv", "gives no unit"]),
        ("input.gnss", "far.csv", &["far.csv", "no site within gnss.radius_km"]),
        ("runs.noise", "[{ wite = 1 }]", &["runs.noise", "wite"]),
    ] {
        solve(&workspace, "a.nc").set(key, value).fails(2, words);
    }
    let record = workspace.read("rlr/data/5.rlrdata");
    workspace.write("rlr/data/5.rlrdata", record + " 1970; 7000;N;000\n");
    solve(&workspace, "a.nc").fails(2, &["5.rlrdata, line 51", "1970 is given already, on line 10"]);
    assert!(!workspace.path("a.nc").exists());
}

#[test]
fn the_published_files_are_recognised() {
    let Some(data) = real_data("sealevel") else { return };
    for (file, key, expected) in [
        ("psmsl/rlr_annual.zip", "records", 1581),
        ("psmsl/rlr_monthly", "records", 2),
        ("psmsl/rlr_monthly/data/1.rlrdata", "first_year", 1807),
        ("ocean/zos/zos_oann_ccsm4_rcp85_r1i1p1_1861-2100.txt.gz", "stations", 1403),
    ] {
        assert_eq!(
            Workspace::new().geomass("inspect").arg(data.join(file)).summary()[key],
            expected,
            "{file}"
        );
    }
}
