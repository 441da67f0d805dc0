use super::*;
use crate::support::assert_close;

const ABSOLUTE: &str = "observations.storage={files='storage.csv',baseline=false} ensemble.members=100";

#[test]
fn storage_is_met_on_its_own_span_and_other_months_are_forecasts() {
    let workspace = site();
    let open_loop = run(&workspace, "open.nc", "ensemble.members=100").values("tws");
    // The first crosses the end of a month, and the second overlaps it.
    let spans = [75..105, 100..118];
    let values = spans.clone().map(|days| mean(&open_loop[days]) + 3.0);
    let row = |at: usize| format!("{},{},{},0.01\n", date(spans[at].start), date(spans[at].end), values[at]);
    workspace.write(
        "storage.csv",
        format!("start,end,value,sigma\n{}{}2015-01-01,2015-02-01,1,1\n", row(0), row(1)),
    );
    with(&workspace, "result.nc", ABSOLUTE).run().expect(0, &["1 of 3 observations", "outside the run"]);
    let result = workspace.result("result.nc");
    let (tws, added) = (result.values("tws"), result.values("water_added"));
    assert_eq!(tws[..59], open_loop[..59]);
    assert!((mean(&tws[100..118]) - values[1]).abs() < 0.1 && (mean(&tws[75..105]) - values[0]).abs() < 0.5);
    assert!(added[120..].iter().all(|added| *added == 0.0) && tws[130] > open_loop[130]);
    assert_close(&result.values("storage_innovation")[104..105], &[3.0], 1e-9);

    let filtered = run(&workspace, "filter.nc", &format!("{ABSOLUTE} analysis.method=enkf"));
    assert_eq!(filtered.values("tws")[..104], open_loop[..104]);
    assert_close(&filtered.values("storage_innovation")[104..105], &[3.0], 1e-9);
}

#[test]
fn a_grid_of_storage_acts_as_its_table_does_and_gets_the_open_loop_s_mean() {
    let workspace = site();
    let anomaly = |time: f64| (time / 50.0).sin().mul_add(20.0, 7.0).round();
    let middles = Vec::from_iter((0..12).map(|month| 15.0 + 30.0 * f64::from(month)));
    let rows: String =
        middles.iter().map(|&time| format!("{},{},5\n", date(time as usize), anomaly(time))).collect();
    workspace.write("storage.csv", format!("date,value,sigma\n{rows}"));
    let layers: [Layer; 2] = [
        ("lwe_thickness", "cm", &|time, _, lon| anomaly(time) / 10.0 * lon / 359.0),
        ("uncertainty", "cm", &|_, _, _| 0.5),
    ];
    write_grid(&workspace, "jpl.nc", [&middles, &[-35.0, -32.0], &[356.0, 359.0]], &layers);
    let table = run(&workspace, "table.nc", "observations.storage.files=storage.csv");
    assert_close(
        &run(&workspace, "grid.nc", "observations.storage.files=jpl.nc").values("tws"),
        &table.values("tws"),
        1e-11,
    );
    assert!(table.values("skill_bias")[0].abs() < 1e-9);

    let dated =
        run(&workspace, "dated.nc", "observations.storage={files='jpl.nc',baseline=[2010-03-01,2010-06-01]}");
    assert_close(
        &dated.values("sample_observed")[..1],
        &[anomaly(15.0) + mean(&dated.values("mean_tws")[59..151])],
        1e-11,
    );

    refused(
        &workspace,
        "observations.storage.files=jpl.nc forcing.longitude=100",
        &["jpl.nc", "does not overlap"],
    );
    refused(
        &workspace,
        "observations.storage.files=jpl.nc forcing={files='weather.csv',latitude=-35}",
        &["forcing.longitude"],
    );
    refused(
        &workspace,
        "observations.storage.files=['jpl.nc','storage.csv']",
        &["2010-01-01 to 2010-02-01 is given twice"],
    );
    refused(&workspace, ABSOLUTE, &["baseline", "negative"]);
    workspace.write("storage.csv", "start,end,value\n2003-01-01,2003-02-01,1\n");
    refused(&workspace, ABSOLUTE, &["storage.csv", "2003-01-01 to 2003-02-01", "outside the run"]);
}

#[test]
fn soil_moisture_in_any_units_or_file_gives_one_result() {
    let workspace = site();
    let moisture = |day: usize| 0.1 + 0.01 * weather(day)[0];
    let table = |factor: f64, offset: f64| {
        let rows =
            (0..DAYS).step_by(3).map(|day| format!("{},{}\n", date(day), factor * moisture(day) + offset));
        workspace.write("wet.csv", format!("date,value\n{}", rows.collect::<String>()));
    };
    table(1.0, 0.0);
    let expected = run(&workspace, "plain.nc", "observations.soil_moisture.files=wet.csv").values("wetness");
    assert_ne!(expected, run(&workspace, "open.nc", "").values("wetness"));

    table(100.0, 5.0);
    refused(&workspace, "observations.soil_moisture.files=wet.csv", &["observations.soil_moisture.sigma"]);
    let percent = "observations.soil_moisture={files='wet.csv',sigma=2,error_scale=2}";
    assert_close(&run(&workspace, "percent.nc", percent).values("wetness"), &expected, 1e-8);

    let days = Vec::from_iter((0..DAYS).step_by(3).map(|day| day as f64));
    let pixel = |time: f64, lat: f64, _| {
        if lat > -34.0 { 0.9 } else { moisture(time as usize) + (lat + 35.0) * (time % 2.0) }
    };
    write_grid(
        &workspace,
        "cci.nc",
        [&days, &[-35.0625, -34.9375, -33.0], &[359.0]],
        &[("sm", "m3 m-3", &pixel)],
    );
    assert_close(
        &run(&workspace, "grid.nc", "observations.soil_moisture.files=cci.nc").values("wetness"),
        &expected,
        1e-8,
    );

    workspace.write("wet.csv", "date,value\n2010-01-01,0.2\n2010-01-02,-99\n");
    refused(&workspace, percent, &["wet.csv", "-99 on 2010-01-02"]);
    workspace.write("wet.csv", "date,value\n2003-01-01,0.2\n");
    refused(&workspace, percent, &["wet.csv", "2003-01-01", "outside the run"]);
}

#[test]
fn a_withheld_series_is_scored_and_never_seen() {
    let workspace = site();
    let flow = run(&workspace, "open.nc", "").values("streamflow");
    let rows: String =
        (0..DAYS).step_by(2).map(|day| format!("{},{},0\n", date(day), 1000.0 * (flow[day] + 0.5))).collect();
    workspace.write("gauge.csv", format!("Date,litres,flag\n{rows}"));
    let withheld =
        "withheld=[{file='gauge.csv',variable='streamflow',column='litres',scale=0.001,name='<b>&'}]";
    let summary = with(&workspace, "scored.nc", withheld).summary();
    let scores =
        ["correlation", "rmse", "bias"].map(|name| summary["skill"][0]["open_loop"][name].as_f64().unwrap());
    assert_close(&scores, &[1.0, 0.5, -0.5], 1e-12);
    assert_eq!(workspace.result("scored.nc").values("streamflow"), flow);
    workspace.geomass("report scored.nc").succeeds();
    let page = workspace.read("scored.html");
    assert!(page.contains("&lt;b&gt;&amp;") && !page.contains("<b>&"));
}
