use super::*;
use crate::support::assert_close;

/// Three columns of cells of 1° on either side of the equator. The rain grows eastwards, and is 0 in the first column.
fn grid() -> Workspace {
    let workspace = Workspace::new();
    let layers: [Layer; 3] = [
        ("pr", "mm/d", &|time, _, lon| weather(time as usize)[0] * (lon - 10.5)),
        ("tmin", "degC", &|time, _, _| weather(time as usize)[1] + 10.0),
        ("tmax", "degC", &|time, _, _| weather(time as usize)[2] + 10.0),
    ];
    let days = Vec::from_iter((0..90).map(f64::from));
    write_grid(&workspace, "weather.nc", [&days, &[-0.5, 0.5], &[10.5, 11.5, 12.5]], &layers);
    let feature = |name: &str, west: f64, east: f64| {
        let ring = format!("[[{west},0],[{east},0],[{east},1],[{west},1],[{west},0]]");
        let geometry = format!(r#"{{"type":"Polygon","coordinates":[{ring}]}}"#);
        format!(r#"{{"type":"Feature","properties":{{"name":"{name}"}},"geometry":{geometry}}}"#)
    };
    let features = [feature("main", 11.5, 13.0), feature("upper", 11.5, 11.75), feature("far", 50.0, 51.0)];
    workspace.write(
        "basins.json",
        format!(r#"{{"type":"FeatureCollection","features":[{}]}}"#, features.join(",")),
    );
    let config = "[forcing]\nfiles = 'weather.nc'\noutline = 'basins.json'\n[model]\nspinup_years = 0\n";
    workspace.write("job.toml", format!("{config}[ensemble]\nmembers = 200\n"));
    workspace
}

#[test]
fn flow_is_summed_over_each_outline_with_the_spread_of_the_members_sums() {
    let workspace = grid();
    with(&workspace, "all.nc", "").run().expect(0, &["1 catchment(s) have no weather", "far"]);
    let result = workspace.result("all.nc");
    assert_close(&result.values("catchment_weight"), &[1.0 / 3.0, 2.0 / 3.0, 1.0, 0.0], 1e-9);
    let areas = result.values("catchment_area");
    assert_close(&[areas[0] / 1.5, areas[1] / 0.25], &[12_363.7; 2], 0.1);
    let [cells, sigmas, flow, flow_sigmas] =
        ["streamflow", "streamflow_sigma", "catchment_streamflow", "catchment_streamflow_sigma"]
            .map(|name| result.values(name));
    let sums = Vec::from_iter(cells.chunks(2).flat_map(|day| [(day[0] + 2.0 * day[1]) / 3.0, day[0]]));
    assert_close(&flow, &sums, 1e-9);
    assert_close(&result.values("catchment_discharge")[178..179], &[flow[178] * areas[0] / 86.4], 1e-6);
    // The errors of the two cells are independent, so their variances add. One cell keeps its own sigma.
    let independent = (sigmas[178] / 3.0).hypot(2.0 * sigmas[179] / 3.0);
    assert!(
        (flow_sigmas[178] / independent - 1.0).abs() < 0.08,
        "{} against {independent}",
        flow_sigmas[178]
    );
    assert_close(&flow_sigmas[179..], &sigmas[178..179], 1e-12);

    let rows: String =
        (0..90).map(|day| format!("{},{}\n", date(day), flow[2 * day] * areas[0] / 86.4)).collect();
    workspace.write("gauge.csv", format!("date,discharge (m3/s)\n{rows}"));
    let withheld = "withheld=[{file='gauge.csv',variable='streamflow',catchment='Main'}]";
    let scored = with(&workspace, "scored.nc", withheld).ranks(2).summary();
    assert_close(&[scored["skill_kge"][0][0].as_f64().unwrap()], &[1.0], 1e-9);
    assert_eq!(workspace.result("scored.nc").values("catchment_streamflow_sigma"), flow_sigmas);
    workspace.geomass("report scored.nc").succeeds();
    let page = workspace.read("scored.html");
    assert!(
        ["Hydrograph: gauge, main", "Flow duration: upper", "KGE"].iter().all(|words| page.contains(words))
    );
    assert!(!page.contains("Hydrograph: main"));

    refused(
        &workspace,
        "withheld=[{file='gauge.csv',variable='streamflow'}]",
        &["withheld[0].catchment", "upper"],
    );
    refused(&workspace, "forcing.outline=basins.json#far", &["basins.json", "holds no cell"]);
}

#[test]
fn a_table_of_soil_moisture_serves_the_cells_of_its_catchment() {
    let workspace = grid();
    let rows: String = (0..90).step_by(2).map(|day| format!("{},0.{}\n", date(day), 1 + day % 7)).collect();
    for (column, counts) in [("value", [45.0, 45.0]), ("upper", [45.0, 0.0])] {
        workspace.write("wet.csv", format!("date,{column}\n{rows}"));
        let result = run(&workspace, "wet.nc", "observations.soil_moisture.files=wet.csv ensemble.members=8");
        assert_eq!(result.values("soil_moisture_innovation_count"), counts);
    }
}

#[test]
fn scores_are_of_the_chosen_days_and_a_month_has_the_spread_of_its_means() {
    let workspace = site();
    let monthly = run(&workspace, "monthly.nc", "output.step=monthly");
    let (flow, sigmas) = (monthly.values("streamflow"), monthly.values("streamflow_sigma"));
    // From July on, four months lie within two sigmas and two do not.
    let row = |month: usize| {
        format!(
            "2010-{:02}-01,{}\n",
            month + 1,
            flow[month] + sigmas[month] * if month < 10 { 1.9 } else { 2.1 }
        )
    };
    workspace.write("gauge.csv", format!("date,flow\n{}", (0..12).map(row).collect::<String>()));
    let settings = "withheld=[{file='gauge.csv',variable='streamflow'}] scores.start=2010-07-01";
    let summary = with(&workspace, "scored.nc", settings).summary();
    assert_eq!(summary["skill_period"], "2010-07-01 to 2011-01-01");
    assert_eq!(summary["skill"][0]["count"], 6);
    let result = workspace.result("scored.nc");
    assert_close(&result.values("sample_modelled_sigma"), &sigmas, 1e-12);
    assert_close(&result.values("skill_within_two_sigmas"), &[4.0 / 6.0], 1e-12);
    let bias = 100.0 * (mean(&flow[6..]) / mean(&result.values("sample_observed")[6..]) - 1.0);
    assert_close(&result.values("skill_percent_bias"), &[bias], 1e-9);
    refused(&workspace, "scores.start=2012-01-01", &["scores", "no day of the run"]);
}

/// The model's own spread is so small that the exact filter is that of the lasting error alone.
#[test]
fn a_lasting_error_of_storage_is_followed_as_the_exact_filter_follows_it() {
    let workspace = site();
    let quiet = "ensemble={members=2000,perturbations={precipitation=0.001,shortwave=0,temperature=0}} model.spinup_years=0";
    let open_loop = run(&workspace, "open.nc", quiet).values("tws");
    let row = |month: usize| {
        let days = 30 * month..30 * (month + 1);
        format!("{},{},{},10\n", date(days.start), date(days.end), mean(&open_loop[days]) + 100.0)
    };
    workspace.write("storage.csv", format!("start,end,value,sigma\n{}", (0..4).map(row).collect::<String>()));
    let storage = "observations.storage={files='storage.csv',baseline=false,outside=20,persistence_days=60}";
    let mut found = run(&workspace, "result.nc", &format!("{quiet} {storage}")).values("storage_innovation");
    found.retain(|innovation| innovation.is_finite());
    let (kept, mut error, mut variance) = ((-0.5_f64).exp(), 0.0, 400.0);
    let expected = [(); 4].map(|()| {
        let (innovation, gain) = (100.0 - error, variance / (variance + 100.0));
        error = kept * (error + gain * innovation);
        variance = kept * kept * variance * (1.0 - gain) + (1.0 - kept * kept) * 400.0;
        innovation
    });
    assert_close(&found, &expected, 2.0);
}

#[test]
fn doubtful_inputs_are_named() {
    let workspace = site();
    workspace.write("storage.csv", "start,end,value,sigma\n2010-01-01,2010-02-01,1,20\n");
    let storage = "observations.storage.files=storage.csv model.spinup_years=0";
    let log = |settings: &str| with(&workspace, "result.nc", settings).succeeds().stderr;
    let canada = format!("{storage} forcing.latitude=55 forcing.longitude=-90");
    assert!(log(&canada).contains("nothing says that glacial rebound was removed"));
    assert!(!log(&format!("{canada} observations.storage.rebound_removed=true")).contains("rebound"));
    let plain = log(storage);
    assert!(plain.contains("local measurement") && plain.contains("assumed that glacial rebound"));
    assert!(!plain.contains("Australian"));

    let row = |day| {
        let [rain, tmin, tmax, _] = weather(day);
        format!("{},{rain},1,{},{}\n", date(day), tmin - 10.0, tmax - 10.0)
    };
    workspace.write(
        "weather.csv",
        format!("date,rain,fresh,tmin,tmax\n{}", (0..DAYS).map(row).collect::<String>()),
    );
    assert!(log("forcing.variables.snowfall=fresh ensemble.members=1").contains("Australian"));
    let rain = mean(&Vec::from_iter((0..DAYS).map(|day| weather(day)[0])));
    assert_close(&[mean(&workspace.result("result.nc").values("precipitation"))], &[rain + 1.0], 1e-9);
    assert!(!log("model.parameters=global").contains("Australian"));

    workspace.write("weather.csv", weather_table().replace("2010-01-03,0,", "2010-01-03,999.9,"));
    refused(&workspace, "", &["weather.csv", "999.90 mm on 2010-01-03", "marks a gap"]);
}
