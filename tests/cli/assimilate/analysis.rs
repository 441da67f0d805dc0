use super::*;
use crate::support::{ResultFile, assert_close};

const WIDE: &str = "observations.storage.footprint=1 ensemble.perturbations.precipitation_correlation_km=200";

fn error(result: &ResultFile, name: &str) -> f64 {
    let misses = Vec::from_iter(
        result.values(name).iter().zip(result.values(&format!("truth_{name}"))).map(|(a, b)| a - b),
    );
    mean(&Vec::from_iter(misses.iter().map(|miss| miss * miss))).sqrt()
}

/// The six stores change by the fluxes and the water added, and none is negative.
pub fn assert_accounted(result: &ResultFile) {
    let stores = STORES.map(|name| result.values(name));
    let [rain, evaporation, flow, added] =
        ["precipitation", "evaporation", "streamflow", "water_added"].map(|name| result.values(name));
    let cells = rain.len() / result.shape("tws")[0];
    for at in cells..rain.len() {
        let change: f64 = stores.iter().map(|store| store[at] - store[at - cells]).sum();
        assert!((change - (rain[at] - evaporation[at] - flow[at] + added[at])).abs() < 1e-9, "at {at}");
    }
    assert!(stores.iter().flatten().all(|water| *water >= 0.0));
    assert!(result.values("wetness").iter().all(|wetness| (0.0..=1.0).contains(wetness)));
    let by_store: f64 = result.values("water_added_to_store")[..6 * cells].iter().sum();
    assert_close(&[added.iter().sum()], &[by_store], 1e-9);
}

#[test]
fn every_method_comes_nearer_to_the_truth_and_accounts_for_its_water() {
    let workspace = twin();
    let localised = format!("{WIDE} analysis.localisation_km=400 observations.storage.correlation_km=100");
    for (settings, limit) in [("", 0.5), ("analysis.method=enkf", 0.7), (&localised, 0.8)] {
        let open_loop = run(&workspace, "open.nc", &format!("{settings} analysis.method=none"));
        let result = run(&workspace, "result.nc", settings);
        for (name, limit) in [("tws", limit), ("wetness", 0.9)] {
            assert!(error(&result, name) < limit * error(&open_loop, name), "{name} with {settings}");
        }
        assert_eq!(result.values("mean_tws")[..DAYS], open_loop.values("mean_tws"));
        assert!((0.5..1.6).contains(&result.number("storage_innovation_ratio")), "{settings}");
        assert_accounted(&result);
    }
}

/// NCAR/DART#749.
#[test]
fn updates_that_would_empty_or_overfill_the_stores_are_clipped_and_reported() {
    let workspace = site();
    workspace.write(
        "storage.csv",
        "start,end,value,sigma\n2010-02-01,2010-03-01,-5000,0.1\n2010-06-01,2010-07-01,5000,0.1\n",
    );
    let result = run(&workspace, "result.nc", "observations.storage.files=storage.csv");
    assert_accounted(&result);
    let clipped = result.values("water_clipped");
    assert!(clipped[31..59].iter().sum::<f64>() > 100.0 && clipped[151..181].iter().sum::<f64>() < -100.0);
    assert!(result.values("deep_soil").iter().all(|water| *water <= 1000.0));
}

/// NCAR/DART#777.
#[test]
fn inflation_and_updates_touch_only_the_stores_that_they_may() {
    let workspace = twin();
    let daily = "simulate.soil_moisture_every_days=1 analysis.method=enkf analysis.minimum_spread=0.2";
    let open_loop = run(&workspace, "open.nc", "analysis.method=none");
    let joint = run(&workspace, "joint.nc", daily);
    assert!(mean(&joint.values("deep_soil_sigma")) < mean(&open_loop.values("deep_soil_sigma")));

    let changed = |settings: &str| {
        let added = run(&workspace, "result.nc", settings).values("water_added_to_store");
        Vec::from_iter(
            added.chunks(6).enumerate().filter(|(_, cells)| cells[0] != 0.0).map(|(store, _)| STORES[store]),
        )
    };
    assert_eq!(changed("simulate.sources=['soil_moisture']"), ["top_soil", "shallow_soil"]);
    let chosen = "observations.soil_moisture.updates=['top_soil'] observations.storage.updates=['deep_soil']";
    assert_eq!(changed(chosen), ["top_soil", "deep_soil"]);
}

/// PDAF/PDAF#8.
#[test]
fn what_cannot_be_applied_is_fatal() {
    let workspace = twin();
    for (settings, key) in [
        ("observations.storage.correlation_km=200", "analysis.localisation_km"),
        ("analysis.localisation_km=300 simulate.sources=['soil_moisture']", "analysis.localisation_km"),
        ("ensemble.members=1", "ensemble.members"),
        ("observations.storage.updates=[]", "observations.storage.updates"),
        ("observations.storage.footprint=basin", "observations.storage.footprint"),
        ("observations.storage.baseline=[2010-01-01,2010-07-01]", "simulate.anomalies"),
        ("simulate.anomalies=true observations.storage.baseline=[2004-01-01,2010-01-01]", "within the run"),
    ] {
        refused(&workspace, settings, &[key]);
    }
}

#[test]
fn monthly_output_is_the_mean_of_the_daily() {
    let workspace = twin();
    let (daily, monthly) = (
        run(&workspace, "daily.nc", WIDE),
        run(&workspace, "monthly.nc", &format!("{WIDE} output.step=monthly")),
    );
    assert_eq!(monthly.shape("tws"), [12, 2, 3]);
    let february =
        |name: &str| mean(&Vec::from_iter(daily.values(name)[31 * 6 + 4..59 * 6].iter().step_by(6).copied()));
    for name in ["tws", "streamflow", "water_added", "truth_wetness"] {
        assert_close(&[monthly.values(name)[6 + 4]], &[february(name)], 1e-11);
    }
    // Errors of single days partly cancel in a month.
    assert!(monthly.values("wetness_sigma")[6 + 4] < 0.8 * february("wetness_sigma"));
}
