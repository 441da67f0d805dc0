use super::*;
use crate::support::assert_close;

const GRID: &str = "forcing={files='*.grid'}";

fn part(index: usize) -> impl Fn(f64, f64, f64) -> f64 {
    move |time, _, _| weather(time as usize)[index]
}

#[test]
fn grids_in_other_units_and_layouts_give_the_table_s_result() {
    let workspace = site();
    let expected = run(&workspace, "site.nc", "").values("tws");
    let (lats, lons) = ([-34.0, -35.0], [358.0, 359.0, 0.0]);
    let at_sea = |lat: f64, lon: f64| if (lat, lon) == (-34.0, 0.0) { f64::NAN } else { 1.0 };
    let rain = |time, lat, lon| at_sea(lat, lon) * part(0)(time, lat, lon) / 86400.0;
    for (name, days) in [("late.grid", 200..DAYS), ("early.grid", 0..200)] {
        let times = Vec::from_iter(days.map(|day| day as f64 + 0.5));
        let sunshine = |time, lat, lon| 0.0864 * part(3)(time, lat, lon);
        write_grid(
            &workspace,
            name,
            [&times, &lats, &lons],
            &[("pr", "kg m-2 s-1", &rain), ("ssrd", "MJ m**-2", &sunshine)],
        );
    }
    let twice_daily = Vec::from_iter((0..2 * DAYS).map(|step| 0.25 + 0.5 * step as f64));
    let kelvin = |time: f64, lat, lon| 273.15 + part(if time.fract() < 0.5 { 1 } else { 2 })(time, lat, lon);
    write_grid(&workspace, "air.grid", [&twice_daily, &lats, &lons], &[("t2m", "K", &kelvin)]);

    let result = run(&workspace, "grid.nc", GRID);
    assert_eq!((result.shape("tws"), result.values("lat")), (vec![DAYS, 2, 3], vec![-35.0, -34.0]));
    let of_cell = |cell: usize| Vec::from_iter(result.values("tws").into_iter().skip(cell).step_by(6));
    assert_close(&of_cell(1), &expected, 1e-12);
    assert!(of_cell(5).iter().all(|tws| tws.is_nan()) && of_cell(0) != of_cell(1));
    let cut = run(&workspace, "cut.nc", &format!("{GRID} forcing.bounds=[-35.2,-34.8,-1.2,-0.8]"));
    assert_eq!(cut.values("tws"), of_cell(1));

    write_grid(&workspace, "wind.grid", [&twice_daily, &[10.0], &lons], &[("wind", "m/s", &|_, _, _| 2.0)]);
    refused(&workspace, GRID, &["wind.grid", "another grid"]);
}

#[test]
fn columns_are_mapped_and_saved_in_any_way() {
    let workspace = site();
    let expected = run(&workspace, "plain.nc", "").values("tws");
    let row = |day| {
        let [rain, tmin, tmax, shortwave] = weather(day);
        format!(
            "{};{};{tmin};{tmax};{shortwave}\r\n",
            date(day).format("%d/%m/%Y"),
            (rain / 10.0).to_string().replace('.', ",")
        )
    };
    let rows: String = (0..DAYS).map(row).collect();
    workspace.write("weather.csv", format!("\u{feff}Station 7\r\nTag;Regen;TMIN;Tmax (°C);Sonne\r\n{rows}"));
    refused(&workspace, "", &["no precipitation", "Regen", "forcing.variables.precipitation"]);
    let mapping = "forcing.variables={date='Tag',precipitation={name='Regen',units='cm'},shortwave='Sonne'}";
    assert_close(&run(&workspace, "mapped.nc", mapping).values("tws"), &expected, 1e-12);
}

#[test]
fn gaps_are_refused_with_their_dates_or_filled_as_asked() {
    let workspace = site();
    let table = weather_table();
    let without =
        |line: &&str| !["2010-03-02", "2010-03-03", "2010-07-09"].iter().any(|date| line.starts_with(date));
    workspace.write("weather.csv", table.lines().filter(without).collect::<Vec<_>>().join("\n"));
    refused(&workspace, "", &["weather.csv", "2010-03-02 to 2010-03-03, 2010-07-09", "forcing.fill"]);
    run(&workspace, "before.nc", "forcing.end=2010-03-02");

    let rain = |settings: &str| {
        run(&workspace, "filled.nc", &format!("ensemble.members=1 {settings}")).values("precipitation")
    };
    let (before, after) = (weather(59)[0], weather(62)[0]);
    assert_close(
        &rain("forcing.fill=interpolate")[60..62],
        &[1.0, 2.0].map(|step| before + step * (after - before) / 3.0),
        1e-12,
    );
    let rest_of_march =
        Vec::from_iter((59..90).filter(|day| ![60, 61].contains(day)).map(|day| weather(day)[0]));
    assert_close(&rain("forcing.fill=climatology")[60..62], &[mean(&rest_of_march); 2], 1e-12);
    assert_eq!(rain("forcing.fill=climatology forcing.variables.precipitation.fill=zero")[60..62], [0.0; 2]);
}

#[test]
fn faults_in_the_forcing_are_named() {
    let workspace = site();
    for (settings, words) in [
        ("forcing.variables.tmin.units=K", &["weather.csv, line 2", "tmin", "implausible"][..]),
        ("forcing.variables.tmin.units=furlongs", &["\"furlongs\"", "degC"]),
        ("forcing.variables.precipitation.units=mm/s", &["precipitation", "implausible"]),
        ("forcing.variables.precipitation.units=mm/yr", &["never passes"]),
        ("forcing.variables={tmin='tmax',tmax='tmin'}", &["swapped"]),
        ("forcing.variables.wind=breeze", &["no breeze"]),
        ("forcing.variables.wind.unit=kt", &["unit", "units"]),
        ("forcing.end=2012-01-01", &["forcing.end", "2010-01-01 to 2011-01-01"]),
        ("forcing={files='weather.csv'}", &["forcing.latitude"]),
        ("model.values.S0CF=3", &["model.values.S0CF", "S0FC"]),
        ("model.values.Fhru=1.5", &["model.values.Fhru", "from 0 to 1"]),
        ("model.values.albedo=[0.1,0.2]", &["list of 12"]),
    ] {
        refused(&workspace, settings, words);
    }
    workspace.write("weather.csv", weather_table() + "2010-05-05,1,2,3,100\n");
    refused(&workspace, "", &["line 367", "2010-05-05 is given twice"]);
}

#[test]
fn the_spin_up_uses_earlier_weather_or_repeats_whole_years() {
    let workspace = site();
    let row =
        |day| format!("{},{}\n", date(day), weather(day % DAYS).map(|value| value.to_string()).join(","));
    let repeated = run(&workspace, "a.nc", "ensemble.members=1").values("tws");
    workspace.write("weather.csv", weather_table() + &(DAYS..2 * DAYS).map(row).collect::<String>());
    assert_eq!(
        run(&workspace, "b.nc", "ensemble.members=1 model.spinup_years=0").values("tws")[DAYS..],
        repeated
    );
    assert_eq!(
        run(&workspace, "c.nc", "ensemble.members=1 forcing.start=2011-01-01").values("tws"),
        repeated
    );
}

#[test]
fn maps_in_tables_and_grids_act_as_single_values_do() {
    let workspace = site();
    let tws = |settings: &str| run(&workspace, "result.nc", settings).values("tws");
    let expected = tws("model.values={Fhru=0.2,S0FC=[30,50],albedo_02=0.4,wind=2.9952}");
    assert_ne!(expected, tws(""));
    let header = "lat,lon,fhru,S0FC_2,Albedo 02,wind50m,Sgref\n";
    workspace.write("map.csv", format!("{header}-35,359,0.2,50,0.4,5,\n-35,358,0.9,9,0.1,1,7\n"));
    assert_close(&tws("model.maps=map.csv"), &expected, 1e-12);

    let months = Vec::from_iter((0..12).map(|month| 15.0 + 30.0 * f64::from(month)));
    let albedo = |time, _, _| if time == 45.0 { 40.0 } else { 20.0 };
    write_grid(&workspace, "albedo.nc", [&months, &[-35.0], &[-1.0]], &[("albedo", "%", &albedo)]);
    write_grid(
        &workspace,
        "trees.nc",
        [&[0.0], &[-35.0], &[-1.0]],
        &[("Fhru", "1", &|_, _, _| 0.2), ("wind", "m/s", &|_, _, _| 9.0)],
    );
    assert_close(
        &tws("model.maps=['albedo.nc','trees.nc'] model.values={S0FC_2=50,wind=2.9952}"),
        &expected,
        1e-12,
    );
    refused(&workspace, "model.maps=trees.nc forcing.longitude=100", &["trees.nc", "does not overlap"]);

    let rain = mean(&Vec::from_iter((0..DAYS).map(|day| weather(day)[0])));
    let global = "model.parameters=global model.values={K_gw=0.02,K_rout=0.5,FdrainFC=0.2}";
    assert_close(
        &tws(global),
        &tws(&format!("{global} model.values.Sgref={}", 3.222 * rain.powf(3.286))),
        1e-12,
    );
}

#[test]
fn damaged_tables_never_panic() {
    let workspace = site();
    let weather: String = weather_table().split_inclusive('\n').take(20).collect();
    let map = "lat,lon,Fhru,albedo_02\n-35,359,0.2,0.4\n-35,358,0.9,0.1\n".to_string();
    for case in 0..40 {
        let mut files = [weather.clone().into_bytes(), map.clone().into_bytes()];
        let (bytes, hash) = (&mut files[case % 2], (case + 1) * 2_654_435_761);
        let place = hash % bytes.len();
        if case % 5 == 0 {
            bytes.truncate(place)
        } else {
            bytes[place] = b"9-,\n.e\xff"[hash / 1000 % 7]
        }
        workspace.write("weather.csv", &files[0]);
        workspace.write("map.csv", &files[1]);
        let finished = with(&workspace, "result.nc", "model.maps=map.csv model.spinup_years=0").run();
        if finished.code == 0 {
            assert!(workspace.result("result.nc").values("tws").iter().all(|tws| *tws > 0.0));
        } else {
            finished.expect(2, &[".csv"]);
        }
    }
}
