//! Series against the heights and the errors that were put in.

use std::f64::consts::TAU;

use serde_json::Value;

use super::time_series::Budget;
use super::{FitOptions, Place, Series, Shape, Summary, output, read};
use crate::earth::constants::DAYS_PER_YEAR;
use crate::earth::grid::Bounds;
use crate::earth::outline::Outline;
use crate::earth::shape::EarthShape;
use crate::earth::time::Span;
use crate::formats::mascon_result::testing::*;
use crate::linalg::random::{normals, stream};

fn series(variable: Option<&str>, places: &[Place]) -> Vec<Series> {
    let folder = tempfile::tempdir().unwrap();
    read(&two_heights(folder.path()), variable, places).unwrap()
}

fn boxed(south: f64, north: f64, west: f64, east: f64) -> Place {
    let outline = Outline::polygon(&[[west, south], [east, south], [east, north], [west, north]]);
    Place { shape: Shape::Outline(outline), ..Place::named("box") }
}

#[test]
fn regions_outlines_and_points_take_the_height_of_their_own_side() {
    let (land, sea) = ((LAND_CM, LAND_ERROR_CM), (SEA_CM, SEA_ERROR_CM));
    // The boxes and points lie on either side of the Namib coast, in cells that have both sides.
    let (places, expected): (Vec<Place>, Vec<(f64, f64)>) = [
        (Place::named("greenland"), land),
        (Place::named("ocean"), sea),
        (Place::named("caspian_sea"), sea),
        (boxed(-26.0, -22.0, 15.5, 18.0), land),
        (boxed(-26.0, -22.0, 11.0, 14.0), sea),
        (Place::point("-24,15").unwrap(), land),
        (Place::point("-24,14").unwrap(), sea),
    ]
    .into_iter()
    .unzip();
    for (found, (cm, error_cm)) in series(None, &places).iter().zip(expected) {
        // An outline's corners move the parallels on which the coast is sampled.
        let tolerance = if found.name == "box" { 1e-3 } else { 1e-8 };
        assert!((found.values[1] / (10.0 * cm) - 1.0).abs() < tolerance, "{found:?}");
        assert!((found.draws[0][1] / (10.0 * error_cm) - 1.0).abs() < tolerance, "{found:?}");
    }
}

#[test]
fn areas_are_those_of_the_ellipsoid_and_an_earthquake_lies_on_both_sides() {
    let places = ["ocean", "land", "ice_sheets"].map(Place::named);
    let all = series(Some("earthquake_lwe"), &places);
    assert!(all.iter().all(|series| (series.values[1] - 10.0 * EARTHQUAKE_CM).abs() < 1e-9));
    let globe = EarthShape::Ellipsoid.area_m2(Bounds { south: -90.0, north: 90.0, west: 0.0, east: 360.0 });
    assert!((all.iter().map(|series| series.area_m2).sum::<f64>() / globe - 1.0).abs() < 1e-9);
}

#[test]
fn a_filled_epoch_is_listed_but_not_fitted() {
    let mut all = series(None, &[Place::point("-24,15").unwrap()]);
    let fit = Summary::of(&all[0]);
    assert!((fit.trend.value - 10.0 * LAND_CM).abs() < 1e-6 && fit.trend_residual_sigma < 1e-6);

    let flags = |all: &[Series]| -> String {
        let csv = String::from_utf8(output::series_csv(all)).unwrap();
        csv.lines().filter_map(|row| row.split(',').nth(11)).collect()
    };
    assert_eq!(flags(&all), "observed11011");
    let gap = all[0].spans[2];
    all[0].keep(gap);
    assert_eq!(flags(&all), "observed0");
    assert!(Summary::of(&all[0]).trend.value.is_nan());
}

/// Four years of a cycle of 10 mm that peaks on 1 January, on 1e12 m², where a millimetre is a gigatonne.
fn with_budget() -> Series {
    let month = DAYS_PER_YEAR / 12.0;
    let spans: Vec<Span> =
        (0..48).map(|k| Span::new(month * f64::from(k), month * f64::from(k + 1))).collect();
    let curve = |rate: f64, cosine: f64, sine: f64| -> Vec<f64> {
        let at = |years: f64| rate * years + cosine * (TAU * years).cos() + sine * (TAU * years).sin();
        spans.iter().map(|span| at(span.mid() / DAYS_PER_YEAR)).collect()
    };
    Series {
        area_m2: 1e12,
        sigmas: vec![2.0; 48],
        draws: vec![curve(1.0, 0.3, 0.0), curve(-7.0, 0.3, 0.0)],
        budget: Some(Budget {
            rebound: vec![curve(3.0, 0.0, 0.0), curve(-4.0, 0.0, 0.0)],
            low_degrees: vec![curve(2.0, 0.4, 0.1)],
            notes: vec!["Two rebound models.".into()],
        }),
        ..Series::new("", "", "mm", &spans, curve(-20.0, 10.0, 0.0))
    }
}

fn object(series: &Series) -> Value {
    let line = output::json_lines(std::slice::from_ref(series), &FitOptions::default(), None).unwrap();
    serde_json::from_slice(&line).unwrap()
}

#[test]
fn the_budget_of_trend_and_cycle_has_its_closed_form() {
    let found = object(&with_budget());
    let days = 0.01 * DAYS_PER_YEAR / TAU;
    for (stem, unit, parts) in [
        ("trend", "gt_per_year", [5.0, 5.0, 2.0]),
        ("trend_sea_level_equivalent", "mm_per_year", [5.0, 5.0, 2.0].map(|gt| gt / 361.8)),
        ("annual_amplitude", "mm", [0.3, 0.0, 0.4]),
        ("annual_peak", "days", [0.0, 0.0, days]),
    ] {
        let is = |value: &Value, expected: f64| (value.as_f64().unwrap() - expected).abs() < 1e-9;
        let budget = &found[format!("{stem}_budget_{unit}")];
        for (name, part) in ["solution", "rebound", "low_degrees"].into_iter().zip(parts) {
            assert!(is(&budget[name], part), "{stem}: {budget}");
        }
        assert!(is(&found[format!("{stem}_sigma_{unit}")], parts[0]));
        assert!(is(&found[format!("{stem}_total_sigma_{unit}")], parts[0].hypot(parts[1]).hypot(parts[2])));
    }
    assert_eq!(found["notes"][1], "Two rebound models.");
}

#[test]
fn a_month_has_a_total_only_if_every_part_is_known() {
    let series = with_budget();
    let low_degrees = series.budget.as_ref().unwrap().low_degrees[0][0];
    let first_row = |series: &Series| -> Vec<(String, String)> {
        let csv = String::from_utf8(output::series_csv(std::slice::from_ref(series))).unwrap();
        let cells =
            |row: usize| csv.lines().nth(row).unwrap().split(',').map(String::from).collect::<Vec<_>>();
        cells(0).into_iter().zip(cells(1)).collect()
    };
    let expected = [
        ("mass_total_sigma_gt", 2f64.hypot(5.0 / 24.0).hypot(low_degrees)),
        ("mass_rebound_sigma_gt", 5.0 / 24.0),
        ("mass_low_degrees_sigma_gt", low_degrees),
    ];
    for ((column, cell), (name, sigma)) in first_row(&series)[11..].iter().zip(expected) {
        assert!(column == name && (cell.parse::<f64>().unwrap() - sigma).abs() < 1e-8, "{column}: {cell}");
    }

    let without_budget = Series { budget: None, ..series.clone() };
    assert!(first_row(&without_budget)[11..].iter().all(|(_, cell)| cell.is_empty()));
    let found = object(&without_budget);
    assert!(
        found["trend_total_sigma_gt_per_year"].is_null()
            && found["trend_budget_gt_per_year"]["rebound"].is_null()
    );

    let without_draws = Series { draws: Vec::new(), sigmas: Vec::new(), ..series };
    assert_eq!(first_row(&without_draws)[11].1, "");
    let found = object(&without_draws);
    assert_eq!(found["trend_budget_gt_per_year"]["solution"], found["trend_residual_sigma_gt_per_year"]);
    assert!(found["notes"][0].as_str().unwrap().contains("scatter about the fit"));
}

#[test]
fn a_weighted_trend_has_an_honest_error_from_few_draws() {
    let options = FitOptions { weighted: true, ..FitOptions::default() };
    let (mut stated, mut actual, blank) = (0.0, 0.0, with_budget());
    for case in 0..1500 {
        let noise = |member: u64| normals(&mut stream(1, "weights", case, member), 48);
        let draws: Vec<Vec<f64>> = (1..=12).map(noise).collect();
        let sigma = |epoch: usize| (draws.iter().map(|draw| draw[epoch].powi(2)).sum::<f64>() / 12.0).sqrt();
        let sigmas = (0..48).map(sigma).collect();
        let trend =
            Summary::with(&Series { values: noise(0), sigmas, draws, ..blank.clone() }, &options).trend;
        (stated, actual) = (stated + trend.solution.powi(2), actual + trend.value.powi(2));
    }
    // Fitting each draw with weights from all of them gives 0.82.
    assert!(((stated / actual).sqrt() - 1.0).abs() < 0.07, "{stated} against {actual}");
}
